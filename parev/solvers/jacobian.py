"""The derivative of a residual, in the form that the linear solver takes."""

from dataclasses import dataclass, field

import numpy as np

from parev.arrays import Array


@dataclass(frozen=True)
class Pattern:
    """The off-diagonal entries whose values may change, by local row and column. An entry may be listed twice."""

    rows: Array
    columns: Array


@dataclass(frozen=True)
class Aggregates:
    """Groups of unknowns, each of which is one unknown of a coarse solve. They are numbered through all ranks."""

    num_owned: int  # how many of the groups belong to this rank
    groups: Array  # of each owned unknown; -1 if it is in none


@dataclass
class Jacobian:
    """The part of a matrix that changes from solve to solve. The constant part is given once, to `Matrix`.

    Arrays by row cover the owned and the shared rows. Off-diagonal entries that are listed twice, or that several
    ranks list in a shared row, are added up.
    """

    diagonal: Array  # by row: the whole diagonal, with the constant part's
    off_diagonal: list[Array] = field(default_factory=list)  # joined, they are the values of the pattern's entries
    fixed_rows: Array = field(default_factory=lambda: np.empty(0, int))  # whose unknowns keep their values
    symmetric: bool = True
    step_length: float | None = None  # what storage was divided by, in seconds; None without storage

    def add_diagonal(self, rows: Array, values: Array) -> None:
        """Add to the diagonal. A row may be listed more than once."""
        np.add.at(self.diagonal, rows, values)

    def add_connections(self, ends: tuple[Array, Array], by_first: Array, by_second: Array) -> None:
        """Add flows from one row to another, given their derivatives by each end's unknown.

        The calls must come in the order of the pattern, which lists (first, second) and then (second, first).
        """
        self.add_diagonal(ends[0], by_first)
        self.add_diagonal(ends[1], -by_second)
        self.off_diagonal += [by_second, -by_first]
