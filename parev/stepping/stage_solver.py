"""Solves a stage, again and again, until the wells' modes and the limits on interfaces fit its solution."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from parev.arrays import Array
from parev.discretization.aggregates import stiff_aggregates
from parev.flow.data import When
from parev.flow.model import Model
from parev.flow.wells.control import WellSolution
from parev.flow.wells.switching import ModeSearch, SwitchingFailed
from parev.solvers.damped import DampedIteration
from parev.solvers.exact_transpose import solve_transposed
from parev.solvers.jacobian import Jacobian
from parev.solvers.krylov import StoppingRule
from parev.solvers.linear import LinearSolver
from parev.solvers.matrix import Matrix
from parev.solvers.newton import Newton, Outcome
from parev.stepping.aquifer_stage import AquiferStage
from parev.stepping.failures import Interrupted, StageFailed
from parev.stepping.limiter import LEVELS, LIMITED, Limiter
from parev.stepping.stage import Stage, StageContext, StageProblem
from parev.stepping.state import State
from parev.stopwatch import Stopwatch

_REGULAR = 1e-11  # of the diagonal, added to it so that water that nothing holds leaves it regular
_NONLINEAR_BEYOND = 10.0  # compressibility × the stage's largest increment, over the tolerance


class StageSolver:
    """Owns the matrix and the solvers of one model. The constructor and the methods are collective."""

    def __init__(self, model: Model, tolerance: float, watch: Stopwatch, interrupted: Callable[[], bool]) -> None:
        self.model = model
        self._watch = watch
        self._tolerance = tolerance
        self._interrupted = interrupted
        self.limiter = Limiter(model) if model.darcy.corrects_interfaces else None
        self.revision = 0  # counts the changes of the model's fluxes
        # Is told of each solved stage: its problem, its modes, and the limiter's levels before and after it.
        self.witness: Callable[[StageProblem, Stage, Array, Any], None] | None = None
        self._cleanup = ExitStack()
        self._set_up()
        self._compressibility = model.comm.allgather(np.max(model.storage.compressibility, initial=0)).max()
        self._is_nonlinear = False  # whether the last stage was so nonlinear that Newton should start from a guess

    @property
    def description(self) -> str:
        """The linear solver's method and preconditioner."""
        return self._newton.linear.description

    def close(self) -> None:
        self._cleanup.close()

    def save_limits(self, state: State) -> None:
        """Put the limits on the interface correction into a state."""
        if self.limiter and self.revision:
            state.fields[LEVELS] = self.limiter.levels
            state.fields[LIMITED] = np.maximum(self.limiter.levels, state.fields.get(LIMITED, 0))
            state.most_limited_faces = max(state.most_limited_faces, self.limiter.num_limited_faces)

    def release_limits(self) -> None:
        """Give every sub-face its whole correction again."""
        self.use_limits(np.zeros(self.model.dofs.num_cells, np.int8))

    def restore_limits(self, state: State) -> None:
        """Take the limits on the interface correction from a state."""
        if self.limiter and LEVELS in state.fields:
            self.limiter.set_levels(state.fields[LEVELS])
            self._renew()

    def use_limits(self, levels: Array | None) -> None:
        """Limit the interface correction to some levels, if there is one."""
        if self.limiter and levels is not None and self.limiter.differs_from(levels):
            self.limiter.set_levels(levels)
            self._renew()

    def take_iterations(self) -> tuple[int, int]:
        """Return the Newton and the linear iterations since the last call."""
        counts = (self._newton.iterations, self._newton.linear.iterations)
        self._newton.iterations = 0
        self._newton.linear.iterations = 0
        return counts

    def solve(
        self, problem: StageProblem, modes: Array, switchable: Array | bool = True, diagonal_only: bool = False
    ) -> tuple[Stage, Array]:
        """Return the solved stage and the modes that its wells end in. Only `switchable` wells may change mode.

        `diagonal_only` suits problems whose free rows hardly couple. It leaves the main preconditioner as it is.
        """
        before = self.limiter and self.limiter.levels
        stage, modes = self._solve(problem, modes, switchable, diagonal_only)
        if self.witness:
            self.witness(problem, stage, modes, self.limiter and (before, self.limiter.levels))
        return stage, modes

    def solve_adjoint(
        self,
        x: Array,
        when: When,
        storage: tuple[Array | float, float | None],
        is_fixed: Array,
        offset: Array,
        inflow: Callable[[Array], Array],
        is_settling: bool,
    ) -> tuple[Array, Array]:
        """Return the λ that makes offset + stored·λ − inflow(λ) zero in the free rows, and that sum in all rows.

        `inflow` is the transposed derivative of the net inflow in the state `x`. `storage` has `stored`, the storage's
        derivative over the stage's length, and that length.
        """
        model = self.model
        if not model.comm.any(offset[~is_fixed].any()):
            return np.zeros(len(offset)), offset
        stored, length = storage
        jacobian = Jacobian(self._matrix.constant_diagonal.copy(), step_length=length)
        model.add_jacobian(x, when, jacobian)
        jacobian.diagonal = (jacobian.diagonal + stored) * (1 + _REGULAR * bool(model.aquifer))
        jacobian.fixed_rows = np.flatnonzero(is_fixed)
        with ExitStack() as cleanup:
            linear = self._newton.linear
            if is_settling and not model.comm.any(not is_fixed[model.dofs.cells].all()):
                linear = LinearSolver(self._matrix, model.mesh.dimension, self._watch, diagonal_only=True)
                cleanup.callback(linear.destroy)
            linear.update(jacobian)
            return solve_transposed(linear, lambda v: stored * v - inflow(v), offset, is_fixed, self._tolerance)

    def _solve(
        self, problem: StageProblem, modes: Array, switchable: Array | bool, diagonal_only: bool
    ) -> tuple[Stage, Array]:
        search = ModeSearch(self.model.wells.control, modes, switchable, needs_anchors=problem.frozen is None)
        if diagonal_only:
            newton = self._iteration(LinearSolver(self._matrix, self.model.mesh.dimension, self._watch, True))
            try:
                return self._search_modes(problem, search, newton), search.modes
            finally:
                newton.destroy()
        stage = self._search_modes(problem, search, self._newton)
        while self.limiter and problem.frozen is None:
            stage.data_range = self.limiter.data_range(stage, problem)
            if not self.limiter.tighten(stage, problem, stage.data_range):
                break
            start = (stage.unknowns - problem.start)[: self.model.dofs.halo.num_solved]
            del stage
            self._renew()
            problem = replace(problem, start_flows=None)
            search = ModeSearch(self.model.wells.control, search.modes, switchable, needs_anchors=True)
            stage = self._search_modes(problem, search, self._newton, start)
        return stage, search.modes

    def response(self, stage: Stage, volumes: Array, length: float) -> Array:
        """Return (storage + length × flow)⁻¹ × volumes, by row, with the matrix of the stage that was solved last."""
        num_solved = self.model.dofs.halo.num_solved
        right_side = np.where(self.model.storage.stores, volumes / length, 0.0)
        right_side[stage.fixed_rows] = 0
        # Tight enough that the rank count seldom changes which step follows.
        solution = self._newton.linear.solve(right_side[:num_solved], StoppingRule(1e-5))
        return np.pad(solution, (0, len(volumes) - num_solved))

    def _set_up(self) -> None:
        """Build the matrix and the solvers for the model's present fluxes."""
        model = self.model
        with ExitStack() as cleanup:
            self._matrix = Matrix(model.dofs.halo, model.constant_matrix(), model.pattern())
            cleanup.callback(self._matrix.destroy)
            aggregates = partial(stiff_aggregates, model.dofs, model.darcy.ends, model.darcy.operator)
            linear = LinearSolver(
                self._matrix, model.mesh.dimension, self._watch, aggregates=aggregates, is_patient=bool(model.aquifer)
            )
            self._newton = self._iteration(linear)
            cleanup.callback(self._newton.destroy)
            self._cleanup = cleanup.pop_all()
        self._context = StageContext(model, self._matrix.constant_diagonal, self._tolerance, self._interrupted)

    def _iteration(self, linear: LinearSolver) -> Newton | DampedIteration:
        return (DampedIteration if self.model.aquifer else Newton)(linear, self._watch)

    def _renew(self) -> None:
        newton_iterations, linear_iterations = self.take_iterations()
        self.close()
        with self._watch.phase("set_up"):
            self._set_up()
        self._newton.iterations = newton_iterations
        self._newton.linear.iterations = linear_iterations
        self.revision += 1

    def _search_modes(
        self, problem: StageProblem, search: ModeSearch, newton: Newton | DampedIteration, start: Array | None = None
    ) -> Stage:
        wells = self.model.dofs.shared
        while True:
            kind = AquiferStage if self.model.aquifer else Stage
            stage = kind(self._context, problem, self.model.wells.control.constraints(search.modes))
            outcome = newton.solve(stage, self._is_nonlinear, start)
            if stage.interrupted:
                raise Interrupted
            is_solved = outcome is Outcome.SOLVED
            if is_solved and newton is self._newton:
                nonlinearity = self._compressibility * stage.largest_increment
                self._is_nonlinear = nonlinearity > _NONLINEAR_BEYOND * self._context.tolerance
            solution = WellSolution(
                unknowns=stage.unknowns[wells],
                rates=stage.surface_rates if is_solved else None,
                productivity=stage.flow_diagonal[wells],
                rounding=1e-12 * stage.largest_unknown,
            )
            try:
                if search.switch(solution):
                    continue
            except SwitchingFailed as failure:
                raise StageFailed(str(failure), stage.worst_cell_center()) from None
            if not is_solved:
                raise StageFailed(_likely_cause(stage, outcome, self.model), stage.worst_cell_center())
            return stage


def _likely_cause(stage: Stage, outcome: Outcome, model: Model) -> str:
    if stage.lost_density:
        return (
            "more fluid is drawn than the rock holds; lower the rates and outflows, or give each producer a bhp limit"
        )
    table = model.aquifer and model.aquifer.water_table
    if table and table.is_standard:
        return (
            "the standard form has removed dry cells that the water needs, or keeps drying and wetting them; start"
            ' from higher heads, or set model.water_table = "newton"'
        )
    if stage.ran_away or (table and outcome is Outcome.NEWTON_FAILED):
        return (
            "no heads were found at which the water balances; lower the rates, let pumping fall back as its cell dries,"
            " add a boundary that holds the head, give full cells a specific_storage, or start from heads nearer the"
            " answer"
        )
    if outcome is Outcome.GIVEN_UP:
        return "the pressure overflowed; check the units of rates, sources and compressibilities"
    return f"{outcome.value}; check the PETSc options and the units of the rock, or raise solver.tolerance"
