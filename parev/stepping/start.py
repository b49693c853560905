"""The state at time 0, and steady states. All functions but `blank_state` are collective."""

import numpy as np

from parev.arrays import Array
from parev.flow.data import When
from parev.flow.model import Flows, Model
from parev.flow.wells.schedule import Status
from parev.stepping.failures import GaveUp, StageFailed
from parev.stepping.stage import Stage, StageProblem
from parev.stepping.stage_solver import StageSolver
from parev.stepping.state import State


def blank_state(model: Model) -> State:
    """Return the hydrostatic state, with every well shut."""
    budget = dict.fromkeys(model.budget_entries, 0.0)
    return State(model.hydrostatic.reference_potential, np.zeros(model.dofs.size), model.wells.shut_state(), budget)


def steady_state(solver: StageSolver, time: float) -> tuple[State, Flows]:
    """Return the steady state with the controls and the data of one time. Its volumes are rates."""
    model = solver.model
    state = _filled(model)
    state.time = time
    model.wells.start(state.wells, model.wells.schedule.at(time))
    stage = _solve(solver, state)
    state.wells.rates = stage.surface_rates
    state.wells.volumes = stage.surface_rates
    state.budget = dict(zip(model.budget_entries, stage.flows.budget.tolist()))
    state.totals.moved = (stage.flows.exchanged + np.abs(stage.surface_rates).sum()) / 2
    state.totals.rounding = stage.rounding
    state.totals.unmet = stage.flows.unmet
    return state, stage.flows


def first_state(solver: StageSolver, potential: Array | None) -> tuple[State, Flows]:
    """Return the state at time 0, from the owned cells' potential, or without one from the steady state.

    No well flows yet, in that steady state either.
    """
    model = solver.model
    state = _filled(model) if potential is None else blank_state(model)
    if potential is None:
        model.wells.start(state.wells, state.wells.controls)
        _solve(solver, state)
    else:
        cells = model.dofs.cells
        state.unknowns[cells] = model.hydrostatic[cells].unknown(potential - state.reference_potential)
    model.wells.start(state.wells, model.wells.schedule.at(0.0).closed(Status.STOPPED))
    state.unknowns[model.dofs.shared] = model.wells.without_flow(state.unknowns)
    flows = _solve_face_nodes(solver, state, wells_too=True)
    if (is_given := np.isfinite(model.wells.initial_heads)).any():
        state.unknowns[model.dofs.shared][is_given] = model.wells.initial_heads[is_given] - state.reference_potential
        flows = model.flows(state.unknowns, flows.when)
    return state, flows


def resume(solver: StageSolver, state: State) -> Flows:
    """Complete a state from a checkpoint, which holds neither face nodes nor ghosts, and return its flows."""
    solver.model.wells.set_controls(state.wells.controls)
    return _solve_face_nodes(solver, state, wells_too=False)


def _filled(model: Model) -> State:
    """Return the state that a steady one is sought from. An aquifer is full in it, so that no cell starts dry."""
    state = blank_state(model)
    if model.aquifer and (table := model.aquifer.water_table):
        _, highest = model.comm.range(np.inf, table.top[model.dofs.cells].max(initial=-np.inf))
        state.unknowns[:] = highest
    return state


def _solve_face_nodes(solver: StageSolver, state: State, wells_too: bool) -> Flows:
    dofs = solver.model.dofs
    state.unknowns[dofs.num_cells : dofs.num_owned] = state.unknowns[dofs.node_cells]
    dofs.halo.update(state.unknowns)
    frozen = np.arange(dofs.num_rows) < dofs.num_cells
    frozen[dofs.shared] = not wells_too
    return _solve(solver, state, frozen).flows


def _solve(solver: StageSolver, state: State, frozen: Array | None = None) -> Stage:
    """Solve the rows that are not frozen, without storage, and put the solution into the state."""
    is_steady = frozen is None
    problem = StageProblem(state.unknowns, When.at(state.time), frozen=frozen)
    try:
        stage, state.wells.modes = solver.solve(problem, state.wells.modes, is_steady, diagonal_only=not is_steady)
    except StageFailed as failure:
        raise GaveUp(failure, state.time, "in the steady state" if is_steady else "before the first step") from None
    state.unknowns = stage.unknowns
    solver.save_limits(state)
    return stage
