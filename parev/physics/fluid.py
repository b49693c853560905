"""A fluid of constant compressibility. Densities are relative to the one at the reference pressure."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from parev.arrays import Array

STANDARD_GRAVITY = 9.80665


@dataclass(frozen=True)
class Fluid:
    """The defaults give the linear model, in which potential and pressure are the same."""

    compressibility: float = 0.0
    reference_pressure: float = 0.0
    viscosity: float = 1.0
    weight: tuple[float, ...] = ()  # reference density times gravity; empty without gravity

    def relative_density(self, pressure: Any) -> Array:
        return np.exp(self.compressibility * (pressure - self.reference_pressure))

    def column(self, points: Array) -> Array:
        """The weight of reference fluid between the origin's level and each point, per area."""
        return points @ np.array(self.weight) if self.weight else np.zeros(len(points))

    def column_to_depth(self, depth: float) -> float:
        return float(np.linalg.norm(self.weight)) * depth

    def potential(self, pressure: Any, column: Any) -> Array:
        """Hubbert's potential times the reference density: constant in fluid at rest."""
        c, excess = self.compressibility, pressure - self.reference_pressure
        return (-np.expm1(-c * excess) / c if c else excess) - column

    def pressure(self, potential: Any, column: Any) -> Array:
        c, level = self.compressibility, potential + column
        return self.reference_pressure + (-np.log1p(-c * level) / c if c else level)

    def density_at(self, potential: Any, column: Any) -> Array:
        return 1 / (1 - self.compressibility * (potential + column))
