"""The weighted samples plus the adjoint times the equations, for any model, with the states and the adjoint held.

It comes in *pieces*, each of which depends on only a few cells. Constants that no parameter changes are left out.
"""

import numpy as np
from scipy import sparse

from parev.adjoint.backward import Adjoint
from parev.adjoint.colouring import marks
from parev.adjoint.linearization import along_connections
from parev.adjoint.samples import split
from parev.adjoint.tape import Origin, Role, Tape
from parev.arrays import Array
from parev.build.domain import Domain
from parev.flow.model import Model
from parev.flow.wells.control import BHP, RATE, SHUT
from parev.stepping.limiter import Limiter


def pieces(domain: Domain, model: Model, tape: Tape, adjoints: list[Adjoint]) -> list[Array]:
    """Return this rank's pieces: by connection of each term, then by row, and last by probe. Collective."""
    sums = _Sums(domain, model, tape)
    for adjoint in adjoints:
        sums.add(adjoint)
    if model.dofs.halo.num_solved < model.dofs.num_rows:
        sums.by_row[model.dofs.shared] = 0  # the last rank has them
    return [*sums.by_connection, sums.by_row, sums.by_probe]


def supports(domain: Domain, model: Model) -> sparse.csr_matrix:
    """Return the mesh's cells on whose properties each piece depends, with the pieces end to end."""
    mesh = domain.mesh
    dofs = domain.dofs
    count = mesh.num_cells
    faces = domain.connections.faces(np.arange(len(domain.connections)))
    of_faces = marks(count, *(cells[faces] for cells in mesh.face_cells()))
    parts = [of_faces if (stencil := model.darcy.stencil()) is None else stencil @ of_faces]

    # A given connection factor is shared out among all parts of its cell.
    completions = domain.wells.completions
    settings = completions.settings
    shared = np.flatnonzero(~settings.takes_well_skin)
    spans = sparse.csr_matrix(
        (np.ones(len(shared)), (settings.piece[shared], settings.span[shared])),
        (len(completions.cell), len(completions.spans.well)),
    )
    of_perforations = marks(count, completions.cell)
    parts.append(of_perforations + spans @ (spans.T @ of_perforations))

    cell_of = np.concatenate([np.arange(dofs.num_cells), dofs.node_cells, np.full(len(model.wells), -1)])
    for term in model.other_terms:
        cells = cell_of[term.sites.unknowns]
        own = marks(count, cells)
        if term.sites.is_pumping or term.sites.first_above is not None:  # the cells of a column share these
            _, column = np.unique(mesh.index_space.cells[cells].intervals[:2], axis=1, return_inverse=True)
            columns = marks(len(cells), column.ravel())
            own = columns @ (columns.T @ own)
        parts.append(own)
    return sparse.vstack([*parts, marks(count, cell_of), marks(count, domain.probes.cells)], "csr")


class _Sums:
    def __init__(self, domain: Domain, model: Model, tape: Tape) -> None:
        self._domain = domain
        self._model = model
        self._tape = tape
        self._limiter = Limiter(model) if model.darcy.corrects_interfaces else None
        self.by_connection = [np.zeros(len(term.ends[0])) for term in model.terms]
        self.by_row = np.zeros(model.dofs.num_rows)
        self.by_probe = np.zeros(len(domain.probes.cells))

    def add(self, adjoint: Adjoint) -> None:
        model = self._model
        spool = self._tape.spool
        node = adjoint.node
        x = spool[node.x]
        # The controls are the model's own, so that a rate or a limit can be a parameter.
        model.wells.set_controls(model.wells.schedule.like(node.controls))
        if adjoint.inflows is not None and adjoint.balances is not None:
            self._add_flows(adjoint, x, spool[adjoint.inflows])
            if node.length:
                start = spool[self._tape.nodes[node.start].x]
                change = model.storage.at(start).change((x - start)[: len(self.by_row)])
                self.by_row += spool[adjoint.balances] * change / node.length
        if adjoint.means:
            indices = (
                model.wells.perforations.conductance if node.origin is Origin.ROCK else model.wells.gauge_indices()
            )
            self.by_connection[1] += adjoint.means.by_perforation(model, x, indices)
        assert adjoint.given is not None
        is_given = spool[node.roles] == Role.GIVEN
        self.by_row[is_given] += spool[adjoint.given] * (self._given(adjoint, x) - x[: len(is_given)])[is_given]
        if adjoint.samples is not None:
            self._add_samples(adjoint, x, adjoint.samples)

    def _add_flows(self, adjoint: Adjoint, x: Array, inflows: Array) -> None:
        model = self._model
        node = adjoint.node
        if self._limiter and node.limits is not None and self._limiter.differs_from(node.limits):
            self._limiter.set_levels(node.limits)
        model.prepare_terms(x, node.when)
        rates = [term.rates(x, node.when) for term in model.terms]
        for term, own, sums in zip(model.terms, rates, self.by_connection):
            sums -= along_connections(model, term, inflows) * own
        self.by_row[model.dofs.shared] -= (
            inflows[model.dofs.shared] * model.wells.control.constraints(node.modes).supply
        )
        if adjoint.probe_flux:
            faces, held, weights = adjoint.probe_flux
            flux = rates[0]
            for term, own in zip(model.terms, rates):
                flux = term.with_face_flux(own, flux)
            self.by_connection[0][faces] += weights * (flux[faces] - held)

    def _given(self, adjoint: Adjoint, x: Array) -> Array:
        """Return by row the values that the model gives, and otherwise the state's."""
        model = self._model
        node = adjoint.node
        dofs = model.dofs
        given = x[: dofs.num_rows].copy()
        reference = model.hydrostatic.reference_potential
        if node.origin is Origin.INITIAL_STATE:
            potential = self._domain.initial_potential()
            assert potential is not None
            given[dofs.cells] = model.hydrostatic[dofs.cells].unknown(potential - reference)
        elif node.origin is Origin.INITIAL_HEADS:
            given[dofs.shared] = model.wells.initial_heads - reference
        elif adjoint.means and node.origin is Origin.ROCK:
            given[dofs.shared] = adjoint.means.unknowns(model)
        else:
            given[dofs.shared] = model.wells.control.limit
            if model.aquifer:
                cells, heads, _ = model.aquifer.held(node.when)
                given[cells] = heads
        return given

    def _add_samples(self, adjoint: Adjoint, x: Array, samples: Array) -> None:
        model = self._model
        node = adjoint.node
        shared = model.dofs.shared
        at_probes, pressures, rates = split(samples, len(model.wells))
        unknowns = np.where(node.modes == SHUT, adjoint.means.unknowns(model) if adjoint.means else 0.0, x[shared])
        self.by_row[shared] += pressures * model.hydrostatic[shared].pressure(unknowns)
        controls = model.wells.control.controls
        self.by_row[shared] += rates * np.where(node.modes == RATE, controls.sign * controls.rate, 0.0)
        # The weights of the balances allow only for the recorded efficiency.
        at_limits = rates * (node.modes == BHP) * split(adjoint.values, len(model.wells))[2]
        self.by_row[shared] += at_limits * node.controls.efficiency / controls.efficiency
        if adjoint.probe_flux:
            faces, held, _ = adjoint.probe_flux
            flux = np.zeros(len(self.by_connection[0]))
            flux[faces] = held
            self.by_probe += self._domain.probes.weighted(model, x, flux, at_probes)
