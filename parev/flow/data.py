"""Data that vary with time, such as a boundary's pressure."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from parev.arrays import Array


@dataclass(frozen=True)
class When:
    """The moment at which a term is evaluated, in seconds.

    Data that jump take their value from the step: one that ends on a jump has the old value, and one that starts on
    it has the new value.
    """

    time: float
    step_start: float | None
    lag: float = 0.0  # given rates are taken this much earlier

    @classmethod
    def at(cls, time: float) -> "When":
        """Return a moment that belongs to no step, such as that of a steady state."""
        return cls(time, None)


class TimeSeries:
    """An array that is computed when it is asked for, and kept for as long as it holds."""

    def __init__(self, evaluate: Callable[[When], Array], varies: bool, breakpoints: Array | None = None) -> None:
        """`varies` must be the same on every rank. `evaluate` may raise a `CaseError`, and is not collective."""
        self.varies = varies
        self.breakpoints = np.empty(0) if breakpoints is None else breakpoints
        self._evaluate = evaluate
        self._when: When | None = None
        self._values: Array

    def is_ready(self, when: When) -> bool:
        """Return whether the values for a moment are already known."""
        return self._when is not None and (not self.varies or self._when == when)

    def at(self, when: When) -> Array:
        """Return the values at a moment. They must not be changed."""
        if not self.is_ready(when):
            self._values = self._evaluate(when)
            self._when = when
        return self._values

    def map(self, function: Callable[[Array], Array]) -> "TimeSeries":
        """Return the series of a function of these values."""
        return TimeSeries(lambda when: function(self.at(when)), self.varies, self.breakpoints)

    def lagged(self) -> "TimeSeries":
        """Return the series of a given rate, which heeds the lag of each moment."""
        return TimeSeries(
            lambda when: self.at(When(when.time - when.lag, when.step_start)), self.varies, self.breakpoints
        )

    def with_jumps(self, jumps: Array, tolerance: float) -> "TimeSeries":
        """Return the same series, knowing the last time before and the first time after each jump, as (jumps, 2).

        A step that starts or ends within `tolerance` of a jump counts as doing so exactly on it.
        """
        if not (self.varies and len(jumps)):
            return self

        def evaluate(when: When) -> Array:
            time = when.time
            slack = tolerance + 2e-11 * time
            near = jumps[np.searchsorted(jumps[:, 1], time - slack) : np.searchsorted(jumps[:, 0], time + slack)]
            if len(near) and when.step_start is not None:
                time = max(time, near[-1, 1]) if when.step_start >= time - slack else min(time, near[0, 0])
            return self.at(When(time, when.step_start))

        # The rounding keeps a jump at a time that the user wrote, such as day 100, at just that time.
        breakpoints = [float(f"{time:.13g}") for time in jumps[:, 0].tolist()]
        return TimeSeries(evaluate, True, np.union1d(breakpoints, self.breakpoints))
