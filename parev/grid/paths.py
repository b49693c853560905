"""The cells that straight segments pass through."""

import numpy as np

from parev.arrays import Array
from parev.grid.boxes import clip_segment
from parev.grid.grid import Grid

_GRAZE = 1e-9  # a piece shorter than this fraction of its segment only touches a corner


def trace(grid: Grid, segments: Array) -> tuple[Array, Array]:
    """Cut segments (n, 2, dimension) at the cells' faces, and return each piece's natural cell and its two ends.

    Pieces outside the grid are left out. If all segments are points, each gives one piece.
    """
    are_points = (segments[:, 0] == segments[:, 1]).all()
    ends = segments if are_points else np.concatenate([_pieces(grid, *segment) for segment in grid.snap(segments)])
    cells = grid.locate(ends.mean(axis=1))
    return cells[cells >= 0], ends[cells >= 0]


def _pieces(grid: Grid, start: Array, end: Array) -> Array:
    cuts = [np.array([0.0, 1.0])]
    enter, leave = clip_segment(start, end, grid.lower, grid.upper)
    for block in np.flatnonzero(enter <= leave):
        for axis in np.flatnonzero(end != start):
            crossings = (grid.blocks[block].edges[axis] - start[axis]) / (end[axis] - start[axis])
            cuts.append(crossings[(crossings >= enter[block]) & (crossings <= leave[block])])
    fractions = np.unique(np.concatenate(cuts))
    points = start + fractions[np.append(True, np.diff(fractions) > _GRAZE), None] * (end - start)
    return np.stack([points[:-1], points[1:]], axis=1)
