"""The drawdown at wells and probes, which is the head at time 0 less the present one."""

from dataclasses import dataclass

import numpy as np

from parev.arrays import Array
from parev.case.case import Case

#: The heads at time 0 by table, and then by a well's name or a probe's place. Checkpoints store them as they are.
InitialHeads = dict[str, dict[str, float]]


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

    def start(self, wells: Array, probes: Array) -> None:
        """Take the heads at time 0, which are NaN where there is none."""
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
