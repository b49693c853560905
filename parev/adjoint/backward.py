"""Goes back through a tape, and finds the adjoint of a weighted sum of its samples."""

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from parev.adjoint.linearization import Linearization
from parev.adjoint.samples import RockMeans, split
from parev.adjoint.tape import Node, Origin, Role, Tape
from parev.arrays import Array
from parev.build.probes import Probes
from parev.flow.model import Model
from parev.flow.wells.control import BHP, SHUT
from parev.stepping.stage_solver import StageSolver


@dataclass
class Adjoint:
    """The weights that one node has in the Lagrangian. Arrays by row are numbers in the tape's spool."""

    node: Node
    inflows: int | None = None  # of its net inflows
    balances: int | None = None  # of its own balances, which is its storage's too
    given: int | None = None  # of its given rows, in their order
    samples: Array | None = None
    values: Array = field(default_factory=lambda: np.empty(0))  # the samples themselves
    probe_flux: tuple[Array, Array, Array] | None = None  # the faces that probes read, with their fluxes and weights
    means: RockMeans | None = None


@dataclass
class _Pending:
    """What later nodes have passed back to one, by row."""

    by_unknown: Array | float = 0.0
    inflows: Array | float = 0.0


def go_back(tape: Tape, solver: StageSolver, probes: Probes, weights: Array, values: Array) -> list[Adjoint]:
    """Return the adjoint of each node that matters, in order. `weights` are like the samples, `values`. Collective."""
    sweep = _Sweep(tape, solver, probes)
    by_node = {node: (own, shown) for node, own, shown in zip(tape.recorded, weights, values) if own.any()}
    found = []
    for n in reversed(range(len(tape.nodes))):
        if n in by_node or n in sweep.pending:
            adjoint = Adjoint(tape.nodes[n])
            adjoint.samples, adjoint.values = by_node.get(n, (None, adjoint.values))
            sweep.visit(adjoint, sweep.pending.pop(n, _Pending()))
            found.append(adjoint)
    return found[::-1]


def _stored(model: Model, x: Array, length: float | None) -> Array | float:
    """Return the derivative of a balance by its row's unknown, through storage."""
    return model.storage.at(x).slope() / length if length else 0.0


class _Sweep:
    def __init__(self, tape: Tape, solver: StageSolver, probes: Probes) -> None:
        self.pending: dict[int, _Pending] = defaultdict(_Pending)
        self._tape = tape
        self._solver = solver
        self._model = solver.model
        self._probes = probes
        self._inflow = Linearization(solver.model)

    def visit(self, adjoint: Adjoint, pending: _Pending) -> None:
        """Fill a node's adjoint in, and pass on what it means to earlier nodes."""
        model = self._model
        spool = self._tape.spool
        node, samples = adjoint.node, adjoint.samples
        x, roles = spool[node.x], spool[node.roles]
        model.wells.set_controls(node.controls)
        # `total` is the Lagrangian's derivative by each row's unknown, which the balanced rows must bring to zero.
        total = np.zeros(model.dofs.num_rows) + pending.by_unknown
        balances = np.zeros(model.dofs.num_rows)
        if node.origin is Origin.CONTROLS or samples is not None:
            self._solver.use_limits(node.limits)
            self._inflow.move_to(x, node.when)
            inflows = pending.inflows * self._counts_as_inflow(node)
            by_connection = 0.0 if samples is None else self._observe(adjoint, x, total, balances)
            stored = _stored(model, x, node.length)
            if model.comm.any(np.any(inflows) or balances.any() or np.any(by_connection)):
                total += stored * balances - self._inflow(inflows + balances, np.negative(by_connection))
            solved, total = self._solver.solve_adjoint(
                x, node.when, (stored, node.length), roles != Role.BALANCED, total, self._inflow, node.is_settling
            )
            balances += solved
            adjoint.balances = spool.put(balances)
            adjoint.inflows = spool.put(inflows + balances) if np.any(inflows) else adjoint.balances
        adjoint.given = spool.put(total[roles == Role.GIVEN])
        self._pass_back(adjoint, x, roles, total, balances)

    def _counts_as_inflow(self, node: Node) -> Array:
        """Mark the rows whose net inflow later stages see. A given pressure takes up whatever would change it."""
        model = self._model
        counts = model.storage.stores.copy()
        counts[model.dofs.shared] &= node.modes != BHP
        if model.aquifer:
            counts[model.aquifer.held(node.when)[0]] = False
        return counts

    def _observe(self, adjoint: Adjoint, x: Array, total: Array, balances: Array) -> Array | float:
        """Add the samples' derivatives, and return the weights that they give to the Darcy fluxes."""
        model = self._model
        node = adjoint.node
        dofs = model.dofs
        assert adjoint.samples is not None
        at_probes, pressures, rates = split(adjoint.samples, len(model.wells))
        at_wells = model.hydrostatic[dofs.shared]
        by_unknown = np.zeros(dofs.size)
        if (of_rock := pressures * (node.modes == SHUT)).any():
            indices = model.wells.gauge_indices()
            unknowns = RockMeans.of(model, x, indices, of_rock).unknowns(model)
            adjoint.means = RockMeans.of(model, x, indices, of_rock * at_wells.pressure_slope(unknowns))
            by_unknown += adjoint.means.by_unknown(model, x, indices)
        total[dofs.shared] += (pressures - of_rock) * at_wells.pressure_slope(x[dofs.shared])
        # The rate of a well at its limit is what its own row leaves unbalanced.
        balances[dofs.shared] = rates * (node.modes == BHP) / node.controls.efficiency
        by_connection: Array | float = 0.0
        if at_probes.any():
            flux = model.face_flux(model.flows(x, node.when))
            by_cell, by_connection = self._probes.derivatives(model, x, flux, at_probes)
            by_unknown[dofs.cells] += by_cell
            faces = self._probes.faces
            adjoint.probe_flux = faces, flux[faces], by_connection[faces]
        total += dofs.halo.accumulate(by_unknown)
        return by_connection

    def _pass_back(self, adjoint: Adjoint, x: Array, roles: Array, total: Array, balances: Array) -> None:
        model = self._model
        node = adjoint.node
        for earlier, share in node.earlier:
            self.pending[earlier].inflows = self.pending[earlier].inflows + share * balances
        if node.start < 0:
            return
        passed = total * (roles == Role.KEPT)
        if node.length:
            passed -= _stored(model, self._tape.spool[self._tape.nodes[node.start].x], node.length) * balances
        if node.origin is Origin.ROCK:
            indices = model.wells.perforations.conductance
            adjoint.means = RockMeans.of(model, x, indices, (total * (roles == Role.GIVEN))[model.dofs.shared])
            passed += model.dofs.halo.accumulate(adjoint.means.by_unknown(model, x, indices))
        self.pending[node.start].by_unknown = self.pending[node.start].by_unknown + passed
