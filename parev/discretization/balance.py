"""What flows into each node of a subdomain, and the symmetric matrix that stands for its derivative."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from parev.arrays import Array, sum_by
from parev.discretization.flux import FluxOperator, incidence_matrix, scale_rows
from parev.discretization.links import Links
from parev.discretization.nodes import Nodes
from parev.physics.rest import Rest

_CHUNK = 1 << 13  # links at a time, so that temporaries stay in the cache


@dataclass(frozen=True)
class Openings:
    """The rank's own outer faces that fluid can pass, of one kind."""

    link: Array
    node: Array  # where the fluid enters
    inward: Array  # +1 if flux along the axis enters the domain
    boundary: Array  # the account that it is booked to


@dataclass(frozen=True)
class Perforations:
    """Where wells meet the rank's own cells."""

    cell: Array
    well: Array


@dataclass(frozen=True)
class Forcing:
    """Boundary values and sources at one time. Potentials are above the level of rest."""

    fixed_potential: Array
    inflow: Array
    leak_potential: Array
    leak_conductance: Array
    source: Array | None


@dataclass(frozen=True)
class Flows:
    """Volumes per time in one state. Arrays by link and row are the rank's; the rest are for the whole domain."""

    forcing: Forcing
    flux: Array
    gain: Array  # by row; for a well, without what comes from the surface
    wells: Array  # from each well into the rock
    boundaries: Array
    sources: float
    exchanged: float  # all that boundaries and sources move, without sign
    throughput: float  # all that crosses faces and perforations, without sign


class Balance:
    def __init__(
        self,
        nodes: Nodes,
        links: Links,
        operator: FluxOperator,
        rest: Rest,
        openings: tuple[Openings, Openings, Openings],
        boundaries: int,
        perforations: Perforations,
    ) -> None:
        """The links join nodes. `openings` are those with a fixed pressure, with an inflow and with leakance."""
        self.nodes, self.rest, self.perforations, self._operator = nodes, rest, perforations, operator
        self._fixed, self._inflow, self._leaky = openings
        self._boundaries, self._booked = boundaries, np.concatenate([kind.boundary for kind in openings])
        self._entered_nodes = np.concatenate([perforations.cell, self._inflow.node, self._leaky.node])
        self._low, self._high = links.low, links.high
        # One-column matrices that add values up by point, in compiled code and with no arrays of their own.
        column = np.array([0, len(links)], links.low.dtype)
        self._sums = [
            sparse.csc_matrix((links.transmissibility, end, column), (nodes.points, 1))
            for end in (links.low, links.high)
        ]
        # √m at rest cancels out of a diagonal W, and out of any W if it is the same everywhere.
        varies = rest.fluid.compressibility and rest.fluid.weight
        self._roots = self._rest_roots() if varies and not operator.is_two_point else None
        self._at_perforations, self._at_leaks = rest[perforations.cell], rest[self._leaky.node]

    def flows(self, unknown: Array, forcing: Forcing, index: Array, add_up: Callable[[Array], Array]) -> Flows:
        """`index` is each perforation's well index over the viscosity. Collective through `add_up`."""
        nodes, wells = self.nodes, self.nodes.rows - self.nodes.body
        potential, density = self._potential_and_density(unknown, forcing)
        flux, throughput = self._flux(potential, density)
        gain = self._sum_at(1, flux)[: nodes.rows]
        gain -= self._sum_at(0, flux)[: nodes.rows]

        cell, well = self.perforations.cell, self.perforations.well
        in_well = potential[nodes.wells][well]
        injected = index * (in_well - potential[cell])
        if density is not None:
            injected *= density[cell] * self._at_perforations.density / self._at_perforations.compression(-in_well)
        leaks, leaked = self._at_leaks, forcing.leak_conductance
        if len(leaked):
            leaked = leaked * (
                leaks.excess(leaks.unknown(forcing.leak_potential)) - leaks.excess(unknown[self._leaky.node])
            )
        np.add.at(gain, self._entered_nodes, np.concatenate([injected, forcing.inflow, leaked]))
        flux[self._inflow.link] = self._inflow.inward * forcing.inflow
        source = np.zeros(0) if forcing.source is None else forcing.source
        gain[: len(source)] += source

        entered = np.concatenate([self._fixed.inward * flux[self._fixed.link], forcing.inflow, leaked])
        totals = [source.sum(), np.abs(entered).sum() + np.abs(source).sum(), throughput + np.abs(injected).sum()]
        sums = add_up(
            np.concatenate([sum_by(well, injected, wells), sum_by(self._booked, entered, self._boundaries), totals])
        )
        gain[nodes.wells] = -sums[:wells]
        return Flows(forcing, flux, gain, sums[:wells], sums[wells:-3], *sums[-3:])

    def link_densities(self, unknown: Array, forcing: Forcing, links: Array) -> Array:
        _, density = self._potential_and_density(unknown, forcing)
        if density is None:
            return np.ones(len(links))
        low, high, void = self._low[links], self._high[links], self.nodes.points - 1
        return np.sqrt(density[np.where(low == void, high, low)] * density[np.where(high == void, low, high)])

    def matrix(self) -> sparse.csr_matrix:
        """The outflow of the body per unit of each node's unknown, without perforations and leaks."""
        incidence = self._incidence()
        if self.rest.fluid.compressibility:
            incidence = scale_rows(incidence, self._rest_roots())
        matrix = self._operator.between(incidence, self.nodes.body)
        matrix.resize(self.nodes.body, self.nodes.count)
        return matrix

    def perforation_slopes(self, index: Array) -> Array:
        return index * self._at_perforations.density**2

    def add_leak_slopes(self, diagonal: Array, unknown: Array, forcing: Forcing) -> None:
        node = self._leaky.node
        diagonal[node] += forcing.leak_conductance * self._at_leaks.pressure_slope(unknown[node])

    def _sum_at(self, end: int, values: Array) -> Array:
        matrix = self._sums[end]
        idle, matrix.data = matrix.data, values
        sums, matrix.data = matrix @ np.ones(1), idle
        return sums

    def _incidence(self) -> sparse.csr_matrix:
        return incidence_matrix(self._low, self._high, self.nodes.points)

    def _potential_and_density(self, unknown: Array, forcing: Forcing) -> tuple[Array, Array | None]:
        potential = np.concatenate([unknown, forcing.fixed_potential, [0.0]])
        if not self.rest.fluid.compressibility:
            return potential, None
        solved, fixed = slice(len(unknown)), slice(len(unknown), None)
        density = self.rest.compression(potential)
        potential[solved] /= density[solved]
        density[fixed] = 1 / (2 - density[fixed])  # there the value is a potential already
        density *= self.rest.density
        return potential, density

    def _flux(self, potential: Array, density: Array | None) -> tuple[Array, float]:
        """√m·W·√m·Δ, with the densities' departure from rest on the inside, where it keeps the flux linear."""
        chunks = [slice(start, start + _CHUNK) for start in range(0, len(self._low), _CHUNK)]
        drops, values = np.empty(len(self._low)), potential
        if density is not None:
            values = np.empty(len(potential), complex)  # so that one look-up fetches both
            values.real, values.imag = potential, density
        for part in chunks:
            low, high = values.take(self._low[part], mode="clip"), values.take(self._high[part], mode="clip")
            piece = np.subtract(low.real, high.real, out=drops[part])
            if density is not None:
                piece *= low.imag
                piece *= high.imag
        if self._roots is None:
            flux = self._operator.flux(drops)
        else:
            drops /= self._roots
            flux = self._operator.flux(drops)
            flux *= self._roots
        return flux, sum(np.abs(flux[part]).sum() for part in chunks)

    def _rest_roots(self) -> Array:
        return np.sqrt(self.rest.density[self._low] * self.rest.density[self._high])
