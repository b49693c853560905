"""Takes one step after another."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from parev.arrays import Array
from parev.flow.data import When
from parev.flow.model import Flows
from parev.flow.storage import Accumulation
from parev.stepping.error_estimate import EARLIER_INFLOW, estimate_error
from parev.stepping.failures import GaveUp, StageFailed
from parev.stepping.limiter import is_time_to_release
from parev.stepping.overshoot import passes_a_limit, starts_suddenly
from parev.stepping.schemes import DAMPED, Scheme, after_change, theta
from parev.stepping.stage import Stage, StageProblem
from parev.stepping.stage_solver import StageSolver
from parev.stepping.state import ControllerState, State
from parev.stepping.step import StageSolution, Step
from parev.stepping.step_size import StepController, TimeSettings

# Late steps change little, so their errors are measured against this fraction of the largest change in a step.
_LATE_FRACTION = 0.05
_NO_DAMPING = 2  # steps after a sudden change, from which every scheme is itself again
_ERROR_TOO_LARGE = "time.max_error cannot be met; raise it, or smooth the data"


class PlannedStep(NamedTuple):
    """A step that an earlier run of nearly the same case took."""

    scheme: Scheme
    length: float
    end: float


class Stepper:
    """Advances the state that it is given, in place. The constructor and the methods are collective."""

    def __init__(
        self, solver: StageSolver, settings: TimeSettings, state: State, flows: Flows, keep_start_rates: bool = False
    ) -> None:
        """`flows` are the state's. A step's first stage lacks the terms' rates, unless `keep_start_rates` is set."""
        self.state = state
        self.controller = StepController(settings, solver.model.breakpoints)
        self._solver = solver
        self._model = solver.model
        self._settings = settings
        self._keep_start_rates = keep_start_rates
        self._stores = self._model.storage.stores
        self._all_cells_store = not self._model.comm.any(not self._stores[self._model.dofs.cells].all())
        self._has_stepped = False
        self._accumulation: Accumulation | None = None
        self._set_flows(flows)
        if solver.limiter and state.data_range is None:
            cells = self._model.dofs.cells
            potential = self._model.hydrostatic[cells].potential(state.unknowns[cells])
            state.data_range = self._model.comm.range(potential.min(initial=np.inf), potential.max(initial=-np.inf))
        # A restart may have changed the step.
        old = state.controller
        base_step = self.controller.base_step
        if old.base_step != base_step or (old.level > 0 and not self.controller.adapts):
            state.controller = ControllerState(
                last_breakpoint=state.time, steps_since_change=old.steps_since_change, base_step=base_step
            )

    def advance(self, planned: PlannedStep | None = None) -> Step:
        """Take one step, cutting it as often as it needs, or else take just the one that is planned."""
        state = self.state
        controller = self.controller
        if not self._has_stepped or state.time == state.controller.last_breakpoint:
            self._pass_breakpoint()
        if self._flows.when.lag:
            self._set_flows(self._model.flows(state.unknowns, When(state.time, state.time)))
            self._make_consistent()
        if is_time_to_release(state):
            self._solver.release_limits()
        accumulation = self._accumulation or self._model.storage.at(state.unknowns)
        is_steady = controller.is_steady(state.time)
        is_smooth_start = not state.steps and not is_steady and self._starts_smoothly(accumulation)
        steps_since_change = _NO_DAMPING if is_smooth_start else state.controller.steps_since_change
        scheme = after_change(self._settings.scheme, steps_since_change, controller.adapts)
        scheme = theta(1.0) if is_steady else scheme
        stored = None if is_steady else accumulation
        step, last_stage = self._repeat(planned, stored) if planned else self._search(scheme, stored)
        if is_smooth_start:
            state.controller.steps_since_change = _NO_DAMPING
        self._commit(step, last_stage)
        self._accumulation = accumulation.after(step.storage_change, state.unknowns)
        return step

    def _search(self, scheme: Scheme, accumulation: Accumulation | None) -> tuple[Step, Stage]:
        """Return the first step that can be solved accurately enough. Without an accumulation it is steady."""
        state = self.state
        controller = self.controller
        while True:
            length, end = controller.next_step(state.time, state.controller)
            error = 0.0
            order = 0
            try:
                step, last_stage = self._attempt(scheme, accumulation, length, end)
                if scheme.can_overshoot and passes_a_limit(self._model, step, state.controller.largest_increment):
                    step, last_stage = self._attempt(DAMPED, accumulation, length, end)
                if self._settings.max_error and accumulation:
                    error, order = estimate_error(self._solver, state, step, last_stage, accumulation)
                    error /= self._settings.max_error
                if error <= 1 and state.steps < self._settings.max_steps:
                    controller.accept(state.controller, state.time, length, end, error, order)
                    return step, last_stage
                failure = StageFailed(_ERROR_TOO_LARGE, last_stage.worst_cell_center())
            except StageFailed as failed:
                failure = failed
                error = math.inf
            state.totals.cut_steps += 1
            # In a steady period, a shorter step has the same equations.
            if not accumulation or not controller.cut(state.controller, state.time, length, error, order):
                state.controller.level = 0
                raise (
                    GaveUp(failure, state.time, step_length=length)
                    if accumulation
                    else GaveUp(failure, state.time, "in a steady period")
                )

    def _repeat(self, planned: PlannedStep, accumulation: Accumulation | None) -> tuple[Step, Stage]:
        try:
            found = self._attempt(planned.scheme, accumulation, planned.length, planned.end)
        except StageFailed as failure:
            raise GaveUp(failure, self.state.time, step_length=planned.length) from None
        self.controller.accept(self.state.controller, self.state.time, planned.length, planned.end, 1.0, 1)
        return found

    def _starts_smoothly(self, accumulation: Accumulation) -> bool:
        """Return whether the first steps need no damping. With wells they always do."""
        if len(self._model.wells):
            return False
        if self._settings.smooth_start or not self._settings.scheme.can_overshoot:
            return True
        return not starts_suddenly(self._model, self.state, self._flows, accumulation, self.controller.base_step)

    def _pass_breakpoint(self) -> None:
        """Apply whatever changes at the present time, and start again with short steps if anything does."""
        state = self.state
        just_after = float(state.time + self.controller.slack(state.time))
        changed = self._model.wells.follow_schedule(state.wells, state.unknowns, just_after)
        changed |= bool(self.controller.is_among(state.time, self._model.data_breakpoints))
        changed |= bool(self.controller.is_among(state.time, self.controller.period_ends))
        if changed:
            state.controller.level = 0
            state.controller.steps_since_change = 0
            state.controller.largest_increment = 0.0
            state.fields.pop(EARLIER_INFLOW, None)
            self._accumulation = None
            self._set_flows(self._model.flows(state.unknowns, When(state.time, state.time)))
        if (changed or not self._has_stepped) and (self._settings.scheme.uses_start or self.controller.adapts):
            self._make_consistent()
        self._has_stepped = True

    def _make_consistent(self) -> None:
        """Solve the equations that have no storage term, such as those of wells, at the start of the step.

        Otherwise Crank-Nicolson repeats their initial residual with alternating sign, and well rates oscillate.
        """
        state = self.state
        problem = StageProblem(state.unknowns, When(state.time, state.time), frozen=self._stores)
        switchable = ~self._stores[self._model.dofs.shared]
        try:
            stage, state.wells.modes = self._solver.solve(problem, state.wells.modes, switchable, self._all_cells_store)
        except StageFailed as failure:
            raise GaveUp(failure, state.time, "as the wells' controls took hold") from None
        state.unknowns = stage.unknowns
        self._set_flows(stage.flows)

    def _attempt(
        self, scheme: Scheme, accumulation: Accumulation | None, length: float, end: float
    ) -> tuple[Step, Stage]:
        """Solve the stages of one step, and return it with its last stage. The state does not change."""
        state = self.state
        modes = state.wells.modes
        data_range = state.data_range
        # Taking given rates in the middle of each half step keeps their volumes of second order.
        lag = length / 4 if scheme is DAMPED and any(term.has_varying_rates for term in self._model.terms) else 0.0
        stages = [self._solution(When(state.time, state.time), state.unknowns, self._start_flows(), modes)]
        for weights in scheme.rows:
            when = When(end if weights is scheme.weights else state.time + length * sum(weights), state.time, lag)
            earlier = [weight * length * stage.net_inflow() for weight, stage in zip(weights, stages) if weight]
            problem = StageProblem(
                state.unknowns,
                when,
                accumulation,
                length=weights[-1] * length,
                known=np.where(self._stores, sum(earlier), 0.0) if earlier else None,
                start_flows=self._start_flows(),
                data_range=data_range,
                usual_increment=_LATE_FRACTION * state.controller.largest_increment,
            )
            stage, modes = self._solver.solve(problem, self._model.wells.control.anchored(modes))
            data_range = stage.data_range
            flows = self._model.flows(stage.unknowns, when) if stage.flows is self._flows else stage.flows
            stages.append(self._solution(when, stage.unknowns, flows, modes))
        return Step(scheme, length, stages, stage.storage_change, modes, accumulation is None), stage

    def _solution(self, when: When, unknowns: Array, flows: Flows, modes: Array) -> StageSolution:
        return StageSolution(when, unknowns, flows, self._model.wells.control.surface_rates(modes, flows.wells))

    def _start_flows(self) -> Flows:
        if self._flows_revision != self._solver.revision:
            self._set_flows(self._model.flows(self.state.unknowns, When(self.state.time, self.state.time)))
        return self._flows

    def _set_flows(self, flows: Flows) -> None:
        self._flows_revision = self._solver.revision
        # The rates are the largest arrays of all.
        self._flows = flows if self._keep_start_rates else replace(flows, rates=())

    def _commit(self, step: Step, last_stage: Stage) -> None:
        """Move the state to the end of a step, and add the step's volumes to its totals."""
        state = self.state
        model = self._model
        wells = model.dofs.shared
        last = step.stages[-1]
        flows = [stage.flows for stage in step.stages]

        well_volumes = step.well_volumes(model)
        well_rates = np.where(self._stores[wells], last_stage.surface_rates, last.surface_rates)
        model.wells.finish_step(state.wells, step.modes, well_rates, well_volumes)
        for entry, volume in zip(model.budget_entries, step.integral(flow.budget for flow in flows).tolist()):
            state.budget[entry] += volume

        change = step.storage_change[: model.dofs.halo.num_solved]
        stored, gross_change, lost = model.comm.sum([change.sum(), np.abs(change).sum(), last_stage.lost_volume()])
        state.totals.lost += lost
        state.totals.unmet += float(step.integral(flow.unmet for flow in flows))
        exchanged = step.integral(flow.exchanged for flow in flows)
        state.totals.stored += stored
        state.totals.rounding += last_stage.rounding * step.length
        state.totals.moved += (gross_change + np.abs(well_volumes).sum() + exchanged) / 2

        if self._settings.scheme.oscillates and self.controller.adapts:
            state.fields[EARLIER_INFLOW] = flows[0].net_inflow[model.dofs.cells]
        state.time = last.when.time
        state.unknowns = last.unknowns
        state.steps += 1
        state.data_range = last_stage.data_range
        self._solver.save_limits(state)
        state.controller.largest_increment = max(
            state.controller.largest_increment, float(last_stage.largest_increment)
        )
        self._set_flows(last.flows)
