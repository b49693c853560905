"""Finds the prisms that hold points, and those that segments pass through."""

from typing import TYPE_CHECKING

import numpy as np

from parev.arrays import Array, divide
from parev.grid.boxes import clip_segment
from parev.grid.plan import cross

if TYPE_CHECKING:
    from parev.grid.prisms import Prisms

_AT_ONCE = 2**15  # points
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
