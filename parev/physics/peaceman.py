"""Peaceman's well index, extended to slanted paths and full tensors."""

from dataclasses import dataclass

import numpy as np

from parev.arrays import Array, divide


@dataclass(frozen=True)
class Projections:
    """Pieces of wells, each seen along the three axes. Arrays are (pieces, 3)."""

    conductance: Array  # 2π·k·length
    equivalent_radius: Array

    @classmethod
    def of(cls, permeability: Array, widths: Array, lengths: Array) -> "Projections":
        """From each piece's tensor (pieces, 3, 3), its cell's widths and its own extent along each axis."""
        a, b = [1, 0, 0], [2, 2, 1]
        k_a, k_b = permeability[:, a, a], permeability[:, b, b]
        mean = np.sqrt(k_a * k_b - permeability[:, a, b] ** 2)
        # With no cross term this is Peaceman's radius; docs/method.md derives the factor for one.
        spread = (k_b * widths[:, a] ** 2 + k_a * widths[:, b] ** 2) * k_a * k_b
        return cls(2 * np.pi * mean * lengths, 0.28 * divide(np.sqrt(spread), mean * np.sqrt(k_a + k_b + 2 * mean)))

    def resistance(self, radius: Array, skin: Array) -> Array:
        """ln(r0/radius) + skin; infinite along an axis that carries nothing."""
        with np.errstate(all="ignore"):
            return np.where(
                self.conductance > 0, np.log(self.equivalent_radius / radius[:, None]) + skin[:, None], np.inf
            )

    def index(self, radius: Array, skin: Array) -> Array:
        return np.linalg.norm(self.conductance / self.resistance(radius, skin), axis=1)
