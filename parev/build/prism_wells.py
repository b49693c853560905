"""Where wells run through prisms, whose grid coordinates say nothing of the place within a column."""

import numpy as np

from parev.arrays import Array, ragged_ranges
from parev.case.well_paths import center_lines, ends_in_space
from parev.grid.cells import Cells
from parev.grid.prisms import Prisms


def completion_pieces(prisms: Prisms, parents: Cells, axes: Array) -> tuple[Array, Array, Array]:
    """Cut the centre lines of unrefined cells at the refined ones.

    Return each piece's line, and its ends in grid coordinates and in space, as (pieces, 2, 3).
    """
    whole = center_lines(parents, axes)
    whole_in_space = ends_in_space(prisms, parents, whole)
    is_level = axes < 2
    layer = parents.intervals[2]
    line, level = ragged_ranges(prisms.levels.searchsorted(layer), prisms.levels.searchsorted(layer + 1))
    spans = prisms.levels[np.c_[level, level + 1]]
    is_kept = ~is_level[line] | ((spans[:, 0] <= layer[line] + 0.5) & (layer[line] + 0.5 < spans[:, 1]))
    line = line[is_kept]
    ends = whole[line]
    ends[:, :, 2] = np.where(is_level[line, None], ends[:, :, 2], spans[is_kept])
    pieces = [(line, ends, ends_in_space(prisms, parents[line], ends))]

    # Only a level line in a split column meets other parts than the one at the centre.
    is_split = np.bincount(prisms.plan.source)[parents.intervals[0]] > 1
    for n in np.flatnonzero(is_level & is_split & (prisms.of_parents(parents).presence > 0)):
        in_space, in_grid = prisms.trace(whole_in_space[n : n + 1])
        is_own = in_grid[:, 0, 0].astype(int) == parents.intervals[0, n]
        is_other = pieces[0][0] != n
        pieces[0] = (pieces[0][0][is_other], pieces[0][1][is_other], pieces[0][2][is_other])
        pieces.append((np.full(is_own.sum(), n), in_grid[is_own], in_space[is_own]))
    line, ends, in_space = map(np.concatenate, zip(*pieces))
    return line, ends, in_space


def shares_of_axes(prisms: Prisms, cells: Cells, in_space: Array) -> Array:
    """Return the length of one piece in each cell along the cell's axes, as fractions of them, (cells, 3)."""
    axes = prisms.axes(cells)
    shares = np.abs(np.einsum("cax,cx->ca", axes, in_space[:, 1] - in_space[:, 0])) / (axes**2).sum(axis=2)
    return shares * (shares > 1e-9)
