"""The straight lines on which the corners of a corner-point grid lie, and the columns between them."""

from functools import cached_property

import numpy as np

from parev.arrays import Array, divide
from parev.grid.boxes import touching_between
from parev.grid.cells import Cells
from parev.grid.grid import Grid
from parev.grid.hexahedra import between

INSIDE = 1e-7  # how far outside a cell a point may be and still lie in it, as a fraction of the cell
_NEWTON_STEPS = 8


def lines_through(ends: Array) -> Array:
    """Return the lines through pairs of points (..., 2, 3), as (..., 4) in the form that `on_lines` takes."""
    along = ends[..., 1, :] - ends[..., 0, :]
    slopes = divide(along[..., :2], along[..., 2:])
    return np.concatenate([ends[..., 0, :2] - slopes * ends[..., 0, 2:], slopes], axis=-1)


def on_lines(lines: Array, depths: Array) -> Array:
    """Return the points at some depths on lines, each of which is its x and y at depth 0 and their slopes."""
    x = lines[..., 0] + lines[..., 2] * depths
    return np.stack([x, lines[..., 1] + lines[..., 3] * depths, np.broadcast_to(depths, x.shape)], axis=-1)


def cross(first: Array, second: Array) -> Array:
    """Return the cross products of vectors in plan."""
    return first[..., 0] * second[..., 1] - first[..., 1] * second[..., 0]


class Pillars:
    """The pillars of a grid's blocks. Pillars and columns are numbered block by block, with x varying fastest.

    `ends` has two points on each pillar, as (pillars, 2, 3). `depth_range` spans all cells.
    """

    def __init__(self, base: Grid, ends: Array, depth_range: tuple[float, float]) -> None:
        self.ends = ends
        self.depth_range = depth_range
        self._base = base
        self._first_pillar = np.append(0, np.cumsum((base.shapes[:, :2] + 1).prod(axis=1)))
        self._first_column = np.append(0, np.cumsum(base.shapes[:, :2].prod(axis=1)))
        self._lines = lines_through(ends)

    def lines(self, cells: Cells) -> Array:
        """Return the four pillars of unrefined cells, as (cells, 2, 2, 4) in the form that `on_lines` takes."""
        i, j = cells.intervals[:2] - self._base.first_interval[cells.block, :2].T
        row = self._base.shapes[cells.block, 0] + 1
        first = self._first_pillar[cells.block] + i + row * j
        return self._lines[first[:, None, None] + np.arange(2)[:, None] + row[:, None, None] * np.arange(2)]

    def columns(self, cells: Cells) -> Array:
        """Return the column of each unrefined cell."""
        i, j = cells.intervals[:2] - self._base.first_interval[cells.block, :2].T
        return self._first_column[cells.block] + i + self._base.shapes[cells.block, 0] * j

    def top_cells(self, columns: Array) -> Cells:
        """Return the first unrefined cell of each column."""
        block = np.searchsorted(self._first_column, columns, side="right") - 1
        return Cells.numbered(self._base, columns - self._first_column[block] + self._base.first_cell[block])

    @cached_property
    def boxes(self) -> Array:
        """A box in plan around each column, as (columns, 2, 2)."""
        lines = self.lines(self.top_cells(np.arange(self._first_column[-1]))).reshape(-1, 4, 1, 4)
        points = on_lines(lines, np.array(self.depth_range))[..., :2]
        lower = points.min(axis=(1, 2))
        upper = points.max(axis=(1, 2))
        return np.stack([lower - INSIDE * (upper - lower), upper + INSIDE * (upper - lower)], axis=1)

    def columns_at(self, points: Array) -> tuple[Array, Cells, Array, Array]:
        """Find every column that holds each point. Pillars may cross outside the cells, so there can be several.

        Return the point, the column's top cell, the point's place across it (n, 2), and the column's area there.
        """
        point, column = touching_between(np.stack([points[:, :2]] * 2, axis=1), self.boxes)
        tops = self.top_cells(column)
        across, area = self.place(tops, points[point])
        inside = ((across >= -INSIDE) & (across <= 1 + INSIDE)).all(axis=1)
        return point[inside], tops[inside], across[inside].clip(0, 1), area[inside]

    def place(self, cells: Cells, points: Array) -> tuple[Array, Array]:
        """Return each point's fractions across its cell's column, and the column's area there. Both may be NaN."""
        quad = on_lines(self.lines(cells), points[:, 2, None, None])[..., :2] - points[:, None, None, :2]
        across = np.full((len(points), 2), 0.5)
        with np.errstate(all="ignore"):
            for _ in range(_NEWTON_STEPS):
                ends = between(quad[:, :, 0], quad[:, :, 1], across[:, 1, None, None])
                miss = between(ends[:, 0], ends[:, 1], across[:, :1])
                along_i = ends[:, 1] - ends[:, 0]
                along_j = between(quad[:, 0, 1] - quad[:, 0, 0], quad[:, 1, 1] - quad[:, 1, 0], across[:, :1])
                area = cross(along_i, along_j)
                step = np.c_[cross(miss, along_j), cross(along_i, miss)] / area[:, None]
                across -= step
        across[~(np.abs(step).max(axis=1, initial=0) < 1e-4)] = np.nan
        return across, np.abs(area)
