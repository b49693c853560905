"""The grid of all blocks. It stores nothing per cell, so every rank can keep a copy of it."""

from collections.abc import Sequence
from functools import cached_property
from itertools import product

import numpy as np

from parev.arrays import Array
from parev.grid.axis import Axis
from parev.grid.block import Block
from parev.grid.boxes import touching_between, touching_pairs

_THIN_GAP = 0.25  # as a fraction of the narrowest cell of the two blocks


class Grid:
    """A set of blocks whose edges are snapped to common lines (see `Axis`).

    Each cell, active or not, has a *natural* number that does not depend on the partition: cells are counted block by
    block, with x varying fastest. `lower` and `upper` are the blocks' corners in metres, and `lower_line` and
    `upper_line` are the same as line indices. All four have shape (blocks, dimension).
    """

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
        self.lower = self.coordinates(self.lower_line)
        self.upper = self.coordinates(self.upper_line)

    @property
    def cell_count(self) -> int:
        """The number of cells, including inactive ones."""
        return int(self.first_cell[-1])

    def coordinates(self, lines: Array) -> Array:
        """Convert line indices, shape (points, dimension), to coordinates in metres."""
        return np.stack([axis.lines[lines[:, a]] for a, axis in enumerate(self.axes)], axis=1)

    def snap(self, points: Array) -> Array:
        """Return the points, shape (..., dimension), with each coordinate that is close to a line moved onto it."""
        return np.stack([axis.snap(points[..., a]) for a, axis in enumerate(self.axes)], axis=-1)

    @cached_property
    def neighbours(self) -> Array:
        """The pairs of blocks that have at least one point in common, shape (pairs, 2)."""
        return touching_pairs(self.lower_line, self.upper_line)

    def common_lines(self, pairs: Array) -> tuple[Array, Array]:
        """Return the lower and upper corners of each pair's intersection as line indices, shape (pairs, dimension).

        Along an axis on which the two blocks are apart, the lower corner is above the upper one.
        """
        return self.lower_line[pairs].max(axis=1), self.upper_line[pairs].min(axis=1)

    def overlaps(self) -> Array:
        """Return the pairs of blocks whose interiors overlap, shape (pairs, 2)."""
        lower, upper = self.common_lines(self.neighbours)
        return self.neighbours[(upper > lower).all(axis=1)]

    def thin_gaps(self) -> list[tuple[int, int, float]]:
        """Return (block, block, width in metres) for each empty gap that is much thinner than the cells beside it."""
        max_gap = _THIN_GAP * np.array([[np.diff(edges).min() for edges in block.edges] for block in self.blocks])
        pairs = touching_pairs(self.lower - max_gap, self.upper + max_gap)
        lower, upper = map(self.coordinates, self.common_lines(pairs))
        gap = lower - upper
        facing = ((gap > 0).sum(axis=1) == 1) & (gap != 0).all(axis=1) & (gap < max_gap[pairs].min(axis=1)).all(axis=1)
        empty = self.locate((lower + upper)[facing] / 2) < 0
        return [(a, b, width) for (a, b), width in zip(pairs[facing][empty], gap[facing][empty].max(axis=1))]

    def locate(self, points: Array) -> Array:
        """Return the natural number of the cell that contains each point, or -1 if there is none.

        `points` has shape (points, dimension). A point on an edge belongs to the cell above the edge, or to the cell
        below if there is none above.
        """
        found = np.full(len(points), -1, np.int64)
        if not len(points):
            return found
        placed = [axis.place(points[:, a]) for a, axis in enumerate(self.axes)]
        line = np.stack([index for index, _ in placed], axis=1)
        on_line = np.stack([is_on for _, is_on in placed], axis=1)
        blocks = np.stack([self.lower_line, self.upper_line - 1], axis=1)
        for step_back in sorted(product((False, True), repeat=self.dimension), key=sum):
            candidates = np.flatnonzero((found < 0) & on_line[:, np.array(step_back)].all(axis=1))
            if not len(candidates):
                continue
            lines = line[candidates] - np.array(step_back)
            inside, block = touching_between(np.broadcast_to(lines[:, None], (len(lines), 2, self.dimension)), blocks)
            intervals = [axis.interval_above(block, lines[inside, a]) for a, axis in enumerate(self.axes)]
            found[candidates[inside]] = self.natural(block, intervals)
        return found

    def natural(self, block: Array | int, intervals: Sequence[Array] | Array) -> Array:
        """Return the natural numbers of cells, given their block and their intervals, shape (dimension, cells)."""
        block = 0 if len(self.shapes) == 1 else block  # which saves a look-up for each cell and axis
        number = np.subtract(intervals[-1], self.first_interval[block, -1], dtype=np.int64)
        for a in reversed(range(self.dimension - 1)):
            number = number * self.shapes[block, a] + (intervals[a] - self.first_interval[block, a])
        return number + self.first_cell[block]
