"""The controls that the wells have had in a run, against which a restart compares its schedules. Not collective.

A history has one row for each control: the well's number, the time from which it held, and the fields of `Control`.
"""

import numpy as np

from parev.arrays import Array
from parev.flow.wells.schedule import Control, Schedule, Status

_SLACK = 1e-9  # the relative difference up to which times and values count as the same
_STATUS = Control._fields.index("status")
_COMPARED = Control._fields.index("completed_at")  # the fields before this one
_DEFAULTS = np.array(list(Control._field_defaults.values()))
_SHUT = Control(-1, np.nan, np.nan, Status.SHUT, 0.0)


def as_stored(rows: Array) -> Array:
    """Return rows that end in the fields of `Control`, without the optional fields if all have their defaults."""
    return rows[:, : -len(_DEFAULTS)] if (rows[:, -len(_DEFAULTS) :] == _DEFAULTS).all() else rows


def as_whole(rows: Array, leading: int = 0) -> Array:
    """Return stored rows with all the fields of `Control`, which follow some `leading` columns."""
    is_whole = rows.shape[1] == leading + len(Control._fields)
    return rows if is_whole else np.c_[rows, np.tile(_DEFAULTS, (len(rows), 1))]


def planned_history(schedule: Schedule) -> Array:
    """Return the history of a run that follows this schedule from the start."""
    rows = [
        (well, max(time, 0.0), *control)
        for well, (times, controls) in enumerate(zip(schedule.change_times, schedule.controls))
        for time, control in zip((0.0, *times), controls)
    ]
    return np.array(rows, float).reshape(-1, 2 + len(Control._fields))


def renumbered(history: Array, old_names: list[str], names: list[str]) -> Array:
    """Return a history for another list of wells, which has all the old ones. A new well has been shut."""
    number = {name: n for n, name in enumerate(names)}
    history = history.copy()
    history[:, 0] = np.array([number[name] for name in old_names], int)[history[:, 0].astype(int)]
    return np.vstack([history, *([number[name], 0.0, *_SHUT] for name in sorted(set(names) - set(old_names)))])


def continued(past: Array, planned: Array, time: float) -> Array:
    """Return the history that is `past` before a time, and `planned` from then on."""
    later = []
    for rows in _by_well(planned):
        first = np.searchsorted(rows[:, 1], time * (1 + _SLACK), "right") - 1
        later.append(np.vstack([[rows[0, 0], time, *rows[first, 2:]], rows[first + 1 :]]))
    return np.vstack([past[past[:, 1] < time * (1 - _SLACK)], *later])


def first_differences(past: Array, planned: Array, end: float) -> list[tuple[float, int]]:
    """Return the wells whose controls differ before `end`, each as the first such time and its number."""
    differences = []
    for well, (old, new) in enumerate(zip(_by_well(past), _by_well(planned))):
        times = np.union1d(old[:, 1], new[:, 1])
        times = times[times < end * (1 - _SLACK)]
        had = _controls_at(old, times)
        asked = _controls_at(new, times)
        is_same = np.isclose(had, asked, rtol=_SLACK, atol=0, equal_nan=True).all(axis=1)
        is_same |= (had[:, _STATUS] == Status.SHUT) & (asked[:, _STATUS] == Status.SHUT)
        if not is_same.all():
            differences.append((float(times[is_same.argmin()]), well))
    return sorted(differences)


def _by_well(history: Array) -> list[Array]:
    history = history[np.argsort(history[:, 0], kind="stable")]
    return np.split(history, np.flatnonzero(np.diff(history[:, 0])) + 1) if len(history) else []


def _controls_at(rows: Array, times: Array) -> Array:
    return rows[np.searchsorted(rows[:, 1], times * (1 + _SLACK), "right") - 1, 2 : 2 + _COMPARED]
