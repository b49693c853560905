"""Cuts the wells into pieces, and gives each piece a cell on its own side of the barriers."""

from dataclasses import dataclass, fields, replace

import numpy as np

from parev.arrays import Array
from parev.build.barriers import barrier_planes
from parev.build.local_data import LocalData
from parev.build.prism_wells import completion_pieces
from parev.build.well_lines import WellLines
from parev.case.case import Case
from parev.case.well_paths import center_lines, ends_in_space, well_pieces_in_grid, written_segments
from parev.grid.cells import Cells
from parev.grid.paths import trace
from parev.grid.planes import crossings, cut_segments, hiding_planes, locate_beside
from parev.grid.prisms import Prisms
from parev.parallel.communicator import Communicator


@dataclass(frozen=True)
class WellPieces:
    """Straight pieces of wells, in order along each well. Each lies in one cell."""

    line: Array  # of `WellLines`
    ends: Array  # (pieces, 2, dimension), in grid coordinates
    in_space: Array  # the same ends, in metres
    host: Array  # the natural cell that the piece lies in
    cell: Array  # the natural cell that it exchanges fluid with

    @classmethod
    def joined(cls, parts: list["WellPieces"]) -> "WellPieces":
        """Return the pieces of several sets, in the order of their lines."""
        pieces = cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))
        return pieces[np.argsort(pieces.line, kind="stable")]

    def __getitem__(self, which: Array) -> "WellPieces":
        return WellPieces(*(getattr(self, field.name)[which] for field in fields(self)))


def trace_wells(case: Case, lines: WellLines) -> tuple[WellPieces, dict[int, Array]]:
    """Return the pieces of all wells in the whole grid, with those in inactive cells.

    For each well that is not given by cell, also return the ends in space of its parts within the grid.
    """
    geometry = case.geometry
    parts = [_along_center_lines(case, lines)]
    routes = {}
    for line in np.flatnonzero(~lines.is_by_cell):
        n = int(lines.well[line])
        if geometry.is_boxes:
            cells, ends = trace(case.grid, written_segments(case.wells[n], geometry.bounds))
            routes[n] = in_space = ends
        elif isinstance(geometry, Prisms):
            routes[n], ends = well_pieces_in_grid(case.wells[n], geometry)
            cells = case.grid.locate(ends.mean(axis=1))
            in_space = routes[n]
        else:
            routes[n], unrefined = well_pieces_in_grid(case.wells[n], geometry)
            cells, ends = trace(case.grid, unrefined)
            in_space = ends_in_space(geometry, Cells.numbered(case.grid, cells), ends)
        parts.append(WellPieces(np.full(len(cells), line), ends, in_space, cells, cells))
    return WellPieces.joined(parts), routes


def _along_center_lines(case: Case, lines: WellLines) -> WellPieces:
    """Cut the completions' lines at the finer cells. Each pass takes the next cell of all lines at once."""
    grid = case.grid
    line = np.flatnonzero(lines.is_by_cell)
    if isinstance(case.geometry, Prisms):
        which, ends, in_space = completion_pieces(case.geometry, lines.cells(line), lines.axis[line])
        natural = grid.locate(ends.mean(axis=1))
        return WellPieces(line[which], ends, in_space, natural, natural)
    rest = grid.snap(center_lines(lines.cells(line), lines.axis[line]))
    parts = []
    while True:
        natural = grid.locate(rest[:, 0])
        cells = Cells.numbered(grid, natural)
        reached = np.minimum(cells.upper(), rest[:, 1])
        ends = np.stack([rest[:, 0], reached], axis=1)
        parts.append(WellPieces(line, ends, ends_in_space(case.geometry, cells, ends), natural, natural))
        goes_on = (reached < rest[:, 1]).any(axis=1)
        if not goes_on.any():
            return WellPieces.joined(parts)
        line = line[goes_on]
        rest = np.stack([reached, rest[:, 1]], axis=1)[goes_on]


def beside_barriers(
    case: Case, local: LocalData, lines: WellLines, pieces: WellPieces, comm: Communicator
) -> WellPieces:
    """Return the pieces with each on its own side of the barriers. They are the same on every rank. Collective.

    A barrier acts on a face, so a cell lies wholly on the side of its centre. In a grid of boxes, a piece on the other
    side is connected to the next cell. If it cannot be, it stays in its own and draws a warning. A completion always
    keeps the cell that it names.
    """
    resisting = np.flatnonzero([barrier.multiplier < 1 for barrier in case.barriers])
    is_by_cell = lines.is_by_cell[pieces.line]
    if not len(resisting) or is_by_cell.all():
        return pieces
    planes = barrier_planes(case)[resisting]
    free = pieces[~is_by_cell]
    if case.geometry.is_boxes:
        planes = case.grid.snap(planes)
        free = _moved(local, planes, free, comm)
        plane, stranded = hiding_planes(planes, free.in_space.mean(axis=1), Cells.numbered(case.grid, free.cell))
        cause = "no active cell has its centre on the well's side"
    else:
        centers = case.geometry.centers(Cells.numbered(case.grid, free.cell))
        plane, stranded = crossings(planes, free.in_space.mean(axis=1), centers)
        cause = "its cell has its centre on that side"

    is_active = (comm.sum(1 * (local.mesh.find_owned(free.host) >= 0)) > 0)[stranded]
    plane = plane[is_active]
    stranded = stranded[is_active]
    for n, first in zip(*np.unique(lines.well[free.line[stranded]], return_index=True)):
        barrier = int(resisting[plane[first]])
        point = case.units.show_point(free.in_space[stranded[first]].mean(axis=0))
        local.warnings.append(
            f"{case.input.place('well', int(n))}: the well at {point} draws on the far side of barrier"
            f" '{case.barriers[barrier].name or barrier}', since {cause}; refine the grid there, or move the well"
        )
    return WellPieces.joined([pieces[is_by_cell], free])


def _moved(local: LocalData, planes: Array, pieces: WellPieces, comm: Communicator) -> WellPieces:
    """Cut pieces in boxes at the planes, and connect each to an active cell on its side if there is one. Collective."""
    mesh = local.mesh
    uncut, ends = cut_segments(planes, pieces.ends)
    host = pieces.host[uncut]
    beside = locate_beside(mesh.index_space.cells.grid, planes, ends.mean(axis=1))
    is_active, has_active_side = comm.sum(1 * np.array([mesh.find_owned(cells) >= 0 for cells in (host, beside)])) > 0
    return replace(pieces[uncut], ends=ends, in_space=ends, cell=np.where(is_active & has_active_side, beside, host))
