"""What an optimiser has found."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

from parev.arrays import Array

#: Is told of each run that improves the fit: its variables, and what it gives for the readings.
Witness: TypeAlias = Callable[[Array, Array], None]


@dataclass(frozen=True)
class Estimate:
    x: Array
    simulated: Array
    errors: Array  # of the readings, given or estimated
    is_converged: bool
    reason: str  # why the search ended
    slopes: Array | None = None  # of the simulated readings, by the variables


class SearchEnded(Exception):
    """Takes control back from scipy's optimiser."""

    def __init__(self, is_converged: bool, reason: str) -> None:
        self.is_converged = is_converged
        self.reason = reason


def out_of_runs(max_runs: int) -> SearchEnded:
    return SearchEnded(False, f"its {max_runs} runs are used up; to go on, add --restart --set fit.max_runs=...")
