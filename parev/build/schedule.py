"""What each well is told to do, and from when."""

from bisect import bisect_right
from dataclasses import astuple, dataclass

import numpy as np

from parev.arrays import Array
from parev.case.well_schema import Well

OPEN, STOPPED, SHUT = range(3)
_STATUS = {None: OPEN, "open": OPEN, "stopped": STOPPED, "shut": SHUT}


@dataclass(frozen=True)
class Controls:
    """One entry for each well. A rate or a pressure that is not given is NaN."""

    sign: Array  # +1 for an injector, -1 for a producer
    rate: Array  # without sign, at the reference density
    bhp: Array
    status: Array
    skin: Array

    def table(self) -> Array:
        return np.array(astuple(self)).T

    def differ_from(self, other: "Controls") -> Array:
        mine, theirs = self.table(), other.table()
        return ((mine != theirs) & ~(np.isnan(mine) & np.isnan(theirs))).any(axis=1)


class Schedule:
    def __init__(self, wells: list[Well], volume_factor: float) -> None:
        self._times = [[change.time for change in well.schedule] for well in wells]
        self._rows = []
        for well in wells:
            rows, role, skin = [], well.type, 0.0
            for control in (well, *well.schedule):
                role, skin = control.type or role, skin if control.skin is None else control.skin
                status = _STATUS[control.status] if control.is_given else SHUT
                status = STOPPED if status == OPEN and control.rate == 0 else status
                rate, bhp = (np.nan if v is None or status != OPEN else v for v in (control.rate, control.bhp))
                rows.append((1 if role == "injector" else -1, rate * volume_factor, bhp, status, skin))
            self._rows.append(rows)

    @property
    def times(self) -> Array:
        return np.unique(np.concatenate([[], *self._times]))

    def at(self, time: float) -> Controls:
        """The controls of a step that starts at this time."""
        rows = [rows[bisect_right(times, time)] for rows, times in zip(self._rows, self._times)]
        return Controls(*np.array(rows, float).reshape(-1, 5).T)

    def lowest_skins(self) -> Array:
        return np.array([min((row[4] for row in rows if row[3] != SHUT), default=rows[0][4]) for rows in self._rows])
