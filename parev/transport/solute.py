"""What a solute is like, and where it enters, on one rank."""

from dataclasses import dataclass

import numpy as np

from parev.arrays import Array, divide
from parev.flow.data import TimeSeries
from parev.flow.stresses.stacks import Sharing


@dataclass(frozen=True)
class Dispersivity:
    """Lengths by unknown. The first three hold for level flow, and the other two for vertical flow."""

    longitudinal: Array
    transverse: Array
    vertical: Array
    longitudinal_in_vertical_flow: Array
    transverse_in_vertical_flow: Array
    diffusion: Array  # in the pore water, as an area per time
    has_cross_terms: bool

    def times_normals(self, cells: Array, velocity: Array, normals: Array, porosity: Array, least: Array) -> Array:
        """Return porosity × the tensor × the normals, given Darcy velocities. Vectors are (dimension, cells).

        Where the flow meets a face at 45°, no dispersivity counts as less than `least` times the longitudinal one. That
        bound falls to zero for flow along the face or straight through it.
        """
        speed = np.sqrt((velocity**2).sum(axis=0))
        along = divide(velocity, speed)
        steepness = along[2] ** 2 if len(along) == 3 else 0.0
        longitudinal, vertical = (
            level[cells] + steepness * (upright[cells] - level[cells])
            for level, upright in (
                (self.longitudinal, self.longitudinal_in_vertical_flow),
                (self.vertical, self.transverse_in_vertical_flow),
            )
        )
        cosine = (along * normals).sum(axis=0)
        least = least * longitudinal * 2 * np.abs(cosine) * np.sqrt(np.maximum(1 - cosine**2, 0))
        sideways = np.maximum(self.transverse[cells], least) - np.maximum(self.vertical[cells], least)
        vertical = np.maximum(vertical, least)
        product = vertical * normals + (longitudinal - vertical) * cosine * along
        if len(along) > 1:
            across = np.array([-along[1], along[0]])
            product[:2] += sideways * (across * normals[:2]).sum(axis=0) * across
        return speed * product + porosity[cells] * self.diffusion[cells] * normals


@dataclass(frozen=True)
class Sites:
    """Owned cells or outer faces, each with a value and an account."""

    places: Array
    accounts: Array
    values: TimeSeries


@dataclass(frozen=True)
class Solute:
    """A solute on one rank, in SI. Arrays are by owned cell."""

    name: str
    initial: Array
    retardation: Array
    decay: Array
    dispersivity: Dispersivity | None  # None on every rank, or on none
    entering: TimeSeries  # the concentration of the water that enters at each opening
    walls: Sites  # among the links' outer faces, with the concentrations that they are held at
    held: Sites  # likewise cells; NaN where a site is off. Of several in one cell, the last counts
    loading: Sites  # cells, with a mass per time
    sharings: list[tuple[slice, Sharing]]  # for the loading's sites that share by saturated thickness

    def load_factors(self, x: Array) -> Array:
        """Return what each load is multiplied by in the state with these unknowns."""
        factors = np.ones(len(self.loading.places))
        for sites, sharing in self.sharings:
            factors[sites] = sharing.factors(x)
        return factors

    @property
    def data(self) -> list[TimeSeries]:
        return [self.entering, self.walls.values, self.held.values, self.loading.values]
