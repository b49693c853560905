"""Finds the wells, probes and pumping whose cells have their centres behind a barrier, and warns of them."""

import numpy as np

from parev.arrays import Array
from parev.build.barrier_lines import nudged_ends
from parev.build.layers import layer_numbers
from parev.build.local_data import LocalData
from parev.build.stresses.columns import find_columns
from parev.build.stresses.pieces import cut
from parev.case.case import Case
from parev.case.stress_schema import Barrier
from parev.grid.cells import Cells
from parev.grid.planes import crossings, hiding_planes
from parev.grid.walls import NO_WALLS, hiding_walls
from parev.parallel.communicator import Communicator


def resists(barrier: Barrier) -> bool:
    """Return whether a barrier with a place of its own holds back the flow."""
    return barrier.multiplier < 1 or barrier.resistance is not None


def full_walls(case: Case) -> Array:
    """Return the segments (walls, 2, 2) of the resisting lines and polygons that pass through all layers, in metres."""
    lines = [entry for entry in case.entries("barrier") if entry.shapes and resists(entry)]
    return np.concatenate([NO_WALLS, *(nudged_ends(case, e) for e in lines if not (e.layer or e.elevations))])


def hiding_barriers(case: Case, points: Array, natural: Array) -> Array:
    """Return for each point a resisting barrier between it and the centre of its natural cell, or -1."""
    found = np.full(len(points), -1)
    entries = case.entries("barrier")
    if not len(points) or not any(map(resists, entries)):
        return found
    cells = Cells.numbered(case.grid, natural)
    centers = case.geometry.centers(cells)
    if rectangles := [n for n, entry in enumerate(entries) if entry.lower and resists(entry)]:
        planes = np.array([[entries[n].lower, entries[n].upper] for n in rectangles], float)
        if case.geometry.is_boxes:
            plane, point = hiding_planes(case.grid.snap(planes), points, cells)
        else:
            plane, point = crossings(planes, points, centers)
        found[point] = np.take(rectangles, plane)
    for n, entry in enumerate(entries):
        if entry.shapes and resists(entry):
            point = hiding_walls(nudged_ends(case, entry), points, centers)[1]
            found[point[_are_within(case, entry, cells[point], centers[point])]] = n
    return found


def far_side(case: Case, barrier: int) -> str:
    """Return the words that name a barrier in a warning."""
    return f"the far side of barrier '{case.entries('barrier')[barrier].name or barrier}'"


def probe_warnings(case: Case, points: Array, natural: Array) -> list[str]:
    """Return a warning for each probe whose natural cell is behind a barrier."""
    return [
        f"{case.input.place('probe', n)}: the probe at {case.units.show_point(points[n])} reads"
        f" {far_side(case, barrier)}, since its cell has its centre on that side; refine the grid there, or move the"
        " probe"
        for n, barrier in enumerate(hiding_barriers(case, points, natural).tolist())
        if barrier >= 0
    ]


def pumping_warnings(case: Case, local: LocalData, comm: Communicator) -> list[str]:
    """Return a warning for each [[pumping]] entry with a point whose cell is behind a barrier. Collective."""
    entries = {n: entry for n, entry in enumerate(case.entries("pumping")) if entry.at}
    if not entries or not any(map(resists, case.entries("barrier"))):
        return []
    mesh = local.mesh
    columns = find_columns(case, local, comm)
    mine = []
    for n, entry in entries.items():
        pieces = cut(entry.at, columns)
        piece, cells = columns.stacks(pieces.column)
        is_pumped = cells < mesh.num_owned
        if (strata := columns.strata) and entry.layer:
            is_pumped &= np.isin(strata.layer[cells], entry.layer)
        elif strata and entry.elevations:
            is_pumped &= (strata.top[cells] > min(entry.elevations)) & (strata.bottom[cells] < max(entry.elevations))
        cells = cells[is_pumped]
        points = np.c_[pieces.points[piece[is_pumped]], mesh.centers(cells)[:, 2:]]
        barriers = hiding_barriers(case, points, mesh.natural(cells))
        mine += [(n, tuple(points[k, :2]), int(barriers[k])) for k in np.flatnonzero(barriers >= 0)]
    found = sorted({item for part in comm.allgather_objects(mine) for item in part})
    return [
        f"{case.input.place('pumping', n)}: the point {case.units.show_point(point)} pumps on"
        f" {far_side(case, barrier)}, since its cell has its centre on that side; refine the grid there, or move the"
        " point"
        for n, point, barrier in found
    ]


def _are_within(case: Case, barrier: Barrier, cells: Cells, centers: Array) -> Array:
    """Return whether each cell is within a line's layers or elevations."""
    if barrier.layer:
        return np.isin(layer_numbers(case, cells), barrier.layer)
    if barrier.elevations:
        elevation = centers[:, 2] * (1 if case.is_z_up else -1)
        return (elevation >= min(barrier.elevations)) & (elevation <= max(barrier.elevations))
    return np.ones(len(cells), bool)
