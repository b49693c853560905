"""Which cells of a corner-point grid a refinement reaches."""

from typing import TYPE_CHECKING

import numpy as np

from parev.arrays import Array
from parev.grid.block import SNAP, Block
from parev.grid.boxes import cover
from parev.grid.cells import Cells, Patches
from parev.grid.corner_search import top_and_bottom
from parev.grid.grid import Grid
from parev.grid.hexahedra import between
from parev.grid.pillars import on_lines
from parev.grid.refine import Marker

if TYPE_CHECKING:
    from parev.grid.corner_points import CornerPoints

_JUNK = 1e6  # m: no real cell is as long


def in_box(geometry: "CornerPoints", box: Array) -> Marker:
    """Return a marker for the cells whose own bounding boxes overlap a box in space."""
    bounds = geometry.bounds
    holds_all = (box[0] <= bounds[0]).all() and (box[1] >= bounds[1]).all()

    def mark(block: Block) -> list[Array]:
        if holds_all:
            return [np.array([np.zeros(3, int), block.shape])]
        cells = Patches.whole(Grid([block])).cells()
        plan = geometry.pillars.boxes[geometry.pillars.columns(geometry.parents(cells))]
        near = np.flatnonzero(((plan[:, 0] <= box[1, :2]) & (plan[:, 1] >= box[0, :2])).all(axis=1))
        corners = geometry.corners(cells[near]).reshape(-1, 8, 3)
        lower = corners.min(axis=1)
        upper = corners.max(axis=1)
        slack = SNAP * (upper - lower)
        starts_before_end = np.where(box[0] == box[1], lower - slack <= box[1], lower + slack < box[1])
        marked = np.zeros(len(cells), bool)
        marked[near] = (starts_before_end & (upper - slack > box[0])).all(axis=1)
        return list(cover(marked.reshape(block.shape, order="F")))

    return mark


def boxes_around(geometry: "CornerPoints", segments: Array, distance: float) -> Array:
    """Return a box in grid coordinates for each segment, which lies in one unrefined cell.

    The box reaches `distance` beyond the segment along each grid axis: horizontally along the rows, and in depth
    down the column.
    """
    base = geometry.base
    cells = Cells.numbered(base, base.locate(segments.mean(axis=1)))
    across = ((segments.mean(axis=1) - cells.lower()) / cells.widths())[:, :2]
    depth = geometry.to_space(cells, segments.mean(axis=1))[:, 2]
    boxes = np.sort(segments, axis=1)
    for axis in range(3):
        owner, row = cells.rows(axis)
        if axis == 2:
            lengths = np.diff(top_and_bottom(geometry.depths(row), across[owner]))[:, 0]
        else:
            lines = np.moveaxis(geometry.pillars.lines(row), 2 - axis, 1)
            ends = on_lines(between(lines[:, 0], lines[:, 1], across[owner, 1 - axis, None, None]), depth[owner, None])
            lengths = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
        boxes[:, :, axis] = _widened(boxes[:, :, axis], cells, axis, owner, row, lengths, distance)
    return boxes


def _widened(ranges: Array, cells: Cells, axis: int, owner: Array, row: Cells, lengths: Array, reach: float) -> Array:
    """Move both ends of each range outwards by `reach` in space, given the lengths of the cells in its row."""
    if not reach:
        return ranges
    first = np.searchsorted(owner, np.arange(len(cells)))
    last = np.append(first[1:], len(owner)) - 1
    own = first + cells.intervals[axis] - row.intervals[axis, first]
    low = row.grid.axes[axis].low[row.intervals[axis]]
    # A cell with junk in its corners counts as having no length. It would stop the reach, and swamp the sum below.
    lengths = np.maximum(np.where(lengths < _JUNK, lengths, 0), SNAP * reach)
    per_length = row.width(axis) / lengths
    starts = np.cumsum(lengths) - lengths
    wanted = starts[own, None] + (ranges - low[own, None]) / per_length[own, None] + [-reach, reach]
    # Past the end of its block, a range goes on at the rate of the last cell.
    cell = (np.searchsorted(starts, wanted, side="right") - 1).clip(first[:, None], last[:, None])
    return low[cell] + (wanted - starts[cell]) * per_length[cell]
