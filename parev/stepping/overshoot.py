"""Tests of whether a second-order time scheme would ring or overshoot, so that a damped one must stand in.

Crank-Nicolson and TR-BDF2 reverse the sign of any transient that is much shorter than the step. A well that then
stops at its limit cannot give back what it took too much, so the error would never heal. All tests are collective.
"""

import numpy as np

from parev.flow.data import When
from parev.flow.model import Flows, Model
from parev.flow.storage import Accumulation
from parev.stepping.limiter import given_range
from parev.stepping.state import State
from parev.stepping.step import Step

# Fractions of the pressure change in the run.
_PAST_THE_DATA = 5e-3
_PAST_A_LIMIT = 1e-3  # in a well's own cell, which moves far less than the rock behind it
_NOISE = 1e-5


def starts_suddenly(model: Model, state: State, flows: Flows, accumulation: Accumulation, length: float) -> bool:
    """Return whether the initial flows die away in less than half a step, as after a jump at a boundary."""
    dofs = model.dofs
    capacity = accumulation.slope()[dofs.cells]
    inflow = flows.net_inflow[dofs.cells]
    change = np.zeros(dofs.size)
    np.divide(length * inflow, capacity, out=change[dofs.cells], where=capacity > 0)
    _, largest = model.comm.range(0.0, np.abs(change).max(initial=0))
    if not largest or model.comm.sum(np.abs(inflow).sum()) <= 1e-5 * flows.throughput:
        return False
    change /= largest  # to one pascal at most, at which the flows are linear
    dofs.halo.update(change)
    outflow = inflow - model.flows(state.unknowns + change, When(state.time, state.time)).net_inflow[dofs.cells]
    by_flow, by_storage = model.comm.sum([change[dofs.cells] @ outflow, capacity @ change[dofs.cells] ** 2])
    return bool(length * by_flow > 2 * by_storage)


def passes_a_limit(model: Model, step: Step, usual_change: float) -> bool:
    """Return whether a step takes the rock past a well's pressure limit, or past all else that drives it."""
    if not model.wells.has_limits:
        return False
    cells = model.dofs.cells
    first = step.stages[0]
    last = step.stages[-1]
    before, after = (model.hydrostatic[cells].potential(stage.unknowns[cells]) for stage in (first, last))
    ranges = [given_range(model, stage.unknowns, stage.flows, stage.surface_rates, stage.when) for stage in step.stages]
    low = min(before.min(initial=np.inf), *(low for low, _ in ranges))
    high = max(before.max(initial=-np.inf), *(high for _, high in ranges))
    low, high = model.comm.range(low, high)
    change = max(high - low, usual_change)
    margin = _PAST_THE_DATA * change
    leaves_range = ((after < low - margin) | (after > high + margin)).any()

    has_flowed = np.any([stage.surface_rates != 0 for stage in step.stages], axis=0)
    was_past, is_past = (model.wells.past_limits(stage.unknowns, has_flowed) for stage in (first, last))
    margins = _PAST_A_LIMIT * np.minimum(change, 10 * np.abs(is_past - was_past)) + _NOISE * change
    return model.comm.any(leaves_range or ((is_past > margins) & (was_past <= margins)).any())
