"""The estimate of a step's pressure error, from which adaptive steps take their length."""

import numpy as np

from parev.flow.storage import Accumulation
from parev.stepping.stage import Stage
from parev.stepping.stage_solver import StageSolver
from parev.stepping.state import State
from parev.stepping.step import Step

#: The field of the state that holds the cells' net inflow one step back. Checkpoints store it under this name.
EARLIER_INFLOW = "earlier_gain"


def estimate_error(
    solver: StageSolver, state: State, step: Step, last_stage: Stage, accumulation: Accumulation
) -> tuple[float, int]:
    """Return a step's largest pressure error, and the order of the method that it belongs to. Collective.

    `state` and `accumulation` are those at the step's start.
    """
    scheme = step.scheme
    h = step.length
    order = scheme.order
    inflows = [stage.net_inflow() for stage in step.stages]
    volumes = h * sum(weight * inflow for weight, inflow in zip(scheme.error_weights, inflows))
    assert isinstance(volumes, np.ndarray)
    earlier = state.fields.get(EARLIER_INFLOW)
    previous_h = state.controller.last_step
    if scheme.oscillates and earlier is not None and previous_h:
        # Two stages cannot show the second derivative that Crank-Nicolson's error depends on, so use the last step.
        cells = slice(len(earlier))
        slope_change = (inflows[1] - inflows[0])[cells] / h - (inflows[0][cells] - earlier) / previous_h
        volumes[cells] += h**3 / 6 * slope_change / (h + previous_h)
    elif scheme.oscillates:
        volumes = h / 2 * (inflows[1] - inflows[0])
        order = 1
    # Passing the estimate through the step's own matrix takes out the fast modes, which the step has damped.
    # Just after a sudden change they are so strong that it takes two passes.
    end = step.stages[-1].unknowns
    error = solver.response(last_stage, volumes, h * scheme.weights[-1])
    if not state.controller.steps_since_change:
        volumes = accumulation.steepest_slope(step.storage_change, end) * error
        error = solver.response(last_stage, volumes, h * scheme.weights[-1])
    pressure_error = accumulation.counted_error(np.abs(error * accumulation.pressure_slope), step.storage_change, end)
    largest = pressure_error[solver.model.storage.stores].max(initial=0)
    return float(solver.model.comm.allgather(largest).max()), order
