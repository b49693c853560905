"""How large a grid's error is. A *check* finds that out from runs with every cell split."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from parev.adaptation.series import Series
from parev.adaptation.wells import RATIO
from parev.arrays import Array

# The likely error over the change that a split makes, by its ratio: that for an order of convergence of 1.5.
_LIKELY = {3: 1.24, 2: 1.55}
_MARGIN = 1.3  # on that, for the stated error. It covers an order of about 0.9
_SLOWEST = 5.0  # the most by which slow convergence raises the estimate
# From this many cells on, a check splits by 2, although that moves wells off their cells' middles.
_HALVED_FROM = 200_000


def ratio_for(cells: int, dimension: int, room: int) -> int:
    """Return into how many parts a check splits along each axis, if there is room for so many cells."""
    return RATIO if cells * RATIO ** min(dimension, 2) <= min(room, _HALVED_FROM) else 2


@dataclass(frozen=True)
class Check:
    series: Series  # of the grid itself
    limit: Series  # what ever finer grids would give
    errors: Array  # (times, series)
    by_direction: Array  # the largest share in plan, and between layers
    uniform: tuple[int, Series] | None  # the cells and the results of the split in plan
    is_lost: Array  # by series: whether a split has no value at some time at which the grid has one

    @classmethod
    def of(cls, series: Series, ratio: int, run_split: Callable[[bool], tuple[int, Series] | None]) -> "Check":
        """`run_split` runs the grid split in plan, or else between layers. It gives None if no cell can be split so."""
        runs = [run_split(in_plan) for in_plan in (True, False)]
        changes = _LIKELY[ratio] * np.array([(run[1] if run else series).less(series) for run in runs])
        limit = replace(series, values=series.values + changes.sum(axis=0))
        by_direction = _MARGIN * np.array([limit.shares(own).max() for own in changes])
        gaps = [np.isnan((run[1] if run else series).at(series.times).values) for run in runs]
        is_lost = (np.isfinite(series.values) & gaps).any(axis=(0, 1))
        return cls(series, limit, _MARGIN * np.abs(changes).sum(axis=0), by_direction, runs[0], is_lost)

    @property
    def shares(self) -> Array:
        return self.limit.shares(self.errors)

    def shares_of(self, other: Series) -> Array:
        """Return roughly the errors of a somewhat finer grid."""
        return _MARGIN * self.limit.shares(other.less(self.limit))

    def after(self, earlier: "Check") -> "Check":
        """Raise the worst error if it has fallen by far less than the result has moved, as it does at a singularity."""
        worst = np.unravel_index(self.shares.argmax(), self.errors.shape)
        before, now = (each.limit.less(each.series)[worst] for each in (earlier, self))
        moved = self.series.less(earlier.series)[worst]
        if not (before * now > 0 and moved * now > 0 and abs(now) < abs(before)):
            return self
        by_aitken = abs(moved) * now / (before - now)
        errors = self.errors.copy()
        errors[:, worst[1]] *= np.clip(by_aitken / errors[worst], 1, _SLOWEST)
        return replace(self, errors=errors)
