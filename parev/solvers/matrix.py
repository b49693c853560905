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
    """A PETSc matrix over the unknowns of a halo. The constructor and the methods are collective.

    PETSc works on the very values of `near` and `far`, so they are held once and are changed in place.
    """

    mat: Any
    near: sparse.csr_matrix  # this rank's rows in its own columns
    far: sparse.csr_matrix  # the rest of those rows, with global column numbers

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
        entry_rows, entry_columns = (part.astype(PETSc.IntType) for part in np.divmod(entries, halo.global_size))

        starts = np.append(constant.indptr, np.full(halo.num_solved - halo.num_owned, constant.nnz))
        shape = (halo.num_solved, halo.global_size)
        whole = sparse.csr_matrix((constant.data, numbers[constant.indices], starts), shape=shape)
        whole.sort_indices()
        rows = entry_rows - halo.global_start
        self._constant_values = _look_up(whole, rows, entry_columns)
        # PETSc needs room now for the entries that are set later.
        own = np.arange(halo.num_solved, dtype=PETSc.IntType)
        no_diagonal = own[self.constant_diagonal[: halo.num_solved] == 0]
        room = np.append(rows, no_diagonal), np.append(entry_columns, no_diagonal + halo.global_start)
        if len(room[0]):
            whole = whole + sparse.csr_matrix((np.full(len(room[0]), np.nan), room), shape=shape)
        else:
            whole.data = whole.data.copy()  # they are the caller's
        places = self._share_with_petsc(whole)
        self._entry_places = _look_up(places, rows, entry_columns)
        self._diagonal_places = places.diagonal(halo.global_start) if halo.num_solved else own

    def update(self, jacobian: Jacobian) -> None:
        """Write a Jacobian's values into the matrix."""
        off_diagonal = np.concatenate([np.empty(0), *jacobian.off_diagonal])
        if self.halo.comm.any(self._off_diagonal is None or not np.array_equal(off_diagonal, self._off_diagonal)):
            self._off_diagonal = off_diagonal
            self.revision += 1
            changing = sum_by(self._entry, self._to_row_owners(off_diagonal), len(self._entry_places))
            self._values[self._entry_places] = self._constant_values + changing

        solved = self.halo.num_solved
        self._values[self._diagonal_places] = jacobian.diagonal[:solved]
        rows = jacobian.fixed_rows[jacobian.fixed_rows < solved]
        fixed = jacobian.diagonal[rows]
        self._values[self._diagonal_places[rows]] = np.where(fixed > 0, fixed * _PENALTY, 1.0)
        self.mat.assemble()  # which tells PETSc that the values have changed

    def destroy(self) -> None:
        self.mat.destroy()

    def _to_row_owners(self, values: Array) -> Array:
        """Keep the pattern's values in owned rows, send those in shared rows to the last rank, and drop the rest."""
        comm = self.halo.comm
        if comm.size == 1 and not self._in_shared_row.any():
            return values
        sent = np.zeros(comm.size, np.int64)
        sent[-1] = self._in_shared_row.sum()
        received = comm.exchange(values[self._in_shared_row], sent, comm.counts_received(sent))
        return np.append(values[self._in_owned_row], received)

    def _share_with_petsc(self, rows: sparse.csr_matrix) -> sparse.csr_matrix:
        """Make the matrix from this rank's rows. Return the same rows, with each entry's place among the values."""
        halo = self.halo
        places = np.arange(rows.nnz, dtype=rows.indptr.dtype)
        if halo.comm.size == 1:
            self._values = rows.data
            self.near = rows
            self.far = sparse.csr_matrix(rows.shape)
            arrays: Any = petsc_arrays(rows)
        else:
            columns = rows.indices - halo.global_start
            is_near = (columns >= 0) & (columns < halo.num_solved)
            near_before = np.append(0, np.cumsum(is_near))
            count = near_before[-1]
            places = np.where(is_near, near_before[:-1], count + places - near_before[:-1])
            self._values = np.empty(rows.nnz)
            self._values[places] = rows.data
            starts = near_before[rows.indptr]
            self.near = sparse.csr_matrix((rows.data[is_near], columns[is_near], starts), (halo.num_solved,) * 2)
            self.far = sparse.csr_matrix(
                (rows.data[~is_near], rows.indices[~is_near], rows.indptr - starts), rows.shape
            )
            self.near.data, self.far.data = self._values[:count], self._values[count:]
            far_starts, far_columns, far_values = petsc_arrays(self.far)
            arrays = (petsc_arrays(self.near), (far_starts, far_columns.copy(), far_values))  # PETSc renumbers these
        sizes = (halo.num_solved, halo.global_size)
        self.mat = PETSc.Mat().createAIJWithArrays((sizes, sizes), arrays, comm=halo.comm.mpi)
        # It is not declared symmetric: an entry may cancel to zero on one side only, and PETSc's orderings would hang.
        self.mat.setOption(PETSc.Mat.Option.NO_OFF_PROC_ENTRIES, True)
        return sparse.csr_matrix((places, rows.indices, rows.indptr), rows.shape)


def petsc_arrays(matrix: sparse.csr_matrix) -> tuple[Array, Array, Array]:
    starts, columns = (part.astype(PETSc.IntType, copy=False) for part in (matrix.indptr, matrix.indices))
    return starts, columns, matrix.data


def _look_up(matrix: sparse.csr_matrix, rows: Array, columns: Array) -> Array:
    return np.asarray(matrix[rows, columns]).ravel() if len(rows) else np.empty(0, matrix.dtype)
