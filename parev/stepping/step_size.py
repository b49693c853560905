"""The length of each step."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from parev.arrays import Array
from parev.stepping.schemes import Scheme
from parev.stepping.state import ControllerState

_STRETCH = 1e-3  # a step grows by this fraction rather than leave a sliver
_SAFETY = 0.9
_MOST_GROWTH = 4  # levels in a step
_LOWEST_FIXED_LEVEL = -24
_LOWEST_ADAPTIVE_LEVEL = -80


@dataclass(frozen=True)
class TimeSettings:
    """How to step, in seconds and pascals."""

    end: float
    step: float
    scheme: Scheme
    max_steps: int
    max_step: float = math.inf
    max_error: float | None = None  # of the pressure in one step; with it, steps adapt
    output_times: Sequence[Array] = ()  # that steps must end on; of two that nearly agree, the earlier array's counts
    steady_periods: Sequence[Sequence[float]] = ()  # the start and the end of each span in which nothing is stored
    smooth_start: bool = False  # whether the initial state is known to fit the data, so that it needs no damping
    is_followed: Callable[[float, float], bool] | None = None  # whether an adaptive step over a span can see the data


def time_tolerance(settings: TimeSettings, breakpoints: Array) -> float:
    """Return the distance within which two times are one time that was rounded in two ways.

    It is far below the step, and below any gap that the user can have meant: one within a list of output times, or
    one of half a second or more.
    """
    tolerance = 1e-7 * min(settings.step, settings.max_step, settings.end)
    together = np.concatenate([breakpoints, *settings.output_times])
    for times, shortest in [(together, 0.5), *((times, 0.0) for times in settings.output_times)]:
        times = np.union1d(times[times > 0], 0.0)
        gaps = np.diff(times)
        tolerance = min(tolerance, gaps[gaps > np.maximum(shortest, 1e-10 * times[1:])].min(initial=np.inf) / 8)
    return tolerance


class StepController:
    """Chooses steps that end on every breakpoint. It is the same on every rank.

    Step lengths are the base step times a power of √2, called the level, so that they repeat and the preconditioner
    can be used again.
    """

    def __init__(self, settings: TimeSettings, breakpoints: Array) -> None:
        self.end = settings.end
        self.adapts = settings.max_error is not None
        self.base_step = min(settings.step, settings.max_step)
        self._max_step = settings.max_step
        self._is_followed = settings.is_followed
        self.period_ends = np.ravel(settings.steady_periods)
        breakpoints = np.append(breakpoints, self.period_ends)
        self.tolerance = time_tolerance(settings, breakpoints)
        self.breakpoints = np.array([0.0, self.end])
        for times in map(np.unique, (breakpoints, *settings.output_times)):
            times = times[(times > 0) & (times < self.end) & (np.diff(times, prepend=-np.inf) > self.slack(times))]
            self.breakpoints = np.union1d(self.breakpoints, times[~self.is_among(times, self.breakpoints)])

    def slack(self, time: Array | float) -> Array | float:
        """Return the distance within which another time counts as this one."""
        return self.tolerance + 1e-11 * time

    def is_among(self, times: Array | float, ordered: Array) -> Array:
        """Return whether each time counts as one of some sorted times."""
        if not len(ordered):
            return np.zeros(np.shape(times), bool)
        after = np.minimum(np.searchsorted(ordered, times - self.slack(times)), len(ordered) - 1)
        return np.abs(ordered[after] - times) <= self.slack(times)

    def is_steady(self, time: float) -> bool:
        """Return whether a step that starts at this time lies in a steady period."""
        return bool(np.searchsorted(self.period_ends, time + self.slack(time)) % 2)

    def reached(self, time: float, goal: float) -> bool:
        return bool(time >= goal - self.slack(goal))

    def next_step(self, time: float, state: ControllerState) -> tuple[float, float]:
        """Return the next step's length and the time that it ends on.

        An adaptive step is first shortened until it can see all that the data do, since its error estimate cannot.
        """
        length, end = self._step_at_level(time, state)
        while self.adapts and self._is_followed and not self._is_followed(time, end):
            state.level = math.ceil(2 * math.log2(length / self.base_step) - 1e-9) - 1
            length, end = self._step_at_level(time, state)
        return length, end

    def _step_at_level(self, time: float, state: ControllerState) -> tuple[float, float]:
        goal = self._next_breakpoint(time)
        length = self._length(state.level)
        if not self.adapts and self._next_whole_step(state) < goal - _STRETCH * self.base_step:
            goal = self._next_whole_step(state)
        left = goal - time
        if left <= length * (1 + 2 * _STRETCH):
            # Within rounding, the length stays the same number, and so does the matrix.
            return length if math.isclose(left, length, rel_tol=1e-9) else left, goal
        if self.adapts and left < 2 * length:
            length = left / 2
        return length, time + length

    def accept(self, state: ControllerState, start: float, length: float, end: float, error: float, order: int) -> None:
        """Record a step and choose the next level. `error` is the step's, over the largest allowed."""
        if end == self._next_breakpoint(start):
            state.last_breakpoint = end
            state.whole_steps = 0
        elif end == self._next_whole_step(state):
            state.whole_steps += 1
        if self.adapts:
            was_shortened = length < 0.99 * self._length(state.level)
            highest = math.ceil(2 * math.log2(self._max_step / self.base_step)) if self._max_step < math.inf else 400
            grown = state.level + (0 if was_shortened else _MOST_GROWTH)
            state.level = min(self._level_for(length, error, order), grown, highest)
        else:
            state.level = min(state.level + 1, 0)
        state.steps_since_change += 1
        state.last_step = length

    def cut(self, state: ControllerState, time: float, length: float, error: float, order: int) -> bool:
        """Shorten the step after too large an error, which is infinite after a failure. Return whether it could."""
        level = math.floor(2 * math.log2(length / self.base_step) + 1e-9)
        if math.isinf(error):
            state.level = level - 2
        else:
            state.level = max(min(self._level_for(length, error, order), level - 1), level - 8)
        lowest = _LOWEST_ADAPTIVE_LEVEL if self.adapts else _LOWEST_FIXED_LEVEL
        return state.level >= lowest and self._length(state.level) > 1e-13 * time

    def _length(self, level: int) -> float:
        return min(self.base_step * 2 ** (level / 2), self._max_step)

    def _level_for(self, length: float, error: float, order: int) -> int:
        ideal = _SAFETY * length * max(error, 1e-12) ** (-1 / (order + 1))
        return math.floor(2 * math.log2(ideal / self.base_step))

    def _next_whole_step(self, state: ControllerState) -> float:
        return state.last_breakpoint + (state.whole_steps + 1) * self.base_step

    def _next_breakpoint(self, time: float) -> float:
        after = int(np.searchsorted(self.breakpoints, time + 1e-11 * time, side="right"))
        return float(self.breakpoints[min(after, len(self.breakpoints) - 1)])
