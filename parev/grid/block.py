"""One box with a tensor grid."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from parev.arrays import Array

AXES = "xyz"
# Coordinates closer than this share of a cell are one coordinate, written twice with different rounding.
SNAP = 1e-5


@dataclass(frozen=True)
class Block:
    edges: tuple[Array, ...]
    parent: int = 0  # the block of the case that this one is, or was cut from

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(edges) - 1 for edges in self.edges)

    @property
    def lower(self) -> Array:
        return np.array([edges[0] for edges in self.edges])

    @property
    def upper(self) -> Array:
        return np.array([edges[-1] for edges in self.edges])

    def part(self, start: Sequence[int] | Array, stop: Sequence[int] | Array) -> "Block":
        """The cells from index `start` up to `stop`."""
        return Block(tuple(edges[i : j + 1] for edges, i, j in zip(self.edges, start, stop)), self.parent)

    def split(self, ratio: Sequence[int]) -> "Block":
        """The same box, with each cell cut evenly into `ratio` cells along each axis."""
        edges = (
            np.interp(np.arange((len(e) - 1) * r + 1) / r, np.arange(len(e)), e) for e, r in zip(self.edges, ratio)
        )
        return Block(tuple(edges), self.parent)

    def cells_cut_by(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """The index range of the cells that reach into a box. Along an axis where the box is flat, the higher cell."""
        start = []
        stop = []
        for edges, low, high in zip(self.edges, lower, upper):
            slack = SNAP * np.diff(edges)
            first = int(np.searchsorted(edges[1:] - slack, low, side="right"))
            last = int(np.searchsorted(edges[:-1] + slack, high, side="left"))
            if last == first < len(slack) and abs(low - edges[first]) <= slack[first]:
                last += 1
            start.append(first)
            stop.append(last)
        return np.array(start), np.array(stop)
