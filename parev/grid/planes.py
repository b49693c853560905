"""Flat rectangles that cut through the grid, such as barriers. A plane is its (lower, upper) corners."""

from collections.abc import Iterable
from itertools import product

import numpy as np

from parev.arrays import Array
from parev.grid.block import SNAP
from parev.grid.cells import Cells
from parev.grid.grid import Grid


def normal_axis(plane: Array) -> int:
    """Return the axis along which a plane is flat."""
    return int((plane[0] == plane[1]).argmax())


def separates(plane: Array, start: Array, end: Array) -> Array:
    """Return whether each segment passes through a plane. A point in the plane counts as on its higher side."""
    lower, upper = plane
    normal = normal_axis(plane)
    slack = SNAP**2 * np.abs(end - start).max(axis=1) + 8 * np.spacing(np.abs(plane).max())
    crosses = (start[:, normal] < lower[normal] - slack) != (end[:, normal] < lower[normal] - slack)
    with np.errstate(all="ignore"):
        point = start + (end - start) * ((lower - start) / (end - start))[:, normal, None] + slack[:, None]
    return crosses & np.delete((lower <= point) & (point < upper), normal, axis=1).all(axis=1)


def locate_beside(grid: Grid, planes: Iterable[Array], points: Array) -> Array:
    """Return the natural number of the cell that stands for each point, or -1 outside the grid.

    That is the point's own cell, unless a plane runs between the point and that cell's centre. Then it is the next
    cell on the point's side of the plane.
    """
    natural = grid.locate(points)
    inside = natural >= 0
    points = points[inside]
    for plane in planes:
        cells = Cells.numbered(grid, natural[inside])
        beyond = cells.centers() + 0.501 * cells.widths() * np.sign(points - cells.centers())
        neighbour = grid.locate(np.where(plane[0] == plane[1], beyond, points))
        moves = separates(plane, points, cells.centers()) & (neighbour >= 0)
        natural[inside] = np.where(moves, neighbour, natural[inside])
    return natural


def cells_around(grid: Grid, planes: Iterable[Array], natural: Array) -> tuple[Array, Array]:
    """Return the cells just beyond the middle of some cells' faces, edges and corners, with their centres.

    The natural numbers are (cells, 3^dimension), with -1 outside the grid or behind a plane. Along the second index,
    the steps -1, 0 and +1 in x run fastest, so the middle entry is the cell itself.
    """
    unique, position = np.unique(natural, return_inverse=True)
    cells = Cells.numbered(grid, unique)
    steps = np.array(list(product((-1, 0, 1), repeat=grid.dimension)))[:, ::-1]
    own_centers = np.repeat(cells.centers(), len(steps), axis=0)
    beyond = own_centers + (0.501 * cells.widths()[:, None] * steps).reshape(-1, grid.dimension)
    around = grid.locate(beyond)
    centers = Cells.numbered(grid, around.clip(min=0)).centers()
    for plane in planes:
        around[separates(plane, own_centers, centers)] = -1
    return around.reshape(-1, len(steps))[position], centers.reshape(-1, *steps.shape)[position]
