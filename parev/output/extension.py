"""The seam for whatever is computed from a run's flow, and is recorded with it."""

from collections.abc import Callable

import numpy as np

from parev.arrays import Array
from parev.flow.model import Flows
from parev.stepping.state import State
from parev.stepping.step import Step


class Extension:
    """Follows a run without changing its flow. All that it carries from step to step belongs in the `State`.

    The methods are collective, except `headings` and `summary`. Values are in the case's units.
    """

    #: Times on which steps must end.
    breakpoints: Array = np.empty(0)
    #: Whether `advance` reads the terms' rates at the start of a step.
    needs_start_rates = False

    def start(self, state: State) -> None:
        """Take the state at time 0. A restart does not call this."""

    def advance(self, step: Step, state: State) -> None:
        """Follow a step, at whose end the state now is."""

    def headings(self) -> dict[str, list[str]]:
        """Return the columns that it adds, by table. A table that the flow does not have is its own."""
        return {}

    def rows(self, state: State, flows: Flows) -> dict[str, list[list[str]]]:
        """Return the cells of those columns, for each row that a state adds to each table."""
        return {}

    def fields(self, state: State, flows: Flows) -> dict[str, Callable[[], Array]]:
        """Return what to store for the owned cells, by name. Each is computed when it is written, to save memory."""
        return {}

    def summary(self, state: State) -> dict[str, object]:
        return {}

    def warnings(self, state: State) -> list[str]:
        """Return what the user should know about the run that has ended in this state."""
        return []

    def close(self) -> None:
        pass


class Constants(Extension):
    """Adds what was known before the run to its summary and its fields."""

    def __init__(self, summary: dict[str, object], fields: dict[str, Array]) -> None:
        self._summary = summary
        self._fields = fields

    def fields(self, state: State, flows: Flows) -> dict[str, Callable[[], Array]]:
        return {name: values.copy for name, values in self._fields.items()}

    def summary(self, state: State) -> dict[str, object]:
        return self._summary
