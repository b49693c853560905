"""Darcy flow between cells, and through the faces that have a given pressure."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
from scipy import sparse

from parev.arrays import Array, sum_by
from parev.compiled.passes import NetInflow, potential_and_density, weighted_differences
from parev.discretization.connections import Connections
from parev.discretization.dofs import DofMap
from parev.discretization.flux import FluxOperator, incidence_matrix, scale_rows
from parev.flow.data import TimeSeries, When
from parev.flow.term import Term
from parev.physics.hydrostatic import HydrostaticState


class Darcy(Term):
    """The flux is r·W·(ρ_low·ρ_high·Δu / r), with r = √(ρ_low·ρ_high) in the hydrostatic state.

    Here W is the flux operator, u the potential and ρ the relative density. With the densities' departure from the
    hydrostatic ones on the inside of W, the flux is almost linear in the unknowns. Faces with a given pressure belong
    to this term because the interface correction couples them to inner faces.
    """

    is_internal = True

    def __init__(
        self,
        dofs: DofMap,
        connections: Connections,
        operator: FluxOperator,
        hydrostatic: HydrostaticState,
        fixed_potential: TimeSeries,
        budget: Mapping[str, Array],
    ) -> None:
        """`hydrostatic` covers all points, and `fixed_potential` those with a given pressure."""
        self.ends = (connections.low, connections.high)
        self.budget = budget
        self._dofs = dofs
        self.operator = operator
        self._unlimited = operator
        self._hydrostatic = hydrostatic
        self._fixed_potential = fixed_potential.map(lambda potential: potential - hydrostatic.reference_potential)
        self.data = [self._fixed_potential]
        # r cancels out of a diagonal W, and out of any W if it is the same everywhere.
        density_varies = hydrostatic.fluid.compressibility and hydrostatic.fluid.weight
        self._mean_density = self._hydrostatic_mean_density() if density_varies and not operator.is_two_point else None

    @property
    def corrects_interfaces(self) -> bool:
        return self._unlimited.correction is not None

    def rates(self, x: Array, when: When) -> Array:
        state = self._potential_and_density(x, when)
        if self.operator.is_two_point:
            return weighted_differences(*self.ends, *state, self.operator.transmissibility)
        differences = weighted_differences(*self.ends, *state)
        if self._mean_density is None:
            return self.operator.flux(differences)
        differences /= self._mean_density
        flux = self.operator.flux(differences)
        flux *= self._mean_density
        return flux

    def constant_matrix(self) -> sparse.csr_matrix:
        """This is the derivative in the hydrostatic state, which is symmetric."""
        incidence = incidence_matrix(*self.ends, self._dofs.num_points)
        if self._hydrostatic.fluid.compressibility:
            incidence = scale_rows(incidence, self._hydrostatic_mean_density())
        matrix = self.operator.stiffness(incidence, self._dofs.num_owned)
        matrix.resize(self._dofs.num_owned, self._dofs.size)
        return matrix

    def stencil(self) -> sparse.csr_matrix | None:
        return self._unlimited.stencil()

    def pullback(self, x: Array, when: When) -> Callable[[Array], Array] | None:
        potential, density = self._potential_and_density(x, when)
        low, high = self.ends
        operator = self.operator
        scale = self._mean_density
        count = self._dofs.num_points
        net_inflow = NetInflow(low, high, len(x), count)
        if density is not None:
            at_rest = self._hydrostatic.density
            products = density.take(low) * density.take(high)
            # Both ends' densities scale a flux. Its Φlow − Φhigh is ±(2Φ − their sum), which `net_inflow` can add up.
            level = potential - potential[:1].sum()
            sums = products * (level.take(low) + level.take(high))
            slopes = (at_rest / density)[: len(x)] ** 2
            growth = self._hydrostatic.fluid.compressibility * slopes * density[: len(x)]

        def pull(weights: Array) -> Array:
            # W is symmetric, so this is the weight of each difference.
            weights = operator.flux(weights.copy()) if scale is None else operator.flux(weights * scale) / scale
            inflow = np.zeros(len(x))
            net_inflow.add(inflow, weights if density is None else weights * products)
            if density is None:
                return -inflow
            by_density = -2 * level[: len(x)] * inflow
            net_inflow.add(by_density, weights * sums)
            return growth * by_density - slopes * inflow

        return pull

    def limit_correction(self, levels: Array) -> Array:
        """Give up the interface correction to each point's level, and mark the connections that this changes."""
        correction = self._unlimited.correction
        assert correction is not None
        limited = correction.limited(np.maximum(*(levels[end] for end in self.ends)))
        self.operator = replace(self._unlimited, correction=limited)
        return limited.num_terms() < correction.num_terms()

    def uncorrected_flows(self, x: Array, when: When) -> tuple[Array, Array]:
        """Return roughly what flows out of each point and what flows into it, along connections that line up."""
        correction = self._unlimited.correction
        assert correction is not None
        low, high = self.ends
        flux = weighted_differences(low, high, *self._potential_and_density(x, when), self.operator.transmissibility)
        flux[np.diff(correction.shifts.indptr) > 0] = 0
        forward = np.maximum(flux, 0)
        backward = np.maximum(-flux, 0)
        count = self._dofs.num_points
        outflow = sum_by(low, forward, count) + sum_by(high, backward, count)
        return outflow, sum_by(high, forward, count) + sum_by(low, backward, count)

    def given_range(self, when: When) -> list[float]:
        """Return the lowest and the highest given potential on this rank, or nothing if it has none."""
        potential = self._fixed_potential.at(when)
        return [potential.min(), potential.max()] if len(potential) else []

    def densities(self, x: Array, when: When, connections: Array) -> Array:
        """Return the relative density on some connections."""
        _, density = self._potential_and_density(x, when)
        if density is None:
            return np.ones(len(connections))
        low, high = (end[connections] for end in self.ends)
        outside = self._dofs.outside
        return np.sqrt(density[np.where(low == outside, high, low)] * density[np.where(high == outside, low, high)])

    def _potential_and_density(self, x: Array, when: When) -> tuple[Array, Array | None]:
        """Return both at all points. The density is None if the fluid is incompressible."""
        potential = np.concatenate([x, self._fixed_potential.at(when), [0.0]])
        if not self._hydrostatic.fluid.compressibility:
            return potential, None
        solved = slice(len(x))
        given = slice(len(x), None)
        hydrostatic = self._hydrostatic
        density = np.empty(len(potential))
        c = hydrostatic.fluid.compressibility
        potential_and_density(potential[solved], hydrostatic.density[solved], c, density[solved])
        # The rest are potentials already, not unknowns.
        density[given] = hydrostatic.density[given] / hydrostatic[given].compression(-potential[given])
        return potential, density

    def _hydrostatic_mean_density(self) -> Array:
        low, high = self.ends
        return np.sqrt(self._hydrostatic.density[low] * self._hydrostatic.density[high])
