"""One PETSc Krylov solver with its preconditioner, and the test that stops it."""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf, log10
from typing import Any

from petsc4py import PETSc

from parev.arrays import Array
from parev.memory import make_room
from parev.parallel.communicator import Communicator
from parev.parallel.lone_errors import failing_together
from parev.solvers.coarse import CoarseSolve
from parev.solvers.jacobian import Aggregates
from parev.solvers.multigrid.cycle import Multigrid
from parev.solvers.options import Options, defaults, user_sets

_MAX_ITERATIONS = 500
_ITERATIONS_PER_LOOK = 4  # at whether the solve is to be abandoned, which costs a reduction
# parev's own cycle is given up if so many iterations have each left more than this share of the residual.
_PATIENCE = 25
_WORST_RATE = 0.75
_DEEPEST_REDUCTION = 1e-11  # of the residual, that one solve is trusted with


@dataclass(frozen=True)
class StoppingRule:
    """When a linear solve is good enough."""

    reduction: float  # of the residual's norm; it applies without `ratio`, or if the user chose the method
    # A collective measure of the residual and the solution, which is at most 1 if that is good. It may improve both.
    ratio: Callable[[Array, Array], float] | None = None
    test_first_guess: bool = False  # whether `ratio` may accept the first guess, with no iteration
    abandon: Callable[[], bool] | None = None  # a collective test of whether the solution is no longer wanted


class Krylov:
    """A KSP whose preconditioner changes only when it is told to. The constructor and the methods are collective."""

    def __init__(self, comm: Communicator, mat: Any, options: Options, prefix: str = "") -> None:
        self.mat = mat
        self._options = options
        self._prefix = prefix
        self._rule = StoppingRule(_DEEPEST_REDUCTION)
        self._first_norm = 0.0
        self._least_norm = 0.0
        self._look_below = inf
        self.has_coarse_solve = False
        self.own_cycle: Multigrid | None = None
        self.work = mat.createVecLeft()
        self.ksp = PETSc.KSP().create(mat.getComm())
        self.ksp.setOptionsPrefix(prefix or None)
        self.ksp.setOperators(mat, mat)
        self.ksp.setTolerances(atol=1e-300, divtol=1e30, max_it=_MAX_ITERATIONS)
        self._user_tolerance = user_sets(f"{prefix}ksp_rtol")
        # With a Krylov method or a tolerance of the user's, PETSc's own test applies.
        self.has_own_test = not user_sets(*(prefix + name for name in ("ksp_rtol", "ksp_type", "ksp_norm_type")))
        if self.has_own_test:
            self.ksp.setConvergenceTest(self._test_convergence)
        try:
            with failing_together(comm), defaults(options, prefix):
                self.ksp.setFromOptions()
        except Exception:
            self.destroy()
            raise
        self.method: str = self.ksp.getType()
        self.preconditioner: str = self.ksp.getPC().getType()
        self.is_direct = self.preconditioner in ("cholesky", "lu", "redundant")
        self._max_iterations: int = self.ksp.getTolerances()[3]
        if self.method != "preonly":
            self.ksp.setMonitor(self._abandon_if_asked)

    @property
    def digits(self) -> float:
        """By how many powers of ten the last solve has lowered the residual."""
        norm = self.ksp.getResidualNorm()
        return log10(self._first_norm / norm) if 0 < norm < self._first_norm < inf else 0.0

    def use_own_cycle(self, cycle: Multigrid) -> None:
        """Take parev's own multigrid as the preconditioner."""
        own = PETSc.PC().createPython(cycle, self.mat.getComm())
        self.ksp.setPC(own)
        self.ksp.setOperators(self.mat, self.mat)
        own.destroy()
        if self.method == "gmres":
            # Plain GMRES applies the preconditioner to its result, which would leave that in single precision.
            self.ksp.setType("fgmres")
        self.preconditioner = "parev's multigrid"
        self.own_cycle = cycle

    def add_coarse_solve(self, aggregates: Aggregates) -> None:
        """Put a direct solve on some groups of unknowns around the preconditioner. See `CoarseSolve`."""
        outer = PETSc.PC().createPython(CoarseSolve(self.ksp.getPC(), self.mat, aggregates), self.mat.getComm())
        self.ksp.setPC(outer)
        self.ksp.setOperators(self.mat, self.mat)
        outer.destroy()
        self.has_coarse_solve = True

    def build_preconditioner(self, right_side: Any) -> None:
        """Build the preconditioner from the matrix as it now is. `right_side` is any vector, and is not changed."""
        make_room(self.work.getLocalSize())
        self.mat.assemble()  # marks every part of it as changed
        preconditioner = self.ksp.getPC()
        preconditioner.setReusePreconditioner(False)
        self.ksp.setOperators(self.mat, self.mat)
        # Nested solvers read their options only now, and block preconditioners only when first applied.
        with defaults(self._options, self._prefix):
            self.ksp.setUp()
            if self.preconditioner != "hypre" and not self.own_cycle:
                preconditioner.apply(right_side, self.work)
        preconditioner.setReusePreconditioner(True)
        preconditioner.destroy()

    def set_rule(self, rule: StoppingRule) -> None:
        """Set the rule that stops the next solves."""
        self._rule = rule
        self.ksp.setTolerances(max_it=self._max_iterations)
        if not self._user_tolerance:
            self.ksp.setTolerances(rtol=rule.reduction)

    def destroy(self) -> None:
        self.ksp.destroy()
        self.work.destroy()

    def _abandon_if_asked(self, ksp: Any, iteration: int, norm: float) -> None:
        """End the solve by lowering its limit of iterations, which works with any method and any convergence test."""
        if iteration and iteration % _ITERATIONS_PER_LOOK == 0 and self._rule.abandon and self._rule.abandon():
            ksp.setTolerances(max_it=iteration)

    def _test_convergence(self, ksp: Any, iteration: int, norm: float) -> int:
        reasons = PETSc.KSP.ConvergedReason
        rule = self._rule
        if iteration == 0:
            self._first_norm = self._least_norm = norm
            self._look_below = inf
        if not norm < inf:
            return reasons.DIVERGED_NANORINF
        # GMRES holds neither its residual nor its solution, and they cost too much to build in every iteration.
        ratio_of = rule.ratio if self.method == "cg" else None
        if norm <= self._first_norm * (_DEEPEST_REDUCTION if ratio_of else rule.reduction):
            return reasons.CONVERGED_RTOL
        if ratio_of and (iteration or rule.test_first_guess) and norm <= self._look_below:
            ksp.buildResidual(self.work)
            solution = ksp.getSolution()
            ratio = ratio_of(self.work.array, solution.array)
            solution.destroy()
            if ratio <= 1:
                return reasons.CONVERGED_RTOL
            # The ratio falls about as the norm does, and costs more to compute.
            self._look_below = 5 * norm / ratio if iteration > 1 and ratio < inf else inf
        self._least_norm = min(norm, self._least_norm)
        if self.own_cycle and iteration >= _PATIENCE and self._least_norm > self._first_norm * _WORST_RATE**iteration:
            return reasons.DIVERGED_MAX_IT
        return reasons.ITERATING
