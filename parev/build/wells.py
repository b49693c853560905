"""Turns the case's wells into completions in a rank's cells, and into a schedule."""

from dataclasses import dataclass

import numpy as np

from parev.arrays import Array
from parev.build.local_data import LocalData
from parev.build.screens import screened_permeability
from parev.build.well_pieces import WellPieces, well_pieces
from parev.case.case import Case
from parev.case.well_paths import well_segments
from parev.case.well_schema import Well
from parev.flow.wells.peaceman import PeacemanIndex
from parev.flow.wells.perforations import Completions
from parev.flow.wells.schedule import Control, Schedule, Status
from parev.grid.block import SNAP
from parev.parallel.communicator import Communicator

_STATUS = {None: Status.OPEN, "open": Status.OPEN, "stopped": Status.STOPPED, "shut": Status.SHUT}
_HARMLESS = 1.1  # a ratio of the conductances that a well has in the rock at its screen and in its cells
_WORTH_A_WARNING = 2.0


@dataclass(frozen=True)
class WellLayout:
    """The case's wells, in SI. All but the completions is by well, and the same on every rank."""

    completions: Completions
    schedule: Schedule
    capacity: Array  # wellbore storage, as volume at the reference density per pressure
    reference_points: Array  # where each well's pressure is given
    paths: list[Array]  # straight segments within the grid, as (segments, 2, dimension)
    open_cells: Array  # how many


def lay_out_wells(case: Case, local: LocalData, comm: Communicator) -> WellLayout:
    """Place the wells, and refuse one that is too wide for its cells or meets no permeable rock. Collective."""
    mesh = local.mesh
    traces = [mesh.trace(well_segments(well, case.grid)) for well in case.wells]
    pieces = well_pieces(case, local, traces, comm)
    is_mine = mesh.find_owned(pieces.cell) >= 0
    completions = _completions(case, local, pieces[is_mine], comm)
    well = completions.well
    cell = completions.cell
    is_open = np.zeros(len(is_mine), int)
    is_open[is_mine] = completions.peaceman.conductance.any(axis=1)
    open_pieces = pieces[comm.sum(is_open) > 0]
    open_ends = np.split(open_pieces.ends, np.searchsorted(open_pieces.well, np.arange(1, len(traces))))
    reference_points = [_reference_point(case, local, n, ends, open_ends[n]) for n, (_, ends) in enumerate(traces)]
    layout = WellLayout(
        completions,
        _schedule(case),
        capacity=np.array([entry.storage * case.volume_factor for entry in case.wells]),
        reference_points=np.reshape(reference_points, (-1, mesh.dimension)),
        paths=[_straight_segments(ends) for _, ends in traces],
        open_cells=comm.sum(np.bincount(np.unique(np.c_[well, cell], axis=0)[:, 0], minlength=len(traces))),
    )
    with comm.synchronize_errors():
        _check_widths(case, local, layout)
    index = completions.sum_by_well(completions.index(layout.schedule.lowest_skins()), comm)
    for n in np.flatnonzero(index == 0)[:1]:
        has_cells = layout.open_cells[n]
        problem = "its open cells have no permeability across it" if has_cells else "all its cells are inactive"
        raise case.error(("well", int(n)), f"{problem}; move the well, or open it over other depths")
    return layout


def _completions(case: Case, local: LocalData, pieces: WellPieces, comm: Communicator) -> Completions:
    """Return the completions of this rank's pieces. Collective.

    A well takes the rock at its screen in place of that of its upscaled cells if the two differ, with a warning if
    they differ by much.
    """
    mesh = local.mesh
    cell = mesh.find_owned(pieces.cell)
    radius = np.array([entry.radius for entry in case.wells])[pieces.well]

    def in_rock(permeability: Array) -> Completions:
        geometry = (permeability, mesh.extents(cell), np.abs(pieces.ends[:, 1] - pieces.ends[:, 0]))
        if mesh.dimension < 3:
            geometry = _as_one_layer(*geometry, case.grid.cross_section)
        return Completions(len(case.wells), pieces.well, cell, radius, PeacemanIndex.of(*geometry))

    def conductance(permeability: Array) -> Array:
        completions = in_rock(permeability)
        return completions.sum_by_well(np.linalg.norm(completions.peaceman.conductance, axis=1), comm)

    of_cells = local.rock.permeability[cell].matrices()
    with comm.synchronize_errors():
        at_screen = screened_permeability(case, pieces, of_cells)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = conductance(at_screen) / conductance(of_cells)
    differs = (ratio > _HARMLESS) | (ratio < 1 / _HARMLESS)
    for n in np.flatnonzero((ratio > _WORTH_A_WARNING) | (ratio < 1 / _WORTH_A_WARNING)):
        outcome = "the well index allows for that, but the flow around the well does not"
        local.warnings.append(
            f"{case.input.place('well', int(n))}: the rock at the well's screen conducts {ratio[n]:.3g} times as much"
            f" as its cells do after upscaling, and {outcome if ratio[n] else 'the well draws on the rest of them'};"
            " refine the cells at the well to the layers of the data"
        )
    takes_screen = (differs & (ratio > 0))[pieces.well]
    return in_rock(np.where(takes_screen[:, None, None], at_screen, of_cells))


def _schedule(case: Case) -> Schedule:
    change_times = [[change.time for change in well.schedule] for well in case.wells]
    return Schedule(change_times, [_controls(well, case.volume_factor) for well in case.wells])


def _controls(well: Well, volume_factor: float) -> list[Control]:
    """Return a well's first control and those of its schedule. Its type and its skin carry over."""
    controls = []
    well_type = well.type
    skin = 0.0
    for entry in (well, *well.schedule):
        well_type = entry.type or well_type
        skin = skin if entry.skin is None else entry.skin
        status = _STATUS[entry.status] if entry.is_given else Status.SHUT
        if status == Status.OPEN and entry.rate == 0:
            status = Status.STOPPED
        rate, bhp = (np.nan if value is None or status != Status.OPEN else value for value in (entry.rate, entry.bhp))
        controls.append(Control(1 if well_type == "injector" else -1, rate * volume_factor, bhp, status, skin))
    return controls


def _reference_point(case: Case, local: LocalData, n: int, in_grid: Array, in_rock: Array) -> Array:
    """Return where the n-th well's pressure is given, from the ends of its pieces in the grid and in permeable rock.

    That is its reference depth, or else the top of its `depths`, or else the top of its open pieces.
    """
    well = case.wells[n]
    top = _top(well_segments(well, case.grid) if well.path or well.depths else in_grid)
    if well.reference_depth is not None:
        return np.append(top[:-1], well.reference_depth)
    if not len(in_rock) or not case.fluid.weight:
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


def _check_widths(case: Case, local: LocalData, layout: WellLayout) -> None:
    completions = layout.completions
    skins = layout.schedule.lowest_skins()[completions.well]
    resistance = completions.peaceman.resistance(completions.radius, skins)
    if not (resistance <= 0).any():
        return
    piece = resistance.argmin()
    axis = completions.peaceman.conductance[piece].argmax()
    cell = completions.cell[piece : piece + 1]
    widths = local.mesh.extents(cell)[0, np.arange(local.mesh.dimension) != axis]
    actual, allowed = (
        " × ".join(case.units.show(width, "length") for width in size)
        for size in (widths, widths / np.exp(resistance.min()))
    )
    raise case.error(
        ("well", int(completions.well[piece]), "radius"),
        f"the well, with skin {skins[piece]:g}, is too wide for its cell of {actual} at"
        f" {case.units.show_point(local.mesh.centers(cell)[0])}; the smallest cell allowed is {allowed}, so refine"
        " less there",
    )


def _as_one_layer(tensor: Array, widths: Array, lengths: Array, thickness: float) -> tuple[Array, Array, Array]:
    """Extend a 2-D grid's pieces to 3-D. The vertical permeability is the geometric mean of the horizontal ones."""
    missing = 3 - widths.shape[1]
    tensor = np.pad(tensor, ((0, 0), (0, missing), (0, missing)))
    tensor[:, 2, 2] = np.sqrt(tensor[:, 0, 0] * tensor[:, 1, 1])
    lengths = np.pad(lengths, ((0, 0), (0, missing)))
    lengths[:, 2] = thickness * ~lengths.any(axis=1)
    return tensor, np.pad(widths, ((0, 0), (0, missing)), constant_values=thickness), lengths


def _straight_segments(pieces: Array) -> Array:
    """Join the pieces that go straight on from each other."""
    direction = pieces[:, 1] - pieces[:, 0]
    direction = direction / np.maximum(np.linalg.norm(direction, axis=1, keepdims=True), 1e-300)
    has_gap = (pieces[1:, 0] != pieces[:-1, 1]).any(axis=1)
    turns = (np.abs(np.diff(direction, axis=0)) > 1e-6).any(axis=1)
    starts = np.append(True, has_gap | turns)
    return np.stack([pieces[starts, 0], pieces[np.roll(starts, -1), 1]], axis=1)
