"""The linear solver. It alone decides when to rebuild its preconditioner and when to forget earlier solutions."""

from collections.abc import Callable
from typing import Any

import numpy as np

from parev.arrays import Array
from parev.compiled.library import kernels
from parev.parallel.lone_errors import failing_together
from parev.solvers.initial_guess import InitialGuess
from parev.solvers.jacobian import Aggregates, Jacobian
from parev.solvers.krylov import Krylov, StoppingRule
from parev.solvers.matrix import Matrix
from parev.solvers.multigrid.cycle import Multigrid
from parev.solvers.options import (
    krylov_options,
    most_coarse_unknowns,
    preconditioner_options,
    user_sets,
    user_tunes_preconditioner,
)
from parev.stopwatch import Stopwatch

# The factor by which the step may differ from the one that the preconditioner was built for.
_STEP_RATIO_DIRECT = 1.05
_STEP_RATIO_MULTIGRID = 2.9
# The factor by which a diagonal entry may differ from its value then, as when a drain starts to flow.
_DIAGONAL_RATIO = 4.0
_ROUNDING = 1e-13
_BUILD_COST = 30  # of parev's own cycle, in iterations
_SLOW = 30  # iterations of one solve, after which any change of the diagonal is too much


class LinearSolver:
    """Solves with a matrix whose values change. The constructor and the methods are collective.

    Vectors cover the rows that PETSc gives this rank. With `diagonal_only`, which suits rows that hardly couple, the
    preconditioner is the diagonal, and PETSc options take the prefix `settle_`.
    """

    def __init__(
        self,
        matrix: Matrix,
        dimension: int,
        watch: Stopwatch,
        diagonal_only: bool = False,
        aggregates: Callable[[int], Aggregates | None] | None = None,
        is_patient: bool = False,
    ) -> None:
        """If multigrid needs a coarse solve, `aggregates` gives at most as many groups as its argument.

        With `is_patient`, parev's own cycle follows any change of the matrix, and is rebuilt only once it is slow.
        """
        self._aggregates = aggregates
        self.matrix = matrix
        self.prefix = "settle_" if diagonal_only else ""
        self.iterations = 0
        self.preconditioner_builds = 0
        self.is_stale = True  # whether the preconditioner will be rebuilt before the next solve
        self.matches_matrix = False  # whether the next solve's preconditioner is built for its very matrix
        self._diagonal: Array | None = None
        self._preconditioner_diagonal: Array | None = None
        self._dimension = dimension
        self._watch = watch
        self._diagonal_only = diagonal_only
        self._structure: tuple[int, bool, bytes] | None = None
        self._step_length: float | None = None
        self._preconditioner_step_length: float | None = None
        self._transposed: Krylov | None = None
        self.guess: InitialGuess | None = None
        self.fixed_rows = np.empty(0, int)
        self._may_use_own_cycle = not matrix.halo.comm.any(not kernels() or user_tunes_preconditioner())
        self._is_patient = is_patient
        self._must_follow = False  # whether the own cycle has yet to follow the last update
        self._smoothed_diagonal: Array | None = None  # of the last matrix that its finest level has taken whole
        self._fresh_rate: float | None = None  # iterations per digit, in the first solve after it was built
        self._wasted = 0.0  # iterations since then, beyond that rate
        self._configure(symmetric=True)
        self.right_side = matrix.mat.createVecLeft()

    @property
    def description(self) -> str:
        coarse = " and a coarse solve" if self.krylov.has_coarse_solve else ""
        return f"{self.krylov.method} with {self.krylov.preconditioner}{coarse}"

    def update(self, jacobian: Jacobian) -> None:
        """Take a new matrix.

        The preconditioner is kept unless off-diagonal entries or fixed rows have changed, or the step length has
        changed by much. It is also rebuilt if the diagonal has changed by much, or has changed and made a solve slow.
        """
        self.matrix.update(jacobian)
        self._drop_transposed()
        if jacobian.symmetric != self._symmetric:
            self.krylov.destroy()
            self._configure(jacobian.symmetric)
        structure = (self.matrix.revision, jacobian.step_length is None, jacobian.fixed_rows.tobytes())
        solved = self.matrix.halo.num_solved
        earlier_diagonal, self._diagonal = self._diagonal, jacobian.diagonal
        self.fixed_rows = jacobian.fixed_rows[jacobian.fixed_rows < solved]
        changes = [structure != self._structure, self._diagonal_ratio(self._preconditioner_diagonal)]
        restructured, diagonal_ratio = self.matrix.halo.comm.allgather(changes).max(axis=0)
        self.matches_matrix = diagonal_ratio < 1 + 1e-6
        was_slow = self.krylov.ksp.getIterationNumber() > _SLOW and not self.matches_matrix
        if self.guess is not None and restructured:
            self.guess.forget()
        elif self.guess and earlier_diagonal is not None:
            with self._watch.phase("first_guess"):
                self.guess.follow(jacobian.diagonal[:solved] - earlier_diagonal[:solved])
        self._structure = structure
        self._step_length = jacobian.step_length
        if (
            self._is_patient
            and self.krylov.own_cycle
            and not (self.is_stale or self._step_has_drifted() or self._wasted > _BUILD_COST)
        ):
            self.matches_matrix &= not restructured
            self._must_follow = True
        elif restructured or self._step_has_drifted() or diagonal_ratio > _DIAGONAL_RATIO or was_slow:
            self.discard_preconditioner()

    def discard_preconditioner(self) -> None:
        """Have the preconditioner rebuilt before the next solve."""
        self.is_stale = True
        self.matches_matrix = True
        self._fresh_rate = None
        self._wasted = 0.0
        self._preconditioner_step_length = self._step_length
        self._preconditioner_diagonal = self._smoothed_diagonal = self._diagonal

    def give_up_own_cycle(self) -> bool:
        """Take PETSc's multigrid in place of parev's own for the rest of the run. Return whether that is a change."""
        if not self.krylov.own_cycle:
            return False
        self._may_use_own_cycle = False
        self.krylov.destroy()
        self._configure(self._symmetric)
        self.discard_preconditioner()
        return True

    def shift_uniformly(self, residual: Array, solution: Array) -> None:
        """Add one amount to all free rows of a solution, so that its residual sums to zero. Both are changed."""
        ones = self.right_side.duplicate()
        image = self.right_side.duplicate()
        ones.set(1)
        ones.array[self.fixed_rows] = 0
        self.matrix.mat.mult(ones, image)
        image.array[self.fixed_rows] = 0
        assert self._diagonal is not None
        sums = [residual.sum(), image.array_r.sum(), self._diagonal[: len(residual)] @ ones.array_r]
        net, per_shift, gross = self.matrix.halo.comm.allgather(sums).sum(axis=0)
        # If only rounding holds the level of the pressure, a huge shift would pass for a solution.
        if per_shift > _ROUNDING * gross:
            for vector, change, factor in ((residual, image, -net / per_shift), (solution, ones, net / per_shift)):
                change.scale(factor)
                vector += change.array_r
        ones.destroy()
        image.destroy()

    def solve(self, right_side: Array, rule: StoppingRule, transpose: bool = False) -> Array:
        """Return the solution with the matrix of the last update, or with its transpose, starting from zero."""
        self.right_side.array[:] = right_side
        with failing_together(self.matrix.halo.comm):
            if transpose and not self._symmetric:
                krylov = self._transposed_solver()
                krylov.set_rule(rule)
            else:
                krylov = self.prepare(rule)
            solution = self.right_side.duplicate()
            with self._watch.phase("linear_solver"):
                krylov.ksp.setInitialGuessNonzero(False)
                krylov.ksp.solve(self.right_side, solution)
        self.iterations += krylov.ksp.getIterationNumber()
        values = np.array(solution.array_r)
        solution.destroy()
        self._count_waste(krylov.ksp.getIterationNumber(), krylov.digits)
        has_failed = krylov.own_cycle and krylov.ksp.getConvergedReason() < 0
        if has_failed and not (rule.abandon and rule.abandon()):
            if self.matches_matrix:
                self.give_up_own_cycle()
            self.discard_preconditioner()
            return self.solve(right_side, rule, transpose)
        return values

    def solve_from_guess(self, right_side: Array, rule: StoppingRule) -> Array:
        """Return the solution with the transposed matrix, starting from what earlier solutions suggest."""
        if self.guess is None:
            return self.solve(right_side, rule, transpose=True)
        solution = np.zeros(len(right_side))
        self.guess.begin()
        if self.guess:
            self.guess.solve(-right_side, solution)
            solution *= -1
        left = right_side - self._multiply(solution)
        left[self.fixed_rows] = 0
        wanted, size = np.sqrt(self.matrix.halo.comm.sum([right_side @ right_side, left @ left])) * [rule.reduction, 1]
        if size > wanted:
            solution += self.solve(left, StoppingRule(wanted / size))
            self.guess.add(solution, self.fixed_rows)
        return solution

    def prepare(self, rule: StoppingRule) -> Krylov:
        """Return the Krylov solver, ready to solve with the matrix of the last update."""
        if self.is_stale:
            self._build_preconditioner(self.krylov)
            self.is_stale = False
        elif self._must_follow and self.krylov.own_cycle:
            with self._watch.phase("preconditioner"):
                repack = self.matrix.halo.comm.any(self._diagonal_ratio(self._smoothed_diagonal) > _DIAGONAL_RATIO)
                self.krylov.own_cycle.follow(repack)
            if repack:
                self._smoothed_diagonal = self._diagonal
        self._must_follow = False
        self.krylov.set_rule(rule)
        return self.krylov

    def destroy(self) -> None:
        self._drop_transposed()
        self.krylov.destroy()
        self.right_side.destroy()
        self.guess = None

    def _configure(self, symmetric: bool) -> None:
        self._symmetric = symmetric
        self._structure = None
        self.is_stale = True
        self.krylov = self._new_krylov(self.matrix.mat)
        iterates = not (self._diagonal_only or self.krylov.is_direct or self.krylov.method == "preonly")
        halo = self.matrix.halo
        self.guess = InitialGuess(halo.comm, halo.num_solved, self._multiply) if iterates and symmetric else None
        if iterates and symmetric and self._aggregates and not user_sets("pc_type"):
            with self._watch.phase("preconditioner"):
                if aggregates := self._aggregates(most_coarse_unknowns()):
                    self.krylov.add_coarse_solve(aggregates)
        if iterates and self._may_use_own_cycle and self.krylov.has_own_test and not self.krylov.has_coarse_solve:
            self.krylov.use_own_cycle(Multigrid(self.matrix, can_follow=self._is_patient))

    def _count_waste(self, iterations: int, digits: float) -> None:
        if self._fresh_rate is not None:
            self._wasted += max(iterations - self._fresh_rate * digits - 1, 0)
        elif digits > 0:
            self._fresh_rate = iterations / digits

    def _new_krylov(self, mat: Any) -> Krylov:
        halo = self.matrix.halo
        options = krylov_options(self._symmetric, self.prefix)
        if self._diagonal_only:
            options["pc_type"] = "jacobi"
        else:
            options |= preconditioner_options(halo.global_size, self._dimension, halo.comm.size, self._symmetric)
        return Krylov(halo.comm, mat, options, self.prefix)

    def _build_preconditioner(self, krylov: Krylov) -> None:
        with self._watch.phase("preconditioner"):
            krylov.build_preconditioner(self.right_side)
        self.preconditioner_builds += 1

    def _diagonal_ratio(self, earlier: Array | None) -> float:
        """Return the largest factor by which an entry of this rank's diagonal differs from an earlier one."""
        if self._diagonal is None or earlier is None:
            return np.inf
        with np.errstate(all="ignore"):
            ratios = self._diagonal / earlier
            return max(np.fmax.reduce(ratios, initial=1.0), 1 / np.fmin.reduce(ratios, initial=1.0))

    def _step_has_drifted(self) -> bool:
        if not (self._step_length and self._preconditioner_step_length):
            return False
        ratio = self._step_length / self._preconditioner_step_length
        return max(ratio, 1 / ratio) > (_STEP_RATIO_DIRECT if self.krylov.is_direct else _STEP_RATIO_MULTIGRID)

    def _transposed_solver(self) -> Krylov:
        """Return a solver for a transposed copy of the matrix, since not every preconditioner can be transposed."""
        if self._transposed is None:
            self._transposed = self._new_krylov(self.matrix.mat.copy().transpose())
            self._build_preconditioner(self._transposed)
        return self._transposed

    def _drop_transposed(self) -> None:
        if self._transposed is not None:
            self._transposed.destroy()
            self._transposed.mat.destroy()
            self._transposed = None

    def _multiply(self, values: Array) -> Array:
        """Return the matrix times a vector, in a buffer that the next call overwrites. Not for use during a solve."""
        self.right_side.array[:] = values
        self.matrix.mat.mult(self.right_side, self.krylov.work)
        return self.krylov.work.array_r
