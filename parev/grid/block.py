"""A box with a tensor-product grid."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from parev.arrays import Array

AXES = "xyz"
# Coordinates that differ by less than this fraction of a cell's width count as equal, to allow for rounded input.
SNAP = 1e-5


@dataclass(frozen=True)
class Block:
    """An axis-parallel box of cells. `edges` holds the ascending edge coordinates along each axis, in metres."""

    edges: tuple[Array, ...]
    parent: int = 0  # the index of the case's block that this one comes from

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of cells along each axis."""
        return tuple(len(edges) - 1 for edges in self.edges)

    @property
    def lower(self) -> Array:
        """The lower corner, shape (dimension,)."""
        return np.array([edges[0] for edges in self.edges])

    @property
    def upper(self) -> Array:
        """The upper corner, shape (dimension,)."""
        return np.array([edges[-1] for edges in self.edges])

    def part(self, start: Sequence[int] | Array, stop: Sequence[int] | Array) -> "Block":
        """Return the block of the cells from index `start` up to, but not including, `stop` along each axis."""
        return Block(tuple(edges[i : j + 1] for edges, i, j in zip(self.edges, start, stop)), self.parent)

    def split(self, ratio: Sequence[int]) -> "Block":
        """Return the same box with each cell divided evenly into `ratio[a]` cells along axis a."""
        edges = (
            np.interp(np.arange((len(e) - 1) * r + 1) / r, np.arange(len(e)), e) for e, r in zip(self.edges, ratio)
        )
        return Block(tuple(edges), self.parent)

    def cells_cut_by(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """Return the start and stop indices, each of shape (dimension,), of the cells that overlap a box.

        If the box has no thickness along an axis and lies on an edge, the cell above that edge is chosen.
        """
        start = []
        stop = []
        for edges, low, high in zip(self.edges, lower, upper):
            tolerance = SNAP * np.diff(edges)
            first = int(np.searchsorted(edges[1:] - tolerance, low, side="right"))
            last = int(np.searchsorted(edges[:-1] + tolerance, high, side="left"))
            if last == first < len(tolerance) and abs(low - edges[first]) <= tolerance[first]:
                last += 1
            start.append(first)
            stop.append(last)
        return np.array(start), np.array(stop)
