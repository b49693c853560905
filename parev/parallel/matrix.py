"""The distributed matrix. After assembly only its diagonal and its perforations ever change."""

from typing import Any

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from parev.arrays import Array, sum_by
from parev.discretization.balance import Perforations
from parev.discretization.nodes import Nodes
from parev.errors import CaseError
from parev.parallel.communicator import Communicator
from parev.parallel.halo import Halo

# A row is held at its value by a diagonal this many times its own, which keeps the matrix symmetric.
_PIN = 1e12


class Matrix:
    """All methods are collective."""

    def __init__(
        self, comm: Communicator, halo: Halo, nodes: Nodes, body: sparse.csr_matrix, perforations: Perforations
    ) -> None:
        if halo.total > np.iinfo(PETSc.IntType).max:
            raise CaseError(f"{halo.total} unknowns need a PETSc built with 64-bit indices; use one, or fewer cells")
        self._comm, self._halo, self._nodes, self._perforations = comm, halo, nodes, perforations
        # By row, with perforations but without storage.
        self.flow_diagonal = np.append(body.diagonal(), np.zeros(nodes.rows - nodes.body))
        self._unperforated = self.flow_diagonal[perforations.cell]

        rows, columns, _ = self._perforation_entries(np.ones(len(perforations.cell)))
        numbers = halo.global_numbers().astype(PETSc.IntType)
        starts = np.append(body.indptr, np.full(halo.owned - nodes.body, body.nnz))
        whole = sparse.csr_matrix((body.data, numbers[body.indices], starts), shape=(halo.owned, halo.total))
        whole.sort_indices()
        # Room for entries that are set later.
        empty = np.flatnonzero(self.flow_diagonal[: halo.owned] == 0)
        places = np.append(rows - halo.first, empty), np.append(columns, empty + halo.first)
        if len(places[0]):
            whole = whole + sparse.csr_matrix((np.ones(len(places[0])), places), shape=whole.shape)
        csr = (
            whole.indptr.astype(PETSc.IntType, copy=False),
            whole.indices.astype(PETSc.IntType, copy=False),
            whole.data,
        )
        self.mat: Any = PETSc.Mat().createAIJ(((halo.owned, halo.total),) * 2, csr=csr, comm=comm.mpi)
        self.mat.assemble()
        # Not declared symmetric: an entry may cancel to zero on one side only, and PETSc's orderings would then hang.
        self.mat.setOption(PETSc.Mat.Option.NO_OFF_PROC_ENTRIES, True)

    def set_perforations(self, slopes: Array) -> None:
        nodes, (rows, columns, values) = self._nodes, self._perforation_entries(slopes)
        if len(rows):
            self.mat.setValuesRCV(
                rows.astype(PETSc.IntType)[:, None], columns.astype(PETSc.IntType)[:, None], -values[:, None]
            )
        self.mat.assemble()
        self.flow_diagonal[self._perforations.cell] = self._unperforated
        np.add.at(self.flow_diagonal, self._perforations.cell, slopes)
        self.flow_diagonal[nodes.wells] = self._comm.sum(
            sum_by(self._perforations.well, slopes, nodes.rows - nodes.body)
        )

    def set_diagonal(self, extra: Array, pinned: Array) -> None:
        """Adds `extra` to what flow puts on the diagonal, and holds the `pinned` rows."""
        diagonal = self.flow_diagonal + extra
        diagonal[pinned] = np.where(diagonal[pinned] > 0, diagonal[pinned] * _PIN, 1.0)
        vector = PETSc.Vec().createWithArray(diagonal, (self._halo.owned, self._halo.total), comm=self._comm.mpi)
        self.mat.setDiagonal(vector)
        vector.destroy()

    def destroy(self) -> None:
        self.mat.destroy()

    def _perforation_entries(self, slopes: Array) -> tuple[Array, Array, Array]:
        """The entries in this rank's rows, by global row and column. A well may pass a cell more than once."""
        halo, wells = self._halo, max(self._nodes.rows - self._nodes.body, 1)
        pairs, pair = np.unique(
            self._perforations.cell.astype(np.int64) * wells + self._perforations.well, return_inverse=True
        )
        entries = [(halo.first + pairs // wells, halo.first_well + pairs % wells, sum_by(pair, slopes, len(pairs)))]
        everyone = entries if self._comm.size == 1 else self._comm.mpi.gather(entries[0], self._comm.size - 1)
        entries = entries + [(well, cell, values) for cell, well, values in everyone or ()]
        rows, columns, values = (np.concatenate(column) for column in zip(*entries))
        return rows, columns, values
