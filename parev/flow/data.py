"""Data that vary with time, such as a boundary's pressure."""

from collections.abc import Callable
from dataclasses import dataclass

from parev.arrays import Array


@dataclass(frozen=True)
class When:
    """The moment at which a term is evaluated, in seconds.

    Data that jump take their value from the step, so a step that ends on a jump still uses the old value.
    """

    time: float
    step_start: float

    @classmethod
    def at(cls, time: float) -> "When":
        """Return the start of a step."""
        return cls(time, time)


class TimeSeries:
    """An array that is computed when it is asked for, and kept for as long as it holds."""

    def __init__(self, evaluate: Callable[[When], Array], varies: bool) -> None:
        """`varies` must be the same on every rank. `evaluate` may raise a `CaseError`, and is not collective."""
        self.varies = varies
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
        return TimeSeries(lambda when: function(self.at(when)), self.varies)
