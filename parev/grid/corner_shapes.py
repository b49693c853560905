"""Places points in the trilinear shapes of a corner-point grid's cells, to which their centres and volumes belong.

`corner_search` follows the pillars instead. Where these twist, the two can be several thin cells apart.
"""

import numpy as np

from parev.arrays import Array, ragged_ranges
from parev.grid.boxes import touching_between
from parev.grid.cells import Cells
from parev.grid.corner_points import CornerPoints, batches
from parev.grid.corner_search import HIGHEST, fractions_between_pillars
from parev.grid.geometry import Geometry
from parev.grid.grid import Grid
from parev.grid.hexahedra import Hexahedra
from parev.grid.pillars import INSIDE, on_lines

_MOST_MOVES = 12  # from one part of a refined cell to another
_VAST = 30.0  # as a multiple of the smallest area among the columns that hold a point


def place_points(geometry: Geometry, grid: Grid, points: Array) -> Array:
    """Return the grid coordinates of points in space, as `Geometry.to_grid` does, but true to the cells of `grid`.

    On a corner-point grid a point gets its fractions in the shape that holds it. In a sliver between shapes, as at a
    fault or at the edge of a refined region, it gets those between the pillars.
    """
    if not isinstance(geometry, CornerPoints):
        return geometry.to_grid(points)
    return np.concatenate([_place(geometry, grid, points[part]) for part in batches(len(points))])


def _place(geometry: CornerPoints, grid: Grid, points: Array) -> Array:
    point, parents = _candidates(geometry, points)
    fractions, area = fractions_between_pillars(geometry, parents, points[point])
    coordinates = _coordinates(parents, np.nan_to_num(fractions, nan=0.5))
    in_shapes, own_fractions = _walk(geometry, grid, parents, coordinates, points[point])
    in_shape = _are_inside(own_fractions)
    fractions[in_shape] = own_fractions[in_shape]
    coordinates[in_shape] = in_shapes[in_shape]
    holds = np.flatnonzero(_are_inside(fractions))
    point = point[holds]
    fractions = fractions[holds]

    # Unused pillars may hold any numbers, and span vast columns that overlap the real ones.
    smallest = np.full(len(points), np.inf)
    np.fmin.at(smallest, point, area[holds])
    is_vast = area[holds] > _VAST * smallest[point]
    # A point on a face belongs to the cell on its high side. Where shapes overlap, the nearer centre wins.
    high_sides = (fractions > 1 - INSIDE).sum(axis=1)
    order = np.lexsort([np.abs(fractions - 0.5).max(axis=1), high_sides, ~in_shape[holds], is_vast, point])
    found, first = np.unique(point[order], return_index=True)
    placed = np.full(points.shape, np.nan)
    placed[found] = coordinates[holds[order[first]]]
    return placed


def _candidates(geometry: CornerPoints, points: Array) -> tuple[Array, Cells]:
    """Return pairs of a point and an unrefined cell, among which are all whose shapes or parts hold the point."""
    pillars = geometry.pillars
    point, column = touching_between(np.stack([points[:, :2]] * 2, axis=1), pillars.boxes)
    columns, column = np.unique(column, return_inverse=True)
    owner, cells = pillars.top_cells(columns).rows(2)
    depths = geometry.depths(cells).reshape(-1, 4, 2)
    spans = np.c_[depths[..., 0].min(axis=1), depths[..., 1].max(axis=1)]
    spans[~(depths[..., 1] > depths[..., 0]).any(axis=1)] = np.nan
    spans += INSIDE * np.diff(spans) * [-1, 1]

    pair, cell = ragged_ranges(np.searchsorted(owner, column), np.searchsorted(owner, column, "right"))
    point = point[pair]
    at_depth = (spans[cell, 0] <= points[point, 2]) & (points[point, 2] <= spans[cell, 1])
    point = point[at_depth]
    near, cell = np.unique(cell[at_depth], return_inverse=True)
    plan = on_lines(pillars.lines(cells[near]).reshape(-1, 4, 1, 4), spans[near, None])[..., :2]
    lower = plan.min(axis=(1, 2))
    upper = plan.max(axis=(1, 2))
    in_plan = (np.abs(points[point, :2] - (lower + upper)[cell] / 2) <= (0.5 + INSIDE) * (upper - lower)[cell]).all(1)
    return point[in_plan], cells[near[cell[in_plan]]]


def _walk(geometry: CornerPoints, grid: Grid, parents: Cells, start: Array, points: Array) -> tuple[Array, Array]:
    """Move from grid coordinates in some unrefined cells to the part of each whose shape is nearest to its point.

    Return the point's grid coordinates and its fractions in that part, both (n, 3).
    """
    coordinates = start.copy()
    fractions = np.empty(points.shape)
    natural = grid.locate(coordinates)
    moving = np.arange(len(points))
    for _ in range(_MOST_MOVES):
        cells = Cells.numbered(grid, natural[moving])
        shapes = Hexahedra.of(geometry.corners(cells) - points[moving, None, None, None])
        estimate, is_exact = shapes.fractions_of_origin((coordinates[moving] - cells.lower()) / cells.widths())
        fractions[moving] = np.where(is_exact[:, None], estimate, np.nan)
        coordinates[moving] = _coordinates(cells, estimate)

        own = parents[moving]
        wanted = _coordinates(own, (cells.lower() + estimate * cells.widths() - own.lower()) / own.widths())
        reached = grid.locate(wanted)
        moves = (reached != natural[moving]) & ~_are_inside(fractions[moving])
        moving = moving[moves]
        if not len(moving):
            break
        natural[moving] = reached[moves]
        coordinates[moving] = wanted[moves]
    return coordinates, fractions


def _coordinates(cells: Cells, fractions: Array) -> Array:
    return cells.lower() + fractions.clip(0, HIGHEST) * cells.widths()


def _are_inside(fractions: Array) -> Array:
    return (np.abs(fractions - 0.5) <= 0.5 + INSIDE).all(axis=1)
