"""The geometry of a corner-point grid, whose cells hang between pillars at depths of their own."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from parev.arrays import Array
from parev.grid import corner_markers, corner_search, refine
from parev.grid.cells import Cells, Patches
from parev.grid.grid import Grid
from parev.grid.hexahedra import Hexahedra, between
from parev.grid.pillars import Pillars, on_lines

_AT_ONCE = 2**14  # cells, so that the temporary arrays stay in the processor's cache
_OFF_THE_MAP = 1e8  # m: a larger coordinate only fills the place of an unused pillar


def batches(count: int) -> Iterator[slice]:
    """Yield slices that divide `count` items into batches. There is always at least one."""
    return (slice(start, start + _AT_ONCE) for start in range(0, max(count, 1), _AT_ONCE))


@dataclass(frozen=True)
class CornerPoints:
    """A `Geometry` in which a refined cell has pillars and depths interpolated from those of its *parent* in `base`.

    `depths` gives the corner depths of cells of `base`, as (cells, 2, 2, 2) by side along each grid axis. They never
    decrease down a column.
    """

    base: Grid
    pillars: Pillars
    depths: Callable[[Cells], Array]

    @property
    def is_boxes(self) -> bool:
        return False

    @property
    def bounds(self) -> Array:
        boxes = self.pillars.boxes
        is_real = (np.abs(boxes) < _OFF_THE_MAP).all(axis=(1, 2))
        boxes = boxes[is_real] if is_real.any() else boxes
        return np.c_[np.array([boxes[:, 0].min(axis=0), boxes[:, 1].max(axis=0)]), self.pillars.depth_range]

    def within(self, parents: Patches) -> "CornerPoints":
        """Return the same geometry for some cells of `base` only. It holds their depths, and so is fast."""
        depths = self.depths(parents.cells())
        return replace(self, depths=lambda cells: depths[parents.position(cells.block, cells.intervals)])

    def parents(self, cells: Cells) -> Cells:
        """Return the cell of `base` that each cell is or lies in."""
        if cells.grid is self.base:
            return cells
        block = cells.grid.parents[cells.block]
        lines = [np.searchsorted(axis.lines, cells.center(a)) - 1 for a, axis in enumerate(self.base.axes)]
        intervals = [axis.interval_above(block, line) for axis, line in zip(self.base.axes, lines)]
        return Cells(self.base, block, np.array(intervals))

    def frames(self, cells: Cells, boxes: Array | None = None) -> tuple[Array, Array]:
        """Return the pillars (n, 2, 2, 4) and the corner depths (n, 2, 2, 2) of cells, or of a box in each.

        `boxes` is (n, 2, 3) in grid coordinates. A box may be flat, like a face.
        """
        parents = self.parents(cells)
        lines = self.pillars.lines(parents)
        depths = self.depths(parents)
        if boxes is None and parents is cells:
            return lines, depths
        boxes = np.stack([cells.lower(), cells.upper()], axis=1) if boxes is None else boxes
        fractions = (boxes - parents.lower()[:, None]) / parents.widths()[:, None]
        for axis in range(3):
            depths = _narrowed(depths, axis, fractions[:, :, axis])
        return _narrowed(_narrowed(lines, 0, fractions[:, :, 0]), 1, fractions[:, :, 1]), depths

    def corners(self, cells: Cells, boxes: Array | None = None) -> Array:
        """Return the corners in space of cells, or of a box in each, as (n, 2, 2, 2, 3)."""
        lines, depths = self.frames(cells, boxes)
        return on_lines(lines[:, :, :, None], depths)

    def volumes(self, cells: Cells) -> Array:
        """Return the cells' bulk volumes."""
        return self._measured(cells, Hexahedra.volumes)

    def centers(self, cells: Cells) -> Array:
        return self._measured(cells, Hexahedra.centers)

    def axes(self, cells: Cells) -> Array:
        return self._measured(cells, Hexahedra.axes)

    def to_space(self, cells: Cells, points: Array) -> Array:
        return self.corners(cells, np.stack([points, points], axis=1))[:, 0, 0, 0]

    def to_grid(self, points: Array) -> Array:
        return np.concatenate([corner_search.to_grid(self, points[part]) for part in batches(len(points))])

    def trace(self, segments: Array) -> tuple[Array, Array]:
        return corner_search.trace(self, segments)

    def mark_box(self, box: Array) -> tuple[refine.Marker, Array]:
        return corner_markers.in_box(self, box), np.array([self.base.lower.min(axis=0), self.base.upper.max(axis=0)])

    def mark_near(self, segments: Array, distance: float) -> tuple[refine.Marker, Array]:
        boxes = corner_markers.boxes_around(self, segments, distance)
        return refine.in_boxes(boxes), np.array([boxes[:, 0].min(axis=0), boxes[:, 1].max(axis=0)])

    def _measured(self, cells: Cells, measure: Callable[[Hexahedra], Array]) -> Array:
        return np.concatenate([measure(Hexahedra.of(self.corners(cells[part]))) for part in batches(len(cells))])


def _narrowed(values: Array, axis: int, fractions: Array) -> Array:
    """Interpolate values (n, 2, 2, ...) at each item's two fractions along one grid axis."""
    if (fractions == [0, 1]).all():
        return values
    shape = [len(values)] + [2 if a == axis else 1 for a in range(values.ndim - 1)]
    return between(values.take([0], axis + 1), values.take([1], axis + 1), fractions.reshape(shape))
