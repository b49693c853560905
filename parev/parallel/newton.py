"""One SNES solve per stage, with conjugate gradients inside. The problem itself says when it is solved."""

from enum import Enum
from typing import Any, Protocol

from petsc4py import PETSc

from parev.arrays import Array
from parev.errors import CaseError
from parev.memory import release_freed_memory
from parev.parallel.communicator import Communicator
from parev.parallel.guess import Projection
from parev.parallel.matrix import Matrix
from parev.parallel.preconditioner import Defaults, default_options
from parev.stopwatch import Stopwatch

_LARGE = 50_000  # unknowns on a rank, from which memory is worth some care
_NEWTON_ITERATIONS = 30
_LINEAR_ITERATIONS = 500
_AIM = 0.7  # of the tolerance, so that the linear solve seldom falls just short
_DEEPEST = 1e-11  # the largest reduction that one linear solve is trusted with


class Problem(Protocol):
    def residual(self, increment: Array) -> Array: ...

    def unconverged(self) -> float:
        """The last residual over what is allowed: at most 1 when solved, and NaN to give up."""

    def would_be_unconverged(self, residual: Array, update: Array) -> float:
        """The same, if the update were taken from the increment and left this residual."""


class Outcome(Enum):
    SOLVED = "solved"
    GIVEN_UP = "the problem gave up"
    NEWTON = "Newton's method did not converge"
    LINEAR = "the linear solver did not converge"


class Newton:
    """All methods are collective. With `local`, for rows that hardly couple, the preconditioner is the diagonal."""

    def __init__(
        self, comm: Communicator, matrix: Matrix, dimension: int, watch: Stopwatch, local: bool = False
    ) -> None:
        self._matrix, self._watch = matrix, watch
        self.newton_iterations = self.linear_iterations = 0
        self._problem: Problem
        self._x, self._f, self._vector = (matrix.mat.createVecLeft() for _ in range(3))
        self._snes = PETSc.SNES().create(comm.mpi)
        self._snes.setFunction(self._function, self._f)
        self._snes.setJacobian(self._before_linear_solve, matrix.mat, matrix.mat)
        self._snes.setConvergenceTest(self._judge)
        self._snes.setTolerances(max_it=_NEWTON_ITERATIONS, stol=0)
        self._ksp = self._snes.getKSP()
        self._ksp.setTolerances(atol=1e-300, divtol=1e30, max_it=_LINEAR_ITERATIONS)

        options: dict[str, object] = {
            "ksp_type": "cg",
            "ksp_norm_type": "unpreconditioned",
            "snes_linesearch_type": "basic",
        }
        options["snes_lag_preconditioner"] = -2  # SNES builds it once; after that we renew it when it is stale
        if local:
            self._snes.setOptionsPrefix("settle_")
            options = {f"settle_{key}": value for key, value in {**options, "pc_type": "jacobi"}.items()}
        else:
            options |= default_options(matrix.mat.getSize()[0], dimension, comm.size)
            if PETSc.Options().getString("ksp_type", "cg") not in ("cg", "fcg", "gmres", "fgmres", "lgmres", "bcgs"):
                del options["ksp_norm_type"]
        self._own_tolerance = local or not PETSc.Options().hasName("ksp_rtol")
        self._reduction: float | None = None
        # With a Krylov method or a tolerance of the user's, PETSc's own test applies.
        if local or not any(map(PETSc.Options().hasName, ("ksp_rtol", "ksp_type", "ksp_norm_type"))):
            self._ksp.setConvergenceTest(self._judge_linear)
        self._defaults = Defaults(options)
        try:
            self._snes.setFromOptions()
        except PETSc.Error as error:
            self.destroy()
            raise _bad_options(error) from None
        self.is_direct = self._ksp.getPC().getType() in ("cholesky", "lu", "redundant")
        self.description = f"{self._ksp.getType()} with {self._ksp.getPC().getType()}"
        guesses = not (local or self.is_direct or self._ksp.getType() == "preonly")
        self.projection = Projection(comm, self._x.getLocalSize(), self._times_matrix) if guesses else None
        self._stale = True

    def renew_preconditioner(self) -> None:
        self._stale = True

    def solve(self, problem: Problem, start: Array) -> tuple[Outcome, Array]:
        """The problem's last residual is that of the increment that is returned."""
        self._problem, self._unconverged = problem, float("inf")
        self._x.array[:] = start
        try:
            self._snes.solve(None, self._x)
        except PETSc.Error as error:
            raise _bad_options(error) from None
        finally:
            self._watch.leave("linear_solver")
            del self._problem
        self.newton_iterations += self._snes.getIterationNumber()
        self.linear_iterations += self._snes.getLinearSolveIterations()
        reason = self._snes.getConvergedReason()
        if self._unconverged <= 1:
            return Outcome.SOLVED, self._x.array_r
        if reason == PETSc.SNES.ConvergedReason.DIVERGED_LINEAR_SOLVE:
            return Outcome.LINEAR, self._x.array_r
        return Outcome.NEWTON if self._unconverged > 1 else Outcome.GIVEN_UP, self._x.array_r

    def solve_linear(self, right_side: Array, tolerance: float) -> Array:
        """With the matrix of the last solve."""
        self._f.array[:] = right_side
        self._prepare(tolerance)
        self._reduction = tolerance
        with self._watch.phase("linear_solver"):
            self._ksp.setInitialGuessNonzero(False)
            self._ksp.solve(self._f, self._vector)
        self.linear_iterations += self._ksp.getIterationNumber()
        return self._vector.array_r.copy()

    def destroy(self) -> None:
        for item in (self._ksp, self._snes, self._x, self._f, self._vector):
            item.destroy()
        self._defaults.remove()
        self.projection = None

    def _function(self, snes: Any, x: Any, f: Any) -> None:
        self._watch.leave("linear_solver")
        with self._watch.phase("residual"):
            f.array[:] = self._problem.residual(x.array_r)
            self._unconverged = self._problem.unconverged()

    def _judge(self, snes: Any, iteration: int, norms: Any) -> int:
        reasons = PETSc.SNES.ConvergedReason
        if self._unconverged <= 1:
            return reasons.CONVERGED_FNORM_RELATIVE
        return reasons.ITERATING if self._unconverged > 1 else reasons.DIVERGED_FUNCTION_DOMAIN

    def _judge_linear(self, ksp: Any, iteration: int, norm: float) -> int:
        """Stops as soon as Newton would be content, by Newton's own measure."""
        reasons = PETSc.KSP.ConvergedReason
        if iteration == 0:
            self._first_norm = norm
        if not norm < float("inf"):
            return reasons.DIVERGED_NANORINF
        if norm <= self._first_norm * (self._reduction or _DEEPEST):
            return reasons.CONVERGED_RTOL
        if self._reduction or (iteration == 0 and (not self.projection or self._snes.getIterationNumber())):
            return reasons.ITERATING
        ksp.buildResidual(self._vector)
        update = ksp.getSolution()
        unconverged = self._problem.would_be_unconverged(self._vector.array_r, update.array_r)
        update.destroy()
        return reasons.CONVERGED_RTOL if unconverged <= _AIM else reasons.ITERATING

    def _before_linear_solve(self, snes: Any, *unused: Any) -> None:
        self._prepare(min(max(_AIM / self._unconverged, 1e-8), 0.3))
        self._reduction = None
        self._ksp.setInitialGuessNonzero(bool(self.projection))
        if self.projection:
            with self._watch.phase("first_guess"):
                update = snes.getSolutionUpdate()
                update.array[:] = self.projection.guess(self._f.array_r)
                update.destroy()
        self._watch.enter("linear_solver")

    def _prepare(self, tolerance: float) -> None:
        if self._own_tolerance:
            self._ksp.setTolerances(rtol=tolerance)
        preconditioner = self._ksp.getPC()
        if self._stale:
            with self._watch.phase("preconditioner"):
                if self._x.getLocalSize() > _LARGE:
                    release_freed_memory()
                self._matrix.mat.assemble()  # marks every part of it as changed
                preconditioner.setReusePreconditioner(False)
                self._ksp.setOperators(self._matrix.mat, self._matrix.mat)
                self._ksp.setUp()
                if preconditioner.getType() != "hypre":
                    preconditioner.apply(self._f, self._vector)  # block preconditioners renew their blocks only now
            self._stale = False
        preconditioner.setReusePreconditioner(True)
        preconditioner.destroy()

    def _times_matrix(self, values: Array) -> Array:
        self._f.array[:] = values  # free between solves
        self._matrix.mat.mult(self._f, self._vector)
        return self._vector.array_r


def _bad_options(error: Any) -> CaseError:
    lines = [line.split("] ", 1)[-1] for line in str(error).splitlines() if "() at " not in line]
    return CaseError(f"PETSc refused to solve ({'; '.join(lines)[:400]}); check the options after -- and PETSC_OPTIONS")
