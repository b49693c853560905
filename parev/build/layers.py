"""The layers by which a case may place things: those of the unrefined blocks, counted from 1 at the top."""

import numpy as np

from parev.arrays import Array
from parev.case.case import Case
from parev.grid.cells import Cells
from parev.grid.prisms import Prisms


def layer_numbers(case: Case, cells: Cells) -> Array:
    """Return the layer that each cell lies in."""
    base = case.geometry.base
    axis = base.axes[2]
    block = cells.grid.parents[cells.block]
    index = axis.interval_above(block, np.searchsorted(axis.lines, cells.center(2)) - 1) - base.first_interval[block, 2]
    return base.shapes[block, 2] - index if counts_upwards(case) else index + 1


def counts_upwards(case: Case) -> bool:
    """Return whether the third grid coordinate rises with the elevation."""
    return case.is_z_up and not isinstance(case.geometry, Prisms)
