"""The fluid that cells and wellbores hold, as volume at the reference density."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from parev.arrays import Array
from parev.compiled.passes import power_growth
from parev.physics.hydrostatic import HydrostaticState


@dataclass(frozen=True)
class Storage:
    """With Δp above the hydrostatic pressure, a row holds hydrostatic_volume·exp(compressibility·Δp) + capacity·Δp.

    Arrays are by row.
    """

    hydrostatic: HydrostaticState
    hydrostatic_volume: Array  # pore volume times relative density
    compressibility: Array | float  # of fluid and pores together
    capacity: Array  # volume per pressure: of wellbores, and of cells in the linear model

    def at(self, x: Array) -> "Accumulation":
        """Return the storage in the state with these unknowns."""
        x = x[: len(self.capacity)]
        fluid_in_place = None
        if np.any(self.compressibility):
            excess = self.hydrostatic.excess_pressure(x)
            fluid_in_place = self.hydrostatic_volume * np.exp(self.compressibility * excess)
        return Accumulation(self, fluid_in_place, self.hydrostatic.pressure_slope(x))

    @cached_property
    def stores(self) -> Array:
        """Whether each row can store fluid."""
        return (self.hydrostatic_volume * self.compressibility > 0) | (self.capacity > 0)

    @cached_property
    def rows_with_capacity(self) -> slice:
        rows = np.flatnonzero(self.capacity)
        return slice(rows[0], rows[-1] + 1) if len(rows) else slice(0)


@dataclass(frozen=True)
class Accumulation:
    """Storage in one state. Changes are computed from it directly, since a difference of totals would lose digits."""

    storage: Storage
    fluid_in_place: Array | None  # None if nothing is compressible
    pressure_slope: Array

    def change(self, increment: Array) -> Array:
        """Return the fluid that each row gains if its unknown grows by an increment."""
        storage = self.storage
        c = storage.hydrostatic.fluid.compressibility
        rise = self.pressure_slope * increment  # the pressure rises by log(1 + c·rise)/c
        if self.fluid_in_place is None:
            change = np.zeros(len(rise))
        else:
            change = power_growth(rise, c, storage.compressibility)
            change *= self.fluid_in_place
        rows = storage.rows_with_capacity
        change[rows] += storage.capacity[rows] * (np.log1p(c * rise[rows]) / c if c else rise[rows])
        return change

    def slope(self) -> Array:
        """Return the derivative of `change` at a zero increment."""
        elastic = 0.0 if self.fluid_in_place is None else self.fluid_in_place * self.storage.compressibility
        return (elastic + self.storage.capacity) * self.pressure_slope

    def steepest_slope(self, change: Array, x: Array) -> Array:
        """Return the slope that stands for a step with this change, which ends at the unknowns `x`."""
        return self.slope()

    def counted_error(self, error: Array, change: Array, x: Array) -> Array:
        """Return the errors by which to judge such a step, given those that its flows suggest."""
        return error

    def after(self, change: Array, x: Array) -> "Accumulation":
        """Return `storage.at(x)` for the unknowns that a change has led to, at a lower cost."""
        fluid_in_place = self.fluid_in_place
        if fluid_in_place is not None:
            fluid_in_place = fluid_in_place + change * (self.storage.hydrostatic_volume > 0)
        return Accumulation(self.storage, fluid_in_place, self.storage.hydrostatic.pressure_slope(x[: len(change)]))
