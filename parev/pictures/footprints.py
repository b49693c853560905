"""Where cells lie on the map, for other programs."""

import numpy as np

from parev.arrays import Array
from parev.grid.corner_points import CornerPoints
from parev.grid.prisms import Prisms
from parev.pictures.corner_surfaces import on_map
from parev.pictures.prism_views import outlines
from parev.pictures.scene import Scene


def footprints(scene: Scene, which: Array) -> Array:
    """Return some cells' outlines as (cells, points, 2), counterclockwise. A shorter one repeats a point."""
    cells, geometry = scene.cells[which], scene.geometry
    if isinstance(geometry, Prisms):
        points = outlines(geometry.plan, geometry.columns(cells))
    elif isinstance(geometry, CornerPoints):
        points = geometry.corners(cells).mean(axis=3)[:, [0, 1, 1, 0], [0, 0, 1, 1]]
    else:
        ends = np.stack([cells.lower(), cells.upper()], axis=1)
        y = ends[:, :, 1] if cells.grid.dimension > 1 else np.tile([0, cells.width(0).mean()], (len(cells), 1))
        points = np.stack([ends[:, [0, 1, 1, 0], 0], y[:, [0, 0, 1, 1]]], axis=2)
    points = on_map(scene, points)
    x, y = (points - points[:, :1]).transpose(2, 0, 1)
    is_clockwise = (x * np.roll(y, -1, axis=1) - y * np.roll(x, -1, axis=1)).sum(axis=1) < 0
    return np.where(is_clockwise[:, None, None], points[:, ::-1], points)
