"""The rock at a well's screen, where the screen meets only a part of an upscaled cell."""

import numpy as np

from parev.arrays import Array
from parev.build.rock import RockReader
from parev.build.well_pieces import WellPieces
from parev.case.case import Case
from parev.grid.block import AXES, SNAP, Block
from parev.grid.cells import Cells, Patches
from parev.grid.grid import Grid

_THINNEST = 1e-3  # of a slice, as a fraction of its cell's width


def screened_permeability(case: Case, pieces: WellPieces, of_cells: Array) -> Array:
    """Return the permeability that each piece meets, given that of its cell. Both are (pieces, dimension, dimension).

    The rock's data are upscaled over the slice of the cell that the piece is open to. Not collective.
    """
    hosts = Cells.numbered(case.grid, pieces.host)
    parents = case.grid.parents[hosts.block]
    whole = np.stack([hosts.lower(), hosts.upper()], axis=1)
    slices = _slices(pieces.ends, whole)
    partial = np.flatnonzero(_leaves_out_data(case, parents, whole, slices))
    permeability = of_cells.copy()
    if len(partial):
        grid = Grid([Block(tuple(slices[n].T), int(parents[n])) for n in partial])
        permeability[partial] = RockReader(case, Patches.whole(grid)).rock().permeability.matrices()
    return permeability


def _slices(ends: Array, cells: Array) -> Array:
    """Return the cells' boxes, cut down to the pieces' extents in depth and along each piece's main axis."""
    lower = ends.min(axis=1)
    upper = ends.max(axis=1)
    widths = cells[:, 1] - cells[:, 0]
    axes = np.arange(ends.shape[2])
    is_main = (axes == ((upper - lower) / widths).argmax(axis=1)[:, None]) & (upper > lower)
    lower = np.minimum(lower, cells[:, 1] - _THINNEST * widths)
    upper = np.maximum(upper, lower + _THINNEST * widths)
    return np.where((is_main | (axes == 2))[:, None], np.stack([lower, upper], axis=1), cells)


def _leaves_out_data(case: Case, parents: Array, cells: Array, slices: Array) -> Array:
    """Return whether each cell holds several cells of data along an axis on which its slice is shorter."""
    slack = SNAP * (cells[:, 1] - cells[:, 0])
    is_shorter = np.abs(slices - cells).max(axis=1) > slack
    found = np.zeros(len(cells), bool)
    for parent in np.unique(parents):
        fields = case.rock[parent]
        grids = [grid for key in (*AXES, "active") if key in fields and (grid := fields[key].grid)]
        for axis, edges in (pair for grid in grids for pair in enumerate(grid.edges)):
            first = np.searchsorted(edges, cells[:, 0, axis] + slack[:, axis])
            last = np.searchsorted(edges, cells[:, 1, axis] - slack[:, axis])
            found |= (parents == parent) & is_shorter[:, axis] & (last > first)
    return found
