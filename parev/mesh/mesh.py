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
NO_AXIS = -1  # of an explicit connection, which is a face with no area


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
        """The same cells and faces in grid coordinates, in which data on a grid are read."""

    @property
    def first_interface(self) -> int:
        """Every face before this one is the whole side of both its cells."""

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

    def extent(self, axis: int, cells: Index = ALL) -> Array:
        """Return one column of `extents`."""

    def in_space(self, components: Array, cells: Index = ALL) -> Array:
        """Return the vectors that have these components (cells, dimension) along their cells' own axes."""

    def along_axes(self, tensor: Tensor) -> Tensor:
        """Return a permeability as it acts along each cell's own axes. Two-point fluxes ignore the difference."""

    def face_axes(self) -> Array:
        """Return the grid axis that every face lies across, or `NO_AXIS`."""

    def face_normals(self, faces: Array) -> Array:
        """Return the faces' unit normals, from low to high, as (faces, dimension)."""

    def half_areas(self, faces: Array, cells: Array) -> Array:
        """Return the faces' areas as seen along the axis of one of their cells."""

    def face_offsets(self, faces: Array) -> Array:
        """Return each face's centre less that of its cell's whole side, along that cell's axes.

        They are (faces, 2, dimension): for the low cell and the high cell, and zero outside. No face may come before
        `first_interface`.
        """

    def face_centers(self, faces: Array) -> Array:
        """Return the faces' centres, as (faces, dimension)."""

    def face_areas(self) -> Array:
        """Return the area of every face."""

    def half_conductances(self, mobility: Tensor) -> HalfConductances:
        """Return the half transmissibilities per area, for a permeability over viscosity in each cell."""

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
    def has_axes(self) -> bool:
        """Whether every face lies across one of its cell's axes."""
        return True

    @property
    def owned(self) -> slice:
        return slice(self.num_owned)

    @property
    def num_inner_faces(self) -> int:
        return len(self.inner_cells[0])

    @property
    def staggered_faces(self) -> Array:
        """The lateral faces that are open only over the elevations that their two cells share."""
        return np.empty(0, int)

    def half_lengths(self) -> tuple[Array, Array]:
        """Return the distances from the low and from the high cell's centre to each inner face."""
        axis = self.face_axes()[: self.num_inner_faces]
        extents = self.extents()
        return extents[self.inner_cells[0], axis] / 2, extents[self.inner_cells[1], axis] / 2

    def face_frames(self, faces: Array) -> tuple[Array, Array]:
        """Return some faces' normals, and the vectors to their centres from those of their low and high cells.

        They are (faces, dimension) and (faces, 2, dimension), along the cells' own axes, and zero for `NO_AXIS`.
        """
        axes = self.face_axes()[faces]
        normals = 1.0 * (axes[:, None] == np.arange(self.dimension))
        cells = np.transpose([side[faces] for side in self.face_cells()])
        arms = self.extents()[cells] * normals[:, None] * [[0.5], [-0.5]]
        is_off_centre = (faces >= self.first_interface) & (faces < self.num_inner_faces) & (axes != NO_AXIS)
        arms[is_off_centre] += self.face_offsets(faces[is_off_centre])
        return normals, arms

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
