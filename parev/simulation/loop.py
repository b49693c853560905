"""From the first state to the last."""

import time
from contextlib import suppress
from typing import Any

from parev.discretization.balance import Flows
from parev.errors import OutputError, ParevError
from parev.output.checkpoint import Checkpoint
from parev.simulation.accuracy import Accuracy
from parev.simulation.progress import Progress
from parev.simulation.recorder import Recorder
from parev.simulation.stopping import UNTIL, Stop
from parev.stepping.start import blank_state, complete, first_state, steady_state
from parev.stepping.stepper import Moment, Stepper
from parev.stepping.system import Interrupted, System
from parev.stopwatch import Stopwatch


class Loop:
    """Collective."""

    def __init__(self, system: System, recorder: Recorder, progress: Progress, stop: Stop, watch: Stopwatch) -> None:
        self._system, self._recorder, self._progress, self._stop, self._watch = system, recorder, progress, stop, watch
        self._case, self._comm = system.domain.case, system.domain.comm
        self._accuracy = Accuracy(system) if self._case.exact else None
        self._negative_is_news = bool(self._case.wells) and not self._case.is_linear
        self._recorded = False  # whether the tables hold the state, so that a checkpoint may be taken of it

    def run(self, checkpoint: Checkpoint | None, until: float | None) -> dict[str, Any]:
        """Gives the summary."""
        self._state = checkpoint.state(self._system, self._recorder.order) if checkpoint else blank_state(self._system)
        began = time.monotonic()
        with self._watch.phase("output"):
            self._recorder.open(self._state, checkpoint)
        self._stop.note_writing(time.monotonic() - began)
        self._progress.opening(self._recorder.summary(self._state, "running"))
        try:
            reason = self._solve(checkpoint, until)
            self._checkpoint()
        except ParevError as error:
            if not isinstance(error, OutputError):
                with suppress(OutputError):
                    self._checkpoint()
            with suppress(OutputError):
                self._recorder.conclude(self._state, "failed", str(error))
            raise
        return self._recorder.conclude(self._state, "stopped" if reason else "finished", reason)

    def _solve(self, checkpoint: Checkpoint | None, until: float | None) -> str:
        """Gives the reason for stopping short, if there is one."""
        try:
            if not self._case.time.steady:
                return self._march(self._stepper(checkpoint), until)
            if not checkpoint:
                self._state, flows = steady_state(self._system)
                if self._accuracy:
                    self._accuracy.add(
                        self._state.totals, [1.0], [Moment(0.0, self._state.unknown, flows, self._state.rates)]
                    )
                self._record(flows, self._case.output.fields)
            return ""
        except Interrupted:
            name = max(self._comm.allgather_objects(self._stop.signal_name))
            return f"on the signal {name}" if name else "before its walltime ran out"

    def _stepper(self, checkpoint: Checkpoint | None) -> Stepper:
        if checkpoint:
            self._system.set_controls(self._state.controls)
            flows, self._recorded = complete(self._system, self._state), True
            return Stepper(self._system, self._state, flows)
        self._state, flows = first_state(self._system)
        stepper = Stepper(self._system, self._state, flows)
        self._record(flows, stepper.clock.stores_fields(0.0))
        return stepper

    def _march(self, stepper: Stepper, until: float | None) -> str:
        state, clock, first = self._state, stepper.clock, self._state.steps
        while not clock.reached(state.time, clock.end):
            if until is not None and state.steps and clock.reached(state.time, until):
                return UNTIL
            wishes = (
                self._stop.is_due(before_step=True),
                state.steps > first and self._recorder.checkpoint_is_due(state),
            )
            stop, save = self._comm.allgather(wishes).any(axis=0)
            if stop:
                raise Interrupted
            if save:
                self._checkpoint()
            began = time.monotonic()
            self._take_step(stepper)
            self._stop.note_step(time.monotonic() - began)
            self._progress.step(state)
        return ""

    def _take_step(self, stepper: Stepper) -> None:
        step = stepper.advance()
        self._recorded = False
        if self._accuracy:
            self._accuracy.add(self._state.totals, step.scheme.weights, step.moments)
        self._record(step.moments[-1].flows, stepper.clock.stores_fields(self._state.time))

    def _record(self, flows: Flows, with_fields: bool) -> None:
        with self._watch.phase("output"):
            self._recorder.record(self._state, flows, with_fields)
        self._recorded = True
        self._watch_wells()

    def _watch_wells(self) -> None:
        if self._negative_is_news:
            wells, units = self._system.domain.nodes.wells, self._case.units
            pressures = self._system.rest[wells].pressure(self._state.unknown[wells])
            if pressures.min() < 0:
                place, time = self._case.input.place("well", int(pressures.argmin())), self._state.time
                self._progress.warn(
                    f"{place}: its pressure is below zero at {units.show(time, 'time')}; give it a bhp limit"
                )
                self._negative_is_news = False

    def _checkpoint(self) -> None:
        if self._recorded:
            began = time.monotonic()
            with self._watch.phase("checkpoints"):
                self._recorder.checkpoint(self._state)
            self._stop.note_writing(time.monotonic() - began)
