"""Carries a case's solutes along with its flow, and says what to record of them."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from parev.arrays import Array
from parev.build.domain import Domain
from parev.build.solutes import SoluteBuilder
from parev.flow.budget import SOURCES, UNNAMED_BOUNDARIES, is_boundary
from parev.flow.data import When
from parev.flow.model import Flows, Model
from parev.output.extension import Extension
from parev.output.named_fields import CONCENTRATION
from parev.output.tables import number_cells, text_cell
from parev.stepping.state import SoluteTotals, State
from parev.stepping.step import Step
from parev.stopwatch import Stopwatch
from parev.transport.carrier import Carrier, FlowStep
from parev.transport.links import Links
from parev.transport.step_lengths import SHORTEST_FOR_DECAY

# The fields of the state. Checkpoints store these names, the last two with each solute's number.
_ELASTIC = "elastic_water"
_CONCENTRATION = "concentration_{}"
_RETAINED = "retained_{}"
_UNDERSHOOT = 0.03  # of the peak, from which the user is warned


class Solutes(Extension):
    def __init__(self, domain: Domain, model: Model, watch: Stopwatch) -> None:
        builder = SoluteBuilder(domain, model)
        solutes = builder.solutes()
        self._domain = domain
        self._model = model
        self._watch = watch
        self._water = builder.water
        self._openings = builder.openings
        self._links = Links(
            domain.mesh, domain.dofs, domain.local.multiplier, domain.boundaries.entry < 0, domain.local.owners
        )
        self._carriers = [Carrier(solute, self._links, self._openings, self._water) for solute in solutes]
        self._names = [solute.name for solute in solutes]
        self._own_columns = [entry for entry in self._openings.entries if entry not in (SOURCES, UNNAMED_BOUNDARIES)]
        self.breakpoints = np.concatenate([series.breakpoints for solute in solutes for series in solute.data])
        self.needs_start_rates = domain.case.time.scheme != "backward-euler"

    def start(self, state: State) -> None:
        water = self._water.at(state.unknowns)
        state.fields[_ELASTIC] = np.zeros(self._model.dofs.num_cells)
        state.solutes = [SoluteTotals() for _ in self._carriers]
        for n, carrier in enumerate(self._carriers):
            state.fields[_CONCENTRATION.format(n)] = carrier.solute.initial.copy()
            state.fields[_RETAINED.format(n)] = carrier.retained_at_start(water)

    def advance(self, step: Step, state: State) -> None:
        with self._watch.phase("transport"):
            first, last = step.stages[0], step.stages[-1]
            elastic = state.fields[_ELASTIC]
            before = self._water.at(first.unknowns, elastic)
            elastic += self._water.elastic_change(step)
            flows = replace(last.flows, rates=step.mean_rates())
            network = self._openings.network(flows, step.well_volumes(self._model) / step.length)
            after = self._water.at(last.unknowns, elastic)
            flow = FlowStep(
                step.length, state.time, network, before, after, step.storage_change, last.unknowns, step.is_steady
            )
            for n, (carrier, totals) in enumerate(zip(self._carriers, state.solutes)):
                carrier.advance(flow, state.fields[_CONCENTRATION.format(n)], state.fields[_RETAINED.format(n)], totals)

    def headings(self) -> dict[str, list[str]]:
        columns = [CONCENTRATION.format(name) for name in self._names]
        totals = ["stored", "wells", "boundaries", "sources", "decayed", "error", *self._own_columns]
        time = f"time [{self._domain.case.units.label('time')}]"
        return {"wells": columns, "probes": columns, "solutes": [time, "solute", *totals]}

    def rows(self, state: State, flows: Flows) -> dict[str, list[list[str]]]:
        dofs = self._model.dofs
        network = self._openings.network(flows, state.wells.rates) if len(self._model.wells) else None
        just_before = When.at(state.time - 1e-6 * state.controller.last_step)
        in_wells: list[Array] = []
        at_probes = []
        saturation = np.ones(dofs.size)
        if self._model.aquifer:
            saturation[dofs.cells] = self._model.aquifer.saturation(state.unknowns)
            dofs.halo.update(saturation)
        is_wet = saturation > 0
        for n, carrier in enumerate(self._carriers):
            c = np.zeros(dofs.size)
            c[dofs.cells] = state.fields[_CONCENTRATION.format(n)]
            dofs.halo.update(c)
            in_wells.append(carrier.in_wells(network, c, saturation, just_before) if network else np.empty(0))
            at_probes.append(
                self._domain.probes.sample(partial(self._links.interpolate, c, is_wet), dofs.halo.comm, is_wet)
            )
        time = repr(self._domain.case.units.as_written(state.time, "time"))
        budgets = zip(self._names, state.solutes)
        return {
            "wells": [number_cells(row) for row in np.transpose(in_wells)],
            "probes": [number_cells(row) for row in np.transpose(at_probes)],
            "solutes": [[time, text_cell(name), *number_cells(self._budget(totals))] for name, totals in budgets],
        }

    def fields(self, state: State, flows: Flows) -> dict[str, Callable[[], Array]]:
        return {
            CONCENTRATION.format(name): partial(np.asarray, state.fields[_CONCENTRATION.format(n)])
            for n, name in enumerate(self._names)
        }

    def summary(self, state: State) -> dict[str, object]:
        found = ({"steps": totals.steps, "mass_balance_error": totals.error} for totals in state.solutes)
        return {"solutes": dict(zip(self._names, found))}

    def warnings(self, state: State) -> list[str]:
        found = []
        is_steady = any(start <= 0 and end >= state.time for start, end in self._domain.case.time.steady_periods)
        for n, (carrier, totals) in enumerate(zip(self._carriers, state.solutes)):
            if totals.lowest < -_UNDERSHOOT * totals.highest and not self._model.comm.any(carrier.has_met_negatives):
                found.append(
                    f"{self._domain.case.input.place('solute', n)}: fell to {totals.lowest:.3g}, against a peak of"
                    f" {totals.highest:.3g}, since the plume is narrower than its cells can show; refine them, raise"
                    " the transverse dispersivity, or set dispersivity.cross_terms = false"
                )
            if self._model.comm.any(carrier.has_stranded_loads):
                found.append(
                    f"{self._domain.case.input.place('solute', n)}: is loaded into a dry cell with no flow, where it"
                    " waits and counts as stored; name only cells under the water table, with layer or elevations"
                )
            if self._model.comm.any((carrier.solute.decay * SHORTEST_FOR_DECAY * state.time > 1).any()):
                found.append(
                    f"{self._domain.case.input.place('solute', n)}: decays within a thousandth of the run, so it is"
                    " shown to spread too little from the cells that it enters; shorten the run to follow it"
                )
        if self._model.comm.any((self._water.drainable > 1.001 * self._water.pores).any()) and not is_steady:
            found.append(
                f"{self._domain.case.input.place('rock', 'porosity')}: is below the specific yield, so a moving water"
                " table stores and releases solute that no cell holds; raise it, or lower the specific yield"
            )
        return found

    def close(self) -> None:
        for carrier in self._carriers:
            carrier.close()

    def _budget(self, totals: SoluteTotals) -> Array:
        case = self._domain.case
        boundaries = sum(mass for entry, mass in totals.budget.items() if is_boundary(entry))
        sums = [totals.stored, totals.wells, boundaries, totals.budget.get(SOURCES, 0.0), totals.decayed]
        own = [totals.budget.get(entry, 0.0) for entry in self._own_columns]
        return np.array([*sums, totals.unaccounted, *own]) / (case.units.scale("volume") * case.volume_factor)
