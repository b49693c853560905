"""The pressure at a point inside a cell, from Darcy's law. Probes and `Results.pressure_at` both use it."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from parev.arrays import Array
from parev.grid.surroundings import Surroundings
from parev.physics.fluid import Fluid

# A value may be pulled into range by this many times the amount by which the potential around it is not linear.
_PULL = 10.0


@dataclass(frozen=True)
class PointsInCells:
    """Points, each with the cell that it takes its pressure from. Any consistent units will do.

    Vectors and tensors have their components along that cell's own axes.
    """

    fluid: Fluid
    where: Surroundings
    permeability: Array  # (points, dimension, dimension)

    def pressure(
        self,
        around: Array,
        velocity: Array,
        velocity_change: Array,
        potential_range: Array | None = None,
        is_dry: Array | None = None,
    ) -> Array:
        """Return the pressures, by integrating Darcy's law from each cell's centre.

        `around` has the pressures of the cells around, and NaN where there is none. The velocity is linear between
        opposite faces: `velocity` is the mean of the two, and `velocity_change` is the high face's less the low
        face's. Both are (points, dimension).

        In rough rock the integral can overshoot, so it is pulled back into the range of the cells around, and into
        `potential_range` if that is given. A linear potential is never changed.

        `is_dry` is shaped like `around`. A prism's range leaves out its dry neighbours, and then holds strictly.
        """
        is_strict = np.zeros(len(around), bool)
        if is_dry is not None and not self.where.has_directions:
            is_strict = is_dry.any(axis=1)
            around = np.where(is_dry & (np.arange(around.shape[1]) != self.where.middle), np.nan, around)
        potentials = self.fluid.potential(around, self._gravity_potential)
        own = potentials[:, self.where.middle]
        density = self.fluid.relative_density(around[:, self.where.middle, None])
        gradient = -np.einsum("pab,pb->pa", self._resistivity, velocity) / density
        # The mean gradient between the centre and a point is this matrix times the offset, on top of `gradient`.
        bend = -self._resistivity * (velocity_change / (2 * self._extent * density))[:, None, :]
        offset = self.where.offset
        curved = np.einsum("pa,pab,pb->pa", offset, bend, offset)
        potential = own + (offset * gradient).sum(axis=1) + curved.sum(axis=1)

        offsets = self.where.offsets.copy()
        if self.where.has_directions:
            self._add_faces(potentials, offsets, gradient, bend)
        limits = (-np.inf, np.inf) if potential_range is None else potential_range
        potentials = np.clip(potentials, *limits)
        misfits = np.abs(own[:, None] + np.einsum("pda,pa->pd", offsets, gradient) - potentials)
        misfits += np.abs(curved).sum(axis=1)[:, None]
        nearby = (np.nanmin(potentials, axis=1), np.nanmax(potentials, axis=1))
        least = np.where(is_strict, np.inf, self._least_misfit(misfits))
        for bounds, misfit in ((nearby, least), (limits, np.nanmax(misfits, axis=1))):
            potential = np.clip(np.clip(potential, *bounds), potential - _PULL * misfit, potential + _PULL * misfit)
        return self.fluid.pressure(potential, self.fluid.gravity_potential(self.where.points))

    def _least_misfit(self, misfits: Array) -> Array:
        """Return the largest misfit, leaving out the one side where it is worst, since the rock may change there.

        A prism has no such sides. If it has no neighbour either, nothing shows that its potential is linear.
        """
        if not self.where.has_directions:
            is_alone = np.isfinite(misfits).sum(axis=1) == 1
            return np.where(is_alone, np.inf, np.nanmax(misfits, axis=1))
        steps = np.array(list(product((-1, 0, 1), repeat=self._extent.shape[1]))).T
        return np.min([np.nanmax(misfits[:, along != side], axis=1) for along in steps for side in (-1, 1)], axis=0)

    def _add_faces(self, potentials: Array, offsets: Array, gradient: Array, bend: Array) -> None:
        """Where no cell lies beyond a face, put the face's own potential and offset in its place."""
        dimension = self._extent.shape[1]
        for axis, side in product(range(dimension), (-1, 1)):
            direction = self.where.middle + side * 3**axis
            lacks = np.isnan(potentials[:, direction])
            reach = side * self._extent[lacks, axis] / 2
            # The face's own velocity holds all the way to it, as in a two-point flux.
            face_gradient = gradient[lacks, axis] + 2 * reach * bend[lacks, axis, axis]
            potentials[lacks, direction] = potentials[lacks, self.where.middle] + reach * face_gradient
            offsets[lacks, direction] = reach[:, None] * (np.arange(dimension) == axis)

    @cached_property
    def _extent(self) -> Array:
        return self.where.extents

    @cached_property
    def _resistivity(self) -> Array:
        return self.fluid.viscosity * np.linalg.pinv(self.permeability, 1e-30, True)

    @cached_property
    def _gravity_potential(self) -> Array:
        centers = self.where.centers
        return self.fluid.gravity_potential(centers.reshape(-1, centers.shape[2])).reshape(centers.shape[:2])
