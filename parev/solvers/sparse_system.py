"""A linear system on some of the unknowns, which is solved almost to rounding."""

from typing import Any

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from parev.arrays import Array
from parev.errors import SolverError
from parev.parallel.halo import Halo
from parev.parallel.lone_errors import failing_together
from parev.solvers.matrix import petsc_arrays
from parev.solvers.options import Options, defaults, preconditioner_options

_PREFIX = "transport_"
_REDUCTION = 1e-12
_FIRST_TRY: Options = {"pc_type": "bjacobi", "sub_pc_factor_zeropivot": 1e-300, "ksp_max_it": 60}
_LAST_TRY: Options = {"ksp_max_it": 1000, "ksp_rtol": 1e-10}
_DRIFT = 0.1  # of a diagonal entry, beyond which the preconditioner is built again


class SparseSystem:
    """GMRES with an incomplete factorization, or where that is slow with the flow's kind of preconditioner.

    PETSc options take the prefix `transport_`. The constructor and the methods are collective.
    """

    def __init__(self, halo: Halo, rows: Array, diagonal: Array, entries: sparse.coo_matrix) -> None:
        """`rows` are this rank's unknowns in the system, in the order of elimination. Vectors follow that order.

        The matrix is `entries`, by local row and unknown, plus `diagonal`, by row. Other unknowns' entries are dropped.
        """
        comm = halo.comm
        self.rows = rows
        self._comm = comm
        counts = comm.allgather(len(rows))[:, 0].astype(np.int64)
        first = int(counts[: comm.rank].sum())
        self._size = int(counts.sum())
        numbers = np.full(halo.size, -1, np.int64)
        numbers[rows] = first + np.arange(len(rows))
        halo.update(numbers)

        is_kept = (numbers[entries.row] >= 0) & (numbers[entries.col] >= 0)
        is_sent = is_kept & (entries.row >= halo.num_solved)  # a shared row belongs to the last rank
        sent = np.zeros(comm.size, np.int64)
        sent[-1] = is_sent.sum()
        received = comm.counts_received(sent)
        own = numbers[rows]
        row, column, values = (
            np.concatenate([part[is_kept & ~is_sent], comm.exchange(part[is_sent], sent, received), on_diagonal])
            for part, on_diagonal in (
                (numbers[entries.row], own),
                (numbers[entries.col], own),
                (entries.data, diagonal[rows]),
            )
        )
        matrix = sparse.csr_matrix((values, (row - first, column)), (len(rows), max(self._size, 1)))
        sizes = (len(rows), self._size)
        self._mat = PETSc.Mat().createAIJ((sizes, sizes), csr=petsc_arrays(matrix), comm=comm.mpi)
        self._right_side, self._solution = self._mat.createVecs()
        self._mat.getDiagonal(self._solution)
        self._factored = self._solution.array_r.copy()
        self._of_entries = self._factored - diagonal[rows]
        self._has_fallen_back = False
        self._is_set_up = False
        self._ksp = self._solver(_FIRST_TRY)

    def set_diagonal(self, diagonal: Array) -> None:
        """Replace the diagonal that is added to the entries. It is given for `rows`."""
        diagonal = diagonal + self._of_entries
        self._solution.array[:] = diagonal
        self._mat.setDiagonal(self._solution)
        has_drifted = self._comm.any((np.abs(diagonal - self._factored) > _DRIFT * self._factored).any())
        self._ksp.getPC().setReusePreconditioner(not has_drifted)
        if has_drifted:
            self._factored = diagonal

    def solve(self, right_side: Array, refine: bool = False) -> Array:
        """Return the solution. With `refine`, entries that are far smaller than the largest are accurate too."""
        if not self._size:
            return np.empty(0)
        solution = self._solve(right_side)
        if refine:
            self._mat.mult(self._solution, self._right_side)
            solution += self._solve(right_side - self._right_side.array_r)
        return solution

    def destroy(self) -> None:
        for part in (self._ksp, self._mat, self._right_side, self._solution):
            part.destroy()

    def _solve(self, right_side: Array) -> Array:
        self._right_side.array[:] = right_side
        with failing_together(self._comm):
            if self._is_set_up:
                self._ksp.solve(self._right_side, self._solution)
            else:
                with defaults(self._options, _PREFIX):  # nested solvers read their options only now
                    self._ksp.solve(self._right_side, self._solution)
                self._is_set_up = True
        if self._ksp.getConvergedReason() > 0:
            return self._solution.array_r.copy()
        if self._has_fallen_back:
            raise SolverError(
                "the equations of transport could not be solved; check the units of the dispersivities and of the"
                " diffusion, or shorten time.step"
            )
        self._has_fallen_back = True
        self._ksp.destroy()
        self._ksp = self._solver(preconditioner_options(self._size, 2, self._comm.size, False) | dict(_LAST_TRY))
        return self._solve(right_side)

    def _solver(self, options: Options) -> Any:
        self._options = options
        self._is_set_up = False
        ksp = PETSc.KSP().create(self._mat.getComm())
        ksp.setOptionsPrefix(_PREFIX)
        ksp.setOperators(self._mat, self._mat)
        ksp.setTolerances(rtol=_REDUCTION, atol=1e-140, divtol=1e30)
        with failing_together(self._comm), defaults(options, _PREFIX):
            ksp.setFromOptions()
        return ksp
