"""Follows a MODFLOW 6 package through time."""

from collections.abc import Callable

import numpy as np

from parev.arrays import Array
from parev.build.time_data import TimeData
from parev.build.timing import time_settings
from parev.case.case import Case
from parev.flow.data import TimeSeries, When
from parev.formats.modflow import Stress
from parev.stepping.step_size import time_tolerance

_ROUNDING = 2e-11  # of a time

Values = dict[str, Array]


class PeriodValues:
    """The values of one package at a rank's sites. Nothing is collective."""

    def __init__(self, case: Case, stress: Stress, time_unit: float, convert: Callable[[Values], Values]) -> None:
        """`time_unit` is the package's, in seconds. `convert` turns its values into those of the sites.

        With backward Euler, a step takes the mean of each time series, as MODFLOW does. Otherwise it takes the value at
        each moment, and steps also end on the points of the series.
        """
        self._stress = stress
        self._time_unit = time_unit
        self._averages = case.time.scheme == "backward-euler"
        self._convert = convert
        self._landmarks = np.unique(np.concatenate([[0.0], stress.change_times, stress.series_times]))
        jumps = np.asarray(stress.change_times, float) if self._averages else self._landmarks
        self._breakpoints = jumps[jumps > 0] * time_unit
        # A step may end on another time that is this near to a change.
        self._tolerance = 0.0
        if not case.time.steady:
            self._tolerance = time_tolerance(time_settings(case, TimeData(case)), self._breakpoints) / time_unit
        self._given: Values = {}
        self._values: Values = {}
        self._when: When | None = None

    def series(self, key: str) -> TimeSeries:
        """Return one of the keys that `convert` gives."""
        return TimeSeries(lambda when: self._at(when)[key], bool(self._stress.varies), self._breakpoints)

    def _at(self, when: When) -> Values:
        if when != self._when:
            given = self._stress.values(*self._interval(when))
            # Within a period without time series, the package gives the same arrays again.
            if not self._given or any(given[key] is not self._given[key] for key in given):
                self._values = self._convert(given)
            self._given = dict(given)
            self._when = when
        return self._values

    def _interval(self, when: When) -> tuple[float, float]:
        end = self._snapped(when.time)
        start = end if when.step_start is None else self._snapped(when.step_start)
        if end - start <= _ROUNDING * end:
            return end, end
        if self._averages:
            return start, end
        just_before = max(start, end * (1 - _ROUNDING / 10))
        return just_before, just_before

    def _snapped(self, seconds: float) -> float:
        time = seconds / self._time_unit
        after = int(np.searchsorted(self._landmarks, time))
        near = self._landmarks[max(after - 1, 0) : after + 1]
        nearest = float(near[np.abs(near - time).argmin()])
        return nearest if abs(nearest - time) <= self._tolerance + _ROUNDING * time else time
