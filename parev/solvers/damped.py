"""An iteration for equations with kinks, in which the problem itself restrains each update."""

from typing import Protocol

import numpy as np

from parev.arrays import Array
from parev.solvers.krylov import StoppingRule
from parev.solvers.linear import LinearSolver
from parev.solvers.newton import Outcome, Problem
from parev.stopwatch import Stopwatch

_MAX_ITERATIONS = 500
_PATIENCE = 60  # iterations without progress
_LINEAR_AIM = 0.3  # of the tolerance
_LOOSEST = 1e-2


class RestrainedProblem(Protocol):
    """What a `Problem` offers besides. The calls are collective."""

    def first_increment(self, start: Array | None) -> Array:
        """Return the increment to start from."""

    def next_increment(self, update: Array) -> Array:
        """Return the increment that follows the current one, if the linear equations call for this update."""

    def revised_increment(self) -> Array | None:
        """Return where to go on from if the current iterate is solved, but calls for other equations."""

    def enough_reduction(self) -> float:
        """Return the reduction of the linear residual beyond which the equations' own curvature rules."""

    def become_careful(self) -> bool:
        """Take shorter steps from now on, and return whether that is any change."""


class DampedIteration:
    """Solves one problem after another with one linear solver, like `Newton`. The methods are collective."""

    def __init__(self, linear: LinearSolver, watch: Stopwatch) -> None:
        self.linear = linear
        self.iterations = 0
        self._watch = watch

    def solve(self, problem: Problem, start_from_guess: bool = False, start: Array | None = None) -> Outcome:
        """Solve a problem that is also a `RestrainedProblem`. Its last residual is then that of the final iterate."""
        restrained: RestrainedProblem = problem  # type: ignore[assignment]
        outcome = self._iterate(problem, restrained, start)
        if outcome is Outcome.NEWTON_FAILED and restrained.become_careful():
            return self._iterate(problem, restrained, start)
        return outcome

    def destroy(self) -> None:
        self.linear.destroy()

    def _iterate(self, problem: Problem, restrained: RestrainedProblem, start: Array | None) -> Outcome:
        problem.reset()
        increment = restrained.first_increment(start)
        ratios: list[float] = []
        for iteration in range(_MAX_ITERATIONS):
            with self._watch.phase("residual"):
                residual = problem.residual(increment)
                jacobian = problem.jacobian()
                ratio = problem.residual_ratio()
            if np.isnan(ratio):
                return Outcome.GIVEN_UP
            if ratio > 1 or not iteration:
                with self._watch.phase("preconditioner"):
                    self.linear.update(jacobian)
            if ratio <= 1:
                if (revised := restrained.revised_increment()) is None:
                    return Outcome.SOLVED
                increment = revised
                ratios.clear()
                continue
            ratios.append(ratio)
            if _has_stalled(ratios):
                break
            enough = restrained.enough_reduction() if iteration or not problem.is_linear else 0
            reduction = min(max(_LINEAR_AIM / ratio, enough), _LOOSEST)
            update = self.linear.solve(residual, StoppingRule(max(reduction, 1e-10), abandon=problem.is_interrupted))
            self.iterations += 1
            increment = restrained.next_increment(-np.nan_to_num(update, posinf=0, neginf=0))
        return Outcome.NEWTON_FAILED


def _has_stalled(ratios: list[float]) -> bool:
    """Return whether the last iterations have neither a new least ratio nor a falling trend.

    The trend counts because a hillside drains by about a cell per iteration, long after one lucky early iterate.
    """
    if len(ratios) - np.argmin(ratios) <= _PATIENCE + 1:
        return False
    earlier, later = np.median(np.reshape(ratios[-_PATIENCE:], (2, -1)), axis=1)
    return bool(later >= earlier)
