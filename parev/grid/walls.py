"""Upright walls along lines on the map, and which side of them a point is on.

A set of walls has shape (walls, 2, 2): the x and y of each one's two ends.
"""

from collections.abc import Callable

import numpy as np

from parev.arrays import Array, divide
from parev.grid.block import SNAP
from parev.grid.boxes import touching_between
from parev.grid.cells import Cells
from parev.grid.grid import Grid
from parev.grid.plan import cross
from parev.grid.planes import Planes, cells_around, crossings

NO_WALLS = np.empty((0, 2, 2))


def wall_crossings(walls: Array, start: Array, end: Array) -> tuple[Array, Array, Array]:
    """Return the wall, the segment and the fraction of that segment at every place where one passes through a wall.

    `start` and `end` have shape (segments, dimension).
    """
    if not len(walls) or not len(start):
        return np.empty(0, int), np.empty(0, int), np.empty(0)
    segments = np.stack([start[:, :2], end[:, :2]], axis=1)
    wall, segment = touching_between(np.sort(walls, axis=1), np.sort(segments, axis=1))
    before, after = _sides(walls[wall], segments[segment])
    first, second = _sides(segments[segment], walls[wall])
    crosses = ((before > 0) != (after > 0)) & ((first > 0) != (second > 0))
    return wall[crosses], segment[crosses], divide(before, before - after)[crosses]


def hiding_walls(walls: Array, points: Array, centers: Array) -> tuple[Array, Array]:
    """Return the wall and the point of every pair in which the wall lies between the point and its centre.

    A point on a wall counts as on both its sides.
    """
    wall, point, fraction = wall_crossings(walls, points, centers)
    return wall[fraction > 10 * SNAP], point[fraction > 10 * SNAP]


def cells_in_sight(
    grid: Grid, planes: Planes, walls: Array, points: Array, natural: Array, is_active: Callable[[Array], Array]
) -> Array:
    """Return the natural cells of some points among boxes, with those that a wall hides replaced.

    The nearest active cell beside the hidden one takes its place, if its centre is behind no wall and no plane.
    `is_active` takes natural numbers. If it is collective, all ranks must give the same points.
    """
    inside = np.flatnonzero(natural >= 0)
    if not len(walls) or not len(inside):
        return natural
    hidden = inside[np.unique(hiding_walls(walls, points[inside], Cells.numbered(grid, natural[inside]).centers())[1])]
    if not len(hidden):
        return natural
    same_layer = slice(9, 18) if grid.dimension == 3 else slice(None)
    around, centers = (values[:, same_layer] for values in cells_around(grid, [], natural[hidden]))
    centers = centers.reshape(-1, grid.dimension)
    starts = np.repeat(points[hidden], around.shape[1], axis=0)
    is_open = (around >= 0) & is_active(around.ravel()).reshape(around.shape)
    is_open &= is_open[:, [around.shape[1] // 2]]  # a point in an inactive cell stays there
    distance = np.where(is_open.ravel(), np.linalg.norm(centers - starts, axis=1), np.inf)
    distance[hiding_walls(walls, starts, centers)[1]] = np.inf
    distance[crossings(planes, starts, centers)[1]] = np.inf
    distance = distance.reshape(around.shape)
    found = np.flatnonzero(np.isfinite(distance).any(axis=1))
    natural = natural.copy()
    natural[hidden[found]] = around[found, distance[found].argmin(axis=1)]
    return natural


def _sides(lines: Array, segments: Array) -> Array:
    """Return the signed distances of each segment's two ends from a line, times the line's length, as (2, n)."""
    return cross(lines[:, 1:] - lines[:, :1], segments - lines[:, :1]).T
