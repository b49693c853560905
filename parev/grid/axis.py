"""The edges of all blocks along one axis, snapped to shared lines so that geometry is exact in integers."""

from collections.abc import Sequence

import numpy as np

from parev.arrays import Array
from parev.grid.block import SNAP


class Axis:
    """An *interval* is one cell's extent along the axis, numbered by its lower edge among all blocks' edges."""

    def __init__(self, edges_by_block: Sequence[Array]) -> None:
        counts = [len(edges) for edges in edges_by_block]
        written = np.concatenate(edges_by_block)
        self.first = np.append(0, np.cumsum(counts))  # each block's first interval
        widths = np.diff(written, append=0.0)
        widths[self.first[1:] - 1] = np.inf
        slack = SNAP * np.minimum(widths, np.roll(widths, 1))

        order = np.argsort(written, kind="stable")
        apart = np.append(True, np.diff(written[order]) > np.minimum(slack[order][1:], slack[order][:-1]))
        self.lines = written[order][apart]
        self.slack = np.minimum.reduceat(slack[order], np.flatnonzero(apart))
        self.line = np.empty(len(written), np.int64)  # the line that each edge lies on
        self.line[order] = np.cumsum(apart) - 1

        self.low = self.lines[self.line]
        self.high = np.roll(self.low, -1)
        self.center = (self.low + self.high) / 2
        self.width = self.high - self.low
        self._keys = np.repeat(np.arange(len(counts)), counts) * len(self.lines) + self.line

    def edges(self, block: int) -> Array:
        return self.low[self.first[block] : self.first[block + 1]]

    def interval_above(self, block: Array | int, line: Array) -> Array:
        """The block's interval that holds the space just above a line."""
        return np.searchsorted(self._keys, block * len(self.lines) + line, side="right") - 1

    def interval_below(self, block: Array | int, line: Array) -> Array:
        """The block's interval that holds the space just below a line."""
        return np.searchsorted(self._keys, block * len(self.lines) + line, side="left") - 1

    def place(self, coordinates: Array) -> tuple[Array, Array]:
        """The last line at or below each coordinate (-1 if none), and whether the coordinate is on it."""
        line = np.searchsorted(self.lines - self.slack, coordinates, side="right") - 1
        return line, np.abs(coordinates - self.lines[line]) <= self.slack[line]

    def snap(self, coordinates: Array) -> Array:
        line, on_line = self.place(coordinates)
        return np.where(on_line, self.lines[line], coordinates)
