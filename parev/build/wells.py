"""Turns the case's wells into completions in a rank's cells, and into a schedule."""

from dataclasses import dataclass

import numpy as np

from parev.arrays import Array
from parev.build.local_data import LocalData
from parev.case.case import Case
from parev.case.well_paths import well_segments
from parev.case.well_schema import Well
from parev.flow.wells.peaceman import PeacemanIndex
from parev.flow.wells.perforations import Completions
from parev.flow.wells.schedule import Control, Schedule, Status
from parev.parallel.communicator import Communicator

_STATUS = {None: Status.OPEN, "open": Status.OPEN, "stopped": Status.STOPPED, "shut": Status.SHUT}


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
    cell = mesh.find_owned(np.concatenate([np.empty(0, int), *(cells for cells, _ in traces)]))
    is_mine = cell >= 0
    cell = cell[is_mine]
    well = np.repeat(np.arange(len(traces)), [len(cells) for cells, _ in traces])[is_mine]
    ends = np.concatenate([np.empty((0, 2, mesh.dimension)), *(ends for _, ends in traces)])[is_mine]

    geometry = (local.rock.permeability[cell].matrices(), mesh.extents(cell), np.abs(ends[:, 1] - ends[:, 0]))
    if mesh.dimension < 3:
        geometry = _as_one_layer(*geometry, case.grid.cross_section)
    radius = np.array([entry.radius for entry in case.wells])[well]
    completions = Completions(len(case.wells), well, cell, radius, PeacemanIndex.of(*geometry))
    reference_points = [_reference_point(case, entry, ends) for entry, (_, ends) in zip(case.wells, traces)]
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


def _reference_point(case: Case, well: Well, ends: Array) -> Array:
    """Return a well's top, moved to its reference depth if it has one."""
    dimension = ends.shape[2]
    points = (well_segments(well, case.grid) if well.path or well.depths else ends).reshape(-1, dimension)
    top = points[points[:, -1].argmin() if dimension == 3 else 0].copy()
    if well.reference_depth is not None:
        top[-1] = well.reference_depth
    return top


def _check_widths(case: Case, local: LocalData, layout: WellLayout) -> None:
    completions = layout.completions
    skins = layout.schedule.lowest_skins()[completions.well]
    resistance = completions.peaceman.resistance(completions.radius, skins)
    if not (resistance <= 0).any():
        return
    piece, axis = np.unravel_index(resistance.argmin(), resistance.shape)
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
