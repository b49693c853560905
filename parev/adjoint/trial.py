"""A run that writes nothing, and keeps what its wells and probes show."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path
from types import TracebackType

import numpy as np

from parev.adjoint.backward import Adjoint, go_back
from parev.adjoint.samples import sample
from parev.adjoint.spool import Spool
from parev.adjoint.tape import Tape
from parev.arrays import Array
from parev.build.domain import Domain
from parev.build.failures import solver_error
from parev.build.model import build_model
from parev.build.timing import time_settings
from parev.flow.model import Flows
from parev.flow.wells.control import SHUT
from parev.stepping.failures import GaveUp, Interrupted
from parev.stepping.stage_solver import StageSolver
from parev.stepping.start import first_state, steady_state
from parev.stepping.state import State
from parev.stepping.stepper import PlannedStep, Stepper
from parev.stopwatch import Stopwatch


class Trial:
    """Use it in a `with` block. The constructor and the methods are collective."""

    def __init__(self, domain: Domain, tolerance: float, interrupted: Callable[[], bool] = bool) -> None:
        self.domain = domain
        self.model = build_model(domain)
        self.steps: list[PlannedStep] = []
        self.tape: Tape
        self.is_shown: list[Array] = []  # whether the tables would have each sample
        self._times: list[float] = []
        self._samples: list[Array] = []
        self._interrupted = interrupted
        self._cleanup = ExitStack()
        self._solver = StageSolver(self.model, tolerance, Stopwatch(), interrupted)
        self._cleanup.callback(self._solver.close)

    def __enter__(self) -> "Trial":
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: TracebackType | None) -> None:
        self._cleanup.close()

    @property
    def times(self) -> Array:
        """The time of each row that the run's tables would have."""
        return np.array(self._times)

    @property
    def samples(self) -> Array:
        """What `sample` gives at those times."""
        return np.array(self._samples)

    def record(self, folder: Path | None = None) -> None:
        """Have the run keep what `adjoints` needs. What does not fit in memory goes into a folder."""
        spool = Spool(folder)
        self._cleanup.callback(spool.close)
        self._solver.witness = self.tape = Tape(self.model, spool, not self.domain.case.starts_steady)

    def run(self, steps: Sequence[PlannedStep] | None = None) -> None:
        """Run to the end, with the steps of an earlier trial if they are given."""
        try:
            self._run(steps)
        except GaveUp as gave_up:
            raise solver_error(self.domain, gave_up) from None

    def adjoints(self, weights: Array) -> list[Adjoint]:
        """Return the adjoint of a weighted sum of `samples`."""
        return go_back(self.tape, self._solver, self.domain.probes, weights, self.samples)

    def close_solver(self) -> None:
        """Free the solver's memory, once no more adjoints are needed."""
        self._solver.close()

    def _run(self, planned: Sequence[PlannedStep] | None) -> None:
        case = self.domain.case
        tape = self.tape if self._solver.witness else None
        if case.time.steady:
            state, flows = steady_state(self._solver, case.steady_time)
        else:
            state, flows = first_state(self._solver, self.domain.initial_potential())
        self._keep(state, flows)
        if tape:
            tape.start(state.unknowns)
        if case.time.steady:
            return
        stepper = Stepper(self._solver, time_settings(case, self.domain.time_data), state, flows)
        del flows
        while not stepper.controller.reached(state.time, stepper.controller.end):
            if self.model.comm.any(self._interrupted()):
                raise Interrupted
            step = stepper.advance(planned[state.steps] if planned else None)
            self.steps.append(PlannedStep(step.scheme, step.length, state.time))
            self._keep(state, step.stages[-1].flows)
            if tape:
                tape.keep(step)
            del step

    def _keep(self, state: State, flows: Flows) -> None:
        case = self.domain.case
        has_pressure = (state.wells.modes != SHUT) | np.array([well.gauge for well in case.wells], bool)
        self.is_shown.append(np.r_[np.ones(len(case.probes), bool), has_pressure, np.ones(len(case.wells), bool)])
        self._times.append(state.time)
        self._samples.append(sample(self.domain.probes, self.model, state, flows))
