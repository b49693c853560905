"""The distributed matrix. Its pattern is fixed when it is built, and a `Jacobian` supplies the values that change."""

from typing import Any

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from parev.arrays import Array, sum_by
from parev.errors import CaseError
from parev.parallel.halo import Halo
from parev.solvers.jacobian import Jacobian, Pattern

# A row is fixed by multiplying its diagonal by this, which keeps the matrix symmetric.
_PENALTY = 1e12


class Matrix:
    """A PETSc matrix over the unknowns of a halo. The constructor and the methods are collective."""

    def __init__(self, halo: Halo, constant: sparse.csr_matrix, pattern: Pattern) -> None:
        """`constant` holds the entries that never change, as (owned rows, local unknowns)."""
        if halo.global_size > np.iinfo(PETSc.IntType).max:
            raise CaseError(
                f"{halo.global_size} unknowns need a PETSc built with 64-bit indices; use one, or fewer cells"
            )
        self.halo = halo
        self.constant_diagonal = np.pad(constant.diagonal(), (0, halo.num_rows - halo.num_owned))  # by row
        self.revision = 0  # counts the changes of the off-diagonal entries
        self._off_diagonal: Array | None = None
        self._in_owned_row = pattern.rows < halo.num_owned
        self._in_shared_row = ~self._in_owned_row & (pattern.rows < halo.num_rows)

        numbers = halo.global_numbers().astype(PETSc.IntType)
        rows = self._to_row_owners(numbers[pattern.rows]).astype(np.int64)
        columns = self._to_row_owners(numbers[pattern.columns])
        entries, self._entry = np.unique(rows * halo.global_size + columns, return_inverse=True)
        self._rows, self._columns = (part.astype(PETSc.IntType) for part in np.divmod(entries, halo.global_size))

        starts = np.append(constant.indptr, np.full(halo.num_solved - halo.num_owned, constant.nnz))
        shape = (halo.num_solved, halo.global_size)
        whole = sparse.csr_matrix((constant.data, numbers[constant.indices], starts), shape=shape)
        whole.sort_indices()
        local_rows = self._rows - halo.global_start
        self._constant_values = np.asarray(whole[local_rows, self._columns]).ravel() if len(entries) else np.empty(0)
        # PETSc needs room now for the entries that are set later.
        no_diagonal = np.flatnonzero(self.constant_diagonal[: halo.num_solved] == 0)
        room = np.append(local_rows, no_diagonal), np.append(self._columns, no_diagonal + halo.global_start)
        if len(room[0]):
            whole = whole + sparse.csr_matrix((np.full(len(room[0]), np.nan), room), shape=shape)
        self.mat = _petsc_matrix(whole, halo)

    def update(self, jacobian: Jacobian) -> None:
        """Write a Jacobian's values into the matrix."""
        off_diagonal = np.concatenate([np.empty(0), *jacobian.off_diagonal])
        if self.halo.comm.any(self._off_diagonal is None or not np.array_equal(off_diagonal, self._off_diagonal)):
            self._off_diagonal = off_diagonal
            self.revision += 1
            values = self._constant_values + sum_by(self._entry, self._to_row_owners(off_diagonal), len(self._rows))
            if len(values):
                self.mat.setValuesRCV(self._rows[:, None], self._columns[:, None], values[:, None])
            self.mat.assemble()

        diagonal = jacobian.diagonal.copy()
        fixed = diagonal[jacobian.fixed_rows]
        diagonal[jacobian.fixed_rows] = np.where(fixed > 0, fixed * _PENALTY, 1.0)
        sizes = (self.halo.num_solved, self.halo.global_size)
        vector = PETSc.Vec().createWithArray(diagonal, sizes, comm=self.halo.comm.mpi)
        self.mat.setDiagonal(vector)
        vector.destroy()

    def destroy(self) -> None:
        self.mat.destroy()

    def _to_row_owners(self, values: Array) -> Array:
        """Keep the pattern's values in owned rows, send those in shared rows to the last rank, and drop the rest."""
        comm = self.halo.comm
        sent = np.zeros(comm.size, np.int64)
        sent[-1] = self._in_shared_row.sum()
        received = comm.exchange(values[self._in_shared_row], sent, comm.counts_received(sent))
        return np.append(values[self._in_owned_row], received)


def _petsc_matrix(rows: sparse.csr_matrix, halo: Halo) -> Any:
    csr = (rows.indptr.astype(PETSc.IntType, copy=False), rows.indices.astype(PETSc.IntType, copy=False), rows.data)
    sizes = (halo.num_solved, halo.global_size)
    mat = PETSc.Mat().createAIJ((sizes, sizes), csr=csr, comm=halo.comm.mpi)
    mat.assemble()
    # It is not declared symmetric: an entry may cancel to zero on one side only, and PETSc's orderings would hang.
    mat.setOption(PETSc.Mat.Option.NO_OFF_PROC_ENTRIES, True)
    return mat
