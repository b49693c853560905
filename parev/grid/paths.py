"""The cells that straight segments pass through."""

import numpy as np

from parev.arrays import Array
from parev.grid.boxes import clip_segment
from parev.grid.grid import Grid

_GRAZE = 1e-9  # a piece shorter than this share of its segment only touches a corner


def trace(grid: Grid, segments: Array) -> tuple[Array, Array]:
    """Cuts segments (n, 2, dimension) at the cells' faces. Gives each piece's natural cell and its two ends."""
    pieces = []
    for start, end in grid.snap(segments):
        shares = [np.array([0.0, 1.0])]
        enter, leave = clip_segment(start, end, grid.lower, grid.upper)
        for block in np.flatnonzero(enter <= leave):
            for axis in np.flatnonzero(end != start):
                crossings = (grid.blocks[block].edges[axis] - start[axis]) / (end[axis] - start[axis])
                shares.append(crossings[(crossings >= enter[block]) & (crossings <= leave[block])])
        share = np.unique(np.concatenate(shares))
        points = start + share[np.append(True, np.diff(share) > _GRAZE), None] * (end - start)
        pieces.append(np.stack([points[:-1], points[1:]], axis=1))
    ends = np.concatenate(pieces)
    cells = grid.locate(ends.mean(axis=1))
    return cells[cells >= 0], ends[cells >= 0]
