"""The diagnostic curves of a well test: the change in pressure and its derivative, in each period of constant rate."""

from dataclasses import dataclass

import numpy as np

from parev.arrays import Array

_MIN_POINTS = 4
_MAX_PERIODS = 3
_SPAN = 50
_LONGEST = 30 * 86400.0


@dataclass(frozen=True)
class Period:
    """A period of constant rate, in the case's units. The arrays have one entry for each time step in it.

    `change` is the change in bottom-hole pressure since `start`, positive in the direction that the new rate drives it.
    """

    start: float
    rate: float
    elapsed: Array
    change: Array
    derivative: Array  # with respect to superposition time, which is ln(elapsed) in the first period


def is_well_test(period: Period, time_unit: float) -> bool:
    """Return whether a period is short, and is followed from its very start on steps that grow."""
    elapsed = period.elapsed
    grows = elapsed[-1] > _SPAN * elapsed[0] and np.diff(elapsed).max() > 3 * elapsed[0]
    return bool(grows and elapsed[-1] * time_unit <= _LONGEST)


def periods(table: dict[str, Array], smoothing: float = 0.0) -> list[Period]:
    """Return the last few periods of constant rate that can be read as a well test, earliest first.

    `table` holds one well's columns. Each row gives the rate during the step that ends at the row's time.
    The derivative spans at least `smoothing` on either side, in superposition time.
    """
    time = table["time"]
    rate = table["rate"]
    bhp = table["bhp"]
    rate_changes = np.diff(rate, prepend=0.0)
    first_rows = np.flatnonzero(rate_changes[1:]) + 1
    found: list[Period] = []
    for first, stop in zip(first_rows[::-1], [len(time), *first_rows[:0:-1]]):
        rows = slice(first, stop)
        start = time[first - 1]
        change = np.sign(rate_changes[first]) * (bhp[rows] - bhp[first - 1])
        # Skip a period that lacks pressures, is too short, or in which other wells drive the pressure the other way.
        if not np.isfinite(change).all() or np.count_nonzero(change > 0) < _MIN_POINTS:
            continue
        earlier = first_rows[first_rows <= first]
        superposition = np.log(time[rows, None] - time[earlier - 1]) @ rate_changes[earlier] / rate_changes[first]
        with np.errstate(all="ignore"):
            found.insert(
                0, Period(start, rate[first], time[rows] - start, change, _derivative(change, superposition, smoothing))
            )
        if len(found) == _MAX_PERIODS:
            break
    return found


def _derivative(values: Array, x: Array, smoothing: float) -> Array:
    """Bourdet's derivative, which weights the slopes on the two sides as a parabola would."""
    if not smoothing or (np.diff(x) <= 0).any():
        return np.gradient(values, x)
    before = np.maximum(np.searchsorted(x, x - smoothing, "right") - 1, 0)
    after = np.minimum(np.searchsorted(x, x + smoothing), len(x) - 1)
    left, right = x - x[before], x[after] - x
    slopes = ((values - values[before]) / left * right + (values[after] - values) / right * left) / (left + right)
    return np.where(left * right > 0, slopes, (values[after] - values[before]) / (left + right))
