"""The shapes of a corner-point grid's cells and faces, in space."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from parev.arrays import Array
from parev.grid.cells import Cells
from parev.grid.corner_points import CornerPoints, batches
from parev.grid.hexahedra import Hexahedra, side_area


@dataclass(frozen=True)
class _Columns:
    """A record of arrays with one row for each item."""

    def __getitem__(self, which: Array | slice) -> Self:
        return type(self)(*(getattr(self, field.name)[which] for field in fields(self)))

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))


@dataclass(frozen=True)
class CellShapes(_Columns):
    centers: Array
    volumes: Array
    axes: Array  # (cells, grid axis, 3): between the centres of opposite faces


@dataclass(frozen=True)
class FaceShapes(_Columns):
    areas: Array  # (faces, 3): vectors of either sign
    centers: Array


@dataclass(frozen=True)
class Overlaps(_Columns):
    """Faces that join pairs of *pieces*, which are parts of cells' sides that no matching face covers."""

    pieces: Array  # (faces, 2): on the low side and on the high side
    areas: Array
    centers: Array
    places: Array  # (faces, 2, 3): the face's centre in each piece, as fractions of it
    shares: Array  # (faces, 2): how much of each piece the face covers


def measure_cells(geometry: CornerPoints, cells: Cells) -> tuple[CellShapes, Array, Array]:
    """Return the cells' shapes, their corner depths, and the vector areas of their high sides (cells, 3, 3)."""
    shapes = []
    depths = np.empty((len(cells), 2, 2, 2))
    high_sides = np.empty((len(cells), 3, 3))
    for part in batches(len(cells)):
        corners = geometry.corners(cells[part])
        hexahedra = Hexahedra.of(corners)
        shapes.append(CellShapes(hexahedra.centers().copy(), hexahedra.volumes(), hexahedra.axes()))
        depths[part] = corners[..., 2]
        for axis in range(3):
            high_sides[part, axis] = side_area(corners.take(1, axis + 1))
    return CellShapes.joined(shapes), depths, high_sides


def measure_faces(geometry: CornerPoints, cells: Cells, boxes: Array, axis: Array) -> tuple[FaceShapes, Array]:
    """Return the shapes and corner depths (n, 2, 2) of rectangles in grid coordinates, each on a side of its cell."""
    sides = np.empty((len(cells), 2, 2, 3))
    for part in batches(len(cells)):
        corners = geometry.corners(cells[part], boxes[part])
        for a in range(3):
            sides[part][axis[part] == a] = corners[axis[part] == a].take(0, a + 1)
    centers = (sides[:, 0, 0] + sides[:, 1, 1] + (sides[:, 0, 1] + sides[:, 1, 0])) / 4
    return FaceShapes(side_area(sides), centers), sides[..., 2]
