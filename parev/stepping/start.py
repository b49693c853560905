"""The state at time 0, and steady states."""

from dataclasses import replace

import numpy as np

from parev.arrays import Array
from parev.build import schedule
from parev.build.schedule import Controls
from parev.discretization.balance import Flows
from parev.stepping.stage import Stage, Task
from parev.stepping.state import State
from parev.stepping.stepper import gave_up
from parev.stepping.system import StageFailed, System
from parev.stepping.well_control import SHUT


def _idle(controls: Controls, status: Array | int) -> Controls:
    nothing = np.full(len(controls.sign), np.nan)
    return replace(controls, rate=nothing, bhp=nothing, status=np.broadcast_to(status, nothing.shape))


def _solve(system: System, state: State, frozen: Array | None = None) -> Stage:
    task = Task(state.unknown, system.domain.forcings.at(state.time, state.level), frozen=frozen)
    try:
        stage, state.modes = system.solve(task, state.modes, local=frozen is not None, switching=frozen is None)
    except StageFailed as failure:
        circumstance = "in the steady state" if frozen is None else "before the first step"
        raise gave_up(system, failure, circumstance, state.time) from None
    state.unknown = stage.unknown
    return stage


def blank_state(system: System) -> State:
    """Fluid at rest, and every well shut."""
    domain, count = system.domain, len(system.domain.case.wells)
    shut, volumes = _idle(domain.wells.schedule.at(0.0), schedule.SHUT), np.zeros(len(domain.boundaries.names) + 1)
    return State(
        system.rest.level,
        np.zeros(domain.nodes.count),
        shut,
        np.full(count, SHUT),
        np.zeros(count),
        np.zeros(count),
        volumes,
    )


def steady_state(system: System) -> tuple[State, Flows]:
    """Collective. The state's volumes are rates."""
    state = blank_state(system)
    state.controls = system.domain.wells.schedule.at(0.0)
    system.set_controls(state.controls)
    state.modes = system.control.first_modes()
    stage = _solve(system, state)
    state.rates = state.well_volumes = stage.rates
    state.boundary_volumes, state.totals.sources = stage.flows.boundaries, stage.flows.sources
    state.totals.moved = (stage.flows.exchanged + np.abs(stage.rates).sum()) / 2
    state.totals.rounding = stage.noise
    return state, stage.flows


def first_state(system: System) -> tuple[State, Flows]:
    """Collective. From the initial pressure, or from the steady state with the wells shut."""
    domain, state = system.domain, blank_state(system)
    if (potential := domain.initial_potential()) is None:
        system.set_controls(state.controls)
        _solve(system, state)
    else:
        state.unknown[: len(potential)] = system.rest[: len(potential)].unknown(potential - state.level)
    first = domain.wells.schedule.at(0.0)
    state.controls = _idle(first, np.maximum(first.status, schedule.STOPPED))
    system.set_controls(state.controls)
    state.modes = system.control.first_modes()
    state.unknown[domain.nodes.wells] = system.wells_at_rest(state.unknown)
    return state, complete(system, state, wells_too=True)


def complete(system: System, state: State, wells_too: bool = False) -> Flows:
    """Collective. Finds the face nodes' unknowns from the cells'."""
    domain, nodes, links = system.domain, system.domain.nodes, system.domain.links
    face_nodes = nodes.of_point[len(domain.mesh.cells) :][: len(links.node_cells)]
    state.unknown[face_nodes] = state.unknown[nodes.of_point[links.node_cells]]
    domain.halo.update(state.unknown)
    frozen = np.arange(nodes.rows) < nodes.cells
    frozen[nodes.wells] = not wells_too
    return _solve(system, state, frozen).flows
