"""Stress periods and time steps, from TDIS."""

import datetime
from typing import NamedTuple

import numpy as np

from parev.arrays import Array
from parev.formats.dates import read_date
from parev.formats.eclipse.records import Location
from parev.formats.modflow.blocks import Package
from parev.formats.modflow.source import error_at, shown
from parev.formats.modflow.tables import read_counted

_TIME_UNITS = ("UNKNOWN", "UNDEFINED", "SECONDS", "MINUTES", "HOURS", "DAYS", "YEARS")
_MAX_STEPS = 10_000_000


class Period(NamedTuple):
    """A stress period, each of whose steps is `multiplier` times as long as the one before."""

    length: float
    steps: int
    multiplier: float
    is_steady: bool
    location: Location


def read_periods(tdis: Package) -> list[Period]:
    """Return the periods, all as steady."""
    tdis.check_blocks(("OPTIONS", "DIMENSIONS", "PERIODDATA"))
    count = tdis.dimensions("NPER")["NPER"]
    table = read_counted(tdis.require("PERIODDATA"), ["PERLEN", "NSTP", "TSMULT"], "NPER", count)
    lengths = table.numbers(0, "PERLEN")
    steps = table.integers(1, "NSTP", 1, _MAX_STEPS)
    multipliers = table.numbers(2, "TSMULT")
    table.check(lengths < 0, "PERLEN is negative; give the period's length")
    table.check(multipliers <= 0, "TSMULT is not positive; give 1 for equal steps")
    table.check(np.cumsum(steps) > _MAX_STEPS, f"there are over {_MAX_STEPS:,} steps; lower NSTP")
    rows = zip(lengths.tolist(), steps.tolist(), multipliers.tolist())
    return [Period(*values, True, table.location(row)) for row, values in enumerate(rows)]


def period_bounds(periods: list[Period]) -> Array:
    """Return the start of every period and the end of the last."""
    return np.cumsum([0.0] + [period.length for period in periods])


def step_times(periods: list[Period]) -> Array:
    """Return the end of every step."""
    times = []
    for period, start in zip(periods, period_bounds(periods)):
        powers = np.arange(period.steps) * np.log(period.multiplier)
        elapsed = np.cumsum(np.exp(powers - powers.max()))
        ends = start + period.length * (elapsed / elapsed[-1])
        if period.length and not (np.diff(ends, prepend=start) > 0).all():
            raise error_at(
                period.location, "a step is too short to advance the time; lower NSTP, or bring TSMULT nearer 1"
            )
        times.append(ends)
    return np.concatenate(times)


def period_index(starts: Array, start: float, end: float) -> int:
    """Return the last of some period starts that a step follows, or -1. Times may be rounded by a change of units."""
    return int(np.searchsorted(starts, (start + end) / 2 if end > start else start * (1 + 1e-14), side="right")) - 1


def read_time_unit(tdis: Package) -> str | None:
    """Return the unit of time in lower case, if the file gives one."""
    option = tdis.options.get("TIME_UNITS")
    unit = option.choice(0, "TIME_UNITS", _TIME_UNITS) if option else "UNKNOWN"
    return None if unit.startswith("UN") else unit.lower()


def read_start_date(tdis: Package) -> datetime.datetime | None:
    """Return the date of time zero. MODFLOW takes any text for it, so one that is no date only gets a warning."""
    option = tdis.options.get("START_DATE_TIME")
    if not option:
        return None
    text = option.word(0, "START_DATE_TIME")
    try:
        date = read_date(text.upper())
    except ValueError:
        date = None
    if date is None:
        tdis.folder.warnings.append(
            f"{option.location}: START_DATE_TIME {shown(text)} is left out; write it as 2024-03-31T06:00:00"
        )
    return date
