"""Takes one step after another."""

import math
from dataclasses import dataclass, replace

import numpy as np

from parev.arrays import Array
from parev.case import limits
from parev.discretization.balance import Flows
from parev.discretization.storage import Filling
from parev.errors import SolverError
from parev.stepping.clock import Clock
from parev.stepping.schemes import Scheme, after_change, scheme_of
from parev.stepping.stage import Stage, Task
from parev.stepping.state import Pace, State
from parev.stepping.system import StageFailed, System
from parev.stepping.well_control import BHP, SHUT

_LATE_SHARE = 0.05  # of the largest change in a step, which later and smaller steps' errors are measured against


@dataclass(frozen=True)
class Moment:
    """A stage of a step, solved."""

    time: float
    unknown: Array
    flows: Flows
    rates: Array

    def gain(self) -> Array:
        """By row, with what wells get from the surface."""
        gain = self.flows.gain.copy()
        gain[len(gain) - len(self.rates) :] += self.rates
        return gain


@dataclass(frozen=True)
class Step:
    scheme: Scheme
    length: float
    moments: list[Moment]  # the start, then each stage
    change: Array  # of storage, by row
    modes: Array


class Stepper:
    """Changes the state that it is given. All methods are collective."""

    def __init__(self, system: System, state: State, flows: Flows) -> None:
        self._system, self._domain, self.state = system, system.domain, state
        time = self._domain.case.time
        self.clock, self._scheme = Clock(self._domain.case, self._domain.wells.schedule.times), scheme_of(time)
        if state.pace.base_step != self.clock.step or (state.pace.level > 0 and not self.clock.adapts):
            state.pace = Pace(state.time, since_change=state.pace.since_change, base_step=self.clock.step)
        self._cells_all_store = not self._domain.comm.any(not system.stores[: self._domain.nodes.cells].all())
        self._settled, self._flows = False, self._kept(flows)
        self._filling: Filling | None = None

    def advance(self) -> Step:
        """Takes a step, cutting it as often as it needs."""
        state, clock = self.state, self.clock
        self._follow_schedule()
        filling = self._filling = self._filling or self._system.storage.at(state.unknown[: self._domain.nodes.rows])
        scheme = after_change(self._scheme, state.pace.since_change, clock.adapts) if len(state.modes) else self._scheme
        while True:
            length, end = clock.next_step(state.time, state.pace)
            try:
                step = self._attempt(scheme, filling, length, end)
                error, order = self._error(step, filling) if clock.adapts else (0.0, 0)
                if error <= 1 and state.steps < limits.STEPS:
                    break
                failure = StageFailed(self._last_stage, "time.max_error cannot be met; raise it, or smooth the data")
            except StageFailed as failed:
                failure, error, order = failed, math.inf, 0
            state.totals.cut_steps += 1
            if not clock.cut(state.pace, state.time, length, error, order):
                state.pace.level = 0
                raise gave_up(
                    self._system,
                    failure,
                    f"with a step cut to {self._domain.case.units.show(length, 'time')}",
                    state.time,
                )
        clock.accept(state.pace, state.time, length, end, error, order)
        self._commit(step)
        self._filling = filling.after(step.change, state.unknown[: self._domain.nodes.rows])
        return step

    def _follow_schedule(self) -> None:
        state, system, domain = self.state, self._system, self._domain
        if self._settled and state.time != state.pace.anchor:
            return
        controls = domain.wells.schedule.at(float(state.time + self.clock.slack(state.time)))
        changed = controls.differ_from(state.controls)
        if changed.any():
            system.set_controls(controls)
            opened = changed & (state.modes == SHUT)
            state.unknown[domain.nodes.wells][opened] = system.wells_at_rest(state.unknown)[opened]
            state.controls = controls
            state.modes = system.control.anchored(np.where(changed, system.control.first_modes(), state.modes))
            state.pace.level, state.pace.since_change, state.pace.largest_move = 0, 0, 0.0
            state.earlier_gain = self._filling = None
            self._flows = self._kept(system.flows(state.unknown, self._flows.forcing))
        if (changed.any() or not self._settled) and (self._scheme.uses_start or self.clock.adapts):
            self._settle()
        self._settled = True

    def _settle(self) -> None:
        """Rows without storage must hold at the start of the step too, or the error would swing for ever."""
        state, system = self.state, self._system
        task = Task(state.unknown, self._flows.forcing, frozen=system.stores)
        try:
            stage, state.modes = system.solve(
                task, state.modes, self._cells_all_store, ~system.stores[self._domain.nodes.wells]
            )
        except StageFailed as failure:
            raise gave_up(system, failure, "as the wells' controls took hold", state.time) from None
        state.unknown, self._flows = stage.unknown, stage.flows

    def _attempt(self, scheme: Scheme, filling: Filling, length: float, end: float) -> Step:
        state, system = self.state, self._system
        modes = state.modes
        moments = [self._moment(state.time, state.unknown, self._flows, modes)]
        for row in scheme.rows:
            time = end if row is scheme.weights else state.time + length * sum(row)
            earlier = [weight * length * moment.gain() for weight, moment in zip(row, moments) if weight]
            known = np.where(system.stores, sum(earlier), 0.0) if earlier else None
            forcing = self._domain.forcings.at(time, state.level)
            task = Task(
                state.unknown,
                forcing,
                filling,
                row[-1] * length,
                known,
                start_flows=self._flows,
                usual_move=_LATE_SHARE * state.pace.largest_move,
            )
            stage, modes = system.solve(task, system.control.anchored(modes))
            flows = system.flows(stage.unknown, forcing) if stage.flows is self._flows else stage.flows
            moments.append(self._moment(time, stage.unknown, flows, modes))
        self._last_stage: Stage = stage
        return Step(scheme, length, moments, stage.change, modes)

    def _kept(self, flows: Flows) -> Flows:
        """Only an exact solution needs the fluxes of a step's start, and they are the largest array of all."""
        return flows if self._domain.case.exact else replace(flows, flux=np.empty(0))

    def _moment(self, time: float, unknown: Array, flows: Flows, modes: Array) -> Moment:
        return Moment(time, unknown, flows, np.where(modes == BHP, flows.wells, self._system.control.targets(modes)))

    def _error(self, step: Step, filling: Filling) -> tuple[float, int]:
        """The largest pressure error of a step over the one allowed, and the order that it shrinks with."""
        state, system, scheme, h = self.state, self._system, step.scheme, step.length
        gains, order = [moment.gain() for moment in step.moments], scheme.order
        volumes = h * sum(weight * gain for weight, gain in zip(scheme.error_weights, gains))
        assert isinstance(volumes, np.ndarray)
        if scheme.rings and state.earlier_gain is not None and state.pace.last_step:
            before, cells = state.pace.last_step, slice(len(state.earlier_gain))
            bend = (gains[1] - gains[0])[cells] / h - (gains[0][cells] - state.earlier_gain) / before
            volumes[cells] += h**3 / 6 * bend / (h + before)
        elif scheme.rings:
            volumes, order = h / 2 * (gains[1] - gains[0]), 1
        # Passing the estimate through the step's own matrix takes out the fast modes, which the step has damped.
        # Just after a change they are so strong that it takes two passes.
        for _ in range(1 if state.pace.since_change else 2):
            error = system.smoothed(volumes, h * scheme.weights[-1])
            volumes = filling.slope() * error
        largest = self._domain.comm.allgather(
            np.abs(error * filling.pressure_slope)[system.stores].max(initial=0)
        ).max()
        return float(largest) / (self._domain.case.time.max_error or math.inf), order

    def _commit(self, step: Step) -> None:
        state, nodes, last = self.state, self._domain.nodes, step.moments[-1]

        def integral(values: list) -> Array:
            return step.length * sum(weight * value for weight, value in zip(step.scheme.weights, values))

        flows = [moment.flows for moment in step.moments]
        through_rock = integral([flow.wells for flow in flows]) + step.change[nodes.wells]
        well_volumes = np.where(step.modes == BHP, through_rock, integral([moment.rates for moment in step.moments]))
        own = step.change[: self._domain.halo.owned]
        stored, shifted = self._domain.comm.sum([own.sum(), np.abs(own).sum()])
        state.totals.stored += stored
        state.totals.rounding += self._last_stage.noise * step.length
        state.totals.sources += float(integral([flow.sources for flow in flows]))
        state.totals.moved += (shifted + np.abs(well_volumes).sum() + integral([flow.exchanged for flow in flows])) / 2
        state.well_volumes = state.well_volumes + well_volumes
        state.boundary_volumes = state.boundary_volumes + integral([flow.boundaries for flow in flows])
        if self._scheme.rings and self.clock.adapts:
            state.earlier_gain = flows[0].gain[: nodes.cells]
        sign = state.controls.sign
        state.rates = sign * np.maximum(
            sign * np.where(self._system.stores[nodes.wells], self._last_stage.rates, last.rates), 0
        )
        state.time, state.unknown, state.modes, state.steps = last.time, last.unknown, step.modes, state.steps + 1
        self._flows = self._kept(last.flows)
        state.pace.largest_move = max(state.pace.largest_move, float(self._last_stage.move))
        del self._last_stage


def gave_up(system: System, failure: StageFailed, circumstance: str, time: float) -> SolverError:
    domain, (badness, cell) = system.domain, failure.stage.worst_cell()
    center = domain.own_cells[cell : cell + 1].centers()[0].tolist() if cell >= 0 else []
    units, (_, center) = domain.case.units, max(domain.comm.allgather_objects((badness, center)))
    return SolverError(
        f"{domain.case.input.name}: the solver gave up at time {units.show(time, 'time')}, {circumstance}."
        f" The worst cell is at {units.show_point(center)}. Likely cause: {failure.cause}"
    )
