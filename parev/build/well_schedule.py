"""Joins each well's controls and the changes of its completions into one schedule."""

import zlib
from bisect import bisect_right
from collections import defaultdict

import numpy as np

from parev.arrays import Array
from parev.build.well_lines import Openings, WellLines
from parev.case.case import Case
from parev.case.well_schema import Well
from parev.flow.wells.schedule import DIGESTS, Control, Schedule, Status

_SIGNS = {None: -1, "producer": -1, "injector": 1, "either": 0}
_STATUS = {None: Status.OPEN, "open": Status.OPEN, "stopped": Status.STOPPED, "shut": Status.SHUT}

Changes = dict[
    float, list[tuple[int, int]]
]  # by time: +1 or -1 for each completion that opens or shuts, and its digest


def build_schedule(case: Case, lines: WellLines, openings: Openings, conducts: Array) -> Schedule:
    """Return the wells' schedule. `conducts` marks the openings that meet permeable rock."""
    changes = _completion_changes(lines, openings, conducts)
    change_times = []
    controls = []
    for n, well in enumerate(case.wells):
        times = [change.time for change in well.schedule]
        written = _controls(well, case.volume_factor)
        if well.is_by_cell:
            times, written = _with_completions(well, times, written, changes[n])
        change_times.append(times)
        controls.append(written)
    return Schedule(change_times, controls)


def _controls(well: Well, volume_factor: float) -> list[Control]:
    """Return a well's first control and those of its schedule. Its type, its skin and its efficiency carry over."""
    controls = []
    well_type = well.type
    skin = 0.0
    efficiency = 1.0
    for entry in (well, *well.schedule):
        well_type = entry.type or well_type
        skin = skin if entry.skin is None else entry.skin
        efficiency = entry.efficiency or efficiency
        status = _STATUS[entry.status] if entry.is_given else Status.SHUT
        if status == Status.OPEN and entry.rate == 0:
            status = Status.STOPPED
        rate, bhp = (np.nan if value is None or status != Status.OPEN else value for value in (entry.rate, entry.bhp))
        controls.append(Control(_SIGNS[well_type], rate * volume_factor, bhp, status, skin, efficiency))
    return controls


def _completion_changes(lines: WellLines, openings: Openings, conducts: Array) -> dict[int, Changes]:
    """Return the changes of each well by cell."""
    spans = openings.spans
    line = openings.line
    table = np.c_[spans.well, spans.start, spans.stop, lines.cell[line], lines.axis[line]]
    table = np.c_[table, openings.radius, openings.skin, openings.kh, openings.factor, openings.multiplier]
    changes: dict[int, Changes] = defaultdict(lambda: defaultdict(list))
    for well, start, stop, *values in table[conducts & lines.is_by_cell[line]].tolist():
        digest = zlib.crc32(" ".join(f"{value + 0.0:.10g}" for value in values).encode())
        changes[int(well)][start].append((1, digest))
        changes[int(well)][stop].append((-1, digest))
    return changes


def _with_completions(
    well: Well, times: list[float], controls: list[Control], changes: Changes
) -> tuple[list[float], list[Control]]:
    """Return a well's times and controls with its completions. While none of them is open, the well is shut."""
    all_times = sorted({time for time in (*times, *(entry.time for entry in well.completions)) if time and time > 0})
    joined = []
    num_open = 0
    digest = 0
    completed_at = 0.0
    for time in (0.0, *all_times):
        if time in changes:
            num_open += sum(sign for sign, _ in changes[time])
            change = sum(sign * part for sign, part in changes[time]) % DIGESTS
            digest = (digest + change) % DIGESTS
            completed_at = time if change else completed_at
        control = controls[bisect_right(times, time)]._replace(completions=digest, completed_at=completed_at)
        joined.append(control if num_open else control._replace(rate=np.nan, bhp=np.nan, status=Status.SHUT))
    return all_times, joined
