"""`parev trace`: what is recorded of where a steady flow's water comes from and goes."""

from collections.abc import Callable
from functools import partial

import numpy as np

from parev.arrays import Array
from parev.build.domain import Domain
from parev.build.package_wells import package_wells
from parev.build.solutes import pore_water
from parev.flow.budget import boundary_entry
from parev.flow.model import Flows, Model
from parev.output.extension import Extension
from parev.output.named_fields import CAPTURE, TIME_OF_FLIGHT, TRAVEL_TIME
from parev.output.tables import number_cells, text_cell
from parev.stepping.state import State
from parev.stopwatch import Stopwatch
from parev.transport.flow_paths import FlowPaths, without_noise
from parev.transport.network import Openings

_BALANCED = 1e-6  # of all that flows
_LEAST_ALLOCATION = 1e-12  # of all that flows


class Trace(Extension):
    def __init__(self, domain: Domain, model: Model, watch: Stopwatch) -> None:
        self._domain = domain
        self._case = domain.case
        self._model = model
        self._watch = watch
        self._water = pore_water(domain, model)
        self._openings = Openings(model, model.budget_entries)
        wells = [well.name for well in domain.case.wells]
        # A boundary keeps its prefix only if its name would be mistaken for another.
        taken = {*wells, *model.budget_entries}
        short = [entry.removeprefix("boundary:") for entry in model.budget_entries]
        self._names = [entry if name in taken else name for entry, name in zip(model.budget_entries, short)] + wells
        self._paths: dict[str, FlowPaths] = {}
        self._traced: dict[str, dict[str, Array]] = {}  # the openings, by direction and name
        self._package_wells: dict[str, list[str]] = {}

    def headings(self) -> dict[str, list[str]]:
        return {"allocation": ["from", "to", f"rate [{self._case.units.label('volume/time')}]"]}

    def rows(self, state: State, flows: Flows) -> dict[str, list[list[str]]]:
        comm = self._model.comm
        openings = self._openings
        self._check_balance(state, flows)
        with self._watch.phase("transport"):
            network = without_noise(openings.network(flows, state.wells.rates), state.totals.rounding)
            volumes = np.pad(
                self._water.at(state.unknowns).volumes, (0, network.dofs.num_rows - network.dofs.num_cells)
            )
            named = self._openings_by_name(network.inflows)
            for direction, directed in (("forward", network), ("backward", network.reversed())):
                self._paths[direction] = FlowPaths(directed, volumes)
                entering = comm.sum(np.array([directed.inflows[own].clip(min=0).sum() for own in named.values()]))
                self._traced[direction] = {name: named[name] for name, rate in zip(named, entering) if rate}
            leaving = -network.inflows.clip(max=0)
            sources = np.flatnonzero(comm.sum(openings.by_account(network.inflows.clip(min=0))))
            shares = (self._paths["forward"].share(openings.accounts == n)[network.openings] for n in sources)
            rates = comm.sum(np.array([openings.by_account(leaving * share) for share in shares], ndmin=2))
        unit = self._case.units.scale("volume/time") * self._case.volume_factor
        pairs = np.argwhere(rates > _LEAST_ALLOCATION * rates.sum())
        names = list(map(text_cell, self._names))
        return {"allocation": [[names[sources[a]], names[b], *number_cells(rates[a, [b]] / unit)] for a, b in pairs]}

    def fields(self, state: State, flows: Flows) -> dict[str, Callable[[], Array]]:
        found: dict[str, Callable[[], Array]] = {}
        for direction, named in self._traced.items():
            found[TIME_OF_FLIGHT.format(direction)] = partial(self._age, direction, slice(None))
            for name, openings in named.items():
                found[CAPTURE[direction].format(name)] = partial(self._share_in_cells, direction, openings)
                found[TRAVEL_TIME[direction].format(name)] = partial(self._age, direction, openings)
        return found

    def summary(self, state: State) -> dict[str, object]:
        case = self._case
        return {
            "traced": [*self._names, *(name for names in self._package_wells.values() for name in names)],
            "traced_at": case.units.as_written(case.steady_time, "time"),
            "package_wells": self._package_wells,
        }

    def close(self) -> None:
        while self._paths:
            self._paths.popitem()[1].destroy()

    def _check_balance(self, state: State, flows: Flows) -> None:
        """Raise CaseError if the rates in a region that nothing holds do not add up to zero."""
        model = self._model
        surplus = flows.net_inflow[model.pinned]
        with model.comm.synchronize_errors():
            for n in np.flatnonzero(np.abs(surplus) > _BALANCED * state.totals.moved + 100 * state.totals.rounding)[:1]:
                case = self._case
                rate = case.units.show(surplus[n] / case.volume_factor, "volume/time")
                where = case.units.show_point(model.mesh.centers(model.pinned)[n])
                raise case.error(
                    ("well",),
                    f"no flow is steady, since the rates add up to {rate} in the closed region around {where}; balance"
                    f" them, or give a well a {case.context.bhp_word}, or add a boundary",
                )

    def _openings_by_name(self, inflows: Array) -> dict[str, Array]:
        """Return the openings of each account, and then of each well of a package that has several. Collective."""
        openings = self._openings
        named = {name: np.flatnonzero(openings.accounts == account) for account, name in enumerate(self._names)}
        for own in dict.fromkeys(entry.name or "pumping" for entry in self._case.entries("pumping") if entry.package):
            package = self._names[openings.entries.index(boundary_entry(own))]
            sites = named[package]
            if len(wells := package_wells(self._domain, openings.rows[sites], inflows[sites])) > 1:
                self._package_wells[package] = [f"{package}:{name}" for name in wells]
                named |= {f"{package}:{name}": sites[is_own] for name, is_own in wells.items()}
        return named

    def _share(self, direction: str, openings: Array | slice) -> Array:
        is_counted = np.zeros(len(self._openings.rows), bool)
        is_counted[openings] = True
        return self._paths[direction].share(is_counted)

    def _share_in_cells(self, direction: str, openings: Array) -> Array:
        with self._watch.phase("transport"):
            return self._share(direction, openings)[self._model.dofs.cells]

    def _age(self, direction: str, openings: Array | slice) -> Array:
        with self._watch.phase("transport"):
            age = self._paths[direction].age(self._share(direction, openings))
        return age[self._model.dofs.cells] / self._case.units.scale("time")
