"""Finds the prisms that hold points, and those that segments pass through."""

from typing import TYPE_CHECKING

import numpy as np

from parev.arrays import Array, divide
from parev.grid.boxes import clip_segment, touching_between
from parev.grid.plan import cross, norm

if TYPE_CHECKING:
    from parev.grid.prisms import Prisms

_AT_ONCE = 2**15  # points
_MOST_BESIDE = 32  # columns
_ON_FACE = 1e-9  # of a cell's thickness
_GRAZE = 1e-9  # a piece shorter than this fraction of its segment only touches a corner
_INSIDE = 2e-5  # of a layer: further from its bottom than a `Grid` snaps


def to_grid(prisms: "Prisms", points: Array) -> Array:
    """Return the grid coordinates of points (points, 3), or -1 for those in no cell.

    Where columns overlap, an active cell comes first. A point between two layers is in the lower one.
    """
    found = np.full(points.shape, -1.0)
    for start in range(0, len(points), _AT_ONCE):
        batch = points[start : start + _AT_ONCE]
        point, column, rank = prisms.plan.columns_at(batch[:, :2])
        parents, position = np.unique(prisms.plan.source[column], return_inverse=True)
        top, bottom, presence = (values[position] for values in prisms.layers(parents))
        depth = divide(top - batch[point, 2:], top - bottom)
        pair, layer = np.nonzero((top > bottom) & (np.abs(depth - 0.5) <= 0.5 + _ON_FACE))
        depth = depth[pair, layer]
        order = np.lexsort([column[pair], depth > 1 - _ON_FACE, rank[pair], presence[pair, layer] <= 0, point[pair]])
        best = order[np.unique(point[pair][order], return_index=True)[1]]
        along = prisms.grid.axes[0].center[column[pair[best]]]
        down = layer[best] + depth[best].clip(0, 1 - _INSIDE)
        found[start + point[pair[best]]] = np.c_[along, np.full(len(best), 0.5), down]
    return found


def neighbours(prisms: "Prisms", natural: Array) -> Array:
    """Return the cells above, below and beside some natural cells, as (cells, an even number), filled up with -1.

    A column is beside another if the rectangles around them touch. Of many, the nearest are kept.
    """
    plan = prisms.plan
    level, column = np.divmod(natural, len(plan))
    columns, position = np.unique(column, return_inverse=True)
    own, other = touching_between(plan.boxes[columns] + [[-plan.tolerance], [plan.tolerance]], plan.boxes)
    order = np.lexsort([other, norm(plan.centers[other] - plan.centers[columns[own]]), own])
    order = order[(other != columns[own])[order]]
    own = own[order]
    place = np.arange(len(own)) - np.searchsorted(own, own)
    width = min(2 * (place.max(initial=0) // 2 + 1), _MOST_BESIDE)
    beside = np.full((len(columns), width), -1)
    beside[own[place < width], place[place < width]] = other[order][place < width]
    beside = beside[position]
    stacked = natural[:, None] + [-len(plan), len(plan)]
    stacked[(stacked < 0) | (stacked >= prisms.grid.cell_count)] = -1
    return np.c_[stacked, np.where(beside >= 0, beside + len(plan) * level[:, None], -1)]


def trace(prisms: "Prisms", segments: Array) -> tuple[Array, Array]:
    """Cut segments (n, 2, 3) at the faces of the refined cells. Return the pieces' ends in space and in the grid."""
    pieces = [_pieces(prisms, start, end) for start, end in segments]
    in_space, in_grid = map(np.concatenate, zip(*pieces))
    return in_space, in_grid


def _pieces(prisms: "Prisms", start: Array, end: Array) -> tuple[Array, Array]:
    step = end - start
    cuts = _cuts(prisms, start, end)
    middles = to_grid(prisms, start + (cuts[:-1] + cuts[1:])[:, None] / 2 * step)
    cell = prisms.grid.locate(middles)
    # A cut may belong to another column that the segment only comes near.
    first = np.flatnonzero(np.diff(cell, prepend=-2))
    fractions = np.c_[cuts[first], cuts[np.append(first[1:], len(cell))]][cell[first] >= 0]
    middles = middles[first][cell[first] >= 0]
    in_space = start + fractions[:, :, None] * step

    layer = middles[:, 2].astype(int)
    top, bottom, _ = (values[np.arange(len(layer)), layer, None] for values in prisms.layers(middles[:, 0].astype(int)))
    in_grid = np.stack([middles, middles], axis=1)
    if step[2]:
        in_grid[:, :, 2] = layer[:, None] + ((top - in_space[:, :, 2]) / (top - bottom)).clip(0, 1)
    return in_space, in_grid


def _cuts(prisms: "Prisms", start: Array, end: Array) -> Array:
    """Return ascending fractions of a segment, from 0 to 1, among which are all at which it changes cells."""
    plan = prisms.plan
    step = end - start
    enter, leave = clip_segment(
        start[:2], end[:2], plan.boxes[:, 0] - plan.tolerance, plan.boxes[:, 1] + plan.tolerance
    )
    near = np.flatnonzero(enter <= leave)
    polygons = plan.polygons(near)
    sides = polygons.sides()
    across = divide(cross(polygons.points - start[:2], sides), cross(step[:2], sides))

    top, bottom, _ = prisms.layers(np.unique(plan.source[near]))
    layer = prisms.levels[:-1].astype(int)
    depths = np.stack([prisms.levels[:-1], prisms.levels[1:]])[:, None] - layer
    down = divide(top[:, layer] * (1 - depths) + bottom[:, layer] * depths - start[2], step[2])

    cuts = np.append(across, down)
    cuts = np.unique(cuts[(cuts > _GRAZE) & (cuts < 1 - _GRAZE)])
    return np.concatenate([[0.0], cuts[np.diff(cuts, prepend=0) > _GRAZE], [1.0]])
