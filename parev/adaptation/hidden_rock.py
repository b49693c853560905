"""Finds thin features of the rock's formulas and zones that the cells miss.

Those are evaluated only at cells' centres, so a wall between the centres leaves no trace in a run or its adjoint.
"""

import numpy as np

from parev.arrays import Array
from parev.case.case import Case
from parev.grid.block import AXES
from parev.grid.cells import Cells

_MOST_SAMPLES = 1_500_000
_CONTRAST = 3.0  # to all that is seen in a cell and beside it


def hides_rock(case: Case, cells: Cells, neighbours: Array) -> Array:
    """Mark, as (cells, dimension), the axes along which cells hold an unseen permeability. Not collective."""
    dimension = cells.grid.dimension
    is_hiding = np.zeros((len(cells), dimension), bool)
    count = next((n for n in (81, 27) if n * is_hiding.size <= _MOST_SAMPLES), 9)
    if not any(fields[key].field.has_formula for fields in case.rock for key in AXES[:dimension]):
        return is_hiding
    centers, spans = case.geometry.centers(cells), case.geometry.axes(cells)
    along = (np.arange(count) + 0.5) / count - 0.5
    first, second = neighbours[:, :2].T
    for axis in range(dimension):
        values = np.empty((len(cells), count))
        for n, fields in enumerate(case.rock):
            own = cells.grid.parents[cells.block] == n
            points = centers[own, None] + along[:, None] * spans[own, None, axis]
            values[own] = fields[AXES[axis]].field.formula(points.reshape(-1, dimension)).reshape(-1, count)
        with np.errstate(all="ignore"):
            for signed in (logarithms := np.log(values.clip(1e-300)), -logarithms):
                in_cell = signed[:, count // 2]
                seen = in_cell.copy()
                np.fmax.at(seen, np.append(first, second), in_cell[np.append(second, first)])
                is_hiding[:, axis] |= np.fmax.reduce(signed, axis=1) > seen + np.log(_CONTRAST)
    return is_hiding
