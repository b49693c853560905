"""The pressure at a point inside a cell, from Darcy's law. Probes and `Results.pressure_at` both use it."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from parev.arrays import Array
from parev.physics.fluid import Fluid

# A value may be pulled into range by this many times the amount by which the potential around it is not linear.
_PULL = 10.0


@dataclass(frozen=True)
class PointsInCells:
    """Points, each with the cell that it takes its pressure from. Any consistent units will do.

    The cells around a point's cell are listed in 3^dimension directions, in the order of `grid.planes.cells_around`.
    The middle direction is the cell itself.
    """

    fluid: Fluid
    points: Array  # (points, dimension)
    centers: Array  # (points, directions, dimension), of the cells around
    extent: Array  # (points, dimension), of the point's own cell
    permeability: Array  # (points, dimension, dimension), likewise

    def pressure(
        self, around: Array, velocity: Array, velocity_change: Array, potential_range: Array | None = None
    ) -> Array:
        """Return the pressures, by integrating Darcy's law from each cell's centre.

        `around` has the pressures of the cells around, and NaN where there is none. The velocity is linear between
        opposite faces: `velocity` is the mean of the two, and `velocity_change` is the high face's less the low
        face's. Both are (points, dimension).

        In rough rock the integral can overshoot, so it is pulled back into the range of the cells around, and into
        `potential_range` if that is given. A linear potential is never changed.
        """
        potentials = self.fluid.potential(around, self._gravity_potential)
        own = potentials[:, self._middle]
        density = self.fluid.relative_density(around[:, self._middle, None])
        gradient = -np.einsum("pab,pb->pa", self._resistivity, velocity) / density
        # The mean gradient between the centre and a point is this matrix times the offset, on top of `gradient`.
        bend = -self._resistivity * (velocity_change / (2 * self.extent * density))[:, None, :]
        offset = self.points - self.centers[:, self._middle]
        curved = np.einsum("pa,pab,pb->pa", offset, bend, offset)
        potential = own + (offset * gradient).sum(axis=1) + curved.sum(axis=1)

        offsets = self.centers - self.centers[:, self._middle, None]
        self._add_faces(potentials, offsets, gradient, bend)
        limits = (-np.inf, np.inf) if potential_range is None else potential_range
        potentials = np.clip(potentials, *limits)
        misfits = np.abs(own[:, None] + np.einsum("pda,pa->pd", offsets, gradient) - potentials)
        misfits += np.abs(curved).sum(axis=1)[:, None]
        nearby = (np.nanmin(potentials, axis=1), np.nanmax(potentials, axis=1))
        for bounds, misfit in ((nearby, self._least_misfit(misfits)), (limits, np.nanmax(misfits, axis=1))):
            potential = np.clip(np.clip(potential, *bounds), potential - _PULL * misfit, potential + _PULL * misfit)
        return self.fluid.pressure(potential, self.fluid.gravity_potential(self.points))

    def _least_misfit(self, misfits: Array) -> Array:
        """Return the largest misfit, leaving out the one side where it is worst, since the rock may change there."""
        steps = np.array(list(product((-1, 0, 1), repeat=self.extent.shape[1]))).T
        return np.min([np.nanmax(misfits[:, along != side], axis=1) for along in steps for side in (-1, 1)], axis=0)

    def _add_faces(self, potentials: Array, offsets: Array, gradient: Array, bend: Array) -> None:
        """Where no cell lies beyond a face, put the face's own potential and offset in its place."""
        dimension = self.extent.shape[1]
        for axis, side in product(range(dimension), (-1, 1)):
            direction = self._middle + side * 3**axis
            lacks = np.isnan(potentials[:, direction])
            reach = side * self.extent[lacks, axis] / 2
            # The face's own velocity holds all the way to it, as in a two-point flux.
            face_gradient = gradient[lacks, axis] + 2 * reach * bend[lacks, axis, axis]
            potentials[lacks, direction] = potentials[lacks, self._middle] + reach * face_gradient
            offsets[lacks, direction] = reach[:, None] * (np.arange(dimension) == axis)

    @property
    def _middle(self) -> int:
        return self.centers.shape[1] // 2

    @cached_property
    def _resistivity(self) -> Array:
        return self.fluid.viscosity * np.linalg.pinv(self.permeability, 1e-30, True)

    @cached_property
    def _gravity_potential(self) -> Array:
        flat = self.centers.reshape(-1, self.centers.shape[2])
        return self.fluid.gravity_potential(flat).reshape(self.centers.shape[:2])
