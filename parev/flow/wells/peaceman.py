"""Peaceman's well index, extended to slanted paths and full tensors."""

from dataclasses import dataclass

import numpy as np

from parev.arrays import Array, divide

_MIN_RESISTANCE = 0.5  # of one projection, as a fraction of the mean of its piece


@dataclass(frozen=True)
class PeacemanIndex:
    """Pieces of wells, each projected onto the three axes. Arrays are (pieces, 3), in SI."""

    conductance: Array  # 2π·k·length
    equivalent_radius: Array

    @classmethod
    def of(cls, permeability: Array, widths: Array, lengths: Array) -> "PeacemanIndex":
        """Project pieces, given each one's tensor (pieces, 3, 3), its cell's widths and its length along each axis."""
        a = [1, 0, 0]  # the two axes across each axis
        b = [2, 2, 1]
        k_a = permeability[:, a, a]
        k_b = permeability[:, b, b]
        mean = np.sqrt(k_a * k_b - permeability[:, a, b] ** 2)
        # With no cross component this is Peaceman's radius; docs/method.md derives the factor for one.
        spread = (k_b * widths[:, a] ** 2 + k_a * widths[:, b] ** 2) * k_a * k_b
        return cls(2 * np.pi * mean * lengths, 0.28 * divide(np.sqrt(spread), mean * np.sqrt(k_a + k_b + 2 * mean)))

    def __getitem__(self, pieces: Array) -> "PeacemanIndex":
        return PeacemanIndex(self.conductance[pieces], self.equivalent_radius[pieces])

    def resistance(self, radius: Array, skin: Array) -> Array:
        """Return each piece's ln(equivalent radius/radius) + skin, shape (pieces,). The index needs it to be positive.

        It is the mean over the projections, weighted by their squared conductances, and infinite if none conducts.
        """
        squares = self.conductance**2
        total = squares.sum(axis=1)
        mean = divide((squares * self._log_ratios(radius)).sum(axis=1), total)
        return np.where(total > 0, mean + skin, np.inf)

    def index(self, radius: Array, skin: Array) -> Array:
        """Return each piece's well index, as permeability times length."""
        # Across thin layers, a slight projection can have a resistance near or below zero, and would swamp the others.
        floor = _MIN_RESISTANCE * self.resistance(radius, skin)
        resistances = np.maximum(self._log_ratios(radius) + skin[:, None], floor[:, None])
        return np.linalg.norm(divide(self.conductance, resistances), axis=1)

    def _log_ratios(self, radius: Array) -> Array:
        """Return ln(equivalent radius/radius), with zero along an axis that carries nothing."""
        return np.log(np.where(self.conductance > 0, self.equivalent_radius / radius[:, None], 1))
