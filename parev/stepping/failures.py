"""The ways in which stepping can end early. Each is raised on all ranks alike."""

from dataclasses import dataclass


class Interrupted(Exception):
    """The run was asked to stop, and the step in hand is dropped."""


@dataclass(eq=False)
class StageFailed(Exception):
    """A stage could not be solved. A shorter step may cure it."""

    cause: str  # the likely one, with its cure
    worst_cell: list[float]  # its centre


@dataclass(eq=False)
class GaveUp(Exception):
    """Nothing more can be tried. The caller puts this into the user's units."""

    failure: StageFailed
    time: float
    circumstance: str = ""
    step_length: float | None = None  # of the last attempt, if the failure was in a step
