"""The rows that each step adds to the tables."""

import datetime

import numpy as np

from parev.arrays import Array, divide
from parev.build.domain import Domain
from parev.compiled.passes import power_growth
from parev.flow.budget import SOURCES, UNNAMED_BOUNDARIES, is_boundary
from parev.flow.model import Flows, Model
from parev.flow.wells.control import BHP, RATE, SHUT, Mode
from parev.flow.wells.schedule import Controls
from parev.output.drawdown import Drawdown
from parev.output.shortfalls import shortfalls
from parev.output.tables import number_cells, text_cell
from parev.stepping.state import State, Totals

_MODE_NAMES = [mode.name.lower() for mode in Mode]


class Rows:
    """Formats the lines of the four tables, in the case's units. The constructor is collective."""

    def __init__(self, domain: Domain, model: Model) -> None:
        case = domain.case
        self._domain = domain
        self._model = model
        self._case = case
        self._units = case.units
        self._pressure_unit = case.units.scale("pressure")
        self._volume_unit = case.units.scale("volume") * case.volume_factor
        self._rate_unit = self._volume_unit / case.units.scale("time")
        self._well_names = [text_cell(well.name) for well in case.wells]
        self._is_gauge = np.array([well.gauge for well in case.wells], bool)
        self._probe_names = [text_cell(probe.name) for probe in case.probes]
        self._own_columns = [entry for entry in model.budget_entries if entry not in (SOURCES, UNNAMED_BOUNDARIES)]
        self._controls: Controls | None = None
        self.drawdown: Drawdown | None = None  # set it before the first line, if the tables have that column

        self._hydrostatic = model.hydrostatic[model.dofs.cells]
        self._hydrostatic_pressure = self._hydrostatic.pressure()
        self._weights = domain.pore_volumes(self._hydrostatic_pressure)
        if not domain.comm.any(self._weights.any()):
            self._weights = domain.mesh.volumes(domain.mesh.owned)
        pore_compressibility = domain.owned_rock.compressibility
        self._pore_compressibility = pore_compressibility if pore_compressibility.any() else None

    def headings(self) -> dict[str, list[str]]:
        """Return the first line of each table."""
        time, pressure, volume, rate = (
            f" [{self._units.label(kind)}]" for kind in ("time", "pressure", "volume", "volume/time")
        )
        amount = rate if self._case.time.steady else volume
        totals = [key + amount for key in ("stored", "wells", "boundaries", "sources", "error")]
        columns = {
            "wells": ["well", "control", "bhp" + pressure, "rate" + rate, "cumulative" + volume],
            "probes": ["probe", "pressure" + pressure],
            "budget": [*totals, "average_pressure" + pressure, *(entry + amount for entry in self._own_columns)],
            "steps": ["newton_iterations", "linear_iterations", "cut_steps"],
        }
        for name, keys in columns.items():
            keys += ["date"] * bool(self._case.time.start)
            keys += ["drawdown" + pressure] * bool(self.drawdown and name in ("wells", "probes"))
        columns["budget"] += [name + amount for name in shortfalls(self._case, Totals())]
        return {name: [",".join(map(text_cell, ["time" + time, *keys])) + "\n"] for name, keys in columns.items()}

    def at(self, state: State, flows: Flows) -> dict[str, list[str]]:
        """Return each table's lines for a state on rank 0, and nothing on the other ranks. Collective."""
        probes = self._domain.probes.pressures(self._model, state.unknowns, flows) / self._pressure_unit
        average = self._average_pressure(state.unknowns) / self._pressure_unit
        bhp = self._well_pressures(state) / self._pressure_unit
        if self.drawdown and self.drawdown.may_start(state.time):
            in_rock = self._model.wells.rock_pressures(state.unknowns) / self._pressure_unit if len(bhp) else bhp
            self.drawdown.start(state.time, np.where(np.isnan(bhp), in_rock, bhp), probes)
        if self._domain.comm.rank:
            return {}
        time = repr(self._units.as_written(state.time, "time"))
        date = self._date(state.time)
        totals = state.totals
        outside = "".join(f",{float(volume)!r}" for volume in shortfalls(self._case, totals).values())
        wells = zip(self._well_names, self._well_cells(state, bhp), self._drawdown_cells("wells", bhp))
        points = zip(self._probe_names, number_cells(probes), self._drawdown_cells("probes", probes))
        return {
            "wells": [f"{time},{name},{cells}{date}{drawdown}\n" for name, cells, drawdown in wells],
            "probes": [f"{time},{name},{pressure}{date}{drawdown}\n" for name, pressure, drawdown in points],
            "budget": [",".join([time, *number_cells(self._budget(state, average))]) + date + outside + "\n"],
            "steps": [f"{time},{totals.newton_iterations},{totals.linear_iterations},{totals.cut_steps}{date}\n"],
        }

    def _drawdown_cells(self, table: str, heads: Array) -> list[str]:
        return (
            ["," + text for text in number_cells(self.drawdown.at(table, heads))]
            if self.drawdown
            else [""] * len(heads)
        )

    def _budget(self, state: State, average_pressure: float) -> Array:
        boundaries = sum(volume for entry, volume in state.budget.items() if is_boundary(entry))
        totals = [state.totals.stored, state.wells.volumes.sum(), boundaries, state.budget[SOURCES], state.unaccounted]
        own = [state.budget[entry] for entry in self._own_columns]
        unit = self._rate_unit if self._case.time.steady else self._volume_unit
        return np.concatenate([np.divide(totals, unit), [average_pressure], np.divide(own, unit)])

    def _well_pressures(self, state: State) -> Array:
        """Return the pressure to show for each well, or NaN if there is none. Collective."""
        is_shut = state.wells.modes == SHUT
        with np.errstate(all="ignore"):
            pressures = np.where(is_shut, np.nan, self._model.wells.pressures(state.unknowns))
        if (gauges := is_shut & self._is_gauge).any():
            pressures[gauges] = self._model.wells.rock_pressures(state.unknowns)[gauges]
        return pressures

    def _well_cells(self, state: State, pressures: Array) -> list[str]:
        wells = state.wells
        if wells.controls is not self._controls:
            # What a well is held at is shown as it was written, and turned into text only once.
            self._controls = wells.controls
            self._limits = [repr(self._units.as_written(bhp, "pressure")) for bhp in wells.controls.bhp]
            targets = wells.controls.sign * wells.controls.rate / self._case.volume_factor
            self._targets = [repr(self._units.as_written(rate, "volume/time")) for rate in targets]
        volumes = wells.volumes * (not self._case.time.steady) / self._volume_unit
        columns = map(number_cells, (pressures, wells.rates / wells.controls.efficiency / self._rate_unit, volumes))
        return [
            f"{_MODE_NAMES[mode]},{limit if mode == BHP else bhp},{target if mode == RATE else rate},{volume}"
            for mode, limit, target, bhp, rate, volume in zip(
                wells.modes.tolist(), self._limits, self._targets, *columns
            )
        ]

    def _average_pressure(self, x: Array) -> float:
        """Return the mean over the pore volume, or over the bulk volume if there are no pores. Collective.

        Cells that have been removed as dry are left out.
        """
        excess = self._hydrostatic.excess_pressure(x[self._model.dofs.cells])
        weights = self._weights * ~self._model.aquifer.is_removed(x) if self._model.aquifer else self._weights
        if self._pore_compressibility is not None:
            weights = weights * (1 + power_growth(excess, 0.0, self._pore_compressibility))
        weighted = weights @ self._hydrostatic_pressure + weights @ excess
        return float(divide(*self._domain.comm.sum([weighted, weights.sum()])))

    def _date(self, time: float) -> str:
        start = self._case.context.start
        if start is None:
            return ""
        try:
            return f",{(start + datetime.timedelta(seconds=round(time, 3))).isoformat()}"
        except OverflowError:
            return ",NaT"
