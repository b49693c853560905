"""A fluid of constant compressibility. Densities are relative to the one at the reference pressure."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from parev.arrays import Array

STANDARD_GRAVITY = 9.80665


@dataclass(frozen=True)
class Fluid:
    """Properties in SI. The defaults give the linear model, in which potential and pressure are the same."""

    compressibility: float = 0.0
    reference_pressure: float = 0.0
    viscosity: float = 1.0
    weight: tuple[float, ...] = ()  # reference density times gravity; empty without gravity

    def relative_density(self, pressure: Any) -> Array:
        """Return the density at a pressure."""
        return np.exp(self.compressibility * (pressure - self.reference_pressure))

    def gravity_potential(self, points: Array) -> Array:
        """Return the pressure of a column of reference fluid from the origin's level down to each point."""
        return points @ np.array(self.weight) if self.weight else np.zeros(len(points))

    def gravity_potential_at_depth(self, depth: float) -> float:
        """Return the gravity potential at a distance along gravity."""
        return float(np.linalg.norm(self.weight)) * depth

    def potential(self, pressure: Any, gravity_potential: Any) -> Array:
        """Return Hubbert's potential times the reference density, in pascals. It is constant in fluid at rest."""
        c = self.compressibility
        excess = pressure - self.reference_pressure
        return (-np.expm1(-c * excess) / c if c else excess) - gravity_potential

    def pressure(self, potential: Any, gravity_potential: Any) -> Array:
        """Return the pressure at a potential. This is the inverse of `potential`."""
        c = self.compressibility
        total = potential + gravity_potential
        return self.reference_pressure + (-np.log1p(-c * total) / c if c else total)

    def density_at(self, potential: Any, gravity_potential: Any) -> Array:
        """Return the density at a potential."""
        return 1 / (1 - self.compressibility * (potential + gravity_potential))
