"""Flat rectangles that cut through the grid, such as barriers.

A plane is its (lower, upper) corners, so a set of planes has shape (planes, 2, dimension).
"""

from collections.abc import Sequence
from itertools import product

import numpy as np

from parev.arrays import Array
from parev.grid.block import SNAP
from parev.grid.boxes import touching_between
from parev.grid.cells import Cells
from parev.grid.grid import Grid

Planes = Array | Sequence[Array]
_BEYOND = 0.501  # in widths from a cell's centre: just inside the next cell


def normal_axes(planes: Array) -> Array:
    """Return the axis along which each plane is flat."""
    return (planes[:, 0] == planes[:, 1]).argmax(axis=1)


def crossings(planes: Planes, start: Array, end: Array) -> tuple[Array, Array]:
    """Return the plane and the segment of every place where a segment passes through a plane, ordered by plane.

    `start` and `end` have shape (segments, dimension). A point in a plane counts as on its higher side.
    """
    if not len(planes):
        return np.empty(0, int), np.empty(0, int)
    planes = np.asarray(planes)
    slack = SNAP**2 * np.abs(end - start).max(axis=1, keepdims=True)
    rounding = 8 * np.spacing(np.abs(planes).max(axis=(1, 2)))[:, None]
    margin = 2 * (slack + rounding.max())
    reach = np.stack([np.minimum(start, end) - margin, np.maximum(start, end) + margin], axis=1)
    plane, segment = touching_between(planes, reach)

    lower = planes[plane, 0]
    upper = planes[plane, 1]
    start = start[segment]
    end = end[segment]
    slack = slack[segment] + rounding[plane]
    is_normal = np.arange(start.shape[1]) == normal_axes(planes)[plane, None]
    crosses = ((start < lower - slack) != (end < lower - slack))[is_normal]
    with np.errstate(all="ignore"):
        point = start + (end - start) * ((lower - start) / (end - start))[is_normal][:, None] + slack
    found = np.flatnonzero(crosses & (is_normal | ((lower <= point) & (point < upper))).all(axis=1))
    found = found[np.argsort(plane[found], kind="stable")]
    return plane[found], segment[found]


def cut_segments(planes: Array, segments: Array) -> tuple[Array, Array]:
    """Cut segments (n, 2, dimension) where they pass through planes. Return each piece's segment and its two ends."""
    plane, crossed = crossings(planes, segments[:, 0], segments[:, 1])
    normal = normal_axes(planes)[plane]
    start, end = segments[crossed, :, normal].T
    fraction = (planes[plane, 0, normal] - start) / (end - start)
    return cut_at(segments, crossed, fraction)


def cut_at(segments: Array, crossed: Array, fraction: Array) -> tuple[Array, Array]:
    """Cut the segments `crossed` at a fraction of each. Return each piece's segment and its two ends."""
    inner = (fraction > SNAP) & (fraction < 1 - SNAP)
    cuts = np.r_[np.c_[np.arange(len(segments)), np.zeros(len(segments))], np.c_[crossed, fraction][inner]]
    cuts = np.unique(cuts, axis=0)
    segment = cuts[:, 0].astype(int)
    pieces = segments[segment]
    pieces[:, 0] += cuts[:, 1:] * (pieces[:, 1] - pieces[:, 0])
    followed = np.flatnonzero(segment[:-1] == segment[1:])
    pieces[followed, 1] = pieces[followed + 1, 0]
    return segment, pieces


def hiding_planes(planes: Planes, points: Array, cells: Cells) -> tuple[Array, Array]:
    """Return the plane and the point of every pair in which the plane lies between the point and its cell's centre."""
    # The line of sight is turned a little, or it could slip through the very corner in which two planes meet.
    nudge = SNAP / 100 * np.pi ** np.arange(points.shape[1]) * cells.widths()
    return crossings(planes, points, cells.centers() + nudge)


def locate_beside(grid: Grid, planes: Planes, points: Array) -> Array:
    """Return the natural number of the cell that stands for each point, or -1 outside the grid.

    That is the point's own cell, unless a plane runs between the point and that cell's centre. Then it is the next
    cell on the point's side of the plane, if there is one and no other plane hides its centre.
    """
    own = grid.locate(points)
    if not len(planes):
        return own
    normals = normal_axes(np.asarray(planes))
    natural = own.copy()
    moved = np.array(points, float)
    hidden = np.flatnonzero(own >= 0)
    # In a corner between planes, a point takes one step along each of their normals.
    for steps_left in range(grid.dimension, -1, -1):
        cells = Cells.numbered(grid, natural[hidden])
        plane, which = hiding_planes(planes, points[hidden], cells)
        which, first = np.unique(which, return_index=True)
        hidden = hidden[which]
        if not steps_left or not len(hidden):
            break
        centers = cells[which].centers()
        beyond = centers + _BEYOND * cells[which].widths() * np.sign(points[hidden] - centers)
        normal = normals[plane[first]]
        moved[hidden, normal] = beyond[np.arange(len(hidden)), normal]
        neighbour = grid.locate(moved[hidden])
        natural[hidden] = np.where(neighbour >= 0, neighbour, natural[hidden])
    natural[hidden] = own[hidden]
    return natural


def spacing_across(grid: Grid, points: Array, normal: Array) -> Array:
    """Return the distance between the cell centres on the two sides of each point, along its axis `normal`, in metres.

    It is NaN if either side has no cell.
    """
    each = np.arange(len(points))
    own = grid.locate(points)
    cells = Cells.numbered(grid, own.clip(min=0))
    center = cells.centers()[each, normal]
    beyond = points.copy()
    beyond[each, normal] = (
        center + np.where(points[each, normal] > center, 1, -1) * _BEYOND * cells.widths()[each, normal]
    )
    other = grid.locate(beyond)
    other_center = Cells.numbered(grid, other.clip(min=0)).centers()[each, normal]
    return np.where((own >= 0) & (other >= 0), np.abs(other_center - center), np.nan)


def cells_around(grid: Grid, planes: Planes, natural: Array) -> tuple[Array, Array]:
    """Return the cells just beyond the middle of some cells' faces, edges and corners, with their centres.

    The natural numbers are (cells, 3^dimension), with -1 outside the grid or behind a plane. Along the second index,
    the steps -1, 0 and +1 in x run fastest, so the middle entry is the cell itself.
    """
    unique, position = np.unique(natural, return_inverse=True)
    cells = Cells.numbered(grid, unique)
    steps = np.array(list(product((-1, 0, 1), repeat=grid.dimension)))[:, ::-1]
    own_centers = np.repeat(cells.centers(), len(steps), axis=0)
    beyond = own_centers + (_BEYOND * cells.widths()[:, None] * steps).reshape(-1, grid.dimension)
    around = grid.locate(beyond)
    centers = Cells.numbered(grid, around.clip(min=0)).centers()
    around[crossings(planes, own_centers, centers)[1]] = -1
    return around.reshape(-1, len(steps))[position], centers.reshape(-1, *steps.shape)[position]
