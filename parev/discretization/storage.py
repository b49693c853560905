"""The fluid that nodes hold, as volume at the reference density."""

from dataclasses import dataclass

import numpy as np

from parev.arrays import Array
from parev.physics.rest import Rest


@dataclass(frozen=True)
class Storage:
    rest: Rest
    held_at_rest: Array  # grows by exp(compressibility × pressure)
    compressibility: Array | float  # of fluid and pores together
    capacity: Array  # volume per pressure: of wellbores, and of cells in the linear model

    def at(self, unknown: Array) -> "Filling":
        slope = self.rest.pressure_slope(unknown)
        if not np.any(self.compressibility):
            return Filling(self, None, slope)
        return Filling(self, self.held_at_rest * np.exp(self.compressibility * self.rest.excess(unknown)), slope)

    def stores(self) -> Array:
        return (self.held_at_rest * self.compressibility > 0) | (self.capacity > 0)


@dataclass(frozen=True)
class Filling:
    """Storage in one state, from which changes are reckoned without the rounding of a difference."""

    storage: Storage
    held: Array | None
    pressure_slope: Array

    def change(self, increment: Array) -> Array:
        c, rise = self.storage.rest.fluid.compressibility, self.pressure_slope * increment
        if c:
            rise = np.log1p(c * rise) / c
        change = self.storage.capacity * rise
        if self.held is not None:
            change += self.held * np.expm1(self.storage.compressibility * rise)
        return change

    def slope(self) -> Array:
        elastic = 0.0 if self.held is None else self.held * self.storage.compressibility
        return (elastic + self.storage.capacity) * self.pressure_slope
