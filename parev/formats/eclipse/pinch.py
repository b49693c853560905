"""PINCH: which cells connect across layers that are pinched out."""

from typing import NamedTuple

import numpy as np

from parev.arrays import Array
from parev.formats.eclipse.records import Record


class Pinch(NamedTuple):
    """The options of PINCH, with lengths in the deck's unit."""

    threshold: float
    bridges_small_cells: bool  # those that MINPV removes, however thick
    max_gap: float
    adds_resistance: bool  # of the cells between
    takes_least_multiplier: bool  # of all the MULTZ on the way

    @classmethod
    def read(cls, record: Record) -> "Pinch":
        """Return the options in the keyword's record."""
        record.check_length(5)
        return cls(
            record.number(1, 0.001),
            record.choice(2, ("GAP", "NOGAP"), "GAP") == "GAP",
            record.number(3, np.inf),
            record.choice(4, ("TOPBOT", "ALL"), "TOPBOT") == "ALL",
            record.choice(5, ("TOP", "ALL"), "TOP") == "ALL",
        )


def cells_below(active: Array, is_small: Array, faces: Array, pinch: Pinch | None) -> Array:
    """Return the layer that each active cell connects to downwards, or -1. Arrays are (columns, nz).

    `is_small` marks the cells that MINPV removed. `faces` is (columns, nz, 2), the mean depths of tops and bottoms.
    """
    nz = active.shape[1]
    is_bridged = np.zeros_like(active)
    if pinch:
        is_thin = faces[..., 1] - faces[..., 0] <= pinch.threshold
        is_bridged = ~active & (is_thin | (is_small & pinch.bridges_small_cells))
    stops = np.where(is_bridged, nz, np.arange(nz))
    below = np.full(active.shape, nz)
    below[:, :-1] = np.minimum.accumulate(stops[:, :0:-1], axis=1)[:, ::-1]
    reached = np.minimum(below, nz - 1)
    connects = active & (below < nz) & np.take_along_axis(active, reached, axis=1)
    if pinch:
        connects &= np.take_along_axis(faces[..., 0], reached, axis=1) - faces[..., 1] <= pinch.max_gap
    return np.where(connects, below, -1)
