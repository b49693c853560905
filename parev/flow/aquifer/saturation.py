"""How much of each cell lies below the water table."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from parev.arrays import Array

_ROUNDED = 1e-6  # of the thickness, at its top and its bottom, in the Newton form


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
        share = np.where(self.is_convertible, (head - self.bottom) / self.thickness, 2.0)
        if self.is_standard:
            return share.clip(0, 1), ((share > 0) & (share < 1)) / self.thickness
        # The corners are parabolas, so that the derivative is continuous.
        saturation = share.clip(0, 1)
        slopes = np.zeros(share.shape)
        is_partial = (share > 0) & (share < 1)
        share = share[is_partial]
        edge = np.minimum(share, 1 - share)
        slope = np.minimum(edge / _ROUNDED, 1) / (1 - _ROUNDED)
        from_edge = slope * np.where(edge < _ROUNDED, edge / 2, edge - _ROUNDED / 2)
        saturation[is_partial] = np.where(share < 0.5, from_edge, 1 - from_edge)
        slopes[is_partial] = slope / np.broadcast_to(self.thickness, slopes.shape)[is_partial]
        return saturation, slopes

    def is_removed(self, head: Array) -> Array:
        return self.is_standard & self.is_convertible & (head <= self.bottom)
