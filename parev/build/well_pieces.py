"""Cuts the wells into pieces, and gives each piece a cell on its own side of the barriers."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace

import numpy as np

from parev.arrays import Array
from parev.build.barrier_sides import far_side, full_walls, hiding_barriers, resists
from parev.build.barriers import barrier_planes
from parev.build.local_data import LocalData
from parev.build.prism_wells import completion_pieces
from parev.build.well_lines import WellLines
from parev.case.case import Case
from parev.case.well_paths import center_lines, ends_in_space, well_pieces_in_grid, written_segments
from parev.grid.cells import Cells
from parev.grid.paths import trace
from parev.grid.planes import cut_at, cut_segments, locate_beside
from parev.grid.prisms import Prisms
from parev.grid.walls import cells_in_sight, wall_crossings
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
    is_by_cell = lines.is_by_cell[pieces.line]
    if is_by_cell.all() or not any(map(resists, case.entries("barrier"))):
        return pieces

    def is_active(natural: Array) -> Array:
        return comm.sum(1 * (local.mesh.find_owned(natural) >= 0)) > 0

    free = pieces[~is_by_cell]
    cause = "its cell has its centre on that side"
    if case.geometry.is_boxes:
        free = _moved(case, free, is_active)
        if not any(entry.layer or entry.elevations for entry in case.entries("barrier")):
            cause = "no active cell has its centre on the well's side"

    middles = free.in_space.mean(axis=1)
    barriers = hiding_barriers(case, middles, free.cell)
    stranded = np.flatnonzero((barriers >= 0) & is_active(free.host))
    wells, first = np.unique(lines.well[free.line[stranded]], return_index=True)
    for n, piece in zip(wells.tolist(), stranded[first]):
        local.warnings.append(
            f"{case.input.place('well', n)}: the well at {case.units.show_point(middles[piece])} draws on"
            f" {far_side(case, int(barriers[piece]))}, since {cause}; refine the grid there, or move the well"
        )
    return WellPieces.joined([pieces[is_by_cell], free])


def _moved(case: Case, pieces: WellPieces, is_active: Callable[[Array], Array]) -> WellPieces:
    """Cut pieces in boxes at the barriers, and connect each to an active cell on its side if there is one."""
    grid = case.grid
    planes = barrier_planes(case)[np.flatnonzero([resists(barrier) for barrier in case.barriers])]
    walls = full_walls(case)
    ends = pieces.ends
    if len(planes):
        planes = grid.snap(planes)
        uncut, ends = cut_segments(planes, ends)
        pieces = pieces[uncut]
    uncut, ends = cut_at(ends, *wall_crossings(walls, ends[:, 0], ends[:, 1])[1:])
    pieces = pieces[uncut]
    middles = ends.mean(axis=1)
    cell = pieces.host
    if len(planes):
        beside = locate_beside(grid, planes, middles)
        cell = np.where(is_active(cell) & is_active(beside), beside, cell)
    return replace(pieces, ends=ends, in_space=ends, cell=cells_in_sight(grid, planes, walls, middles, cell, is_active))
