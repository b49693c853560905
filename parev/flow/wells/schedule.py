"""What each well is told to do, and from when."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np

from parev.arrays import Array

DIGESTS = 2**28  # how many there are: few enough that any two differ by more than a restart puts down to rounding


class Status(IntEnum):
    """Checkpoints store these numbers."""

    OPEN = 0
    STOPPED = 1  # closed at the surface, so fluid can still cross between layers
    SHUT = 2  # closed at every perforation


class Control(NamedTuple):
    """What one well is told to do, in SI. Checkpoints store the fields in this order."""

    sign: float  # +1 for an injector, -1 for a producer, 0 for a well that may flow either way
    rate: float  # without sign, at the reference density; NaN if it is not given
    bhp: float  # NaN if it is not given
    status: Status
    skin: float
    efficiency: float = 1.0  # the share of the time for which the well flows
    completions: float = 0.0  # a digest of the open completions of a well by cell
    completed_at: float = 0.0  # the time from which they have held


@dataclass(frozen=True)
class Controls:
    """The fields of `Control`, each as an array over all wells."""

    sign: Array
    rate: Array
    bhp: Array
    status: Array
    skin: Array
    efficiency: Array
    completions: Array
    completed_at: Array
    time: float = 0.0  # at which they were taken from their schedule
    closure: Status = Status.OPEN  # what `closed` has made of them since

    @classmethod
    def from_table(cls, table: Sequence[Control] | Array, time: float = 0.0) -> "Controls":
        columns = np.array(table, float).reshape(-1, len(Control._fields)).T
        return cls(**dict(zip(Control._fields, columns)), time=time, closure=Status.OPEN)

    def table(self) -> Array:
        """Return one row for each well, with the fields of `Control`."""
        return np.array([getattr(self, name) for name in Control._fields]).T

    def differ_from(self, other: "Controls") -> Array:
        """Return whether each well is told something else."""
        mine = self.table()
        theirs = other.table()
        return ((mine != theirs) & ~(np.isnan(mine) & np.isnan(theirs))).any(axis=1)

    def closed(self, status: Status) -> "Controls":
        """Return the same wells with no rate and no pressure, and at least as closed as `status`."""
        nothing = np.full(len(self.sign), np.nan)
        return replace(self, rate=nothing, bhp=nothing, status=np.maximum(self.status, int(status)), closure=status)


@dataclass(frozen=True)
class Schedule:
    """For each well, its first control and those that replace it."""

    change_times: Sequence[Sequence[float]]
    controls: Sequence[Sequence[Control]]  # one more than the well has times

    @cached_property
    def times(self) -> Array:
        """The times at which any well's control changes."""
        return np.unique(np.concatenate([[], *self.change_times]))

    def at(self, time: float) -> Controls:
        """Return the controls of a step that starts at this time."""
        rows = [controls[bisect_right(times, time)] for controls, times in zip(self.controls, self.change_times)]
        return Controls.from_table(rows, time)

    def like(self, controls: Controls) -> Controls:
        """Return the controls that correspond to those from the schedule of nearly the same case."""
        own = self.at(controls.time)
        return own.closed(controls.closure) if controls.closure else own

    @cached_property
    def lowest_skins(self) -> Array:
        """Each well's lowest skin while it is not shut."""
        return np.array(
            [min((c.skin for c in well if c.status != Status.SHUT), default=well[0].skin) for well in self.controls]
        )
