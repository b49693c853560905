"""Points with the cells around them, from which a pressure at each point is found."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import ClassVar

import numpy as np

from parev.arrays import Array
from parev.grid.cells import Cells
from parev.grid.corner_shapes import place_points
from parev.grid.geometry import Geometry
from parev.grid.grid import Grid
from parev.grid.planes import Planes, cells_around, locate_beside
from parev.grid.prism_search import neighbours
from parev.grid.prisms import Prisms
from parev.grid.walls import NO_WALLS, cells_in_sight, wall_crossings


@dataclass(frozen=True)
class Surroundings:
    """The cells around a point's own are listed in 3^dimension directions, in the order of `planes.cells_around`.

    The middle direction is the cell itself. Offsets are from its centre, and are lengths along its own axes.
    """

    points: Array  # (points, dimension), in space
    around: Array  # (points, directions): natural numbers, or -1. A point outside the grid has -1 in all
    centers: Array  # (points, directions, dimension), in space
    axes: Array  # (points, dimension, dimension), of the point's own cell, as `Geometry.axes` gives them
    offset: Array  # (points, dimension), of the point
    offsets: Array  # (points, directions, dimension), of the cells around

    has_directions: ClassVar[bool] = True

    @classmethod
    def of(
        cls,
        geometry: Geometry,
        grid: Grid,
        barriers: Planes,
        walls: Array,
        points: Array,
        is_active: Callable[[Array], Array],
    ) -> "Surroundings":
        """Among boxes, a point takes a cell on its own side of the barriers and walls, and sees none behind them.

        `is_active` says which natural cells are active.
        """
        if isinstance(geometry, Prisms):
            return _InPrisms.around_points(geometry, points)
        barriers = barriers if geometry.is_boxes else []
        walls = walls if geometry.is_boxes else NO_WALLS
        in_grid = place_points(geometry, grid, points)
        natural = cells_in_sight(grid, barriers, walls, in_grid, locate_beside(grid, barriers, in_grid), is_active)
        around, middles = cells_around(grid, barriers, natural.clip(min=0))
        own = Cells.numbered(grid, natural.clip(min=0))
        if len(walls):
            starts = np.repeat(own.centers(), around.shape[1], axis=0)
            around.flat[wall_crossings(walls, starts, middles.reshape(starts.shape))[1]] = -1
        axes = geometry.axes(own)
        stretch = np.linalg.norm(axes, axis=2) / own.widths()
        beside, position = np.unique(np.where(around < 0, natural.clip(min=0)[:, None], around), return_inverse=True)
        return cls(
            points,
            np.where(natural[:, None] < 0, -1, around),
            geometry.centers(Cells.numbered(grid, beside))[position].reshape(middles.shape),
            axes,
            (in_grid - own.centers()) * stretch,
            (middles - own.centers()[:, None]) * stretch[:, None],
        )

    def __getitem__(self, which: Array) -> "Surroundings":
        return type(self)(*(getattr(self, field.name)[which] for field in fields(self)))

    @property
    def middle(self) -> int:
        """The direction of the point's own cell."""
        return self.around.shape[1] // 2

    @property
    def extents(self) -> Array:
        """The lengths of the own cell's axes, as (points, dimension)."""
        return np.linalg.norm(self.axes, axis=2)


class _InPrisms(Surroundings):
    """A prism's axes are x, y and z. Its neighbours come in any number and order, with itself in the middle."""

    has_directions = False

    @classmethod
    def around_points(cls, prisms: Prisms, points: Array) -> Surroundings:
        natural = prisms.grid.locate(prisms.to_grid(points))
        own = natural.clip(min=0)
        around = neighbours(prisms, own)
        middle = around.shape[1] // 2
        around = np.insert(around, middle, own, axis=1)
        cells, position = np.unique(np.where(around < 0, own[:, None], around), return_inverse=True)
        centers = np.nan_to_num(prisms.centers(Cells.numbered(prisms.grid, cells)))[position.reshape(around.shape)]
        around[natural < 0] = -1
        extents = np.linalg.norm(prisms.axes(Cells.numbered(prisms.grid, own)), axis=2)
        extents[~(extents > 0)] = 1.0  # of the first cell, which stands in for none and may be inactive
        offset = points - centers[:, middle]
        offset *= np.abs(offset) > prisms.plan.tolerance
        return cls(points, around, centers, extents[:, :, None] * np.eye(3), offset, centers - centers[:, [middle]])
