"""One rank's part of the mass balance: the sum of its terms."""

from dataclasses import dataclass
from functools import cached_property, reduce
from operator import add

import numpy as np
from scipy import sparse

from parev.arrays import Array
from parev.compiled.passes import NetInflow
from parev.discretization.dofs import DofMap
from parev.flow.aquifer.aquifer import Aquifer
from parev.flow.darcy import Darcy
from parev.flow.data import TimeSeries, When
from parev.flow.exchange import Exchange
from parev.flow.storage import Storage
from parev.flow.term import Term
from parev.flow.wells.wells import Wells
from parev.mesh.mesh import Mesh
from parev.parallel.communicator import Communicator
from parev.physics.hydrostatic import HydrostaticState
from parev.solvers.jacobian import Jacobian, Pattern


@dataclass(frozen=True)
class Flows:
    """The flows in one state, as volumes per second at the reference density."""

    when: When
    rates: tuple[Array, ...]  # for each of the model's terms, along this rank's connections
    net_inflow: Array  # by row; for a well, without what comes from the surface
    # The rest are for the whole domain.
    wells: Array  # from each well into the rock
    budget: Array  # into the domain, for each of the model's budget entries
    exchanged: float  # all that is booked in the budget, without sign
    throughput: float  # all that flows between unknowns, without sign
    unmet: float = 0.0  # of the extraction that is given in cells


@dataclass(frozen=True)
class Model:
    """All that the stepper needs. `x` always holds the unknowns in the order of `dofs`, with up-to-date ghosts."""

    mesh: Mesh
    dofs: DofMap
    hydrostatic: HydrostaticState  # at all points
    storage: Storage
    darcy: Darcy
    wells: Wells
    other_terms: tuple[Exchange, ...]
    budget_entries: tuple[str, ...]  # the same on every rank
    pinned: Array  # the owned cells that keep their pressure, since nothing else fixes that of their region
    aquifer: Aquifer | None = None  # if cells may have a fixed head or dry, or flows have kinks

    @property
    def comm(self) -> Communicator:
        return self.dofs.halo.comm

    @cached_property
    def terms(self) -> tuple[Term, ...]:
        return (self.darcy, self.wells.perforations, *self.other_terms)

    @cached_property
    def is_linear(self) -> bool:
        has_water_table = self.aquifer and self.aquifer.water_table
        return not has_water_table and all(term.is_linear for term in self.terms)

    @cached_property
    def breakpoints(self) -> Array:
        """The times at which any term changes suddenly."""
        return np.union1d(self.data_breakpoints, self.wells.perforations.breakpoints)

    @cached_property
    def data_breakpoints(self) -> Array:
        """Those of them that do not come from the wells' schedules."""
        of_terms = [term.breakpoints for term in (self.darcy, *self.other_terms)]
        of_heads = [series.breakpoints for series in self.aquifer.data] if self.aquifer else []
        return np.unique(np.concatenate(of_terms + of_heads))

    def has_same_data(self, first: When, second: When) -> bool:
        """Return whether the terms are the same functions of the unknowns at two moments."""
        return first == second or not any(series.varies for series in self._data)

    def flows(self, x: Array, when: When) -> Flows:
        """Return the flows of all terms. Collective, with one reduction."""
        self.prepare_terms(x, when)
        rates = tuple(term.rates(x, when) for term in self.terms)
        net_inflow = np.zeros(self.dofs.num_rows)
        gross = [sums.add(net_inflow, term_rates) for sums, term_rates in zip(self._net_inflows, rates)]

        budget = np.zeros(len(self.budget_entries))
        exchanged = 0.0
        for term, entry, connections, inward in self._bookings:
            entering = inward * rates[term][connections]
            budget[entry] += entering.sum()
            exchanged += np.abs(entering).sum()
        for name, supply in self.aquifer.take_supply(net_inflow, when).items() if self.aquifer else ():
            budget[self.budget_entries.index(name)] += supply.sum()
            exchanged += np.abs(supply).sum()
        unmet = sum(term.shortfall(x, own, when) for term, own in zip(self.other_terms, rates[2:]))
        throughput = sum(own for term, own in zip(self.terms, gross) if term.is_internal)

        shared = net_inflow[self.dofs.shared]
        totals = self.comm.sum(np.concatenate([shared, budget, [exchanged, throughput, unmet]]))
        shared[:] = totals[: len(shared)]
        return Flows(when, rates, net_inflow, -shared, totals[len(shared) : -3], *totals[-3:])

    def face_flux(self, flows: Flows) -> Array:
        """Return the flux along each of the Darcy term's connections, from low to high."""
        flux = flows.rates[0]
        for term, rates in zip(self.terms, flows.rates):
            flux = term.with_face_flux(rates, flux)
        return flux

    def external_rates(self, flows: Flows) -> list[tuple[Term, Array]]:
        """Return each term that leads from the outside into unknowns, with its rates."""
        return [(term, rates) for term, rates in zip(self.terms, flows.rates) if not term.is_internal]

    def bounds_for_points(self, x: Array, when: When) -> Array | None:
        """Return the lowest and highest potential in cells and on faces, if interfaces are corrected. Collective.

        Corrected fluxes do not tell a face's potential as two-point ones do, so points beside faces need these bounds.
        """
        if not self.darcy.corrects_interfaces:
            return None
        owned = slice(self.dofs.num_owned)
        potential = np.append(self.hydrostatic[owned].potential(x[owned]), self.darcy.given_range(when))
        bounds = self.comm.range(potential.min(initial=np.inf), potential.max(initial=-np.inf))
        return self.hydrostatic.reference_potential + np.array(bounds)

    def constant_matrix(self) -> sparse.csr_matrix:
        """Return the part of the outflow's derivative that never changes, as (owned unknowns, all unknowns)."""
        return reduce(add, (matrix for term in self.terms if (matrix := term.constant_matrix()) is not None))

    def pattern(self) -> Pattern:
        """Return the off-diagonal entries that `add_jacobian` gives."""
        return Pattern(*map(np.concatenate, zip(*(block for term in self.terms for block in term.pattern()))))

    def add_jacobian(self, x: Array, when: When, jacobian: Jacobian) -> None:
        """Add the rest of the outflow's derivative to a Jacobian that holds the constant diagonal. Collective."""
        self.prepare_terms(x, when)
        for term in self.terms:
            term.add_jacobian(x, when, jacobian)
        jacobian.diagonal[self.dofs.shared] = self.comm.sum(jacobian.diagonal[self.dofs.shared])

    def has_positive_density(self, x: Array) -> bool:
        """Return whether the unknowns on this rank stand for any pressure at all."""
        c = self.hydrostatic.fluid.compressibility
        return not c or c * np.min(self.hydrostatic.density[: len(x)] * x, initial=0) > -1

    def evaluate_data(self, when: When) -> None:
        """Compute all data for a moment, so that an error in them reaches every rank. Collective."""
        if waiting := [series for series in self._data if not series.is_ready(when)]:
            with self.comm.synchronize_errors():
                for series in waiting:
                    series.at(when)

    def prepare_terms(self, x: Array, when: When) -> None:
        """Ready the terms for a state, as `flows` does by itself. Collective."""
        self.evaluate_data(when)
        if self.aquifer:
            self.aquifer.switch(self.other_terms, x, when)

    @cached_property
    def _data(self) -> list[TimeSeries]:
        return [series for source in (*self.terms, self.aquifer) if source for series in source.data]

    @cached_property
    def _net_inflows(self) -> list[NetInflow]:
        return [NetInflow(*term.ends, self.dofs.num_rows, self.dofs.num_points) for term in self.terms]

    @cached_property
    def _bookings(self) -> list[tuple[int, int, Array | slice, Array]]:
        """For each term and each of its budget entries: their indices, the connections, and the sign of inflow."""
        bookings = []
        for index, term in enumerate(self.terms):
            for name, connections in term.budget.items():
                inward = np.where(term.ends[0][connections] >= self.dofs.size, np.int8(1), np.int8(-1))
                if len(inward):
                    bookings.append((index, self.budget_entries.index(name), connections, inward))
        return bookings
