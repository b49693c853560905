"""The couplings between ranks on one multigrid level. PETSc exchanges their values and takes their Galerkin product."""

from typing import Any

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from parev.arrays import Array, sum_by
from parev.parallel.communicator import Communicator


class Border:
    """A small distributed matrix over the rows that touch another rank. All but `far_entries` is collective."""

    def __init__(self, comm: Communicator, rows: Array, mat: Any) -> None:
        self.rows = rows
        self._comm = comm
        self._mat = mat
        self._x, self._product = mat.createVecs()
        starts, _, self._values = mat.getValuesCSR()
        self._row_of_entry = np.repeat(np.arange(len(rows)), np.diff(starts))

    @classmethod
    def of(cls, comm: Communicator, far: sparse.csr_matrix) -> "Border | None":
        """`far` has this rank's entries in the columns of others, by their global numbers."""
        if not comm.any(far.nnz):
            return None
        whole = distributed(comm, far, far.shape[0])
        pattern = distributed(
            comm, sparse.csr_matrix((np.ones(far.nnz), far.indices, far.indptr), far.shape), far.shape[0]
        )
        ones, users = pattern.createVecs()
        ones.set(1)
        pattern.multTranspose(ones, users)
        rows = np.flatnonzero((np.diff(far.indptr) > 0) | (users.array_r > 0))
        chosen = PETSc.IS().createGeneral((rows + whole.getOwnershipRange()[0]).astype(PETSc.IntType), comm.mpi)
        border = cls(comm, rows, whole.createSubMatrix(chosen, chosen))
        for item in (whole, pattern, ones, users, chosen):
            item.destroy()
        return border

    def far_entries(self, num_rows: int) -> Array:
        """Return the least and the sum of each row's entries, shape (rows, 2)."""
        far = np.zeros((num_rows, 2))
        np.minimum.at(far[:, 0], self.rows[self._row_of_entry], self._values)
        far[self.rows, 1] = sum_by(self._row_of_entry, self._values, len(self.rows))
        return far

    def absolute_sums(self) -> Array:
        return sum_by(self._row_of_entry, np.abs(self._values), len(self.rows))

    def times(self, x: Array) -> Array:
        """Return the matrix times the values of the border's rows."""
        self._x.array[:] = x
        self._mat.mult(self._x, self._product)
        return self._product.array_r

    def coarsened(self, weights: sparse.csr_matrix) -> "Border | None":
        """Return the border of the next level, given this rank's interpolation."""
        edge = weights[self.rows]
        rows = np.unique(edge.indices)
        return Border(self._comm, rows, self._projected(edge[:, rows])) if self._comm.any(len(rows)) else None

    def add_to(self, mat: Any) -> None:
        """Add the couplings to a distributed matrix over all rows of the level."""
        spread = self._projected(sparse.identity(mat.getLocalSize()[0], format="csr")[self.rows])
        mat.axpy(1, spread)
        spread.destroy()

    def destroy(self) -> None:
        for item in (self._mat, self._x, self._product):
            item.destroy()

    def _projected(self, block: sparse.csr_matrix) -> Any:
        weights = block_diagonal(self._comm, block)
        product = self._mat.ptap(weights)
        weights.destroy()
        return product


def distributed(comm: Communicator, rows: sparse.csr_matrix, own_columns: int) -> Any:
    """Return a PETSc matrix from each rank's rows, with global column numbers. Collective."""
    rows = rows.sorted_indices()
    csr = (rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data)
    return PETSc.Mat().createAIJ(((rows.shape[0], None), (own_columns, None)), csr=csr, comm=comm.mpi)


def block_diagonal(comm: Communicator, block: sparse.csr_matrix) -> Any:
    """Return a PETSc matrix with each rank's block on its diagonal. Collective."""
    widths = comm.allgather([block.shape[1]]).astype(int).ravel()
    arrays = (block.data, block.indices + widths[: comm.rank].sum(), block.indptr)
    return distributed(comm, sparse.csr_matrix(arrays, (block.shape[0], widths.sum())), block.shape[1])
