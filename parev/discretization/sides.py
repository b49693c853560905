"""Links as their cells see them, and the cell gradients that follow from the drops along them."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from parev.arrays import Array, divide, sum_by
from parev.discretization.links import Links
from parev.discretization.mesh import Mesh, Tensor
from parev.grid.block import SNAP

_NEARLY_SINGULAR = 1e-3


@dataclass(frozen=True)
class Sides:
    """Every link of some chosen cells, once for each such cell. A *row* is a chosen cell and an axis."""

    chosen: Array
    link: Array
    slot: Array  # the cell's place among the chosen
    axis: Array
    outward: Array  # +1 where the cell is on the link's low side
    area: Array
    offset: Array  # (sides, dimension): the face's centre less the cell's, within the face's plane
    skew: Array  # likewise, the link's high point less its low point

    @classmethod
    def of(cls, mesh: Mesh, links: Links, chosen: Array) -> "Sides":
        cells, count = mesh.cells, len(mesh.cells)
        slots = np.full(count + 1, -1, links.low.dtype)
        slots[chosen] = np.arange(len(chosen))
        as_low, as_high = (np.flatnonzero(slots.take(end, mode="clip") >= 0) for end in (links.low, links.high))
        link = np.concatenate([as_low, as_high])
        cell = np.concatenate([links.low[as_low], links.high[as_high]])
        other = np.concatenate([links.high[as_low], links.low[as_high]])
        outward = np.repeat(np.array([1, -1], np.int8), [len(as_low), len(as_high)])
        face = links.faces(link)
        axis = mesh.face_axes()[face]

        offset, skew = np.zeros((2, len(link), cells.grid.dimension))
        odd = np.flatnonzero(face >= mesh.inner.first_interface)  # within a block, all centres line up
        own, center = cells[cell[odd]], mesh.face_centers(face[odd], uncut=True)
        own_center, slack = own.centers(), SNAP**2 * own.widths() + 4 * np.spacing(np.abs(center))
        in_plane = np.arange(cells.grid.dimension) != axis[odd, None]
        offset[odd] = (center - own_center) * (in_plane & (np.abs(center - own_center) > slack))
        is_cell = other[odd] < count
        center[is_cell] = cells[other[odd][is_cell]].centers()
        skew[odd] = (center - own_center) * (in_plane & (np.abs(center - own_center) > slack)) * outward[odd, None]
        return cls(chosen, link, slots[cell], axis, outward, mesh.face_areas()[face], offset, skew)

    @property
    def dimension(self) -> int:
        return self.offset.shape[1]

    @property
    def row_count(self) -> int:
        return len(self.chosen) * self.dimension

    @property
    def row(self) -> Array:
        return self.slot * self.dimension + self.axis

    def mean_gradient(self, transmissibility: Array, mobility: Tensor) -> sparse.csr_matrix:
        """Drops to gradients, from the mean two-point velocity over all of a cell's faces across each axis."""
        weight = self._weights(np.ones(len(self.link), bool), transmissibility, mobility)
        return self._matrix(-weight, self.row, len(transmissibility))

    def aligned_gradient(self, transmissibility: Array, mobility: Tensor) -> sparse.csr_matrix:
        """Drops to gradients that are exact for a linear pressure, though the drops are not yet corrected."""
        row, d = self.row, self.dimension
        aligned = ~self.skew.any(axis=1)
        has_aligned = sum_by(row, aligned, self.row_count) > 0
        weight = self._weights(aligned | ~has_aligned[row], transmissibility, mobility)
        gradient = self._matrix(-weight, row, len(transmissibility))
        if has_aligned.all():
            return gradient
        # A skewed link also feels the gradient along the other axes: a small system in each cell takes that out.
        mixing = np.stack([sum_by(row, weight * skew, self.row_count) for skew in self.skew.T], axis=1)
        mixing = mixing.reshape(-1, d, d) + np.eye(d)
        mixing[np.abs(np.linalg.det(mixing)) < _NEARLY_SINGULAR] = np.eye(d)
        return block_diagonal(np.linalg.inv(mixing)) @ gradient

    def shifts(self, link_count: int) -> sparse.csr_matrix:
        """Gradients to the change of each drop when both its ends move onto the line through the face's centre."""
        side, axis = np.nonzero(self.offset)
        entries = self.offset[side, axis] * self.outward[side]
        columns = self.slot[side] * self.dimension + axis
        return sparse.csr_matrix((entries, (self.link[side], columns)), shape=(link_count, self.row_count))

    def _weights(self, counted: Array, transmissibility: Array, mobility: Tensor) -> Array:
        area = sum_by(self.row, self.area * counted, self.row_count)[self.row]
        return divide(transmissibility[self.link] * counted, area * mobility.along(self.axis, self.chosen[self.slot]))

    def _matrix(self, entries: Array, rows: Array, link_count: int) -> sparse.csr_matrix:
        kept = entries != 0
        return sparse.csr_matrix((entries[kept], (rows[kept], self.link[kept])), shape=(self.row_count, link_count))


def block_diagonal(blocks: Array) -> sparse.csr_matrix:
    count, size, _ = blocks.shape
    matrix = sparse.bsr_matrix((blocks, np.arange(count), np.arange(count + 1)), shape=(count * size,) * 2).tocsr()
    matrix.eliminate_zeros()
    return matrix
