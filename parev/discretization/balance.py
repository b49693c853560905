"""What a corrected flux needs besides in a polygon that is no rectangle, or in one with a full tensor.

There the transposed shifts leave a force that would spoil a linear head, and a matrix C on the cell's gradient cancels
it. C is indefinite. So the cell also pays β·Σ T·r² for the amounts r by which the differences across its half faces
depart from its gradient. These vanish for a linear head, and β is just enough to keep the cell's energy positive,
whatever its gradient is.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from parev.arrays import Array, divide

_LEAST_SHARE = 0.02  # of a cell's two-point energy that C must leave in every direction


@dataclass(frozen=True)
class Balance:
    """It adds eᵀ·D·e + 2·eᵀ·P·g + gᵀ·Q·g to the energy, for corrected differences e and gradient components g."""

    by_cell: sparse.csr_matrix  # (connections, cells): each cell's share of D
    coupling: sparse.csr_matrix  # P, (connections, components)
    weights: sparse.csr_matrix  # Q = C + β·M, with a block for each cell
    cell: Array  # of each component

    @cached_property
    def diagonal(self) -> Array:
        """D, by connection."""
        return self.by_cell @ np.ones(self.by_cell.shape[1])

    def without(self, connections: Array) -> "Balance":
        """Return the balance that is left if every cell with one of the marked connections gives up its own."""
        is_kept = self.by_cell.T @ (1.0 * connections) == 0
        components = sparse.diags(1.0 * is_kept[self.cell])
        by_cell = self.by_cell @ sparse.diags(1.0 * is_kept)
        return Balance(by_cell, self.coupling @ components, self.weights @ components, self.cell)


def penalties(forces: Array, moments: Array) -> tuple[Array, Array]:
    """Return C and β for each cell, given C and its two-point energy M of a uniform gradient, both (cells, 2, 2).

    C is scaled down in a cell that is so misshapen that M + C would not be safely positive.
    """
    a = np.linalg.det(moments)
    b = np.linalg.det(moments + forces) - a - np.linalg.det(forces)
    is_regular = a > 1e-14 * moments[:, 0, 0] * moments[:, 1, 1]
    # The lower root of det(C − ν·M) = 0.
    lowest = divide(b - np.sqrt(np.maximum(b**2 - 4 * a * np.linalg.det(forces), 0)), 2 * a * is_regular)
    scale = is_regular / np.maximum(-lowest / (1 - _LEAST_SHARE), 1)
    lowest = np.minimum(lowest * scale, 0)
    return forces * scale[:, None, None], -lowest / (1 + lowest)
