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
    def of(cls, permeability: Array, widths: Array, lengths: Array, counts: Array | None = None) -> "PeacemanIndex":
        """Project pieces, given each one's tensor (pieces, 3, 3), its cell's widths and its length along each axis.

        With `counts` (pieces, 3), each piece is one of that many cells along each axis, which share the well equally.
        """
        a = [1, 0, 0]  # the two axes across each axis
        b = [2, 2, 1]
        k_a = permeability[:, a, a]
        k_b = permeability[:, b, b]
        mean = np.sqrt(k_a * k_b - permeability[:, a, b] ** 2)
        # With no cross component this is Peaceman's radius; docs/method.md derives the factor for one.
        spread = (k_b * widths[:, a] ** 2 + k_a * widths[:, b] ** 2) * k_a * k_b
        conductance = 2 * np.pi * mean * lengths
        radius = 0.28 * divide(np.sqrt(spread), mean * np.sqrt(k_a + k_b + 2 * mean))
        if counts is not None and (counts > 1).any():
            shared = (counts.prod(axis=1) > 1)[:, None] & (counts == 1) & (mean > 0)
            conductance /= counts.prod(axis=1, keepdims=True)
            aspect = np.sqrt(k_a[shared] / k_b[shared]) * (widths[:, b] / widths[:, a])[shared]
            radius[shared] *= np.exp(_mean_log_distance(aspect, counts[:, a][shared], counts[:, b][shared]))
        return cls(conductance, radius)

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


def _mean_log_distance(aspect: Array, count_a: Array, count_b: Array) -> Array:
    """Return the mean of ln(distance/Peaceman's radius) over all pairs of cells in some rectangles of cells.

    The distances are those that the five-point scheme's Green's function implies, so a cell's to itself is Peaceman's
    radius, and they hold in flat cells too. `aspect` is the root of the transmissibility along a over that along b.
    """
    # The integrand is smooth if its waves run along the axis of the lower transmissibility.
    waving, decaying = np.where(aspect <= 1, [count_a, count_b], [count_b, count_a])[:, :, None]
    aspect = np.minimum(aspect, 1 / aspect)[:, None]
    most = int(max(waving.max(initial=1), decaying.max(initial=1)))
    points, weights = np.polynomial.legendre.leggauss(16 + 2 * most)
    angle = np.pi / 2 * (points + 1)
    decay = 2 * np.arcsinh(aspect * np.sin(angle / 2))

    def share_of_pairs(count: Array, apart: int) -> Array:
        return (2 if apart else 1) * np.maximum(count - apart, 0) / count**2

    waves = sum(share_of_pairs(waving, apart) * np.cos(apart * angle) for apart in range(most))
    decays = sum(share_of_pairs(decaying, apart) * np.exp(-apart * decay) for apart in range(most))
    return np.pi / 2 * (aspect * (1 - waves * decays) / np.sinh(decay) * weights).sum(axis=1)
