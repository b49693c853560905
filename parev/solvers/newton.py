"""Newton's method, on PETSc's SNES. The problem itself says when it is solved."""

from enum import Enum
from typing import Any, Protocol

import numpy as np
from petsc4py import PETSc

from parev.arrays import Array
from parev.parallel.lone_errors import failing_together
from parev.solvers.jacobian import Jacobian
from parev.solvers.krylov import StoppingRule
from parev.solvers.linear import LinearSolver
from parev.solvers.options import defaults
from parev.stopwatch import Stopwatch

_MAX_ITERATIONS = 30
_LINEAR_AIM = 0.7  # of the tolerance, so that the linear solve seldom falls just short


class Problem(Protocol):
    """Equations for an increment of the unknowns. Vectors cover the rank's rows in PETSc; calls are collective."""

    is_linear: bool  # whether the Jacobian at the start is good enough for every iteration

    def reset(self) -> None:
        """Forget earlier iterates."""

    def residual(self, increment: Array) -> Array:
        """Return the residual at an increment, which becomes the current iterate."""

    def jacobian(self) -> Jacobian:
        """Return the Jacobian at the current iterate, or at the start if there is none."""

    def residual_ratio(self) -> float:
        """Return the last residual over the one allowed: at most 1 when solved, and NaN to give up."""

    def predicted_ratio(self, residual: Array, update: Array) -> tuple[float, float]:
        """Return that ratio if `update` were subtracted from the increment and left this residual.

        It comes in two parts: one for the rows, and one for the sum of all rows.
        """

    def is_interrupted(self) -> bool:
        """Return whether the solution is no longer wanted. Long linear solves ask this now and then."""


class Outcome(Enum):
    SOLVED = "solved"
    GIVEN_UP = "the problem gave up"
    NEWTON_FAILED = "Newton's method did not converge"
    LINEAR_FAILED = "the linear solver did not converge"


class Newton:
    """Solves one problem after another with one linear solver. The constructor and the methods are collective."""

    def __init__(self, linear: LinearSolver, watch: Stopwatch) -> None:
        self.linear = linear
        self.iterations = 0
        self._watch = watch
        self._problem: Problem
        self._is_retry = False
        self._ratio = float("inf")
        mat = linear.matrix.mat
        self._increment = mat.createVecLeft()
        self._snes = PETSc.SNES().create(mat.getComm())
        self._snes.setOptionsPrefix(linear.prefix or None)
        self._snes.setFunction(self._evaluate_residual, linear.right_side)
        self._snes.setJacobian(self._prepare_linear_solve, mat, mat)
        self._snes.setConvergenceTest(self._test_convergence)
        self._snes.setTolerances(max_it=_MAX_ITERATIONS, stol=0)
        # A lag of -2 stops SNES from rebuilding the preconditioner, which the linear solver decides on.
        options = {"snes_linesearch_type": "basic", "snes_lag_preconditioner": -2}
        try:
            with failing_together(linear.matrix.halo.comm), defaults(options, linear.prefix):
                self._snes.setFromOptions()
        except Exception:
            self.destroy()
            raise

    def solve(self, problem: Problem, start_from_guess: bool = False, start: Array | None = None) -> Outcome:
        """Solve a problem, whose last residual is then that of the final iterate.

        With `start_from_guess`, the first iterate comes from earlier solutions, which saves an iteration on problems
        that are noticeably nonlinear. With `start`, it is that increment, and otherwise it is zero. A solve that
        fails with an old preconditioner is repeated with a new one, and one that fails with parev's own cycle is
        repeated with PETSc's multigrid.
        """
        self._is_retry = False
        problem.reset()
        self.linear.update(problem.jacobian())
        is_fresh = self.linear.is_stale
        outcome = self._iterate(problem, start_from_guess, start)
        is_fresh &= self.linear.matches_matrix
        while outcome not in (Outcome.SOLVED, Outcome.GIVEN_UP):
            if is_fresh and not (outcome is Outcome.LINEAR_FAILED and self.linear.give_up_own_cycle()):
                break
            is_fresh = self._is_retry = True
            problem.reset()
            self.linear.update(problem.jacobian())
            self.linear.discard_preconditioner()
            outcome = self._iterate(problem, start_from_guess=False, start=start)
        return outcome

    def destroy(self) -> None:
        self._snes.destroy()
        self._increment.destroy()
        self.linear.destroy()

    def _iterate(self, problem: Problem, start_from_guess: bool, start: Array | None) -> Outcome:
        guess = self.linear.guess
        self._increment.array[:] = 0.0 if start is None else start
        if guess is not None:
            guess.begin()
        if guess and start_from_guess and start is None:
            with self._watch.phase("first_guess"):
                guess.solve(problem.residual(np.broadcast_to(0.0, guess.size)), self._increment.array)
                self._increment.scale(-1)
        self._problem = problem
        self._ratio = float("inf")
        self._snes.setKSP(self.linear.krylov.ksp)
        try:
            with failing_together(self.linear.matrix.halo.comm):
                self._snes.solve(None, self._increment)
        finally:
            self._watch.leave("linear_solver")
            self.linear.krylov.set_rule(StoppingRule(1e-8))  # the old rule would keep the problem in memory
            del self._problem
        linear_iterations = self._snes.getLinearSolveIterations()
        self.iterations += self._snes.getIterationNumber()
        self.linear.iterations += linear_iterations

        if self._ratio <= 1:
            if guess is not None and linear_iterations:
                with self._watch.phase("first_guess"):
                    guess.add(self._increment.array_r, self.linear.fixed_rows)
            return Outcome.SOLVED
        if self._snes.getConvergedReason() == PETSc.SNES.ConvergedReason.DIVERGED_LINEAR_SOLVE:
            return Outcome.GIVEN_UP if problem.is_interrupted() else Outcome.LINEAR_FAILED
        return Outcome.NEWTON_FAILED if self._ratio > 1 else Outcome.GIVEN_UP

    def _evaluate_residual(self, snes: Any, increment: Any, residual: Any) -> None:
        self._watch.leave("linear_solver")
        with self._watch.phase("residual"):
            residual.array[:] = self._problem.residual(increment.array_r)
            self._ratio = self._problem.residual_ratio()

    def _test_convergence(self, snes: Any, iteration: int, norms: Any) -> int:
        reasons = PETSc.SNES.ConvergedReason
        if self._ratio <= 1:
            return reasons.CONVERGED_FNORM_RELATIVE
        return reasons.ITERATING if self._ratio > 1 else reasons.DIVERGED_FUNCTION_DOMAIN

    def _linear_ratio(self, residual: Array, update: Array) -> float:
        """Return how far a linear solve is from good enough. If only the residual's sum is not, a shift may end it."""
        residual[self.linear.fixed_rows] = 0
        of_rows, of_sum = self._problem.predicted_ratio(residual, update)
        if of_rows > _LINEAR_AIM or of_sum <= _LINEAR_AIM:
            return of_rows / _LINEAR_AIM
        shifted = update.copy()
        self.linear.shift_uniformly(residual, shifted)
        ratio = max(self._problem.predicted_ratio(residual, shifted)) / _LINEAR_AIM
        if ratio <= 1:
            update[:] = shifted
        return min(ratio, 2.0)

    def _prepare_linear_solve(self, snes: Any, *unused: Any) -> None:
        problem = self._problem
        if not problem.is_linear:
            self.linear.update(problem.jacobian())
            if self._is_retry and not self.linear.matches_matrix:
                self.linear.discard_preconditioner()
        guess = self.linear.guess
        rule = StoppingRule(
            reduction=min(max(_LINEAR_AIM / self._ratio, 1e-8), 0.3),
            ratio=self._linear_ratio,
            test_first_guess=bool(guess) and not snes.getIterationNumber(),
            abandon=problem.is_interrupted,
        )
        self.linear.prepare(rule).ksp.setInitialGuessNonzero(bool(guess))
        if guess:
            with self._watch.phase("first_guess"):
                update = snes.getSolutionUpdate()
                guess.solve(self.linear.right_side.array_r, update.array)
                update.destroy()
        self._watch.enter("linear_solver")
