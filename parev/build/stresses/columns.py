"""A rank's cells seen from above: polygons that do not overlap, each with the stack of cells under it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from parev.arrays import Array, ragged_ranges
from parev.build.layers import counts_upwards, layer_numbers
from parev.build.local_data import LocalData
from parev.case.case import Case
from parev.grid.boxes import touching_between
from parev.grid.cells import Cells
from parev.grid.corner_points import CornerPoints
from parev.grid.grid import Grid
from parev.grid.plan import Rings
from parev.grid.prisms import Prisms
from parev.parallel.communicator import Communicator

_MARGIN = 1e-9  # of a column's width
_CLOCKWISE = (np.array([0, 0, 1, 1]), np.array([0, 1, 1, 0]))


class Strata(NamedTuple):
    """What decides a cell's share of what its column gets. Each array is by cell."""

    top: Array
    bottom: Array
    conductivity: Array  # sideways
    layer: Array


@dataclass(frozen=True)
class Columns:
    """Each column has an owned cell. Where coarse cells lie over or under fine ones, a cell is in several columns."""

    outlines: Rings
    starts: Array  # where each column begins in `cells`, and then the length of `cells`
    cells: Array  # the active cells of each column, from the top down. Other ranks' are numbered after the owned ones
    strata: Strata | None  # None in 2-D
    may_be_twisted: bool = False  # whether an outline from a file may cross itself

    def __len__(self) -> int:
        return self.outlines.count

    @cached_property
    def _measures(self) -> tuple[Array, Array]:
        return self.outlines.measure()

    @cached_property
    def areas(self) -> Array:
        return np.abs(self._measures[0])

    @property
    def centroids(self) -> Array:
        return self._measures[1]

    @cached_property
    def margins(self) -> Array:
        """The distance within which a point or a line counts as on each column's edge."""
        return _MARGIN * np.sqrt(self.areas) + 16 * np.spacing(np.abs(self.centroids).max(axis=1))

    @cached_property
    def tree(self) -> Any:
        """The outlines as shapely's search tree."""
        import shapely

        return shapely.STRtree(self.polygons(np.arange(len(self))))

    def polygons(self, columns: Array, with_margin: bool = False) -> Array:
        """Return some columns as shapely's polygons."""
        import shapely

        if not len(columns):
            return np.empty(0, object)
        owner, entries = ragged_ranges(self.outlines.starts[columns], self.outlines.starts[columns + 1])
        points = self.outlines.points[entries]
        if with_margin:
            growth = 2 * self.margins[columns] / np.sqrt(self.areas[columns])
            points = points + growth[owner, None] * (points - self.centroids[columns][owner])
        polygons = shapely.polygons(shapely.linearrings(points, indices=owner))
        if self.may_be_twisted:
            twisted = ~shapely.is_valid(polygons)
            polygons[twisted] = shapely.convex_hull(polygons[twisted])
        return polygons

    def stacks(self, columns: Array) -> tuple[Array, Array]:
        """List the cells of some columns from the top down. Return each one's position in `columns`, and the cell."""
        position, entries = ragged_ranges(self.starts[columns], self.starts[columns + 1])
        return position, self.cells[entries]


def find_columns(case: Case, local: LocalData, comm: Communicator) -> Columns:
    """Return the columns that hold a rank's own cells. Collective."""
    mesh = local.mesh
    cells = mesh.index_space.cells[mesh.owned]
    if mesh.dimension == 2:
        outlines = _quadrilaterals(np.stack([cells.lower(), cells.upper()], axis=1)[:, np.c_[_CLOCKWISE], [0, 1]])
        return Columns(outlines, np.arange(len(cells) + 1), np.arange(len(cells)), None)
    along_x, along_y, _ = local.rock.permeability.diagonal
    strata = np.array([local.top, local.bottom, np.sqrt(along_x * along_y)])[:, mesh.owned]
    if comm.size > 1 and _has_stacked_blocks(cells.grid):
        cells, strata = _with_other_ranks_cells(cells, strata, comm)
    rectangles, column, cell = _stacked(cells)
    has_owned = np.bincount(column[cell < mesh.num_owned], minlength=len(rectangles)) > 0
    cell = cell[has_owned[column]]
    column = (np.cumsum(has_owned) - 1)[column[has_owned[column]]]
    downwards = -1 if counts_upwards(case) else 1
    order = np.lexsort((downwards * cells.center(2)[cell], column))
    starts = np.searchsorted(column[order], np.arange(has_owned.sum() + 1))
    outlines = _outlines(case, cells[cell[order][starts[:-1]]], rectangles[has_owned])
    top, bottom, conductivity = strata
    by_cell = Strata(top, bottom, conductivity, layer_numbers(case, cells))
    return Columns(outlines, starts, cell[order], by_cell, may_be_twisted=bool(case.grid_file or case.simulation))


def _has_stacked_blocks(grid: Grid) -> bool:
    spans = np.c_[grid.lower_line[:, 2], grid.upper_line[:, 2]]
    return bool((spans != spans[0]).any())


def _with_other_ranks_cells(cells: Cells, values: Array, comm: Communicator) -> tuple[Cells, Array]:
    """Append the other ranks' cells that may lie over or under these, with their values (n, cells). Collective.

    A cut between ranks can pass between fine cells that all lie under one coarse cell.
    """
    lower = cells.lower()[:, :2]
    upper = cells.upper()[:, :2]
    hulls = comm.allgather_objects((lower.min(axis=0, initial=np.inf), upper.max(axis=0, initial=-np.inf)))
    is_shared = np.zeros(len(cells), bool)
    for low, high in hulls[: comm.rank] + hulls[comm.rank + 1 :]:
        is_shared |= ((lower < high) & (upper > low)).all(axis=1)
    shared = comm.allgather_objects((cells[is_shared].natural(), values[:, is_shared]))
    del shared[comm.rank]
    natural = np.concatenate([cells.natural(), *(numbers for numbers, _ in shared)])
    return Cells.numbered(cells.grid, natural), np.hstack([values, *(theirs for _, theirs in shared)])


def _stacked(cells: Cells) -> tuple[Array, Array, Array]:
    """Return rectangles (n, 2, 2) of grid lines that do not overlap, and every pair of a rectangle and a cell on it."""
    grid = cells.grid
    i, j, _ = cells.intervals
    _, first, footprint = np.unique(i + (j.astype(np.int64) << 32), return_index=True, return_inverse=True)
    lower = np.stack([axis.line[index[first]] for axis, index in zip(grid.axes, (i, j))], axis=1)
    upper = np.stack([axis.line[index[first] + 1] for axis, index in zip(grid.axes, (i, j))], axis=1)
    rectangles = np.stack([lower, upper], axis=1)
    if not (_has_stacked_blocks(grid) and len(cells)):
        return rectangles, footprint, np.arange(len(cells))
    finest_first = np.argsort(cells[first].widths()[:, :2].prod(axis=1), kind="stable")
    parts, part, over = _common_parts(rectangles[finest_first])
    over = finest_first[over]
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
