"""The length of each step."""

import math

import numpy as np

from parev.arrays import Array
from parev.case.case import Case
from parev.stepping.state import Pace

_STRETCH = 1e-3  # a step grows by this share rather than leave a sliver
_SAFETY = 0.9
_MOST_GROWTH = 4  # levels in a step
_DEEPEST_CUT = {False: -24, True: -80}  # levels, for fixed and for adaptive steps


class Clock:
    def __init__(self, case: Case, scheduled: Array) -> None:
        time, output = case.time, case.output
        assert time.end and time.step
        self.end, self.adapts, self._longest = time.end, time.max_error is not None, time.max_step or math.inf
        self.step = min(time.step, self._longest)
        every = np.arange(1, self.end // output.every + 2) * output.every if output.every else np.empty(0)
        self._landmarks = np.array([0.0, self.end])
        for times in (scheduled, output.times, output.table_times, every):
            times = np.unique(times)
            times = times[(times > 0) & (times < self.end) & (np.diff(times, prepend=-np.inf) > self.slack(times))]
            self._landmarks = np.union1d(self._landmarks, times[~self._among(self._landmarks, times)])
        self._stored = np.unique([*output.times, *every, *([0.0, self.end] if output.fields else [])])
        self._stores_always = output.every == 0

    def slack(self, time: Array | float) -> Array | float:
        """Times closer than this are the same."""
        return 1e-7 * min(self.step, self.end) + 1e-11 * time

    def stores_fields(self, time: float) -> bool:
        return self._stores_always or (len(self._stored) > 0 and bool(self._among(self._stored, time)))

    def reached(self, time: float, goal: float) -> bool:
        return bool(time >= goal - self.slack(goal))

    def next_step(self, time: float, pace: Pace) -> tuple[float, float]:
        """The step's length and the time that it ends on."""
        goal, length = self._next_landmark(time), self._length(pace.level)
        if not self.adapts and (on_grid := pace.anchor + (pace.count + 1) * self.step) < goal - _STRETCH * self.step:
            goal = on_grid
        left = goal - time
        if left <= length * (1 + 2 * _STRETCH):
            # Within rounding, the length stays the same number, and so does the matrix.
            return length if math.isclose(left, length, rel_tol=1e-9) else left, goal
        if self.adapts and left < 2 * length:
            length = left / 2
        return length, time + length

    def accept(self, pace: Pace, start: float, length: float, end: float, error: float, order: int) -> None:
        """`error` is the step's, over the largest allowed."""
        if end == self._next_landmark(start):
            pace.anchor, pace.count = end, 0
        elif end == pace.anchor + (pace.count + 1) * self.step:
            pace.count += 1
        if self.adapts:
            shortened = length < 0.99 * self._length(pace.level)
            ceiling = math.ceil(2 * math.log2(self._longest / self.step)) if self._longest < math.inf else 400
            pace.level = min(
                self._level_for(length, error, order), pace.level + _MOST_GROWTH * (not shortened), ceiling
            )
        else:
            pace.level = min(pace.level + 1, 0)
        pace.since_change, pace.last_step = pace.since_change + 1, length

    def cut(self, pace: Pace, time: float, length: float, error: float, order: int) -> bool:
        """Shortens the step after too large an error, or a failure (an infinite one). False if it cannot."""
        now = math.floor(2 * math.log2(length / self.step) + 1e-9)
        pace.level = now - 2 if math.isinf(error) else max(min(self._level_for(length, error, order), now - 1), now - 8)
        return pace.level >= _DEEPEST_CUT[self.adapts] and self._length(pace.level) > 1e-13 * time

    def _length(self, level: int) -> float:
        return min(self.step * 2 ** (level / 2), self._longest)

    def _level_for(self, length: float, error: float, order: int) -> int:
        """Steps are rounded down to levels, so that they repeat and the preconditioner serves again."""
        return math.floor(2 * math.log2(_SAFETY * length * max(error, 1e-12) ** (-1 / (order + 1)) / self.step))

    def _next_landmark(self, time: float) -> float:
        after = int(np.searchsorted(self._landmarks, time + 1e-11 * time, side="right"))
        return float(self._landmarks[min(after, len(self._landmarks) - 1)])

    def _among(self, ordered: Array, times: Array | float) -> Array:
        after = np.minimum(np.searchsorted(ordered, times - self.slack(times)), len(ordered) - 1)
        return np.abs(ordered[after] - times) <= self.slack(times)
