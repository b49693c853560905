"""Sets of cells: as boxes within blocks (patches), and one by one."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from parev.arrays import Array, index_type
from parev.grid.block import Block
from parev.grid.grid import Grid


@dataclass(frozen=True)
class Cells:
    grid: Grid
    block: Array  # (cells,)
    intervals: Array  # (dimension, cells)

    @classmethod
    def numbered(cls, grid: Grid, natural: Array) -> "Cells":
        block = np.searchsorted(grid.first_cell, natural, side="right") - 1
        rest = natural - grid.first_cell[block]
        intervals = []
        for axis in range(grid.dimension):
            rest, index = np.divmod(rest, grid.shapes[block, axis])
            intervals.append(index + grid.first_interval[block, axis])
        return cls(grid, block, np.array(intervals))

    def __len__(self) -> int:
        return len(self.block)

    def __getitem__(self, which: Array | slice) -> "Cells":
        return Cells(self.grid, self.block[which], self.intervals[:, which])

    def natural(self) -> Array:
        return self.grid.natural(self.block, self.intervals)

    def center(self, axis: int) -> Array:
        return self.grid.axes[axis].center[self.intervals[axis]]

    def width(self, axis: int) -> Array:
        return self.grid.axes[axis].width[self.intervals[axis]]

    def centers(self) -> Array:
        return self._table("center")

    def widths(self) -> Array:
        return self._table("width")

    def lower(self) -> Array:
        return self._table("low")

    def upper(self) -> Array:
        return self._table("high")

    def volumes(self) -> Array:
        volumes = np.full(len(self), self.grid.cross_section)
        for axis in range(self.grid.dimension):
            volumes *= self.width(axis)
        return volumes

    def _table(self, name: str) -> Array:
        return np.stack([getattr(axis, name)[index] for axis, index in zip(self.grid.axes, self.intervals)], axis=1)


@dataclass(frozen=True)
class Patches:
    """One box of cells, perhaps empty, in each block. Its cells are listed in natural order."""

    grid: Grid
    start: Array  # (blocks, dimension), intervals
    stop: Array

    @classmethod
    def whole(cls, grid: Grid) -> "Patches":
        return cls(grid, grid.first_interval.copy(), grid.first_interval + grid.shapes)

    @property
    def shapes(self) -> Array:
        return (self.stop - self.start) * (self.stop > self.start).all(axis=1, keepdims=True)

    @property
    def offsets(self) -> Array:
        return np.append(0, np.cumsum(self.shapes.prod(axis=1)))

    def __len__(self) -> int:
        return int(self.offsets[-1])

    def __iter__(self) -> Iterator[tuple[Block, slice]]:
        """Each patch that has cells, as a block, with its place in the list of cells."""
        offsets = self.offsets
        first = self.grid.first_interval
        for n in np.flatnonzero(np.diff(offsets)):
            part = self.grid.blocks[n].part(self.start[n] - first[n], self.stop[n] - first[n])
            yield part, slice(offsets[n], offsets[n + 1])

    def cells(self) -> Cells:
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
        """Where cells stand in the list of cells; -1 for those outside the patches."""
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
        """The patches' lower and upper corners, as lines."""
        lower, upper = ([a.line[end[:, n]] for n, a in enumerate(self.grid.axes)] for end in (self.start, self.stop))
        return np.stack(lower, axis=1), np.stack(upper, axis=1)

    def grown(self) -> "Patches":
        """These cells and at least all that share a face with one of them."""
        grid = self.grid
        whole = Patches.whole(self.grid)
        filled = self.shapes.all(axis=1)
        start = np.where(filled[:, None], np.maximum(self.start - 1, whole.start), whole.stop)
        stop = np.where(filled[:, None], np.minimum(self.stop + 1, whole.stop), whole.start)
        source, target = np.concatenate([grid.neighbours, grid.neighbours[:, ::-1]]).T
        lower, upper = self.lines()
        lower = np.maximum(lower[source], grid.lower_line[target])
        upper = np.minimum(upper[source], grid.upper_line[target])
        facing = filled[source] & (upper >= lower).all(axis=1) & ((upper == lower).sum(axis=1) == 1)
        target = target[facing]
        lower = lower[facing]
        upper = upper[facing]
        for a, axis in enumerate(grid.axes):
            first = np.minimum(axis.interval_above(target, lower[:, a]), whole.stop[target, a] - 1)
            last = np.maximum(axis.interval_below(target, upper[:, a]), whole.start[target, a])
            np.minimum.at(start[:, a], target, first)
            np.maximum.at(stop[:, a], target, last + 1)
        return Patches(grid, start, stop)
