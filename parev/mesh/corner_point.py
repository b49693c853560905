"""The mesh of a corner-point grid.

Each cell is treated in its own frame, whose axes join the centres of its opposite faces. There it acts like a box:
its widths are the lengths of those axes, and a face counts with its area as seen along the axis that it lies across.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from parev.arrays import Array, divide
from parev.grid import planes
from parev.grid.corner_points import CornerPoints, batches
from parev.grid.faces import InnerFaces
from parev.grid.hexahedra import dot, length
from parev.mesh.box import BoxMesh
from parev.mesh.faces import CellShapes, FaceShapes
from parev.mesh.mesh import ALL, NO_AXIS, BoundaryWindow, HalfConductances, Index, Mesh
from parev.physics.tensor import Tensor


@dataclass(frozen=True)
class CornerPointMesh(Mesh):
    """See `Mesh` for what each method returns. The inner faces end with faults, pinch-outs and explicit ones."""

    boxes: BoxMesh  # the same cells and faces in grid coordinates
    geometry: CornerPoints  # of these cells only
    cell_shapes: CellShapes
    face_shapes: FaceShapes
    offsets: Array  # (faces from `first_interface` on, 2, 3): as `face_offsets`, but in fractions of the cells
    fault_faces: Array
    pinch_faces: Array

    @property
    def dimension(self) -> int:
        return 3

    @property
    def num_owned(self) -> int:
        return self.boxes.num_owned

    @property
    def num_cells(self) -> int:
        return self.boxes.num_cells

    @property
    def inner_cells(self) -> tuple[Array, Array]:
        return self.boxes.inner_cells

    @property
    def outer_cells(self) -> Array:
        return self.boxes.outer_cells

    @property
    def outward(self) -> Array:
        return self.boxes.outward

    @property
    def index_space(self) -> BoxMesh:
        return self.boxes

    @property
    def first_interface(self) -> int:
        return self.boxes.first_interface

    def natural(self, cells: Index = ALL) -> Array:
        return self.boxes.natural(cells)

    def blocks(self, cells: Index = ALL) -> Array:
        return self.boxes.blocks(cells)

    def centers(self, cells: Index = ALL) -> Array:
        return self.cell_shapes.centers[cells].copy()

    def volumes(self, cells: Index = ALL) -> Array:
        return self.cell_shapes.volumes[cells].copy()

    def extents(self, cells: Index = ALL) -> Array:
        return length(self.cell_shapes.axes[cells])

    def extent(self, axis: int, cells: Index = ALL) -> Array:
        return length(self.cell_shapes.axes[cells, axis])

    def well_extents(self, cells: Index = ALL) -> Array:
        return length(self.cell_shapes.axes[cells] * [[1, 1, 0], [1, 1, 0], [0, 0, 1]])

    def in_space(self, components: Array, cells: Index = ALL) -> Array:
        return np.einsum("ca,cax->cx", components / self.extents(cells), self.cell_shapes.axes[cells])

    def along_axes(self, tensor: Tensor) -> Tensor:
        return tensor.in_skewed_cells(self.cell_shapes.axes)

    def face_axes(self) -> Array:
        return self.boxes.face_axes()

    def face_centers(self, faces: Array) -> Array:
        return self.face_shapes.centers[faces]

    def face_areas(self) -> Array:
        return length(self.face_shapes.areas)

    def face_normals(self, faces: Array) -> Array:
        areas = self.face_shapes.areas[faces]
        along = self.cell_shapes.axes[self.home_cells()[faces], self.face_axes()[faces]]
        return areas * divide(np.sign(dot(areas, along)), length(areas))[:, None]

    def half_areas(self, faces: Array, cells: Array) -> Array:
        along = self.cell_shapes.axes[cells, self.face_axes()[faces]]
        return np.abs(dot(self.face_shapes.areas[faces], along)) / length(along)

    def face_offsets(self, faces: Array) -> Array:
        offsets = self.offsets[faces - self.first_interface] * (np.arange(3) != self.face_axes()[faces, None, None])
        for side, cells in enumerate(self.face_cells()):
            offsets[:, side] *= self.extents(cells[faces]) * (cells[faces, None] >= 0)
        return offsets

    def half_conductances(self, mobility: Tensor) -> HalfConductances:
        by_axis = np.stack(mobility.diagonal, axis=1)
        axes = self.face_axes()

        def of_side(cells: Array, first: int) -> Array:
            values = np.empty(len(cells))
            for part in batches(len(cells)):
                cell = cells[part]
                faces = slice(first + part.start, first + part.start + len(cell))
                along = self.cell_shapes.axes[cell, axes[faces]]
                area = self.face_shapes.areas[faces]
                values[part] = 2 * by_axis[cell, axes[faces]] * divide(np.abs(dot(area, along)), length(area))
                values[part] /= dot(along, along)
            return values

        low, high = self.inner_cells
        return HalfConductances(of_side(low, 0), of_side(high, 0), of_side(self.outer_cells, len(low)))

    def faces_across(self, barriers: Array) -> tuple[Array, Array]:
        low, high = self.inner_cells
        barrier, face = planes.crossings(barriers, self.centers(low), self.centers(high))
        is_face = self.face_axes()[face] != NO_AXIS
        return barrier[is_face], face[is_face]

    def count_interface_faces(self) -> int:
        faces = np.arange(self.first_interface, self.num_inner_faces)
        low, high = (cells[faces] for cells in self.inner_cells)
        is_interface = self.face_offsets(faces).any(axis=(1, 2)) | (self.blocks(low) != self.blocks(high))
        is_interface[np.append(self.fault_faces, self.pinch_faces) - self.first_interface] = True
        return int((is_interface & (low < self.num_owned)).sum())

    def cut_boundary(self, window: BoundaryWindow) -> tuple[Self, Array, Array]:
        """No face is cut: a window covers those whose centres it holds."""
        _, old, covered = self.boxes.cut_boundary(BoundaryWindow(window.sides, exposed=window.exposed))
        centers = self.face_shapes.centers[self.num_inner_faces :]
        slack = 1e-6 * self.extents(self.outer_cells).min(axis=1, keepdims=True)
        if window.lower:
            covered &= (centers + slack >= window.lower).all(axis=1)
        if window.upper:
            covered &= (centers - slack <= window.upper).all(axis=1)
        return self, old, covered

    def sharing_inner_cells(self, low: Array, high: Array) -> Self:
        return replace(self, boxes=self.boxes.sharing_inner_cells(low, high))

    def with_two_point_faults(self) -> Self:
        """Return the mesh in which faces across faults, and what they leave of a side, need no correction."""
        offsets = self.offsets.copy()
        offsets[self.fault_faces - self.first_interface] = 0
        outer = self.boxes.outer
        offsets[self.num_inner_faces - self.first_interface :][outer.exposed & (outer.axis < 2)] = 0
        return replace(self, offsets=offsets)

    def with_explicit_faces(self, low: Array, high: Array) -> Self:
        """Return the mesh with further inner faces, which join some pairs of cells and have no area and no axis."""
        inner = self.boxes.inner
        count = len(low)
        joined = InnerFaces(
            np.concatenate([inner.low, low], dtype=inner.low.dtype),
            np.concatenate([inner.high, high], dtype=inner.low.dtype),
            np.append(inner.axis, np.full(count, NO_AXIS, np.int8)),
            np.append(inner.interface_areas, np.zeros(count)),
        )
        added = FaceShapes(np.zeros((count, 3)), (self.centers(low) + self.centers(high)) / 2)
        return replace(
            self,
            boxes=replace(self.boxes, inner=joined),
            face_shapes=FaceShapes.joined([self.face_shapes[: len(inner)], added, self.face_shapes[len(inner) :]]),
            offsets=np.insert(self.offsets, np.full(count, len(inner.interface_areas)), 0, axis=0),
        )
