"""Turns the case's wells into completions in a rank's cells, and into a schedule."""

from dataclasses import dataclass

import numpy as np

from parev.arrays import Array
from parev.build.local_data import LocalData
from parev.build.well_checks import check_rock, check_widths, warn_of_completions
from parev.build.well_indices import piece_settings
from parev.build.well_lines import WellLines, find_lines
from parev.build.well_pieces import WellPieces, beside_barriers, trace_wells
from parev.build.well_schedule import build_schedule
from parev.build.well_spreading import spread_completions
from parev.case.case import Case
from parev.case.well_paths import written_segments
from parev.flow.wells.completions import Completions
from parev.flow.wells.schedule import Schedule
from parev.grid.block import SNAP
from parev.parallel.communicator import Communicator


@dataclass(frozen=True)
class WellLayout:
    """The case's wells, in SI. All but the completions is by well, and the same on every rank."""

    completions: Completions
    schedule: Schedule
    capacity: Array  # wellbore storage, as volume at the reference density per pressure
    reference_points: Array  # where each well's pressure is given
    paths: list[Array]  # straight segments within the grid, in space, as (segments, 2, dimension)
    open_cells: Array  # how many, when the well is first open to the rock


def lay_out_wells(case: Case, local: LocalData, comm: Communicator) -> WellLayout:
    """Place the wells, and refuse one that is too wide for its cells or meets no permeable rock. Collective."""
    mesh = local.mesh
    num_wells = len(case.wells)
    lines, openings = find_lines(case)
    traced, routes = trace_wells(case, lines)
    pieces = beside_barriers(case, local, lines, traced, comm)
    pieces, squares = spread_completions(case, local, lines, openings, pieces, comm)
    mine = np.flatnonzero(mesh.find_owned(pieces.cell) >= 0)
    settings = piece_settings(case, local, lines, openings, pieces[mine], squares[mine], comm)

    def on_any_rank(found: Array, count: int) -> Array:
        return comm.sum(np.bincount(found, minlength=count)) > 0

    conducting_rows = settings.peaceman.conductance.any(axis=1)
    conducts = on_any_rank(settings.span[conducting_rows], len(openings.line))
    is_permeable = on_any_rank(mine[settings.piece[conducting_rows]], len(pieces.line))
    is_active = on_any_rank(pieces.line[mine], len(lines.well))  # by line

    first_times = np.full(num_wells, np.inf)
    np.minimum.at(first_times, openings.spans.well[conducts], openings.spans.start[conducts])
    first_times[np.isinf(first_times)] = 0.0
    well = lines.well[pieces.line[mine]]
    completions = Completions(well, mesh.find_owned(pieces.cell[mine]), settings, openings.spans, first_times)
    schedule = build_schedule(case, lines, openings, conducts)
    with comm.synchronize_errors():
        check_widths(case, local, lines, openings, completions, schedule)
    check_rock(case, local, openings, is_active[openings.line], conducts)
    warn_of_completions(case, local)

    in_active_cells = _ends_by_well(lines, traced[is_active[traced.line]], num_wells)
    in_grid = [routes.get(n, ends) for n, ends in enumerate(in_active_cells)]
    in_rock = _ends_by_well(lines, pieces[is_permeable], num_wells)
    reference_points = _first_centers(case, lines, is_active)
    for n, entry in enumerate(case.wells):
        if not entry.is_by_cell:
            reference_points[n] = _top_point(case, local, n, in_grid[n], in_rock[n])
        if entry.reference_depth is not None:
            reference_points[n, -1] = entry.reference_depth
    open_cells = np.unique(np.c_[well, completions.cell][completions.are_open(first_times)], axis=0)
    return WellLayout(
        completions,
        schedule,
        capacity=np.array([entry.storage * case.volume_factor for entry in case.wells]),
        reference_points=reference_points,
        paths=[_straight_segments(ends) for ends in in_grid],
        open_cells=comm.sum(np.bincount(open_cells[:, 0], minlength=num_wells)),
    )


def _ends_by_well(lines: WellLines, pieces: WellPieces, num_wells: int) -> list[Array]:
    return np.split(pieces.in_space, np.searchsorted(lines.well[pieces.line], np.arange(1, num_wells + 1)))[:-1]


def _first_centers(case: Case, lines: WellLines, is_active: Array) -> Array:
    """Return the centre of each well's first active unrefined cell, or the middle of the grid if it names none."""
    centers = np.tile(case.geometry.bounds.mean(axis=0), (len(case.wells), 1))
    active = np.flatnonzero(is_active & lines.is_by_cell)
    wells, first = np.unique(lines.well[active], return_index=True)
    if len(wells):
        centers[wells] = case.geometry.centers(lines.cells(active[first]))
    return centers


def _top_point(case: Case, local: LocalData, n: int, in_grid: Array, in_rock: Array) -> Array:
    """Return the top of the n-th well, from the ends of its pieces in the grid and in permeable rock.

    That is the top of its `depths`, or else the top of its open pieces.
    """
    well = case.wells[n]
    top = _top(written_segments(well, case.geometry.bounds) if well.path or well.depths else in_grid)
    if well.reference_depth is not None or not len(in_rock) or not case.fluid.weight:
        return top
    open_top = _top(in_rock)
    if np.abs(open_top - top).max() <= SNAP * np.ptp(in_grid, axis=(0, 1)).max():
        return top
    if not well.depths:
        return open_top
    written, opened = (case.units.show(point[-1], "length") for point in (top, open_top))
    local.warnings.append(
        f"{case.input.place('well', n, 'depths')}: the well's bhp holds at their top, {written}, but it is open to the"
        f" rock only from {opened}; give reference_depth to say where bhp holds"
    )
    return top


def _top(segments: Array) -> Array:
    """Return the shallowest end of some segments, or the first in 2-D."""
    points = segments.reshape(-1, segments.shape[2])
    return points[points[:, -1].argmin() if points.shape[1] == 3 else 0]


def _straight_segments(pieces: Array) -> Array:
    """Join the pieces that go straight on from each other."""
    if not len(pieces):
        return pieces
    direction = pieces[:, 1] - pieces[:, 0]
    direction = direction / np.maximum(np.linalg.norm(direction, axis=1, keepdims=True), 1e-300)
    has_gap = (np.abs(pieces[1:, 0] - pieces[:-1, 1]) > 8 * np.spacing(np.abs(pieces).max())).any(axis=1)
    turns = (np.abs(np.diff(direction, axis=0)) > 1e-6).any(axis=1)
    starts = np.append(True, has_gap | turns)
    return np.stack([pieces[starts, 0], pieces[np.roll(starts, -1), 1]], axis=1)
