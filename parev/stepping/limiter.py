"""Gives up the interface correction wherever it takes the solution out of the range of the data.

No linear scheme is both exact for a linear potential and bounded on flat cells. So each stage is first solved with
the correction. Cells that leave the range lose some of it, and the stage is solved again. At worst this ends with
two-point fluxes, which are bounded. Limited sub-faces can short-circuit, so the limits are lifted from time to time.
"""

import math

import numpy as np

from parev.arrays import Array
from parev.discretization.interface import TWO_POINT
from parev.flow.data import When
from parev.flow.model import Flows, Model
from parev.stepping.stage import Stage, StageProblem
from parev.stepping.state import State

#: The fields of the state that hold each cell's level, and its highest so far. Checkpoints store these names.
LEVELS = "limiter_levels"
LIMITED = "limited"

_TOLERATED = 4e-3  # of the range: a stage in which no cell is further out than this is accepted
_LIMITED_FROM = 1e-3  # of the range: in any other stage, the cells that are further out than this are limited
_NEGLIGIBLE = 0.01  # of the flow out of a cell: a source that is smaller cannot be what makes the cell a peak
_ROUNDING = 1e-10  # of the pressure itself


def given_range(
    model: Model,
    x: Array,
    flows: Flows,
    surface_rates: Array,
    when: When,
    negligible: tuple[Array, Array] | None = None,
) -> tuple[float, float]:
    """Return this rank's range of the given potentials and of those at which fluid enters or leaves, in one state.

    `negligible` has, by point, the rates in and out below which an exchange with the outside does not count.
    """
    potential = model.hydrostatic[: model.dofs.num_rows].potential(x[: model.dofs.num_rows])
    lows = [*model.darcy.given_range(when), potential[model.dofs.shared][surface_rates < 0].min(initial=np.inf)]
    highs = [*model.darcy.given_range(when), potential[model.dofs.shared][surface_rates > 0].max(initial=-np.inf)]
    held = model.aquifer.held(when)[1] if model.aquifer else np.empty(0)
    lows.append(held.min(initial=np.inf))
    highs.append(held.max(initial=-np.inf))
    for term, rates in model.external_rates(flows):
        sites = term.ends[1]
        least_in, least_out = (0, 0) if negligible is None else (least[sites] for least in negligible)
        lows.append(potential[sites][-rates > least_out].min(initial=np.inf))
        highs.append(potential[sites][rates > least_in].max(initial=-np.inf))
    return min(lows), max(highs)


def is_time_to_release(state: State) -> bool:
    """Return whether to try the next step without limits, since the front that called for them may have passed.

    That happens whenever the steps since the last sudden change have grown by half, or the time has doubled.
    """
    steps = state.controller.steps_since_change
    earlier = state.time - state.controller.last_step
    if steps < 2 or earlier <= 0:
        return steps > 0
    return (
        int(math.log(steps, 1.5)) > int(math.log(steps - 1, 1.5)) or math.frexp(state.time)[1] > math.frexp(earlier)[1]
    )


class Limiter:
    """Holds the level of each owned cell, and keeps the Darcy term in step with them. It is collective."""

    def __init__(self, model: Model) -> None:
        self.levels = np.zeros(model.dofs.num_cells, np.int8)
        self.num_limited_faces = 0
        self._model = model
        self._hydrostatic = model.hydrostatic[: model.dofs.num_rows]
        largest = np.abs(self._hydrostatic.pressure()).max(initial=0)
        self._rounding = _ROUNDING * model.comm.allgather(largest).max()

    def set_levels(self, levels: Array) -> None:
        """Limit the correction to the given level in each owned cell."""
        model = self._model
        self.levels = levels
        by_point = np.zeros(model.dofs.num_points, np.int8)
        by_point[model.dofs.cells] = levels
        model.dofs.halo.update(by_point[: model.dofs.size])
        is_limited = model.darcy.limit_correction(by_point)[: model.mesh.num_inner_faces]
        is_owned = model.mesh.inner_cells[0] < model.mesh.num_owned
        self.num_limited_faces = int(model.comm.sum(np.count_nonzero(is_limited & is_owned)))

    def differs_from(self, levels: Array) -> bool:
        """Return whether any rank's levels are other than these."""
        return self._model.comm.any(not np.array_equal(levels, self.levels))

    def data_range(self, stage: Stage, problem: StageProblem) -> tuple[float, float]:
        """Return the lowest and the highest potential that the data allow, up to and including a solved stage.

        The data are the initial state, the given pressures, and the unknowns at which fluid enters or leaves.
        """
        model = self._model
        negligible = None
        if model.other_terms:
            outflow, inflow = model.darcy.uncorrected_flows(stage.unknowns, problem.when)
            negligible = (_NEGLIGIBLE * outflow, _NEGLIGIBLE * inflow)
        low, high = given_range(model, stage.unknowns, stage.flows, stage.surface_rates, problem.when, negligible)
        earlier_low, earlier_high = problem.data_range or (np.inf, -np.inf)
        return self._model.comm.range(min(low, earlier_low), max(high, earlier_high))

    def tighten(self, stage: Stage, problem: StageProblem, data_range: tuple[float, float]) -> bool:
        """Limit the cells that a solved stage takes out of the range of the data. Return whether any was."""
        dofs = self._model.dofs
        comm = self._model.comm
        low, high = data_range
        potential = self._hydrostatic.potential(stage.unknowns[: dofs.num_rows])
        owned = potential[: dofs.num_owned]
        lowest, highest = comm.range(owned.min(initial=np.inf), owned.max(initial=-np.inf))
        if not max(low - lowest, highest - high) > _TOLERATED * (high - low) + self._rounding:
            return False

        # Second-order time schemes overshoot by themselves. A peak of theirs gives off fluid from its storage, which
        # a peak caused by the fluxes does not, so what lies below such a peak is not the correction's fault.
        stored = stage.storage_change if problem.known is None else stage.storage_change - problem.known
        trough, peak = comm.range(potential[stored > 0].min(initial=np.inf), potential[stored < 0].max(initial=-np.inf))
        margin = _LIMITED_FROM * (high - low) + self._rounding
        is_out = (owned < min(low - margin, trough - 0.1 * margin)) | (owned > max(high + margin, peak + 0.1 * margin))
        is_out[dofs.node_cells[is_out[dofs.num_cells :]]] = True
        raised = is_out[dofs.cells] & (self.levels < TWO_POINT)
        if not comm.any(raised.any()):
            return False
        self.set_levels(self.levels + raised.astype(np.int8))
        return True
