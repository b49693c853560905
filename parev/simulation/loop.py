"""The loop that takes a run from its first state to its last."""

import time
from contextlib import suppress
from dataclasses import replace
from typing import Any

from parev.build.domain import Domain
from parev.build.failures import solver_error
from parev.build.timing import field_times, listed_times, time_settings
from parev.errors import OutputError, ParevError
from parev.flow.model import Flows
from parev.output.checkpoint import Checkpoint
from parev.parallel.lone_errors import failing_together
from parev.simulation.accuracy import Accuracy
from parev.simulation.progress import Progress
from parev.simulation.recorder import Recorder
from parev.simulation.stopping import UNTIL, Stop, stop_reason
from parev.stepping.failures import GaveUp, Interrupted
from parev.stepping.stage_solver import StageSolver
from parev.stepping.start import blank_state, first_state, resume, steady_state
from parev.stepping.step import StageSolution
from parev.stepping.stepper import Stepper
from parev.stopwatch import Stopwatch


class Loop:
    """Steps, records, takes checkpoints and stops when it is asked to. The methods are collective."""

    def __init__(
        self, domain: Domain, solver: StageSolver, recorder: Recorder, progress: Progress, stop: Stop, watch: Stopwatch
    ) -> None:
        self._domain = domain
        self._case = domain.case
        self._solver = solver
        self._model = solver.model
        self._recorder = recorder
        self._progress = progress
        self._stop = stop
        self._watch = watch
        self._accuracy = Accuracy(domain, solver.model) if domain.exact else None
        self._listed_times = listed_times(domain.case) if domain.case.output.rows == "listed" else None
        self._field_times = field_times(domain.case)
        self._watches_for_negative_bhp = bool(self._case.wells) and not self._case.is_linear
        self._is_recorded = False  # whether the tables hold the state, so that a checkpoint may be taken of it

    def run(self, checkpoint: Checkpoint | None, until: float | None) -> dict[str, Any]:
        """Run from a checkpoint or from the start, up to the time `until` if it is given. Return the summary."""
        if checkpoint:
            self._state = checkpoint.state(self._model, self._recorder.order, [well.name for well in self._case.wells])
            self._solver.restore_limits(self._state)
        else:
            self._state = blank_state(self._model)
        began = time.monotonic()
        with self._watch.phase("output"):
            self._recorder.open(self._state, checkpoint)
        self._stop.note_writing(time.monotonic() - began)
        self._progress.opening(self._recorder.summary(self._state, "running"))
        try:
            with failing_together(self._domain.comm):
                reason = self._solve(checkpoint, until)
                self._checkpoint()
        except ParevError as error:
            if not isinstance(error, OutputError):
                with suppress(OutputError):
                    self._checkpoint()
            with suppress(OutputError):
                self._recorder.conclude(self._state, "failed", str(error))
            raise
        self._mention_removed_cells()
        for warning in [text for extension in self._recorder.extensions for text in extension.warnings(self._state)]:
            self._progress.warn(warning)
        return self._recorder.conclude(self._state, "stopped" if reason else "finished", reason)

    def _mention_removed_cells(self) -> None:
        """The stresses of a removed cell stop with it, and no budget shows what they would have given."""
        aquifer = self._model.aquifer
        if aquifer and self._case.model.water_table == "standard":
            count = self._domain.comm.sum([aquifer.is_removed(self._state.unknowns).sum()])[0]
            self._progress.removed_cells(int(count))

    def _solve(self, checkpoint: Checkpoint | None, until: float | None) -> str:
        """Return the reason for stopping short, or an empty text if the run has finished."""
        try:
            if not self._case.time.steady:
                return self._march(self._start_stepper(checkpoint), until)
            if not checkpoint:
                self._solve_steady_state()
            return ""
        except Interrupted:
            return stop_reason(self._domain.comm.allgather_objects(self._stop.signal_name))
        except GaveUp as gave_up:
            raise solver_error(self._domain, gave_up) from None

    def _solve_steady_state(self) -> None:
        state, flows = steady_state(self._solver, self._case.steady_time)
        self._state = state
        if self._accuracy:
            self._accuracy.add(
                state.totals, [1.0], [StageSolution(flows.when, state.unknowns, flows, state.wells.rates)]
            )
        self._record(flows, self._case.output.fields)

    def _start_stepper(self, checkpoint: Checkpoint | None) -> Stepper:
        if checkpoint:
            flows = resume(self._solver, self._state)
            self._is_recorded = True
        else:
            self._state, flows = first_state(self._solver, self._domain.initial_potential())
        settings = time_settings(self._case, self._domain.time_data)
        extensions = self._recorder.extensions
        settings = replace(settings, output_times=[*settings.output_times, *(each.breakpoints for each in extensions)])
        keeps_rates = bool(self._accuracy) or any(extension.needs_start_rates for extension in extensions)
        stepper = Stepper(self._solver, settings, self._state, flows, keeps_rates)
        if not checkpoint:
            for extension in extensions:
                extension.start(self._state)
            self._record(flows, self._stores_fields(stepper))
        return stepper

    def _march(self, stepper: Stepper, until: float | None) -> str:
        state = self._state
        controller = stepper.controller
        first_step = state.steps
        while not controller.reached(state.time, controller.end):
            if until is not None and state.steps and controller.reached(state.time, until):
                return UNTIL
            wants_checkpoint = state.steps > first_step and self._recorder.checkpoint_is_due(state)
            votes = self._domain.comm.allgather([self._stop.is_due(before_step=True), wants_checkpoint])
            stop, checkpoint = votes.any(axis=0)
            if stop:
                raise Interrupted
            if checkpoint:
                self._checkpoint()
            began = time.monotonic()
            self._take_step(stepper)
            self._stop.note_step(time.monotonic() - began)
            self._progress.step(state)
        return ""

    def _take_step(self, stepper: Stepper) -> None:
        step = stepper.advance()
        self._is_recorded = False
        if self._accuracy:
            self._accuracy.add(self._state.totals, step.scheme.weights, step.stages)
        for extension in self._recorder.extensions:
            extension.advance(step, self._state)
        is_listed = self._listed_times is None or bool(
            stepper.controller.is_among(self._state.time, self._listed_times)
        )
        self._record(step.stages[-1].flows, self._stores_fields(stepper), is_listed)

    def _stores_fields(self, stepper: Stepper) -> bool:
        return self._case.output.every == 0 or bool(stepper.controller.is_among(self._state.time, self._field_times))

    def _record(self, flows: Flows, with_fields: bool, is_listed: bool = True) -> None:
        with self._watch.phase("output"):
            self._recorder.record(self._state, flows, with_fields, is_listed)
        self._is_recorded = True
        self._warn_of_negative_bhp()

    def _warn_of_negative_bhp(self) -> None:
        if not self._watches_for_negative_bhp:
            return
        pressures = self._model.wells.pressures(self._state.unknowns)
        if pressures.min() < 0:
            place = self._case.input.place("well", int(pressures.argmin()))
            when = self._case.units.show(self._state.time, "time")
            self._progress.warn(f"{place}: its pressure is below zero at {when}; give it a bhp limit")
            self._watches_for_negative_bhp = False

    def _checkpoint(self) -> None:
        if self._is_recorded:
            began = time.monotonic()
            with self._watch.phase("checkpoints"):
                self._recorder.checkpoint(self._state)
            self._stop.note_writing(time.monotonic() - began)
