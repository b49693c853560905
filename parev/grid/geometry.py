"""Where a grid's cells lie in space.

A `Grid` has *grid coordinates*, in which every cell is a box. On a grid of boxes they are space itself. Refinement,
numbering and the partition work in grid coordinates alone, and so are the same for every kind of geometry.
"""

from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np

from parev.arrays import Array
from parev.grid import paths, refine
from parev.grid.boxes import hull
from parev.grid.cells import Cells
from parev.grid.grid import Grid


class Geometry(Protocol):
    """Maps the grid coordinates of `base`, and of any refinement of it, to space. No method is collective."""

    @property
    def base(self) -> Grid:
        """The blocks before refinement."""

    @property
    def is_boxes(self) -> bool:
        """Whether grid coordinates are space itself."""

    @property
    def bounds(self) -> Array:
        """A box in space around all cells, as (2, dimension)."""

    def centers(self, cells: Cells) -> Array:
        """Return the cells' centres in space, as (cells, dimension)."""

    def axes(self, cells: Cells) -> Array:
        """Return the vectors between the centres of each cell's opposite faces, as (cells, grid axis, dimension)."""

    def to_space(self, cells: Cells, points: Array) -> Array:
        """Return where points lie in space, given their grid coordinates and the cell that each is in."""

    def to_grid(self, points: Array) -> Array:
        """Return the grid coordinates of points in space. `Grid.locate` finds no cell for those outside the grid."""

    def trace(self, segments: Array) -> tuple[Array, Array]:
        """Cut segments (n, 2, dimension) at the faces of `base`, and drop what lies outside it.

        Return the ends of the pieces in space, and in grid coordinates.
        """


@runtime_checkable
class BlockGeometry(Geometry, Protocol):
    """A geometry that is refined by cutting its blocks into boxes."""

    def mark_box(self, box: Array) -> tuple[refine.Marker, Array]:
        """Return a marker for the cells that overlap a box in space, and a box in grid coordinates around them."""

    def mark_near(self, segments: Array, distance: float) -> tuple[refine.Marker, Array]:
        """Return the same for the cells within a distance of some segments, which are in grid coordinates."""


@dataclass(frozen=True)
class Boxes:
    """The geometry of blocks whose cells are boxes along the axes."""

    base: Grid

    @property
    def is_boxes(self) -> bool:
        return True

    @property
    def bounds(self) -> Array:
        return np.array([self.base.lower.min(axis=0), self.base.upper.max(axis=0)])

    def centers(self, cells: Cells) -> Array:
        return cells.centers()

    def axes(self, cells: Cells) -> Array:
        return cells.widths()[:, :, None] * np.eye(self.base.dimension)

    def to_space(self, cells: Cells, points: Array) -> Array:
        return points

    def to_grid(self, points: Array) -> Array:
        return points

    def trace(self, segments: Array) -> tuple[Array, Array]:
        ends = paths.trace(self.base, segments)[1]
        return ends, ends

    def mark_box(self, box: Array) -> tuple[refine.Marker, Array]:
        return refine.in_box(*box), box

    def mark_near(self, segments: Array, distance: float) -> tuple[refine.Marker, Array]:
        segments = self.base.snap(segments)
        return refine.near_segments(segments, distance), hull(segments) + np.array([[-distance], [distance]])
