"""Brings removed cells back, in the standard form, once the water beside them is high enough."""

from dataclasses import dataclass

import numpy as np

from parev.arrays import Array
from parev.flow.aquifer.saturation import WaterTable


@dataclass(frozen=True)
class Wetting:
    """Pairs of an owned cell and a neighbour that may wet it, sorted by cell and then in natural order."""

    cell: Array
    neighbour: Array
    threshold: Array  # by pair: how far above the cell's bottom the neighbour's head must be
    factor: float
    interval: int  # in iterations
    is_from_threshold: bool  # whether the new head comes from the threshold, and not from the neighbour

    def woken(self, table: WaterTable, head: Array, may_wake: Array, may_wet: Array) -> tuple[Array, Array]:
        """Return the cells that wake, and their heads. `may_wake` is by row, and the others are by unknown."""
        rise = head[self.neighbour] - table.bottom[self.cell]
        pairs = np.flatnonzero(may_wake[self.cell] & may_wet[self.neighbour] & (rise >= self.threshold))
        cells, first = np.unique(self.cell[pairs], return_index=True)
        height = (self.threshold if self.is_from_threshold else rise)[pairs[first]]
        return cells, table.bottom[cells] + self.factor * height
