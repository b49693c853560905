"""The flow as a network: cells and wellbores, what passes between them, and what enters and leaves them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from parev.arrays import Array, sum_by
from parev.discretization.dofs import DofMap
from parev.flow.aquifer.aquifer import FixedHeads
from parev.flow.model import Flows, Model
from parev.flow.term import Term

_NOISE = 10.0  # times the largest imbalance of a row


@dataclass(frozen=True)
class Network:
    """Rates are those of one state, or the means over a step. A *row* is an owned cell or a wellbore.

    *Edges* are the inner faces of owned cells, and then the perforations. *Openings* are where water meets the outside.
    """

    dofs: DofMap
    flux: Array  # through every face of the mesh, from low to high
    upstream: Array  # by edge
    downstream: Array
    rates: Array  # by edge, without sign
    openings: Array  # the row of each
    inflows: Array  # by opening; negative where water leaves
    pumped: Array  # the cells in which a well flows

    def by_row(self, points: Array, values: Array) -> Array:
        """Return the sum of the values at each row. A wellbore's is over all ranks. Collective."""
        dofs = self.dofs
        sums = sum_by(points, values, dofs.size)[: dofs.num_rows]
        sums[dofs.shared] = dofs.halo.comm.sum(sums[dofs.shared])
        return sums

    @cached_property
    def entering(self) -> Array:
        """All that enters each row. Collective."""
        return self.by_row(np.append(self.downstream, self.openings), np.append(self.rates, self.inflows.clip(min=0)))

    @cached_property
    def leaving(self) -> Array:
        """All that leaves each row. Collective."""
        return self.by_row(np.append(self.upstream, self.openings), np.append(self.rates, -self.inflows.clip(max=0)))

    def noise(self, stored: Array | float = 0.0) -> float:
        """Return the rate below which a flow may be only the solver's error, given what the rows store. Collective."""
        imbalance = np.abs(self.entering - self.leaving - stored).max(initial=0)
        return float(self.dofs.halo.comm.allgather([_NOISE * imbalance, 1e-15 * self.entering.max(initial=0)]).max())

    def reversed(self) -> "Network":
        """Return the same flow, running backwards."""
        return replace(self, flux=-self.flux, upstream=self.downstream, downstream=self.upstream, inflows=-self.inflows)


class Openings:
    """Lists a model's openings: faces with a given pressure, each term's sites, fixed heads, and the wells' tops.

    The wells' tops are on the last rank alone. Each opening has an *account*: one of `entries`, which start with
    the budget's, or after those a well.
    """

    def __init__(self, model: Model, entries: Sequence[str]) -> None:
        self._model = model
        self.entries = entries
        dofs = model.dofs
        mesh = model.mesh
        low, high = (dofs.of_point[cells] for cells in mesh.inner_cells)
        self._faces = np.flatnonzero((low < dofs.num_cells) | (high < dofs.num_cells))
        perforations = model.wells.perforations.ends
        self._ends = np.array(
            [np.append(low[self._faces], perforations[0]), np.append(high[self._faces], perforations[1])]
        )

        self.fixed_faces = np.sort(np.concatenate([np.empty(0, int), *model.darcy.budget.values()]))
        outer = self.fixed_faces - mesh.num_inner_faces
        self._inward = -mesh.outward[outer]
        cell_of = np.append(np.arange(dofs.num_cells), dofs.node_cells)
        rows = [mesh.outer_cells[outer], *(cell_of[term.sites.unknowns] for term in model.other_terms)]
        accounts = [self._accounts(model.darcy, len(mesh.face_areas()))[self.fixed_faces]]
        accounts += [self._accounts(term, len(term.sites.unknowns)) for term in model.other_terms]
        if held := model.aquifer and model.aquifer.fixed_heads:
            rows.append(held.cells)
            accounts.append(self._accounts(held, len(held.cells)))
        self.wells = np.arange(dofs.halo.num_solved - dofs.num_owned)
        self.rows = np.concatenate([*rows, dofs.num_owned + self.wells])
        self.accounts = np.concatenate([*accounts, len(entries) + self.wells])
        self.num_accounts = len(entries) + len(model.wells)

    def network(self, flows: Flows, well_rates: Array) -> Network:
        """Return the network of some flows, given the wells' rates from the surface. Not collective."""
        model = self._model
        flux = model.face_flux(flows)
        signed = np.append(flux[self._faces], flows.rates[1])
        upstream, downstream = np.where(signed >= 0, self._ends, self._ends[::-1]).astype(np.intp)
        rates = np.abs(signed)
        inflows = np.concatenate([self._inward * flux[self.fixed_faces], *flows.rates[2:]])
        if model.aquifer and (held := model.aquifer.fixed_heads):
            size = model.dofs.size
            surplus = sum_by(downstream, rates, size) - sum_by(upstream, rates, size)
            surplus += sum_by(self.rows[: len(inflows)], inflows, size)
            cells, _, sites = model.aquifer.held(flows.when)
            supply = np.zeros(len(held.cells))
            supply[sites] = -surplus[cells]
            inflows = np.append(inflows, supply)
        inflows = np.append(inflows, well_rates[self.wells])
        pumped = [model.wells.perforations.ends[1][flows.rates[1] != 0]]
        terms = zip(model.other_terms, flows.rates[2:])
        pumped += [term.sites.unknowns[own != 0] for term, own in terms if term.sites.is_pumping]
        return Network(model.dofs, flux, upstream, downstream, rates, self.rows, inflows, np.concatenate(pumped))

    def by_account(self, values: Array) -> Array:
        """Return this rank's sum of the openings' values in each account."""
        return sum_by(self.accounts, values, self.num_accounts)

    def _accounts(self, booked: Term | FixedHeads, count: int) -> Array:
        accounts = np.zeros(count, int)
        for entry, sites in booked.budget.items():
            accounts[sites] = self.entries.index(entry)
        return accounts
