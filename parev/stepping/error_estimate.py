"""The estimate of a step's pressure error, from which adaptive steps take their length."""

import numpy as np

from parev.arrays import Array, divide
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
    for _ in range(1 if state.controller.steps_since_change else 2):
        error = solver.response(last_stage, volumes, h * scheme.weights[-1])
        volumes = accumulation.slope() * error
    pressure_error = np.abs(error * accumulation.pressure_slope)
    if solver.model.aquifer:
        pressure_error = _where_water_is_stored(pressure_error, step, accumulation)
    largest = pressure_error[solver.model.storage.stores].max(initial=0)
    return float(solver.model.comm.allgather(largest).max()), order


def _where_water_is_stored(error: Array, step: Step, accumulation: Accumulation) -> Array:
    """The head of a cell that stores nothing, such as a dry one, may jump however short the step is.

    So the error of a cell that is like that at either end counts only as far as its water has moved.
    """
    slopes = np.array([accumulation.slope(), accumulation.storage.at(step.stages[-1].unknowns).slope()])
    moved = divide(np.abs(step.storage_change), slopes.max(axis=0))
    return np.where(slopes.min(axis=0) > 0, error, np.minimum(error, moved))
