"""A rank's cells seen from above: polygons that do not overlap, each with the stack of cells under it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from parev.arrays import Array, ragged_ranges
from parev.case.case import Case
from parev.grid.boxes import touching_between
from parev.grid.cells import Cells
from parev.grid.corner_points import CornerPoints
from parev.grid.plan import Rings
from parev.grid.prisms import Prisms
from parev.mesh.mesh import Mesh

_CLOCKWISE = (np.array([0, 0, 1, 1]), np.array([0, 1, 1, 0]))


@dataclass(frozen=True)
class Columns:
    """Each column has an owned cell. Where coarse cells lie over or under fine ones, a cell is in several columns."""

    outlines: Rings
    starts: Array  # where each column begins in `cells`, and then the length of `cells`
    cells: Array  # the active cells of each column, from the top down

    def __len__(self) -> int:
        return self.outlines.count

    @cached_property
    def _measures(self) -> tuple[Array, Array]:
        return self.outlines.measure()

    @property
    def areas(self) -> Array:
        return np.abs(self._measures[0])

    @property
    def centroids(self) -> Array:
        return self._measures[1]

    @cached_property
    def tree(self) -> Any:
        """The outlines as shapely's search tree."""
        import shapely

        return shapely.STRtree(self.polygons(np.arange(len(self))))

    def polygons(self, columns: Array, margin: Array | float = 0.0) -> Array:
        """Return some columns as shapely's polygons, enlarged by about a margin in metres."""
        import shapely

        if not len(columns):
            return np.empty(0, object)
        owner, entries = ragged_ranges(self.outlines.starts[columns], self.outlines.starts[columns + 1])
        points = self.outlines.points[entries]
        if np.any(margin):
            growth = 2 * margin / np.sqrt(self.areas[columns])
            points = points + growth[owner, None] * (points - self.centroids[columns][owner])
        polygons = shapely.polygons(shapely.linearrings(points, indices=owner))
        twisted = ~shapely.is_valid(polygons)
        polygons[twisted] = shapely.convex_hull(polygons[twisted])
        return polygons

    def stacks(self, columns: Array) -> tuple[Array, Array]:
        """List the cells of some columns from the top down. Return each one's position in `columns`, and the cell."""
        position, entries = ragged_ranges(self.starts[columns], self.starts[columns + 1])
        return position, self.cells[entries]


def find_columns(case: Case, mesh: Mesh) -> Columns:
    """Return the columns of a rank's own cells. Not collective."""
    cells = mesh.index_space.cells
    if mesh.dimension == 2:
        owned = cells[mesh.owned]
        outlines = _quadrilaterals(np.stack([owned.lower(), owned.upper()], axis=1)[:, np.c_[_CLOCKWISE], [0, 1]])
        return Columns(outlines, np.arange(len(owned) + 1), np.arange(len(owned)))
    rectangles, column, cell = _stacked(cells)
    has_owned = np.bincount(column[cell < mesh.num_owned], minlength=len(rectangles)) > 0
    cell = cell[has_owned[column]]
    column = (np.cumsum(has_owned) - 1)[column[has_owned[column]]]
    downwards = -1 if _counts_upwards(case) else 1
    order = np.lexsort((downwards * cells.center(2)[cell], column))
    starts = np.searchsorted(column[order], np.arange(has_owned.sum() + 1))
    highest = cells[cell[order][starts[:-1]]]
    return Columns(_outlines(case, highest, rectangles[has_owned]), starts, cell[order])


def layer_numbers(case: Case, cells: Cells) -> Array:
    """Return the layer of its unrefined block that each cell lies in, counted from 1 at the top."""
    base = case.geometry.base
    axis = base.axes[2]
    block = cells.grid.parents[cells.block]
    index = axis.interval_above(block, np.searchsorted(axis.lines, cells.center(2)) - 1) - base.first_interval[block, 2]
    return base.shapes[block, 2] - index if _counts_upwards(case) else index + 1


def _counts_upwards(case: Case) -> bool:
    return case.is_z_up and not isinstance(case.geometry, Prisms)


def _stacked(cells: Cells) -> tuple[Array, Array, Array]:
    """Return rectangles (n, 2, 2) of grid lines that do not overlap, and every pair of a rectangle and a cell on it."""
    grid = cells.grid
    i, j, _ = cells.intervals
    _, first, footprint = np.unique(i + (j.astype(np.int64) << 32), return_index=True, return_inverse=True)
    lower = np.stack([axis.line[index[first]] for axis, index in zip(grid.axes, (i, j))], axis=1)
    upper = np.stack([axis.line[index[first] + 1] for axis, index in zip(grid.axes, (i, j))], axis=1)
    rectangles = np.stack([lower, upper], axis=1)
    spans = np.c_[grid.lower_line[:, 2], grid.upper_line[:, 2]]
    if (spans == spans[0]).all() or not len(cells):
        return rectangles, footprint, np.arange(len(cells))
    parts, part, over = _common_parts(rectangles)
    order = np.argsort(footprint, kind="stable")
    starts = np.searchsorted(footprint[order], np.arange(len(rectangles) + 1))
    pair, entries = ragged_ranges(starts[over], starts[over + 1])
    return parts, part[pair], order[entries]


def _common_parts(rectangles: Array) -> tuple[Array, Array, Array]:
    """Cut rectangles at each other's edges. Return the parts, and every pair of a part and a rectangle around it."""
    insides = rectangles - [[0], [1]]
    own, other = touching_between(insides, insides)
    owner = np.arange(len(rectangles))
    parts = rectangles
    for axis in range(2):
        cuts = rectangles[other, :, axis].clip(rectangles[own, :1, axis], rectangles[own, 1:, axis])
        cut_owner, cuts = np.divmod(np.unique((own.astype(np.int64)[:, None] << 32) + cuts), 1 << 32)
        starts = np.searchsorted(cut_owner, np.arange(len(rectangles) + 1))
        uncut, cut = ragged_ranges(starts[owner], starts[owner + 1] - 1)
        owner = owner[uncut]
        parts = parts[uncut]
        parts[:, :, axis] = np.c_[cuts[cut], cuts[cut + 1]]
    part, around = touching_between(parts[:, [0, 0]], insides)
    # Each rectangle has cut the ground that they share, and the first one's parts are kept.
    is_kept = np.bincount(part[around < owner[part]], minlength=len(parts)) == 0
    return parts[is_kept], (np.cumsum(is_kept) - 1)[part[is_kept[part]]], around[is_kept[part]]


def _outlines(case: Case, highest: Cells, rectangles: Array) -> Rings:
    """Return the outlines of rectangles of grid lines, on top of the highest cell of each."""
    geometry = case.geometry
    if isinstance(geometry, Prisms):
        return geometry.plan.polygons(geometry.columns(highest))
    boxes = np.stack([axis.lines[rectangles[:, :, a]] for a, axis in enumerate(highest.grid.axes[:2])], axis=2)
    if not isinstance(geometry, CornerPoints) or not case.grid_file:
        return _quadrilaterals(boxes[:, np.c_[_CLOCKWISE], [0, 1]])
    level = np.broadcast_to(highest.lower()[:, None, 2:], (len(boxes), 2, 1))
    return _quadrilaterals(geometry.corners(highest, np.concatenate([boxes, level], axis=2))[:, *_CLOCKWISE, 0, :2])


def _quadrilaterals(corners: Array) -> Rings:
    return Rings(corners.reshape(-1, 2), np.repeat(np.arange(len(corners)), 4), len(corners))
