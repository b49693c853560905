"""The rows that each step adds to the tables."""

import datetime

import numpy as np
from pydantic_core import to_json

from parev.arrays import Array, divide
from parev.build.schedule import Controls
from parev.discretization.balance import Flows
from parev.output.tables import text_cell
from parev.stepping.state import State
from parev.stepping.system import System
from parev.stepping.well_control import BHP, RATE, SHUT, Mode

_CONTROLS = [mode.name.lower() for mode in Mode]


def _texts(values: Array) -> list[str]:
    """The shortest digits that read back exactly, ten times sooner than repr gives them."""
    return to_json((values + 0.0).tolist()).decode()[1:-1].split(",")


class Rows:
    def __init__(self, system: System) -> None:
        self._system, self._domain = system, system.domain
        case, nodes = self._domain.case, self._domain.nodes
        self._case, self._units = case, case.units
        self._pressure, self._volume = (self._units.scale(kind) for kind in ("pressure", "volume"))
        self._volume *= case.volume_factor
        self._rate = self._volume / self._units.scale("time")
        self._wells, self._probes = (
            [text_cell(entry.name) for entry in entries] for entries in (case.wells, case.probes)
        )
        self._at_wells, self._at_cells = system.rest[nodes.wells], system.rest[: nodes.cells]
        self._controls: Controls | None = None
        self._weights = self._domain.pore_volumes(self._at_cells.pressure(np.zeros(1)))
        if not self._domain.comm.any(self._weights.any()):
            self._weights = self._domain.own_cells.volumes()
        self._rest_pressure = self._at_cells.pressure(np.zeros(1))
        self._pores = self._domain.share.rock.compressibility[: nodes.cells]
        self._pores_yield = bool(self._pores.any())

    def headings(self) -> dict[str, list[str]]:
        time, pressure, volume, rate = (
            f" [{self._units.label(kind)}]" for kind in ("time", "pressure", "volume", "volume/time")
        )
        moved = rate if self._case.time.steady else volume
        budget = [key + moved for key in ("stored", "wells", "boundaries", "sources", "error")]
        budget += [
            "average_pressure" + pressure,
            *(f"boundary:{name}{moved}" for name in self._domain.boundaries.names),
        ]
        columns = {
            "wells": ["well", "control", "bhp" + pressure, "rate" + rate, "cumulative" + volume],
            "probes": ["probe", "pressure" + pressure],
            "budget": budget,
            "steps": ["newton_iterations", "linear_iterations", "cut_steps"],
        }
        last = ["date"] if self._case.time.start else []
        return {
            name: [",".join(map(text_cell, ["time" + time, *keys, *last])) + "\n"] for name, keys in columns.items()
        }

    def at(self, state: State, flows: Flows) -> dict[str, list[str]]:
        """Collective. Only rank 0 gets rows."""
        probes = self._domain.probes.pressures(self._system.rest, state.unknown, flows.flux) / self._pressure
        average = self._average_pressure(state.unknown[: self._domain.nodes.cells]) / self._pressure
        if self._domain.comm.rank:
            return {}
        time, end, totals = repr(self._units.as_written(state.time, "time")), self._ending(state.time), state.totals
        volumes = [
            totals.stored,
            state.well_volumes.sum(),
            state.boundary_volumes.sum(),
            totals.sources,
            state.unaccounted,
        ]
        scale = self._rate if self._case.time.steady else self._volume
        budget = np.concatenate([np.divide(volumes, scale), [average], state.boundary_volumes[:-1] / scale])
        return {
            "wells": [f"{time},{name},{cells}{end}" for name, cells in zip(self._wells, self._well_cells(state))],
            "probes": [f"{time},{name},{pressure}{end}" for name, pressure in zip(self._probes, _texts(probes))],
            "budget": [",".join([time, *_texts(budget)]) + end],
            "steps": [f"{time},{totals.newton_iterations},{totals.linear_iterations},{totals.cut_steps}{end}"],
        }

    def _well_cells(self, state: State) -> list[str]:
        if state.controls is not self._controls:
            # What a well is held at is shown as it was written, and turned into text only once.
            controls = self._controls = state.controls
            self._limits = [repr(self._units.as_written(bhp, "pressure")) for bhp in controls.bhp]
            targets = controls.sign * controls.rate / self._case.volume_factor
            self._targets = [repr(self._units.as_written(rate, "volume/time")) for rate in targets]
        with np.errstate(all="ignore"):
            pressures = self._at_wells.pressure(state.unknown[self._domain.nodes.wells]) / self._pressure
        volumes = state.well_volumes * (not self._case.time.steady) / self._volume
        columns = map(_texts, (pressures, state.rates / self._rate, volumes))
        return [
            f"{_CONTROLS[mode]},{limit if mode == BHP else '' if mode == SHUT else bhp},"
            f"{target if mode == RATE else rate},{volume}"
            for mode, limit, target, bhp, rate, volume in zip(
                state.modes.tolist(), self._limits, self._targets, *columns
            )
        ]

    def _average_pressure(self, unknown: Array) -> float:
        excess = self._at_cells.excess(unknown)
        weights = self._weights * np.exp(self._pores * excess) if self._pores_yield else self._weights
        return float(divide(*self._domain.comm.sum([weights @ self._rest_pressure + weights @ excess, weights.sum()])))

    def _ending(self, time: float) -> str:
        if self._case.time.start is None:
            return "\n"
        try:
            return f",{(self._case.time.start + datetime.timedelta(seconds=round(time, 3))).isoformat()}\n"
        except OverflowError:
            return ",NaT\n"
