"""What the rest of parev may ask of the geometry."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol, Self

import numpy as np

from parev.arrays import Array, positions_in
from parev.physics.tensor import Tensor

if TYPE_CHECKING:
    from parev.mesh.box import BoxMesh

Index = Array | slice
ALL = slice(None)


@dataclass(frozen=True)
class HalfConductances:
    """Transmissibilities from a cell's centre to one of its faces, per unit of the face's area."""

    low: Array  # by inner face, in the cell on its low side
    high: Array
    outer: Array  # by outer face


@dataclass(frozen=True)
class BoundaryWindow:
    """A part of the outer boundary."""

    sides: Sequence[str]  # "x-", "x+" and so on, or "all"
    lower: Sequence[float] | None = None
    upper: Sequence[float] | None = None
    exposed: bool = False  # whether faces against inactive cells count


class Mesh(Protocol):
    """One rank's active cells and their faces, in SI. No method is collective.

    The cells that the rank owns come first, in natural order, and its ghosts follow. Inner faces lie between two
    active cells and come first; outer faces follow. Geometry comes from methods, so a mesh need not store any.
    """

    @property
    def dimension(self) -> int: ...

    @property
    def num_owned(self) -> int: ...

    @property
    def num_cells(self) -> int: ...

    @property
    def inner_cells(self) -> tuple[Array, Array]:
        """The cell on the low side of each inner face, and the one on its high side. Flux counts from low to high."""

    @property
    def outer_cells(self) -> Array:
        """The cell inside each outer face."""

    @property
    def outward(self) -> Array:
        """For each outer face, +1 if the outside is on its high side, and -1 if not."""

    @property
    def index_space(self) -> "BoxMesh":
        """The same cells and faces as boxes, for the formulas that work along the grid's axes."""

    def natural(self, cells: Index = ALL) -> Array:
        """Return the cells' numbers in the whole grid, which no rank count changes."""

    def blocks(self, cells: Index = ALL) -> Array:
        """Return the block of the input that each cell belongs to."""

    def centers(self, cells: Index = ALL) -> Array:
        """Return the cells' centres, as (cells, dimension)."""

    def volumes(self, cells: Index = ALL) -> Array:
        """Return the cells' bulk volumes."""

    def extents(self, cells: Index = ALL) -> Array:
        """Return the distances between the cells' opposite faces, as (cells, dimension)."""

    def well_extents(self, cells: Index = ALL) -> Array:
        """Return the cells' sizes for a well index: horizontal along the first two axes, and in depth."""

    def face_centers(self, faces: Array) -> Array:
        """Return the faces' centres, as (faces, dimension)."""

    def face_areas(self) -> Array:
        """Return the area of every face."""

    def half_conductances(self, mobility: Tensor) -> HalfConductances:
        """Return the half transmissibilities per area, for a permeability over viscosity in each cell."""

    def trace(self, segments: Array) -> tuple[Array, Array]:
        """Cut segments (n, 2, dimension) at faces. Return each piece's natural cell and ends, for the whole grid."""

    def locate(self, points: Array, barriers: Array) -> Array:
        """Return the natural cell that stands for each point, on its side of every barrier plane; -1 outside."""

    def cells_around(self, natural: Array, barriers: Array) -> tuple[Array, Array]:
        """Return the natural cells around some natural cells, and their centres, as `grid.planes.cells_around` does."""

    def faces_across(self, barriers: Array) -> tuple[Array, Array]:
        """Return the barrier and the inner face of every pair in which the barrier separates the face's cell centres.

        `barriers` holds their lower and upper corners, as (barriers, 2, dimension).
        """

    def count_interface_faces(self) -> int:
        """Return how many owned faces lie between two blocks of the input or between cells that do not match."""

    def cut_boundary(self, window: BoundaryWindow) -> tuple[Self, Array, Array]:
        """Cut the outer faces that a window covers in part.

        Return the new mesh and, for each of its outer faces, the old outer face and whether the window covers it.
        """

    def sharing_inner_cells(self, low: Array, high: Array) -> Self:
        """Return the same mesh, holding these arrays in place of its own equal `inner_cells`, to save memory."""

    @property
    def owned(self) -> slice:
        return slice(self.num_owned)

    @property
    def num_inner_faces(self) -> int:
        return len(self.inner_cells[0])

    def find_owned(self, natural: Array) -> Array:
        """Return the local number of each natural cell, or -1 if it is inactive or another rank owns it."""
        return positions_in(self.natural(self.owned), natural) if len(natural) else natural

    def face_cells(self) -> tuple[Array, Array]:
        """Return the cell on the low side of every face and the one on its high side; -1 outside."""
        low = np.where(self.outward > 0, self.outer_cells, -1)
        high = np.where(self.outward < 0, self.outer_cells, -1)
        return np.concatenate([self.inner_cells[0], low]), np.concatenate([self.inner_cells[1], high])

    def home_cells(self) -> Array:
        """Return, for every face, the cell whose owner also owns the face."""
        return np.concatenate([self.inner_cells[0], self.outer_cells])

    def owned_faces(self) -> Array:
        """Return the faces that this rank owns."""
        return np.flatnonzero(self.home_cells() < self.num_owned)
