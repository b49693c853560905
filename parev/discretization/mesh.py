"""A subdomain's cells and faces, and the tensor that each cell conducts with."""

from dataclasses import dataclass

import numpy as np

from parev.arrays import Array
from parev.grid.cells import Cells
from parev.grid.faces import InnerFaces, OuterFaces


@dataclass(frozen=True)
class Tensor:
    """A symmetric tensor in each cell."""

    diagonal: list[Array]
    cross: dict[tuple[int, int], Array]  # by (a, b) with a < b; absent terms are zero

    def __getitem__(self, which: Array | slice) -> "Tensor":
        return Tensor([k[which] for k in self.diagonal], {pair: k[which] for pair, k in self.cross.items()})

    def along(self, axis: Array, cell: Array) -> Array:
        """The diagonal term of each given cell, on each given axis."""
        return np.choose(axis, [k[cell] for k in self.diagonal])

    def is_full(self) -> Array:
        return np.any([np.zeros(len(self.diagonal[0])), *self.cross.values()], axis=0)

    def matrices(self) -> Array:
        matrices = np.zeros((len(self.diagonal[0]), len(self.diagonal), len(self.diagonal)))
        for (a, b), k in [*(((a, a), k) for a, k in enumerate(self.diagonal)), *self.cross.items()]:
            matrices[:, a, b] = matrices[:, b, a] = k
        return matrices


@dataclass(frozen=True)
class Mesh:
    """Faces are numbered through: the inner ones, then the outer ones."""

    cells: Cells  # the rank's own, in natural order, then its halo
    own_cells: int
    inner: InnerFaces
    outer: OuterFaces

    def face_cells(self) -> tuple[Array, Array]:
        """The cell on the low side and on the high side; -1 outside."""
        cell, outward = self.outer.cell, self.outer.outward
        low, high = np.where(outward > 0, cell, -1), np.where(outward < 0, cell, -1)
        return np.concatenate([self.inner.low, low]), np.concatenate([self.inner.high, high])

    def face_axes(self) -> Array:
        return np.concatenate([self.inner.axis, self.outer.axis])

    def face_areas(self) -> Array:
        return np.concatenate([self.inner.areas(self.cells), self.outer.areas(self.cells.grid.cross_section)])

    def face_centers(self, faces: Array, uncut: bool = False) -> Array:
        """With `uncut`, the pieces that a boundary window made of a face keep that face's centre."""
        centers, inside = np.empty((len(faces), self.cells.grid.dimension)), faces < len(self.inner)
        centers[inside] = self.inner.centers(self.cells, faces[inside])
        centers[~inside] = (self.outer.anchor if uncut else self.outer.centers())[faces[~inside] - len(self.inner)]
        return centers

    def home_cells(self) -> Array:
        """The cell whose owner also owns the face."""
        return np.concatenate([self.inner.low, self.outer.cell])

    def own_faces(self) -> Array:
        return np.flatnonzero(self.home_cells() < self.own_cells)
