"""Sets of cells, given either as a list (`Cells`) or as one index box in each block (`Patches`)."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from parev.arrays import Array, index_type, ragged_ranges
from parev.grid.block import Block
from parev.grid.grid import Grid


@dataclass(frozen=True)
class Cells:
    """A list of cells, each identified by its block and by its interval along each axis (see `Axis`).

    Geometry is looked up on demand and is not stored per cell.
    """

    grid: Grid
    block: Array  # (cells,)
    intervals: Array  # (dimension, cells)

    @classmethod
    def numbered(cls, grid: Grid, natural: Array) -> "Cells":
        """Return the cells that have the given natural numbers (see `Grid`)."""
        block = np.searchsorted(grid.first_cell, natural, side="right") - 1
        remainder = natural - grid.first_cell[block]
        intervals = []
        for axis in range(grid.dimension):
            remainder, index = np.divmod(remainder, grid.shapes[block, axis])
            intervals.append(index + grid.first_interval[block, axis])
        return cls(grid, block, np.array(intervals))

    def __len__(self) -> int:
        return len(self.block)

    def __getitem__(self, which: Array | slice) -> "Cells":
        return Cells(self.grid, self.block[which], self.intervals[:, which])

    def natural(self) -> Array:
        """Return each cell's natural number, shape (cells,)."""
        return self.grid.natural(self.block, self.intervals)

    def center(self, axis: int) -> Array:
        """Return each cell's centre coordinate along one axis, shape (cells,), in metres."""
        return self.grid.axes[axis].center.take(self.intervals[axis])

    def width(self, axis: int) -> Array:
        """Return each cell's width along one axis, shape (cells,), in metres."""
        return self.grid.axes[axis].width.take(self.intervals[axis])

    def centers(self) -> Array:
        """Return the cell centres, shape (cells, dimension), in metres."""
        return self._stack_axes("center")

    def widths(self) -> Array:
        """Return the cell widths, shape (cells, dimension), in metres."""
        return self._stack_axes("width")

    def lower(self) -> Array:
        """Return the cells' lower corners, shape (cells, dimension), in metres."""
        return self._stack_axes("low")

    def upper(self) -> Array:
        """Return the cells' upper corners, shape (cells, dimension), in metres."""
        return self._stack_axes("high")

    def volumes(self) -> Array:
        """Return the bulk volumes, shape (cells,), in m³. In 1-D and 2-D they include the grid's cross-section."""
        volumes = np.full(len(self), self.grid.cross_section)
        for axis in range(self.grid.dimension):
            volumes *= self.width(axis)
        return volumes

    def rows(self, axis: int) -> tuple[Array, "Cells"]:
        """List each cell's whole row in its block, along an axis. Return each entry's cell, and the list."""
        first = self.grid.first_interval[self.block, axis]
        owner, along = ragged_ranges(first, first + self.grid.shapes[self.block, axis])
        row = self[owner]
        row.intervals[axis] = along
        return owner, row

    def _stack_axes(self, name: str) -> Array:
        return np.stack([getattr(axis, name)[index] for axis, index in zip(self.grid.axes, self.intervals)], axis=1)


@dataclass(frozen=True)
class Patches:
    """One index box of cells in each block, which may be empty. The cells are listed in natural order."""

    grid: Grid
    start: Array  # (blocks, dimension), the first interval along each axis
    stop: Array  # (blocks, dimension), one past the last interval

    @classmethod
    def whole(cls, grid: Grid) -> "Patches":
        """Return the patches that cover the whole grid."""
        return cls(grid, grid.first_interval.copy(), grid.first_interval + grid.shapes)

    @property
    def shapes(self) -> Array:
        """The number of cells of each patch along each axis, shape (blocks, dimension). An empty patch has zeros."""
        return (self.stop - self.start) * (self.stop > self.start).all(axis=1, keepdims=True)

    @property
    def offsets(self) -> Array:
        """The position of each patch's first cell in the list of cells, then the total; shape (blocks + 1,)."""
        return np.append(0, np.cumsum(self.shapes.prod(axis=1)))

    def __len__(self) -> int:
        return int(self.offsets[-1])

    def __iter__(self) -> Iterator[tuple[Block, slice]]:
        """Yield each non-empty patch as a block, with its slice of the list of cells."""
        offsets = self.offsets
        first = self.grid.first_interval
        for n in np.flatnonzero(np.diff(offsets)):
            part = self.grid.blocks[n].part(self.start[n] - first[n], self.stop[n] - first[n])
            yield part, slice(offsets[n], offsets[n + 1])

    def cells(self) -> Cells:
        """List all cells of the patches, in natural order."""
        offsets = self.offsets
        shapes = self.shapes
        dimension = self.grid.dimension
        intervals = np.empty((dimension, offsets[-1]), index_type(int(self.stop.max())))
        for n in np.flatnonzero(np.diff(offsets)):
            for axis in range(dimension):
                along = np.arange(self.start[n, axis], self.stop[n, axis]).reshape([-1] + [1] * axis)
                intervals[axis, offsets[n] : offsets[n + 1]].reshape(shapes[n][::-1])[...] = along
        return Cells(self.grid, np.repeat(np.arange(len(shapes), dtype=np.int32), np.diff(offsets)), intervals)

    def position(self, block: Array, intervals: Array) -> Array:
        """Return the position of each given cell in the list of cells, or -1 if it is outside the patches.

        `block` has shape (cells,), and `intervals` has shape (dimension, cells).
        """
        shapes = self.shapes
        number = np.zeros(len(block), np.int64)
        inside = np.ones(len(block), bool)
        for axis in reversed(range(self.grid.dimension)):
            index = intervals[axis] - self.start[block, axis]
            count = shapes[block, axis]
            inside &= (index >= 0) & (index < count)
            number = number * count + index
        return np.where(inside, number + self.offsets[block], -1)

    def lines(self) -> tuple[Array, Array]:
        """Return the patches' lower and upper corners as line indices, each of shape (blocks, dimension)."""
        lower = [axis.line[self.start[:, a]] for a, axis in enumerate(self.grid.axes)]
        upper = [axis.line[self.stop[:, a]] for a, axis in enumerate(self.grid.axes)]
        return np.stack(lower, axis=1), np.stack(upper, axis=1)

    @classmethod
    def touching(cls, grid: Grid, plan: Array) -> "Patches":
        """Return the cells, at all depths, that overlap or touch a rectangle of grid coordinates (2, 2)."""
        whole = cls.whole(grid)
        patches = cls.whole(grid)
        blocks = np.arange(len(grid.blocks))
        for a, axis in enumerate(grid.axes[:2]):
            first = axis.interval_below(blocks, np.searchsorted(axis.lines + axis.tolerance, plan[0, a]))
            last = axis.interval_above(blocks, np.searchsorted(axis.lines - axis.tolerance, plan[1, a], "right") - 1)
            patches.start[:, a] = first.clip(whole.start[:, a], whole.stop[:, a])
            patches.stop[:, a] = (last + 1).clip(whole.start[:, a], whole.stop[:, a])
        return patches

    def plan(self) -> Array:
        """Return the smallest rectangle of grid coordinates around the cells, as (2, 2). Without cells it is empty."""
        lower, upper = (self.grid.coordinates(lines[self.shapes.all(axis=1)])[:, :2] for lines in self.lines())
        return np.array([lower.min(axis=0, initial=np.inf), upper.max(axis=0, initial=-np.inf)])

    def grown(self) -> "Patches":
        """Return larger patches that also contain every cell that has a face in common with a cell of these."""
        grid = self.grid
        whole = Patches.whole(self.grid)
        non_empty = self.shapes.all(axis=1)
        start = np.where(non_empty[:, None], np.maximum(self.start - 1, whole.start), whole.stop)
        stop = np.where(non_empty[:, None], np.minimum(self.stop + 1, whole.stop), whole.start)
        source, target = np.concatenate([grid.neighbours, grid.neighbours[:, ::-1]]).T
        lower, upper = self.lines()
        lower = np.maximum(lower[source], grid.lower_line[target])
        upper = np.minimum(upper[source], grid.upper_line[target])
        facing = non_empty[source] & (upper >= lower).all(axis=1) & ((upper == lower).sum(axis=1) == 1)
        target = target[facing]
        lower = lower[facing]
        upper = upper[facing]
        for a, axis in enumerate(grid.axes):
            first = np.minimum(axis.interval_above(target, lower[:, a]), whole.stop[target, a] - 1)
            last = np.maximum(axis.interval_below(target, upper[:, a]), whole.start[target, a])
            np.minimum.at(start[:, a], target, first)
            np.maximum.at(stop[:, a], target, last + 1)
        return Patches(grid, start, stop)
