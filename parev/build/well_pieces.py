"""Cuts the wells into pieces, and gives each piece a cell on its own side of the barriers."""

from dataclasses import dataclass

import numpy as np

from parev.arrays import Array
from parev.build.barriers import barrier_planes
from parev.build.local_data import LocalData
from parev.case.case import Case
from parev.grid.cells import Cells
from parev.grid.planes import cut_segments, hiding_planes
from parev.parallel.communicator import Communicator


@dataclass(frozen=True)
class WellPieces:
    """Straight pieces of wells, in order along each well. Each lies in one cell and passes through no barrier."""

    well: Array
    ends: Array  # (pieces, 2, dimension), in metres
    host: Array  # the natural cell that the piece lies in
    cell: Array  # the natural cell that it exchanges fluid with

    def __getitem__(self, which: Array) -> "WellPieces":
        return WellPieces(self.well[which], self.ends[which], self.host[which], self.cell[which])


def well_pieces(case: Case, local: LocalData, traces: list[tuple[Array, Array]], comm: Communicator) -> WellPieces:
    """Return the pieces of all wells, given each well's `Mesh.trace`. They are the same on every rank. Collective.

    A barrier acts on a face, so a cell lies wholly on the side of its centre. A piece on the other side is connected to
    the next cell. If its side has no active cell, it stays in its own and draws a warning.
    """
    mesh = local.mesh
    well = np.repeat(np.arange(len(traces)), [len(cells) for cells, _ in traces])
    host = np.concatenate([np.empty(0, int), *(cells for cells, _ in traces)])
    ends = np.concatenate([np.empty((0, 2, mesh.dimension)), *(ends for _, ends in traces)])
    resisting = np.flatnonzero([barrier.multiplier < 1 for barrier in case.barriers])
    if not len(resisting) or not len(well):
        return WellPieces(well, ends, host, host)

    planes = case.grid.snap(barrier_planes(case)[resisting])
    uncut, ends = cut_segments(planes, ends)
    well = well[uncut]
    host = host[uncut]
    middles = ends.mean(axis=1)
    beside = mesh.locate(middles, planes)
    is_active, has_active_side = comm.sum(1 * np.array([mesh.find_owned(cells) >= 0 for cells in (host, beside)])) > 0
    cell = np.where(is_active & has_active_side, beside, host)

    plane, stranded = hiding_planes(planes, middles, Cells.numbered(case.grid, cell))
    plane = plane[is_active[stranded]]
    stranded = stranded[is_active[stranded]]
    for n, first in zip(*np.unique(well[stranded], return_index=True)):
        barrier = int(resisting[plane[first]])
        point = case.units.show_point(middles[stranded[first]])
        local.warnings.append(
            f"{case.input.place('well', int(n))}: the well at {point} draws on the far side of barrier"
            f" '{case.barriers[barrier].name or barrier}', since no active cell has its centre on the well's side;"
            " refine the grid there, or move the well"
        )
    return WellPieces(well, ends, host, cell)
