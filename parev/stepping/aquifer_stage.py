"""A stage of an aquifer, whose cells may have a fixed head, drain, dry and wet again."""

import numpy as np

from parev.arrays import Array, divide
from parev.flow.wells.control import Constraints
from parev.solvers.jacobian import Jacobian
from parev.stepping.stage import Stage, StageContext, StageProblem

_REGULAR = 1e-11  # of the diagonal, added to it: water that nothing holds yet then rises or falls until something does
_PAST_A_KINK = 1e-3  # of the cell's thickness
_LEAST_DAMPING = 1 / 64
_CLOSING_IN = 0.5  # of the least imbalance so far: damping then only feeds the swings that it answers
_SETBACK = 2.0  # times the imbalance before, from which moves are shortened
_MOST_WETTINGS = 5  # of one cell in one stage; a cell that keeps drying again stays dry
_MOST_RESTRAINT = 1e3
_ABSURD = 1e7  # times the aquifer's scale


class AquiferStage(Stage):
    """A `RestrainedProblem`. Its Jacobian and its residual are those of the same iterate."""

    def __init__(self, context: StageContext, problem: StageProblem, constraints: Constraints) -> None:
        assert context.model.aquifer
        self._aquifer = context.model.aquifer
        self._is_newton_form = bool(self._aquifer.water_table and not self._aquifer.water_table.is_standard)
        self._is_careful = False
        super().__init__(context, problem, constraints)
        self._is_constrained = np.zeros(self._dofs.num_rows, bool) if problem.frozen is None else problem.frozen.copy()
        self._is_constrained[self._dofs.shared] |= constraints.is_fixed
        self._is_constrained[self._model.pinned] = True
        self._model.evaluate_data(problem.when)
        self._held, self._held_heads, _ = self._aquifer.held(problem.when)
        self._is_constrained[self._held] = False
        self.fixed_rows = np.flatnonzero(self._is_constrained)

    def reset(self) -> None:
        super().reset()
        solved = self._dofs.halo.num_solved
        self._damping = np.ones(solved)
        self._last_update = np.zeros(solved)
        self._wettings = np.zeros(self._dofs.num_rows, np.int8)
        self._iteration = 1
        self._restraint = 1.0
        self._last_imbalance = self._least_imbalance = np.inf
        self.ran_away = False

    def jacobian(self) -> Jacobian:
        problem = self._problem
        jacobian = Jacobian(self._context.constant_diagonal.copy())
        self._model.add_jacobian(self.unknowns, problem.when, jacobian)
        if problem.accumulation:
            jacobian.diagonal += problem.accumulation.storage.at(self.unknowns).slope() / problem.length
            jacobian.step_length = problem.length
        jacobian.diagonal *= 1 + _REGULAR
        self.flow_diagonal = jacobian.diagonal
        self._is_stuck = (jacobian.diagonal == 0) & ~self._is_idle & ~self._is_constrained
        jacobian.fixed_rows = np.flatnonzero(self._is_constrained | self._is_idle | self._is_stuck)
        self.unsolved_rows = jacobian.fixed_rows
        self._diagonal = np.abs(jacobian.diagonal)
        self._diagonal[jacobian.fixed_rows] = 1.0
        if self._is_newton_form:
            # Like storage, this holds back a head whose derivatives are nearly zero. It vanishes with the residual.
            jacobian.diagonal = jacobian.diagonal.copy()
            self._cell_reach = self._reach()
            jacobian.diagonal[self._dofs.cells] += np.abs(self._residual[self._dofs.cells]) / self._cell_reach
        return jacobian

    def residual_ratio(self) -> float:
        ratio = super().residual_ratio()
        self.ran_away = self.largest_unknown > _ABSURD * self._aquifer.scale
        return np.nan if self.ran_away else ratio

    def first_increment(self, start: Array | None) -> Array:
        increment = np.zeros(self._dofs.halo.num_solved) if start is None else start.copy()
        increment[self._held] = self._held_heads - self._problem.start[self._held]
        return self._wet_and_dry(increment, self._problem.start, self._may_wet_now())[0]

    def next_increment(self, update: Array) -> Array:
        solved = slice(len(update))
        # A row that nothing ties to a head goes the way that its imbalance pushes it.
        is_stuck = self._is_stuck[solved]
        update[is_stuck] = -np.sign(self._residual[solved][is_stuck]) * self._aquifer.scale
        update[(self._is_idle | self._is_constrained)[solved]] = 0
        increment = self._increment[solved]
        if not self.is_linear:
            reach = np.maximum(self._aquifer.scale, np.abs(increment))
            if self._is_newton_form:
                reach[self._dofs.cells] = np.minimum(reach[self._dofs.cells], self._cell_reach)
            update = self._damped(update.clip(-reach, reach))
            update = self._up_to_kinks(update) if self._is_newton_form else update
        if self._is_careful:
            factor = 3.0 if self.imbalance > _SETBACK * self._last_imbalance else 0.8
            self._restraint = min(max(factor * self._restraint, 1.0), _MOST_RESTRAINT)
        self._last_imbalance = self.imbalance
        self._least_imbalance = min(self._least_imbalance, self.imbalance)
        self._iteration += 1
        return self._wet_and_dry(increment + update, self.unknowns, self._may_wet_now())[0]

    def revised_increment(self) -> Array | None:
        if not self._aquifer.wetting or self._problem.frozen is not None:
            return None
        increment, has_woken = self._wet_and_dry(self._increment[: self._dofs.halo.num_solved], self.unknowns, True)
        return increment if self._model.comm.any(has_woken) else None

    def enough_reduction(self) -> float:
        if self._aquifer.water_table and self._aquifer.water_table.is_standard:
            return 1e-8  # which cells it removes depends on its iterates, and must not depend on the preconditioner
        return 1e-2 if self._is_newton_form and not self._is_careful else 1e-4

    def become_careful(self) -> bool:
        was_careful = self._is_careful
        self._is_careful = True
        return self._is_newton_form and not was_careful

    def given_rows(self) -> Array:
        return np.append(super().given_rows(), np.flatnonzero(self._is_idle))

    def lost_volume(self) -> float:
        """Return the water that this rank's cells held at the start, if they have been removed since."""
        accumulation = self._problem.accumulation
        if not accumulation or not (is_removed := self._aquifer.is_removed(self.unknowns)).any():
            return 0.0
        return float(-accumulation.change(self._increment[: self._dofs.num_rows])[self._dofs.cells][is_removed].sum())

    def _storage_change(self, has_moved: bool) -> Array:
        self._is_idle = self._aquifer.is_idle(self.unknowns, self._problem.when)
        return np.where(self._is_idle, 0.0, super()._storage_change(has_moved))

    def _gross_flow(self, size: Array) -> float:
        # Saturations come from heads less elevations, which are about as large as the aquifer's scale.
        return super()._gross_flow(size + self._aquifer.scale * bool(self._aquifer.water_table))

    def _reach(self) -> Array:
        """Return how far each owned cell's head may move at once: about its thickness, where that can drain."""
        rows, table = self._aquifer.convertible
        head = self.unknowns[rows]
        outside = np.maximum(np.maximum(head - table.top, (table.bottom - head) / 4), 0)
        reach = np.full(self._dofs.num_rows, np.inf)
        reach[rows] = table.thickness / self._restraint + outside
        return reach[self._dofs.cells]

    def _damped(self, update: Array) -> Array:
        """Weaken the updates that swing back and forth without shrinking."""
        swings = (update * self._last_update < 0) & (np.abs(update) > 0.5 * np.abs(self._last_update))
        self._damping = np.where(swings, self._damping / 2, 1.4 * self._damping).clip(_LEAST_DAMPING, 1)
        if self._is_newton_form and self.imbalance < _CLOSING_IN * self._least_imbalance:
            self._damping[:] = 1
        self._last_update = update
        return update * self._damping

    def _up_to_kinks(self, update: Array) -> Array:
        """Stop each head just past the top or the bottom of its cell, beyond which its derivatives are others.

        The standard form takes whole steps instead, since which cells it removes must be as in MODFLOW.
        """
        rows, table = self._aquifer.convertible
        height = divide(self.unknowns[rows] - table.bottom, table.thickness)
        lowest = np.where(height >= 1, 1 - _PAST_A_KINK, np.where(height > 2 * _PAST_A_KINK, _PAST_A_KINK, -np.inf))
        lowest = np.maximum(lowest, np.minimum(2 * height, 0) - 1)
        highest = np.where(height < _PAST_A_KINK / 2, _PAST_A_KINK, np.where(height < 1, 1 + _PAST_A_KINK, np.inf))
        update[rows] = update[rows].clip((lowest - height) * table.thickness, (highest - height) * table.thickness)
        return update

    def _may_wet_now(self) -> bool:
        wetting = self._aquifer.wetting
        return bool(wetting and self._problem.frozen is None and self._iteration % wetting.interval == 0)

    def _wet_and_dry(self, increment: Array, before: Array, may_wet: bool) -> tuple[Array, bool]:
        """Wake the cells that were removed in the state `before`, and give those that are now dry their dry head.

        Return the new increment, and whether any cell of this rank has woken. Collective.
        """
        aquifer = self._aquifer
        table = aquifer.water_table
        if not table or not table.is_standard:
            return increment, False
        start = self._problem.start
        head = start + self._with_constraints(increment)
        is_dry = table.is_removed(head)
        is_held = np.zeros(len(head), np.int8)
        is_held[self._held] = 1
        dry = np.flatnonzero((is_dry & (is_held == 0))[self._dofs.cells] & ~self._is_constrained[self._dofs.cells])
        increment = increment.copy()
        increment[dry] = aquifer.dry_head[dry] - start[dry]
        if not may_wet or not aquifer.wetting:
            return increment, False
        self._dofs.halo.update(is_held)
        rows = slice(self._dofs.num_rows)
        may_wake = (table.is_removed(before) & (is_held == 0))[rows] & (self._wettings < _MOST_WETTINGS)
        cells, heads = aquifer.wetting.woken(table, head, may_wake, ~is_dry & (is_held == 0))
        increment[cells] = heads - start[cells]
        self._wettings[cells] += 1
        return increment, bool(len(cells))
