"""Where a case's wells run through the grid."""

import numpy as np

from parev.arrays import Array
from parev.case.well_schema import Well
from parev.grid.block import AXES
from parev.grid.cells import Cells
from parev.grid.geometry import Geometry
from parev.grid.grid import Grid


def well_pieces_in_grid(well: Well, geometry: Geometry) -> tuple[Array, Array]:
    """Return the ends of a well's straight pieces in space and in grid coordinates, each (pieces, 2, dimension).

    A well by cell has the centre line of each cell that it names, whether that is active or not, and may have none.
    """
    if not well.is_by_cell:
        return geometry.trace(written_segments(well, geometry.bounds))
    cells, axes, _ = completion_lines(well, geometry.base)
    ends = center_lines(cells, axes)
    return ends_in_space(geometry, cells, ends), ends


def written_segments(well: Well, bounds: Array) -> Array:
    """Return the open intervals of a well that has `at` or a `path`, in m, as (segments, 2, dimension).

    `bounds` holds the lower and upper corners of the grid. A vertical well in 2-D is a point.
    """
    if well.path:
        return np.array([pair for pair in zip(well.path, well.path[1:]) if pair[0] != pair[1]])
    assert well.at
    if bounds.shape[1] == 2:
        return np.array([[well.at, well.at]])
    return np.array([[[*well.at, depth] for depth in interval] for interval in well.depths or [bounds[:, 2].tolist()]])


def completion_lines(well: Well, base: Grid) -> tuple[Cells, Array, Array]:
    """Return the distinct cells and axes of a well's completions, in the order written, and each completion's line.

    A cell beyond the first block of the unrefined grid `base` counts as the nearest one. It is refused later.
    """
    lines: dict[tuple[int, ...], int] = {}
    line = [lines.setdefault((*entry.cell, AXES.index(entry.direction)), len(lines)) for entry in well.completions]
    table = np.array(list(lines), int).reshape(-1, base.dimension + 1)
    intervals = np.minimum(table[:, :-1], base.shapes[0]) - 1
    return Cells(base, np.zeros(len(table), int), intervals.T), table[:, -1], np.array(line, int)


def center_lines(cells: Cells, axes: Array) -> Array:
    """Return each cell's line from face to face along an axis, in grid coordinates, as (cells, 2, dimension)."""
    is_along = np.arange(cells.grid.dimension) == axes[:, None]
    return np.stack([np.where(is_along, face, cells.centers()) for face in (cells.lower(), cells.upper())], axis=1)


def ends_in_space(geometry: Geometry, cells: Cells, ends: Array) -> Array:
    """Map the ends of one piece in each cell, (cells, 2, dimension), from grid coordinates to space."""
    if not len(cells):
        return ends
    return np.stack([geometry.to_space(cells, ends[:, end]) for end in (0, 1)], axis=1)
