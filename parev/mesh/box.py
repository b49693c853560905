"""The mesh of rectangular blocks. Geometry is computed from the grid lines, and none is stored per cell."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from parev.arrays import Array
from parev.grid import planes
from parev.grid.block import AXES, SNAP
from parev.grid.cells import Cells
from parev.grid.faces import InnerFaces, OuterFaces
from parev.mesh.mesh import ALL, BoundaryWindow, HalfConductances, Index, Mesh
from parev.physics.tensor import Tensor

_FACES_AT_ONCE = 2**17  # limits the memory for their cells' centres


@dataclass(frozen=True)
class BoxMesh(Mesh):
    """A `Mesh` whose cells are boxes along the axes. See `Mesh` for what each method returns."""

    cells: Cells
    owned_count: int
    inner: InnerFaces
    outer: OuterFaces

    @property
    def dimension(self) -> int:
        return self.cells.grid.dimension

    @property
    def num_owned(self) -> int:
        return self.owned_count

    @property
    def num_cells(self) -> int:
        return len(self.cells)

    @property
    def inner_cells(self) -> tuple[Array, Array]:
        return self.inner.low, self.inner.high

    @property
    def outer_cells(self) -> Array:
        return self.outer.cell

    @property
    def outward(self) -> Array:
        return self.outer.outward

    @property
    def index_space(self) -> "BoxMesh":
        return self

    @property
    def first_interface(self) -> int:
        return self.inner.first_interface

    def natural(self, cells: Index = ALL) -> Array:
        return self.cells[cells].natural()

    def blocks(self, cells: Index = ALL) -> Array:
        return self.cells.grid.parents[self.cells.block[cells]]

    def centers(self, cells: Index = ALL) -> Array:
        return self.cells[cells].centers()

    def volumes(self, cells: Index = ALL) -> Array:
        return self.cells[cells].volumes()

    def extents(self, cells: Index = ALL) -> Array:
        return self.cells[cells].widths()

    def well_extents(self, cells: Index = ALL) -> Array:
        return self.extents(cells)

    def extent(self, axis: int, cells: Index = ALL) -> Array:
        return self.cells[cells].width(axis)

    def in_space(self, components: Array, cells: Index = ALL) -> Array:
        return components

    def along_axes(self, tensor: Tensor) -> Tensor:
        return tensor

    def face_axes(self) -> Array:
        return np.concatenate([self.inner.axis, self.outer.axis])

    def face_normals(self, faces: Array) -> Array:
        return np.eye(self.dimension)[self.face_axes()[faces]]

    def half_areas(self, faces: Array, cells: Array) -> Array:
        return self.face_areas()[faces]

    def face_offsets(self, faces: Array) -> Array:
        centers = self.face_centers(faces, uncut=True)
        in_plane = np.arange(self.dimension) != self.face_axes()[faces, None]
        offsets = np.empty((len(faces), 2, self.dimension))
        for side, cells in enumerate(cells[faces] for cells in self.face_cells()):
            offset = centers - self.centers(cells)
            slack = SNAP**2 * self.extents(cells) + 4 * np.spacing(np.abs(centers))
            offsets[:, side] = offset * (in_plane & (np.abs(offset) > slack) & (cells[:, None] >= 0))
        return offsets

    def face_centers(self, faces: Array, uncut: bool = False) -> Array:
        """With `uncut`, the pieces that a boundary window made of a face keep that face's centre."""
        is_inner = faces < len(self.inner)
        outer_centers = self.outer.anchor if uncut else self.outer.centers()
        centers = np.empty((len(faces), self.dimension))
        centers[is_inner] = self.inner.centers(self.cells, faces[is_inner])
        centers[~is_inner] = outer_centers[faces[~is_inner] - len(self.inner)]
        return centers

    def face_areas(self) -> Array:
        return np.concatenate([self.inner.areas(self.cells), self.outer.areas(self.cells.grid.cross_section)])

    def half_conductances(self, mobility: Tensor) -> HalfConductances:
        by_axis = np.array([2 * k / self.cells.width(axis) for axis, k in enumerate(mobility.diagonal)])
        return HalfConductances(
            low=by_axis[self.inner.axis, self.inner.low],
            high=by_axis[self.inner.axis, self.inner.high],
            outer=by_axis[self.outer.axis, self.outer.cell],
        )

    def faces_across(self, barriers: Array) -> tuple[Array, Array]:
        # Only cells at or beside a plane can have such a face.
        near = np.zeros(self.num_cells, bool)
        normals = planes.normal_axes(barriers)
        for a in np.unique(normals):
            axis = self.cells.grid.axes[a]
            positions = np.sort(barriers[normals == a, 0, a])
            below = np.searchsorted(positions, axis.center - axis.width)
            near |= (np.searchsorted(positions, axis.center + axis.width) > below)[self.cells.intervals[a]]
        low, high = self.inner_cells
        candidates = np.flatnonzero(near[low] | near[high])
        found = []
        for faces in np.array_split(candidates, 1 + len(candidates) // _FACES_AT_ONCE):
            barrier, crossed = planes.crossings(barriers, self.centers(low[faces]), self.centers(high[faces]))
            found.append((barrier, faces[crossed]))
        barrier, face = map(np.concatenate, zip(*found))
        return barrier, face

    def count_interface_faces(self) -> int:
        first = self.inner.first_interface
        faces = first + np.flatnonzero(self.inner.low[first:] < self.num_owned)
        low = self.inner.low[faces]
        high = self.inner.high[faces]
        differ = (self.cells[low].lower() != self.cells[high].lower()) | (
            self.cells[low].upper() != self.cells[high].upper()
        )
        return int(((differ.sum(axis=1) > 1) | (self.blocks(low) != self.blocks(high))).sum())

    def cut_boundary(self, window: BoundaryWindow) -> tuple[Self, Array, Array]:
        everywhere = np.full(self.dimension, np.inf)
        box = self.cells.grid.snap(np.array([window.lower or -everywhere, window.upper or everywhere]))
        faces = self.outer
        old = np.arange(len(faces))
        for axis in range(self.dimension) if window.lower or window.upper else ():
            for bound in box[:, axis]:
                faces, before = faces.cut(_reaches(window, box, faces), axis, bound)
                old = old[before]
        return replace(self, outer=faces), old, _reaches(window, box, faces)

    def sharing_inner_cells(self, low: Array, high: Array) -> Self:
        return replace(self, inner=replace(self.inner, low=low, high=high))


def _reaches(window: BoundaryWindow, box: Array, faces: OuterFaces) -> Array:
    """Return whether a window, with its corners snapped to `box`, covers some of each face."""
    on_side = np.full(len(faces), "all" in window.sides)
    for side in set(window.sides) - {"all"}:
        on_side |= (faces.axis == AXES.index(side[0])) & (faces.outward == (1 if side[1] == "+" else -1))
    overlap = np.minimum(faces.upper, box[1]) - np.maximum(faces.lower, box[0])
    is_normal = np.arange(box.shape[1]) == faces.axis[:, None]
    return on_side & (window.exposed | ~faces.exposed) & np.where(is_normal, overlap >= 0, overlap > 0).all(axis=1)
