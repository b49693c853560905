"""The fluid that nodes hold, as volume at the reference density."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from parev.arrays import Array
from parev.physics.rest import Rest

_SERIES_UP_TO = 1e-3


@dataclass(frozen=True)
class Storage:
    rest: Rest
    held_at_rest: Array  # grows by exp(compressibility × pressure)
    compressibility: Array | float  # of fluid and pores together
    capacity: Array  # volume per pressure: of wellbores, and of cells in the linear model

    def at(self, unknown: Array) -> "Filling":
        held = None
        if np.any(self.compressibility):
            held = self.held_at_rest * np.exp(self.compressibility * self.rest.excess(unknown))
        return Filling(self, held, self.rest.pressure_slope(unknown))

    def stores(self) -> Array:
        return (self.held_at_rest * self.compressibility > 0) | (self.capacity > 0)

    @cached_property
    def with_capacity(self) -> slice:
        rows = np.flatnonzero(self.capacity)
        return slice(rows[0], rows[-1] + 1) if len(rows) else slice(0)


@dataclass(frozen=True)
class Filling:
    """Storage in one state, from which changes are reckoned without the rounding of a difference."""

    storage: Storage
    held: Array | None
    pressure_slope: Array

    def change(self, increment: Array) -> Array:
        storage, c = self.storage, self.storage.rest.fluid.compressibility
        rise = self.pressure_slope * increment  # of the pressure, to first order
        if self.held is None:
            change = np.zeros(len(rise))
        else:
            change = _growth(rise, c, storage.compressibility)
            change *= self.held
        rows = storage.with_capacity
        change[rows] += storage.capacity[rows] * (np.log1p(c * rise[rows]) / c if c else rise[rows])
        return change

    def after(self, change: Array, unknown: Array) -> "Filling":
        """The filling that a change has led to. Cheaper than to work it out afresh."""
        held = None if self.held is None else self.held + change * (self.storage.held_at_rest > 0)
        return Filling(self.storage, held, self.storage.rest.pressure_slope(unknown))

    def slope(self) -> Array:
        elastic = 0.0 if self.held is None else self.held * self.storage.compressibility
        return (elastic + self.storage.capacity) * self.pressure_slope


def _growth(rise: Array, fluid: float, total: Array | float) -> Array:
    """(1 + fluid·rise)^(total/fluid) − 1. In most steps a few terms of its series reach rounding, and far sooner."""
    size = np.max(total) * max(rise.max(initial=0), -rise.min(initial=0))
    if not size < _SERIES_UP_TO:
        return np.expm1(total * (np.log1p(fluid * rise) / fluid if fluid else rise))
    factors = [total]
    while size ** len(factors) > 1e-16 and np.any(total != fluid):
        factors.append(factors[-1] * (total - len(factors) * fluid) / (len(factors) + 1))
    growth = rise * factors.pop()
    while factors:
        growth += factors.pop()
        growth *= rise
    return growth
