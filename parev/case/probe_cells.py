"""Places the probes that are given by their cell."""

import numpy as np

from parev.case import schema
from parev.case.input_errors import InputErrors
from parev.grid.cells import Cells
from parev.grid.geometry import Geometry


def center_probes(probes: list[schema.Probe], geometry: Geometry, errors: InputErrors) -> None:
    """Set `at` of each valid probe with a `cell` to the centre of that cell of the unrefined grid."""
    base = geometry.base
    shape = base.shapes[0]
    cells = {}
    for n, probe in enumerate(probes):
        if not probe or not probe.cell:
            continue
        if len(base.blocks) > 1:
            errors.add(("probe", n, "cell"), "needs a grid of one block; give at instead")
        elif (np.array(probe.cell) > shape).any():
            size = " × ".join(map(str, shape))
            errors.add(("probe", n, "cell"), f"is outside the grid of {size} cells, counted from 1; correct it")
        else:
            cells[n] = np.ravel_multi_index(tuple(np.array(probe.cell) - 1), shape, order="F")
    if cells:
        for n, center in zip(cells, geometry.centers(Cells.numbered(base, np.array(list(cells.values()))))):
            probes[n].at = center.tolist()
