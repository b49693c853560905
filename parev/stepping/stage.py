"""The equations of one implicit stage, and the test of whether they are solved."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from parev.arrays import Array
from parev.compiled.passes import residual_norms
from parev.flow.data import When
from parev.flow.model import Flows, Model
from parev.flow.storage import Accumulation
from parev.flow.wells.control import Constraints
from parev.solvers.jacobian import Jacobian

_EPSILON = float(np.finfo(float).eps)
_TINY = 1e-100  # a rate that counts as none, well above those whose squares underflow in the linear solver
_CELL_ALLOWANCE = 10.0  # how many times the tolerance the one worst unknown may be off by


@dataclass(frozen=True)
class StageProblem:
    """In every row that is not fixed: change of storage − known = length × (net inflow + rate from the surface)."""

    start: Array  # the unknowns that changes are measured from
    when: When
    accumulation: Accumulation | None = None  # None if nothing is stored, as in a steady state
    length: float = 1.0
    known: Array | None = None  # by row: the volumes that earlier stages contribute
    frozen: Array | None = None  # marks rows that keep their value
    start_flows: Flows | None = None  # if they are known already
    usual_increment: float = 0.0  # errors are measured against this if the stage's own increment is smaller
    data_range: tuple[float, float] | None = None  # of the potential, before this stage; None in a steady state


@dataclass(frozen=True)
class StageContext:
    """What all stages of a run share."""

    model: Model
    constant_diagonal: Array
    tolerance: float
    interrupted: Callable[[], bool]


class Stage:
    """A stage with the wells in given modes, as a problem for Newton's method. The methods are collective.

    After `residual` and `residual_ratio`, the attributes describe that iterate.
    """

    unknowns: Array
    flows: Flows
    storage_change: Array  # by row
    surface_rates: Array  # by well
    unsolved_rows: Array  # those whose balance does not decide their unknown
    largest_unknown: float
    largest_increment: float
    imbalance: float  # the sum of all rows' residuals, without sign
    rounding: float  # the rate that rounding alone could leave in the residual
    data_range: tuple[float, float] | None = None  # with this stage's data, if the stage solver has a limiter

    def __init__(self, context: StageContext, problem: StageProblem, constraints: Constraints) -> None:
        self.is_linear = context.model.is_linear
        self.interrupted = False
        self.ran_away = False  # whether heads have grown beyond all measure
        self.lost_density = False  # whether the iterate stands for no pressure at all
        self._context = context
        self._model = context.model
        self._dofs = context.model.dofs
        self._problem = problem
        self._constraints = constraints
        has_value = np.isfinite(constraints.value)
        if problem.frozen is not None:
            has_value &= ~problem.frozen[self._dofs.shared]
        self._prescribed = np.flatnonzero(has_value)  # among the shared unknowns
        self.reset()

    def reset(self) -> None:
        self.unknowns = self._problem.start
        self._previous_ratio = np.inf
        self._first_net = np.inf

    def jacobian(self) -> Jacobian:
        problem = self._problem
        jacobian = Jacobian(self._context.constant_diagonal.copy())
        self._model.add_jacobian(self.unknowns, problem.when, jacobian)
        self.flow_diagonal = jacobian.diagonal
        if problem.accumulation:
            jacobian.diagonal = self.flow_diagonal + problem.accumulation.slope() / problem.length
            jacobian.step_length = problem.length
        is_fixed = jacobian.diagonal == 0
        is_fixed[self._dofs.shared] |= self._constraints.is_fixed
        is_fixed[self._model.pinned] = True
        if problem.frozen is not None:
            is_fixed |= problem.frozen
        self.fixed_rows = np.flatnonzero(is_fixed)
        jacobian.fixed_rows = self.unsolved_rows = self.fixed_rows
        self._diagonal = jacobian.diagonal.copy()
        self._diagonal[self.fixed_rows] = 1.0
        return jacobian

    def residual(self, increment: Array) -> Array:
        problem = self._problem
        dofs = self._dofs
        for name in ("flows", "_increment", "unknowns", "storage_change", "_residual"):
            vars(self).pop(name, None)  # so that two iterates are never in memory at once
        self._increment = self._with_constraints(increment)
        self.unknowns = problem.start + self._increment
        with np.errstate(all="ignore"):
            start_flows = self._reusable_start_flows()
            self.flows = start_flows or self._model.flows(self.unknowns, problem.when)
            self.storage_change = self._storage_change(has_moved=not start_flows)
            unexplained = self.storage_change if problem.known is None else self.storage_change - problem.known
            residual = unexplained * (1 / problem.length)
            residual -= self.flows.net_inflow
        # Where a well's pressure is prescribed, its rate is whatever balances its row.
        self.surface_rates = self._constraints.supply.copy()
        self.surface_rates[self._prescribed] = residual[dofs.shared][self._prescribed]
        residual[dofs.shared] -= self._constraints.supply
        residual[self.fixed_rows] = 0
        self._residual = residual
        return residual[: dofs.halo.num_solved]

    def residual_ratio(self) -> float:
        solved = slice(self._dofs.halo.num_solved)
        with np.errstate(all="ignore"):
            size = np.abs(self.unknowns[solved])
            sums = [np.abs(self.storage_change[solved]).sum(), self._gross_flow(size)]
            maxima = [size.max(initial=0), not self._model.has_positive_density(self.unknowns), self._wants_stop()]
            norms = residual_norms(self._residual[solved], self._diagonal[solved], self._increment[solved])
        by_rank = self._model.comm.allgather([*sums, *maxima, *norms])
        stored, gross_flow = by_rank[:, :2].sum(axis=0)
        self.largest_unknown, lost_density, interrupted = by_rank[:, 2:5].max(axis=0)
        norms_by_rank = by_rank[:, 5:]
        self.lost_density = bool(lost_density)
        self.interrupted = bool(interrupted)
        total = norms_by_rank[:, 0].sum()
        if lost_density or interrupted or not np.isfinite(total):
            return np.nan

        self.imbalance = total
        self.largest_increment = norms_by_rank[:, -1].max()
        self._moved = (stored / self._problem.length + self.flows.exchanged + np.abs(self.surface_rates).sum()) / 2
        self.rounding = _EPSILON * (gross_flow + self._moved) + _TINY
        if self._is_adrift(abs(norms_by_rank[:, 1].sum())):
            return np.nan
        ratio = max(self._ratios(norms_by_rank))
        has_stalled_at_rounding = total <= 20 * self.rounding and ratio > 0.5 * self._previous_ratio
        self._previous_ratio = ratio
        return min(ratio, 1.0) if has_stalled_at_rounding else ratio

    def predicted_ratio(self, residual: Array, update: Array) -> tuple[float, float]:
        norms = residual_norms(residual, self._diagonal[: len(update)], self._increment[: len(update)], update)
        return self._ratios(self._model.comm.allgather(norms))

    def is_interrupted(self) -> bool:
        self.interrupted = self._model.comm.any(self._wants_stop())
        return self.interrupted

    def worst_cell_center(self) -> list[float]:
        """Return the centre of the cell that is furthest from being solved, on any rank."""
        cells = self._dofs.cells
        with np.errstate(all="ignore"):
            badness = -self.unknowns[cells] if self.lost_density else np.abs(self._residual / self._diagonal)[cells]
        badness = np.nan_to_num(badness, nan=np.inf)
        worst: tuple[float, list[float]] = (-np.inf, [])
        if len(badness):
            worst = (float(badness.max()), self._model.mesh.centers(np.array([badness.argmax()]))[0].tolist())
        return max(self._model.comm.allgather_objects(worst))[1]

    def given_rows(self) -> Array:
        """Return the rows that the stage sets to given values. The other `unsolved_rows` keep theirs."""
        return self._dofs.num_owned + self._prescribed

    def lost_volume(self) -> float:
        """Return the fluid that this rank's cells have lost without a trace in any balance."""
        return 0.0

    def _is_adrift(self, net: float) -> bool:
        """Return whether the unknowns have grown until rounding hides a net imbalance that they have not lessened.

        That happens when nothing holds the pressure, and it would otherwise pass for a solution.
        """
        if self._previous_ratio == np.inf:
            self._first_net = net if net > 1e3 * self.rounding else np.inf
        return self.rounding > net > 0.5 * max(self._moved, self._first_net)

    def _storage_change(self, has_moved: bool) -> Array:
        accumulation = self._problem.accumulation
        if accumulation and has_moved:
            return accumulation.change(self._increment[: self._dofs.num_rows])
        return np.zeros(self._dofs.num_rows)

    def _gross_flow(self, size: Array) -> float:
        """Return the sum of the rates that nearly cancel in this rank's residual, given the unknowns' sizes."""
        return float(self.flow_diagonal[: len(size)] @ size)

    def _wants_stop(self) -> bool:
        return self._problem.frozen is None and self._context.interrupted()

    def _with_constraints(self, solved_increment: Array) -> Array:
        """Return the increment of all unknowns, with the fixed ones at their exact values."""
        increment = np.zeros(self._dofs.size)
        increment[: len(solved_increment)] = solved_increment
        increment[self.fixed_rows] = 0
        rows = self._dofs.num_owned + self._prescribed
        increment[rows] = self._constraints.value[self._prescribed] - self._problem.start[rows]
        self._dofs.halo.update(increment)
        return increment

    def _reusable_start_flows(self) -> Flows | None:
        flows = self._problem.start_flows
        if self._previous_ratio < np.inf or not flows or not self._model.has_same_data(flows.when, self._problem.when):
            return None
        return None if self._model.comm.any(self._increment.any()) else flows

    def _ratios(self, norms_by_rank: Array) -> tuple[float, float]:
        """Return the worse of the ratios for all rows together and for the worst row, and that for the whole domain."""
        total, net = norms_by_rank[:, :2].sum(axis=0)
        worst, increment = norms_by_rank[:, 2:].max(axis=0)
        tolerance = self._context.tolerance
        change = max(increment, worst, self._problem.usual_increment)
        of_all = total / (tolerance * (self._moved + self.flows.throughput) + 0.1 * self.rounding)
        of_worst = worst / (_CELL_ALLOWANCE * tolerance * change + _EPSILON * self.largest_unknown + 1e20 * _TINY)
        return max(of_all, of_worst), abs(net) / (0.5 * tolerance * self._moved + 1e-4 * self.rounding)
