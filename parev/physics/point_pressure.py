"""The pressure at a point inside a cell, from Darcy's law. Probes and `Results.pressure_at` both use it."""

from dataclasses import dataclass

import numpy as np

from parev.arrays import Array
from parev.physics.fluid import Fluid


@dataclass(frozen=True)
class PointsInCells:
    """Points, each with the cell that it takes its pressure from. Any consistent units will do."""

    offset: Array  # (points, dimension): the point less its cell's centre
    extent: Array  # (points, dimension): the cell's size
    permeability: Array  # (points, dimension, dimension)

    def pressure(self, fluid: Fluid, cell_pressure: Array, velocity: Array, velocity_change: Array) -> Array:
        """Return the pressures, by integrating Darcy's law from each cell's centre.

        The velocity is linear between opposite faces: `velocity` is the mean of the two, and `velocity_change` is
        the high face's less the low face's. Both are (points, dimension). No other cell's pressure enters.
        """
        c = fluid.compressibility
        density = fluid.relative_density(cell_pressure)
        halfway_velocity = velocity + velocity_change * self.offset / (2 * self.extent)
        resistivity = fluid.viscosity * np.linalg.pinv(self.permeability, 1e-30, True)
        friction = np.einsum("pa,pab,pb->p", self.offset, resistivity, halfway_velocity)
        change = density * fluid.gravity_potential(self.offset) - friction
        return cell_pressure + (-np.log1p(-c * change) / c if c else change)
