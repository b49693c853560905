"""The water that cells hold under a water table."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from parev.arrays import Array, divide
from parev.flow.aquifer.saturation import WaterTable
from parev.flow.storage import Accumulation, Storage


@dataclass(frozen=True)
class WaterTableStorage(Storage):
    """With saturation S, one of the `cells` holds drainable·S + elastic·S·(h − bottom − S·thickness/2).

    The other rows store as they do without a water table. The arrays here are by such cell.
    """

    cells: Array
    water_table: WaterTable
    drainable: Array  # specific yield times volume
    elastic: Array  # specific storage times volume
    is_elastic_only_when_full: bool

    def at(self, x: Array) -> "WaterTableAccumulation":
        head = x[self.cells]
        return WaterTableAccumulation(self, None, np.ones(len(self.capacity)), self, head, *self.held(head))

    @cached_property
    def stores(self) -> Array:
        stores = self.capacity > 0
        stores[self.cells] = (self.drainable > 0) | (self.elastic > 0)
        return stores

    def held(self, head: Array) -> tuple[Array, Array]:
        """Return the volume in each of the cells, and its derivative by the head."""
        table = self.water_table
        saturation, slope = table.saturation(head)
        if self.is_elastic_only_when_full:
            pressed = np.maximum(head - table.top, 0)
            pressed_slope = 1.0 * (head >= table.top)
        else:
            height = head - table.bottom - saturation * table.thickness / 2
            pressed = saturation * height
            pressed_slope = slope * height + saturation * (1 - slope * table.thickness / 2)
        return (
            self.drainable * saturation + self.elastic * pressed,
            self.drainable * slope + self.elastic * pressed_slope,
        )


@dataclass(frozen=True)
class WaterTableAccumulation(Accumulation):
    cell_storage: WaterTableStorage
    head: Array  # this and the next two are by cell of `cell_storage`
    volume: Array
    volume_slope: Array

    def change(self, increment: Array) -> Array:
        storage = self.cell_storage
        rise = increment[storage.cells]
        change = storage.capacity * increment
        # Between two full states the change is taken directly, since a difference of volumes would lose digits.
        is_full = np.minimum(self.head, self.head + rise) >= storage.water_table.top
        change[storage.cells] = np.where(
            is_full, storage.elastic * rise, storage.held(self.head + rise)[0] - self.volume
        )
        return change

    def slope(self) -> Array:
        slope = self.storage.capacity.copy()
        slope[self.cell_storage.cells] = self.volume_slope
        return slope

    def steepest_slope(self, change: Array, x: Array) -> Array:
        """A cell may pass its top or its bottom within the step, or both."""
        cells = self.cell_storage.cells
        slope = np.maximum(self.slope(), self.storage.at(x).slope())
        slope[cells] = np.maximum(slope[cells], divide(change[cells], x[cells] - self.head))
        return slope

    def counted_error(self, error: Array, change: Array, x: Array) -> Array:
        """The head of a cell that stores nothing, such as a dry one, may jump however short the step is.

        So the error of a cell that is like that at either end counts only as far as its water has moved. The water
        that is lost with a removed cell is all error.
        """
        storage = self.cell_storage
        cells, table = storage.cells, storage.water_table
        slopes = np.array([self.volume_slope, storage.held(x[cells])[1]])
        moved = divide(np.abs(change[cells]), np.maximum(slopes.max(axis=0), storage.drainable / table.thickness))
        own = np.where(slopes.min(axis=0) > 0, error[cells], np.minimum(error[cells], moved))
        error[cells] = np.where(table.is_removed(x[cells]), (self.head - table.bottom).clip(min=0), own)
        return error

    def after(self, change: Array, x: Array) -> Accumulation:
        return self.storage.at(x)
