"""How much of each cell lies below the water table."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from parev.arrays import Array
from parev.compiled.water_table import rounded_saturation

_ROUNDED = 1e-6  # of the thickness, at its top and its bottom, in the Newton form, so that its slope is continuous


@dataclass(frozen=True)
class WaterTable:
    """The elevations of some points. A point on a face has those of its cell.

    In the *standard* form a cell whose head is not above its bottom is *removed*: it conducts and stores nothing.
    """

    top: Array
    bottom: Array
    is_convertible: Array  # whether the water table can lie within the cell
    is_standard: bool

    def __getitem__(self, points: Array | slice) -> "WaterTable":
        return WaterTable(self.top[points], self.bottom[points], self.is_convertible[points], self.is_standard)

    @cached_property
    def thickness(self) -> Array:
        return self.top - self.bottom

    def saturation(self, head: Array) -> tuple[Array, Array]:
        """Return the saturated share of each thickness, and its derivative by the head."""
        if not self.is_standard:
            return rounded_saturation(head, self.bottom, self.thickness, self.is_convertible, _ROUNDED)
        share = np.where(self.is_convertible, (head - self.bottom) / self.thickness, 2.0)
        return share.clip(0, 1), ((share > 0) & (share < 1)) / self.thickness

    def is_removed(self, head: Array) -> Array:
        return self.is_standard & self.is_convertible & (head <= self.bottom)
