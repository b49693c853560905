"""The unknown that is solved for, which measures the fluid's departure from a hydrostatic state.

Let u be the potential above the hydrostatic state's, ρ₀ that state's density and c the compressibility. The unknown
is w = u/(1 − cρ₀u), in pascals, so that the density is ρ = ρ₀·(1 + cρ₀w). Two-point fluxes and the fluid's mass are
almost linear in w however large c·Δp is, and so one matrix serves a whole run.
"""

from dataclasses import dataclass

from parev.arrays import Array
from parev.compiled.passes import log_growth
from parev.physics.fluid import Fluid


@dataclass(frozen=True)
class HydrostaticState:
    """Fluid at rest, at some points. The methods take and return one value for each point."""

    fluid: Fluid
    reference_potential: float  # the potential, which is the same everywhere
    gravity_potential: Array
    density: Array  # relative to the fluid's reference density

    @classmethod
    def of(cls, fluid: Fluid, reference_potential: float, gravity_potential: Array) -> "HydrostaticState":
        density = fluid.density_at(reference_potential, gravity_potential)
        return cls(fluid, reference_potential, gravity_potential, density)

    def __getitem__(self, points: Array | slice) -> "HydrostaticState":
        return HydrostaticState(
            self.fluid, self.reference_potential, self.gravity_potential[points], self.density[points]
        )

    def compression(self, unknown: Array) -> Array:
        """Return the density over the hydrostatic one, 1 + cρ₀w."""
        compression = self.density * unknown
        compression *= self.fluid.compressibility
        compression += 1
        return compression

    def unknown(self, potential: Array) -> Array:
        """Return the unknown for a potential above the reference potential."""
        return potential / self.compression(-potential)

    def potential(self, unknown: Array) -> Array:
        """Return the potential above the reference potential."""
        return unknown / self.compression(unknown)

    def excess_pressure(self, unknown: Array) -> Array:
        """Return the pressure above the hydrostatic one."""
        c = self.fluid.compressibility
        return log_growth(self.density * unknown, c) if c else unknown

    def pressure(self, unknown: Array | None = None) -> Array:
        """Return the pressure, or the hydrostatic pressure if no unknown is given."""
        hydrostatic = self.fluid.pressure(self.reference_potential, self.gravity_potential)
        return hydrostatic if unknown is None else hydrostatic + self.excess_pressure(unknown)

    def pressure_slope(self, unknown: Array) -> Array:
        """Return the derivative of the pressure by the unknown."""
        return self.density / self.compression(unknown)
