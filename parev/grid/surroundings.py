"""Points with the cells around them, from which a pressure at each point is found."""

from collections.abc import Callable
from dataclasses import dataclass, fields

import numpy as np

from parev.arrays import Array
from parev.grid.cells import Cells
from parev.grid.corner_shapes import place_points
from parev.grid.geometry import Geometry
from parev.grid.grid import Grid
from parev.grid.planes import Planes, cells_around, locate_beside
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
            return cls._in_prisms(geometry, points)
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

    @classmethod
    def _in_prisms(cls, prisms: Prisms, points: Array) -> "Surroundings":
        """A prism's axes are x, y and z, and it has no cells in fixed directions. Its own gradient has to serve."""
        natural = prisms.grid.locate(prisms.to_grid(points))
        own = Cells.numbered(prisms.grid, natural.clip(min=0))
        around = np.full((len(points), 27), -1)
        around[:, 13] = natural
        centers = np.nan_to_num(prisms.centers(own))
        extents = np.linalg.norm(prisms.axes(own), axis=2)
        extents[~(extents > 0)] = 1.0  # of the first cell, which stands in for none and may be inactive
        offset = (points - centers) * (np.abs(points - centers) > prisms.plan.tolerance)
        axes = extents[:, :, None] * np.eye(3)
        return cls(
            points, around, np.repeat(centers[:, None], 27, axis=1), axes, offset, np.zeros((len(points), 27, 3))
        )

    def __getitem__(self, which: Array) -> "Surroundings":
        return Surroundings(*(getattr(self, field.name)[which] for field in fields(self)))

    @property
    def middle(self) -> int:
        """The direction of the point's own cell."""
        return self.around.shape[1] // 2

    @property
    def extents(self) -> Array:
        """The lengths of the own cell's axes, as (points, dimension)."""
        return np.linalg.norm(self.axes, axis=2)
