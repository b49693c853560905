"""Follows the pillars of a corner-point grid to the cells that hold points, and that segments pass through."""

from typing import TYPE_CHECKING

import numpy as np

from parev.arrays import Array, divide
from parev.grid.block import SNAP
from parev.grid.boxes import clip_segment, touching_between
from parev.grid.cells import Cells
from parev.grid.hexahedra import between
from parev.grid.pillars import INSIDE, cross, on_lines

if TYPE_CHECKING:
    from parev.grid.corner_points import CornerPoints

# A point on a cell's high side is kept just inside, since the next cell in grid coordinates may be across a fault.
HIGHEST = 1 - 3 * SNAP
_GRAZE = 1e-9  # a piece shorter than this fraction of its segment only touches a corner
_SAMPLES = np.array([0.0, 0.5, 1.0])


def to_grid(geometry: "CornerPoints", points: Array) -> Array:
    """Return the grid coordinates of points in space, and NaN for those in no cell."""
    found, cells, fractions = _locate(geometry, points)
    coordinates = np.full(points.shape, np.nan)
    coordinates[found] = cells.lower() + fractions.clip(0, HIGHEST) * cells.widths()
    return coordinates


def trace(geometry: "CornerPoints", segments: Array) -> tuple[Array, Array]:
    """Return the ends of the pieces of segments within the unrefined cells, in space and in grid coordinates."""
    segment, span = _cut(np.arange(len(segments)), np.tile([0.0, 1.0], (len(segments), 1)), *_sides(geometry, segments))
    # Layers are curved along a piece, so a second pass sharpens the crossings that the first has found.
    for _ in range(2):
        segment, span = _cut(segment, span, *_surfaces(geometry, _along(segments[segment], span)))
    found, cells, _ = _locate(geometry, _along(segments[segment], span).mean(axis=1))
    segment = segment[found]
    span = span[found]
    if not len(found):
        return np.empty((0, 2, 3)), np.empty((0, 2, 3))

    starts = np.append(True, (np.diff([segment, cells.natural()]) != 0).any(axis=0) | (np.diff(found) > 1))
    cells = cells[starts]
    ends = _along(segments[segment[starts]], np.c_[span[starts, 0], span[np.roll(starts, -1), 1]])
    fractions = np.stack([_fractions(geometry, cells, ends[:, end]) for end in (0, 1)], axis=1)
    fractions = np.where((fractions > HIGHEST).all(axis=1, keepdims=True), HIGHEST, fractions)
    return ends, cells.lower()[:, None] + fractions * cells.widths()[:, None]


def top_and_bottom(depths: Array, across: Array) -> Array:
    """Return the depths (n, 2) of cells' tops and bottoms, at some fractions (n, 2) across their columns."""
    along_j = between(depths[:, 0], depths[:, 1], across[:, 0, None, None])
    return between(along_j[:, 0], along_j[:, 1], across[:, 1, None])


def fractions_between_pillars(geometry: "CornerPoints", cells: Cells, points: Array) -> tuple[Array, Array]:
    """Return each point's fractions (n, 3) in an unrefined cell, and the column's area there. Both may be NaN."""
    across, area = geometry.pillars.place(cells, points)
    top, bottom = top_and_bottom(geometry.depths(cells), across.clip(0, 1)).T
    return np.c_[across, np.where(bottom > top, divide(points[:, 2] - top, bottom - top), np.nan)], area


def _locate(geometry: "CornerPoints", points: Array) -> tuple[Array, Cells, Array]:
    """Return the points that lie in a cell, in ascending order, with that cell and their fractions (n, 3) in it."""
    point, tops, across, area = geometry.pillars.columns_at(points)
    column, cells = tops.rows(2)
    top, bottom = top_and_bottom(geometry.depths(cells), across[column]).T
    down = divide(points[point[column], 2] - top, bottom - top)
    inside = np.flatnonzero((bottom > top) & (down >= -INSIDE) & (down <= 1 + INSIDE))
    column = column[inside]
    fractions = np.c_[across[column], down[inside]]
    # A point on a face belongs to the cell on its high side. The smallest column wins, since unused pillars may hold
    # any numbers, and span vast columns that overlap the real ones.
    order = np.lexsort([area[column], (fractions > 1 - INSIDE).sum(axis=1), point[column]])
    found, first = np.unique(point[column][order], return_index=True)
    return found, cells[inside[order[first]]], fractions[order[first]]


def _fractions(geometry: "CornerPoints", cells: Cells, points: Array) -> Array:
    return np.nan_to_num(fractions_between_pillars(geometry, cells, points)[0], nan=0.5).clip(0, 1)


def _along(segments: Array, fractions: Array) -> Array:
    """Return the points at some fractions (n, m) of each segment, as (n, m, 3)."""
    return segments[:, :1] + fractions[:, :, None] * (segments[:, 1:] - segments[:, :1])


def _sides(geometry: "CornerPoints", segments: Array) -> tuple[Array, Array]:
    """Return the segments that may cross the side of a column, and the fractions at which they would."""
    pillars = geometry.pillars
    segment, column = touching_between(np.sort(segments[:, :, :2], axis=1), pillars.boxes)
    enter, leave = clip_segment(*segments[segment, :, :2].transpose(1, 0, 2), *pillars.boxes[column].transpose(1, 0, 2))
    segment = segment[enter <= leave]
    lines = pillars.lines(pillars.top_cells(column[enter <= leave]))[:, [0, 1, 1, 0], [0, 0, 1, 1]]
    points = _along(segments[segment], np.tile(_SAMPLES, (len(segment), 1)))[:, None]
    corners = on_lines(lines[:, :, None], points[..., 2]) - points
    side, fraction = _roots(cross(corners, np.roll(corners, 1, axis=1)).reshape(-1, 3))
    return segment[side // 4], fraction


def _surfaces(geometry: "CornerPoints", pieces: Array) -> tuple[Array, Array]:
    """Return the pieces, each within one column, that cross a cell's top or bottom, and the fractions there."""
    points = _along(pieces, np.tile(_SAMPLES, (len(pieces), 1)))
    piece, tops, _, _ = geometry.pillars.columns_at(points[:, 1])
    column, cells = tops.rows(2)
    depths = geometry.depths(cells)
    below = [
        sample[column, 2:] - top_and_bottom(depths, geometry.pillars.place(tops, sample)[0][column])
        for sample in points[piece].transpose(1, 0, 2)
    ]
    surface, fraction = _roots(np.stack(below, axis=-1).reshape(-1, 3))
    return piece[column[surface // 2]], fraction


def _roots(values: Array) -> tuple[Array, Array]:
    """Return the row and the place of each root in (0, 1) of the parabolas through values (n, 3) at 0, ½ and 1."""
    start, middle, end = values.T
    curvature = 2 * (start + end) - 4 * middle
    slope = end - start - curvature
    with np.errstate(all="ignore"):
        half = -(slope + np.copysign(np.sqrt(slope**2 - 4 * curvature * start), slope)) / 2
        roots = np.c_[start / half, half / curvature]
    row, which = np.nonzero((roots > 0) & (roots < 1))
    return row, roots[row, which]


def _cut(segment: Array, span: Array, piece: Array, fraction: Array) -> tuple[Array, Array]:
    """Cut pieces, each a `span` of a `segment`, at some fractions of their own lengths."""
    owner = np.r_[np.arange(len(span)), piece]
    start = np.r_[span[:, 0], between(span[piece, 0], span[piece, 1], fraction)]
    order = np.lexsort([start, segment[owner]])
    segment = segment[owner][order]
    start = start[order]
    kept = np.append(True, (np.diff(segment) > 0) | (np.diff(start) > _GRAZE)) & (start < 1 - _GRAZE)
    segment = segment[kept]
    start = start[kept]
    return segment, np.c_[start, np.where(np.diff(segment, append=-1) == 0, np.roll(start, -1), 1.0)]
