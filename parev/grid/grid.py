"""All blocks together. Its size grows with blocks and grid lines, never with cells, so every rank holds it."""

from collections.abc import Sequence
from functools import cached_property
from itertools import product

import numpy as np

from parev.arrays import Array
from parev.grid.axis import Axis
from parev.grid.block import Block
from parev.grid.boxes import touching_pairs

_THIN_GAP = 0.25  # of the narrower cell beside it


class Grid:
    """Cells have a *natural* number: by block, then with x fastest."""

    def __init__(self, blocks: Sequence[Block], cross_section: float = 1.0) -> None:
        self.dimension = len(blocks[0].edges)
        self.cross_section = cross_section  # the thickness in 2-D, the area in 1-D
        self.axes = [Axis([block.edges[axis] for block in blocks]) for axis in range(self.dimension)]
        self.blocks = [Block(tuple(a.edges(n) for a in self.axes), block.parent) for n, block in enumerate(blocks)]
        self.parents = np.array([block.parent for block in blocks])
        self.shapes = np.array([block.shape for block in blocks], np.int64)
        self.first_cell = np.append(0, np.cumsum(self.shapes.prod(axis=1)))
        self.first_interval = np.stack([axis.first[:-1] for axis in self.axes], axis=1)
        self.lower_line = np.stack([axis.line[axis.first[:-1]] for axis in self.axes], axis=1)
        self.upper_line = np.stack([axis.line[axis.first[1:] - 1] for axis in self.axes], axis=1)
        self.lower, self.upper = self.coordinates(self.lower_line), self.coordinates(self.upper_line)

    @property
    def cell_count(self) -> int:
        return int(self.first_cell[-1])

    def coordinates(self, lines: Array) -> Array:
        return np.stack([axis.lines[lines[:, a]] for a, axis in enumerate(self.axes)], axis=1)

    def snap(self, points: Array) -> Array:
        return np.stack([axis.snap(points[..., a]) for a, axis in enumerate(self.axes)], axis=-1)

    @cached_property
    def neighbours(self) -> Array:
        """The pairs of blocks that share at least a point."""
        return touching_pairs(self.lower_line, self.upper_line)

    def common_lines(self, pairs: Array) -> tuple[Array, Array]:
        """The corners of what each pair of blocks has in common; lower is above upper where they are apart."""
        return self.lower_line[pairs].max(axis=1), self.upper_line[pairs].min(axis=1)

    def overlaps(self) -> Array:
        lower, upper = self.common_lines(self.neighbours)
        return self.neighbours[(upper > lower).all(axis=1)]

    def thin_gaps(self) -> list[tuple[int, int, float]]:
        """Pairs of blocks that face each other across an empty gap much thinner than their cells, with its width."""
        reach = _THIN_GAP * np.array([[np.diff(edges).min() for edges in block.edges] for block in self.blocks])
        pairs = touching_pairs(self.lower - reach, self.upper + reach)
        lower, upper = map(self.coordinates, self.common_lines(pairs))
        gap = lower - upper
        facing = ((gap > 0).sum(axis=1) == 1) & (gap != 0).all(axis=1) & (gap < reach[pairs].min(axis=1)).all(axis=1)
        empty = self.locate((lower + upper)[facing] / 2) < 0
        return [(a, b, width) for (a, b), width in zip(pairs[facing][empty], gap[facing][empty].max(axis=1))]

    def locate(self, points: Array) -> Array:
        """The natural number of each point's cell, or -1. On an edge: the higher cell, or else the inner one."""
        found = np.full(len(points), -1, np.int64)
        if not len(points):
            return found
        placed = [axis.place(points[:, a]) for a, axis in enumerate(self.axes)]
        line, on_line = (np.stack(column, axis=1) for column in zip(*placed))
        near = ((self.lower_line <= line.max(axis=0)) & (self.upper_line >= line.min(axis=0))).all(axis=1)
        for back in sorted(product((False, True), repeat=self.dimension), key=sum):
            trying = np.flatnonzero((found < 0) & on_line[:, np.array(back)].all(axis=1))
            if not len(trying):
                continue
            lines = line[trying] - np.array(back)
            for block in np.flatnonzero(near).tolist():
                inside = ((lines >= self.lower_line[block]) & (lines < self.upper_line[block])).all(axis=1)
                intervals = [axis.interval_above(block, lines[inside, a]) for a, axis in enumerate(self.axes)]
                found[trying[inside]] = self.natural(block, intervals)
        return found

    def natural(self, block: Array | int, intervals: Sequence[Array] | Array) -> Array:
        number = intervals[-1] - self.first_interval[block, -1]
        for a in reversed(range(self.dimension - 1)):
            number = number * self.shapes[block, a] + (intervals[a] - self.first_interval[block, a])
        return number + self.first_cell[block]
