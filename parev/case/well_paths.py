"""Where a case's wells run through the grid."""

import numpy as np

from parev.arrays import Array
from parev.case.well_schema import Well
from parev.grid.grid import Grid


def well_segments(well: Well, grid: Grid) -> Array:
    """Return a well's open intervals in m, as (segments, 2, dimension). A vertical well in 2-D is a point."""
    if well.path:
        return np.array([pair for pair in zip(well.path, well.path[1:]) if pair[0] != pair[1]])
    assert well.at
    if grid.dimension == 2:
        return np.array([[well.at, well.at]])
    depths = well.depths or [[grid.lower[:, 2].min(), grid.upper[:, 2].max()]]
    return np.array([[[*well.at, depth] for depth in interval] for interval in depths])
