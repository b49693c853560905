"""The diagnostic curves of a well test: the change in pressure and its derivative, in each period of constant rate."""

from dataclasses import dataclass

import numpy as np

from parev.arrays import Array

_FEWEST_POINTS = 4
_MOST_PERIODS = 3


@dataclass(frozen=True)
class Period:
    start: float
    rate: float
    elapsed: Array
    change: Array
    derivative: Array  # with respect to superposition time, which is ln(elapsed) in the first period


def periods(table: dict[str, Array]) -> list[Period]:
    """The last few, from a well's table, whose rows give the rate of the step that ends there."""
    time = table["time"]
    rate = table["rate"]
    bhp = table["bhp"]
    steps = np.diff(rate, prepend=0.0)
    firsts = np.flatnonzero(steps[1:]) + 1
    found: list[Period] = []
    for first, stop in zip(firsts[::-1], [len(time), *firsts[:0:-1]]):
        rows = slice(first, stop)
        start = time[first - 1]
        change = np.sign(steps[first]) * (bhp[rows] - bhp[first - 1])
        # Where other wells drive the pressure the other way, there is no test to read.
        if not np.isfinite(change).all() or np.count_nonzero(change > 0) < _FEWEST_POINTS:
            continue
        earlier = firsts[firsts <= first]
        superposition = np.log(time[rows, None] - time[earlier - 1]) @ steps[earlier] / steps[first]
        with np.errstate(all="ignore"):
            found.insert(0, Period(start, rate[first], time[rows] - start, change, np.gradient(change, superposition)))
        if len(found) == _MOST_PERIODS:
            break
    return found
