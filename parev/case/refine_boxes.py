"""The coordinates of a [[refine]] entry's `boxes`, which follow the grid's own axes."""

import numpy as np

from parev.arrays import Array
from parev.case.units import Units
from parev.grid.corner_points import CornerPoints
from parev.grid.geometry import Geometry


def box_units(geometry: Geometry, units: Units, is_from_file: bool) -> Array:
    """Return the size in grid coordinates of the unit along each axis. What is no length has the size 1."""
    length = units.scale("length")
    if geometry.is_boxes:
        return np.full(geometry.base.dimension, length)
    return np.ones(3) if is_from_file and isinstance(geometry, CornerPoints) else np.array([length, length, 1.0])


def read_boxes(written: list[list[float]], unit: Array) -> Array:
    """Return an entry's boxes as (boxes, 2, dimension)."""
    return np.reshape(written, (len(written), 2, -1)) * unit
