"""The drawdown at wells and probes, which is the initial head less the present one.

The initial head is that at time 0, unless that is only the first guess of a steady period.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from parev.arrays import Array
from parev.case.case import Case

#: The initial heads by table, and then by a well's name or a probe's place. Checkpoints store them as they are.
InitialHeads = dict[str, dict[str, float]]
_ROUNDING = 1 + 1e-9


def initial_index(description: dict[str, Any], times: Sequence[float] | Array) -> int | None:
    """Return which of a run's stored times has the heads from which drawdown counts, or None if none has."""
    end = description.get("drawdown_from", 0.0)
    found = [n for n, time in enumerate(times) if time <= end * _ROUNDING and (time > 0 or not end)]
    return found[-1] if found else None


@dataclass
class Drawdown:
    """Heads are in the case's units. A well or a probe that a restart adds or moves has no initial head."""

    case: Case
    initial: InitialHeads

    @classmethod
    def of(cls, case: Case, stored: InitialHeads | None) -> "Drawdown | None":
        """Return None if the tables have no such column. `stored` is a checkpoint's, and empty in an older one."""
        return cls(case, stored or {}) if case.is_linear and not case.time.steady and stored != {} else None

    def __post_init__(self) -> None:
        self._keys = {
            "wells": [well.name for well in self.case.wells],
            "probes": [" ".join(f"{x + 0.0:.11g}" for x in probe.at or ()) for probe in self.case.probes],
        }
        self._line_up()

    def may_start(self, time: float) -> bool:
        """Return whether the heads at this time, in seconds, take the place of the initial ones."""
        return time <= self.case.drawdown_from * _ROUNDING

    def start(self, time: float, wells: Array, probes: Array) -> None:
        """Take the initial heads, which are NaN where there is none. A first guess counts as none."""
        if self.case.drawdown_from and not time:
            wells = probes = np.empty(0)
        self.initial = {
            table: {key: head for key, head in zip(self._keys[table], heads.tolist()) if not np.isnan(head)}
            for table, heads in (("wells", wells), ("probes", probes))
        }
        self._line_up()

    def at(self, table: str, heads: Array) -> Array:
        """Return the drawdown in all "wells" or all "probes", given their heads."""
        return self._heads[table] - heads

    def _line_up(self) -> None:
        self._heads = {
            table: np.array([self.initial.get(table, {}).get(key, np.nan) for key in keys])
            for table, keys in self._keys.items()
        }
