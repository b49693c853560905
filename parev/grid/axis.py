"""The cell edges of all blocks along one axis, snapped to common grid lines so that they compare as integers."""

from collections.abc import Sequence

import numpy as np

from parev.arrays import Array
from parev.grid.block import SNAP


class Axis:
    """The grid lines and cell intervals of all blocks along one axis.

    A *line* is a distinct edge coordinate. `lines` holds them in ascending order, in metres, and `tolerance` holds how
    far from each a coordinate may be and still lie on it.

    An *interval* is one cell's extent along the axis. The edges of all blocks are listed one block after another, and
    an interval has the index of its lower edge in that list. `low`, `high`, `center` and `width` are indexed by
    interval and are in metres. A block's last edge starts no interval, so only `low` has a meaning there.
    """

    def __init__(self, edges_by_block: Sequence[Array]) -> None:
        counts = [len(edges) for edges in edges_by_block]
        all_edges = np.concatenate(edges_by_block)
        self.first = np.append(0, np.cumsum(counts))  # each block's first interval
        widths = np.diff(all_edges, append=0.0)
        widths[self.first[1:] - 1] = np.inf
        tolerance = SNAP * np.minimum(widths, np.roll(widths, 1))

        order = np.argsort(all_edges, kind="stable")
        starts_line = np.append(
            True, np.diff(all_edges[order]) > np.minimum(tolerance[order][1:], tolerance[order][:-1])
        )
        self.lines = all_edges[order][starts_line]
        self.tolerance = np.minimum.reduceat(tolerance[order], np.flatnonzero(starts_line))
        self.line = np.empty(len(all_edges), np.int64)  # the line that each edge lies on
        self.line[order] = np.cumsum(starts_line) - 1

        self.low = self.lines[self.line]
        self.high = np.roll(self.low, -1)
        self.center = (self.low + self.high) / 2
        self.width = self.high - self.low
        self._keys = np.repeat(np.arange(len(counts)), counts) * len(self.lines) + self.line

    def edges(self, block: int) -> Array:
        """Return the snapped coordinates of a block's edges, shape (cells along the axis + 1,)."""
        return self.low[self.first[block] : self.first[block + 1]]

    def interval_above(self, block: Array | int, line: Array) -> Array:
        """Return the block's interval that contains the points just above each line."""
        return np.searchsorted(self._keys, block * len(self.lines) + line, side="right") - 1

    def interval_below(self, block: Array | int, line: Array) -> Array:
        """Return the block's interval that contains the points just below each line."""
        return np.searchsorted(self._keys, block * len(self.lines) + line, side="left") - 1

    def place(self, coordinates: Array) -> tuple[Array, Array]:
        """Return the last line at or below each coordinate (-1 if none), and whether the coordinate lies on it."""
        line = np.searchsorted(self.lines - self.tolerance, coordinates, side="right") - 1
        return line, np.abs(coordinates - self.lines[line]) <= self.tolerance[line]

    def snap(self, coordinates: Array) -> Array:
        """Return the coordinates, with those that are within tolerance of a line moved onto it."""
        line, on_line = self.place(coordinates)
        return np.where(on_line, self.lines[line], coordinates)
