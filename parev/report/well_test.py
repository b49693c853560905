"""The diagnostic curves of a well test: the change in pressure and its derivative, in each period of constant rate."""

from dataclasses import dataclass

import numpy as np

from parev.arrays import Array

_FEWEST_POINTS = 4


@dataclass(frozen=True)
class Period:
    start: float
    rate: float
    elapsed: Array
    change: Array
    derivative: Array  # with respect to superposition time, which is ln(elapsed) in the first period


def periods(table: dict[str, Array]) -> list[Period]:
    """From a well's table, whose rows give the rate of the step that ends there."""
    time, rate, bhp = table["time"], table["rate"], table["bhp"]
    steps = np.diff(rate, prepend=0.0)
    firsts = np.flatnonzero(steps[1:]) + 1
    found = []
    for first, stop in zip(firsts, [*firsts[1:], len(time)]):
        rows = slice(first, stop)
        if stop - first < _FEWEST_POINTS or not np.isfinite(bhp[first - 1 : stop]).all():
            continue
        earlier = firsts[firsts <= first]
        superposition = np.log(time[rows, None] - time[earlier - 1]) @ steps[earlier] / steps[first]
        change = np.sign(steps[first]) * (bhp[rows] - bhp[first - 1])
        with np.errstate(all="ignore"):
            found.append(
                Period(
                    time[first - 1],
                    rate[first],
                    time[rows] - time[first - 1],
                    change,
                    np.gradient(change, superposition),
                )
            )
        if len(found) == 3:
            break
    return found
