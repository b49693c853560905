"""Makes the runs that an optimiser asks for. The optimiser is on rank 0, and the other ranks only help to run."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

from parev.adjoint.trial import Trial
from parev.arrays import Array
from parev.build.domain import Domain
from parev.case.case import Case
from parev.errors import CaseError, SolverError
from parev.fitting.gradient import derivatives
from parev.fitting.journal import Journal
from parev.fitting.misfit import Measurements
from parev.fitting.parameters import with_values
from parev.fitting.variables import Variables
from parev.parallel.communicator import Communicator
from parev.simulation.stopping import Stop
from parev.stepping.failures import Interrupted
from parev.stepping.stepper import PlannedStep

T = TypeVar("T")
_FOR_DIFFERENCES = 1e-9  # the loosest solver tolerance at which runs are differenced
_SHARED_FAILURES = (CaseError, SolverError, Interrupted)  # all ranks raise these together


class Outcome(NamedTuple):
    simulated: Array  # for each reading
    gradient: Array  # of half the sum of the squared residuals, by the variables; empty unless a field is fitted


class Runs:
    def __init__(
        self, case: Case, comm: Communicator, variables: Variables, journal: Journal, stop: Stop, scratch: Path
    ) -> None:
        self.variables = variables
        self.measurements = Measurements(case)
        self.count = 0
        self.failures: list[str] = []
        self.is_recalled = False  # whether the last run came from the journal
        self.case = case
        self._comm = comm
        self._journal = journal
        self._stop = stop
        self._scratch = scratch
        self._steps: tuple[Array, list[PlannedStep]] | None = None  # of the last run that chose its own

    def lead(self, optimise: Callable[[], T]) -> T:
        """Call on rank 0 a function that uses `at`, and return its result. Collective."""
        comm = self._comm
        result: Any = None
        if comm.rank == 0:
            try:
                result = optimise()
            except _SHARED_FAILURES as failure:
                result = failure
        while request := comm.broadcast(None):
            self._attempt(*request)
        result = comm.broadcast(result)
        if isinstance(result, _SHARED_FAILURES):
            raise result
        return result

    def at(self, x: Array, with_steps_of: Array | None = None) -> Outcome | None:
        """Return what a run gives, or None if it fails. A failure of the first run is raised. Call it within `lead`."""
        stored = self._journal.recall(self.count, x)
        self.is_recalled = stored is not None
        if stored is None:
            found = self._attempt(*self._comm.broadcast((x, with_steps_of)))
            if isinstance(found, Interrupted) or (isinstance(found, Exception) and not self.count):
                raise found
            stored = found._asdict() if isinstance(found, Outcome) else {"failure": np.array(str(found))}
            self._journal.add(self.count, x, stored)
        self.count += 1
        if "failure" in stored:
            self.failures.append(str(stored["failure"]))
            return None
        return Outcome(stored["simulated"], stored["gradient"])

    def _attempt(self, x: Array, with_steps_of: Array | None) -> Outcome | Exception:
        try:
            if with_steps_of is not None and not (self._steps and np.array_equal(self._steps[0], with_steps_of)):
                self._run(with_steps_of, None)  # the journal has no steps
            return self._run(x, self._steps[1] if self._steps and with_steps_of is not None else None)
        except _SHARED_FAILURES as failure:
            return failure.with_traceback(None)

    def _run(self, x: Array, steps: list[PlannedStep] | None) -> Outcome:
        comm = self._comm
        if comm.any(self._stop.is_due()):
            raise Interrupted
        variables, measurements = self.variables, self.measurements
        values = variables.values(x)
        with comm.synchronize_errors():
            case = with_values(self.case, variables.parameters, values)
        has_field = bool(variables.has_prior.any())
        tolerance = case.tolerance if has_field else min(case.tolerance, _FOR_DIFFERENCES)
        with Trial(Domain(case, comm), tolerance, self._stop.is_due) as trial:
            if has_field:
                trial.record(self._scratch)
            trial.run(steps)
            if steps is None:
                self._steps = x.copy(), trial.steps
            simulated = measurements.simulated(trial)
            if not has_field:
                return Outcome(simulated, np.empty(0))
            weights = measurements.sample_weights(trial, measurements.residuals(simulated) / measurements.errors)
            found = derivatives(trial, weights, self.case, variables.parameters, values)
        return Outcome(simulated, variables.gradient(x, found))
