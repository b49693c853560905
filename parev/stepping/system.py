"""Solves stages: keeps the matrix and its preconditioner up to date, and switches wells until their modes fit."""

from collections.abc import Callable

import numpy as np

from parev.arrays import Array
from parev.build import schedule
from parev.build.schedule import Controls
from parev.build.subdomain import Subdomain
from parev.discretization.balance import Flows, Forcing
from parev.parallel.matrix import Matrix
from parev.parallel.newton import Newton, Outcome
from parev.stepping.stage import Setting, Stage, Task
from parev.stepping.well_control import BHP, SHUT, WellControl
from parev.stopwatch import Stopwatch

_MOST_SWITCHES = 100
_BENDS_BEYOND = 10.0  # compressibility × the step's change, over the tolerance
# How far the step may move from the one that the preconditioner was built for.
_STALE_BEYOND = {True: 1.05, False: 2.9}  # direct, multigrid


class Interrupted(Exception):
    """The run was asked to stop, and the step in hand is dropped."""


class StageFailed(Exception):
    def __init__(self, stage: Stage, cause: str) -> None:
        self.stage, self.cause = stage, cause


class System:
    """All methods are collective."""

    def __init__(self, domain: Subdomain, level: float, watch: Stopwatch, interrupted: Callable[[], bool]) -> None:
        self.domain, self._watch = domain, watch
        comm, nodes = domain.comm, domain.nodes
        self.rest = domain.rest(level)
        self.balance, self.storage = domain.balance(self.rest), domain.storage(self.rest)
        self.stores = self.storage.stores()
        self._matrix = Matrix(comm, domain.halo, nodes, self.balance.matrix(), domain.wells.perforations)
        try:
            self.newton = self._new_solver()
        except Exception:
            self._matrix.destroy()
            raise
        self._setting = Setting(
            comm, domain.halo, nodes, domain.case.tolerance, self.flows, self._in_domain, interrupted
        )
        fluid = domain.case.fluid
        self._compressibility = comm.allgather(np.max(self.storage.compressibility, initial=0)).max()
        self._bends = False  # whether steps are nonlinear enough that Newton should start from the first guess
        varying = comm.any(np.any(self.storage.compressibility != fluid.compressibility) and nodes.cells)
        self._diagonal_varies = varying or (fluid.compressibility > 0 and bool(domain.wells.capacity.any()))
        self._has_leaks = any(entry.leakance for entry in domain.case.boundaries)
        self._index = np.zeros(len(domain.wells.perforations.cell))
        self._opening: Array | None = None
        self._held: tuple[object, ...] = ()  # what the matrix's diagonal was made for
        self._built: tuple[object, float] = (None, 0.0)  # and the preconditioner
        self._fitted: tuple[object, float] = (None, 0.0)  # and the first guess

    def close(self) -> None:
        del self._setting  # it refers back to this, which would keep the whole run in memory until a collection
        self.newton.destroy()
        self._matrix.destroy()

    def take_iterations(self) -> tuple[int, int]:
        """Newton's and the linear ones, since this was last asked."""
        counts = self.newton.newton_iterations, self.newton.linear_iterations
        self.newton.newton_iterations = self.newton.linear_iterations = 0
        return counts

    def set_controls(self, controls: Controls) -> None:
        domain = self.domain
        stores = (domain.wells.capacity > 0) & (not domain.case.time.steady)
        self.control = WellControl(
            controls, self.rest[domain.nodes.wells], domain.floating, stores, domain.case.tolerance
        )
        opening = np.where(controls.status == schedule.SHUT, np.inf, controls.skin)
        if self._opening is None or (opening != self._opening).any():
            self._opening, self._index = opening, domain.wells.index(opening) / domain.case.fluid.viscosity
            self._matrix.set_perforations(self.balance.perforation_slopes(self._index))

    def flows(self, unknown: Array, forcing: Forcing) -> Flows:
        return self.balance.flows(unknown, forcing, self._index, self.domain.comm.sum)

    def wells_at_rest(self, unknown: Array) -> Array:
        """Nearly the unknown at which each open well has no net flow."""
        wells, comm, cell = self.domain.wells, self.domain.comm, self.domain.wells.perforations.cell
        weighted = wells.totals(self._index * self.rest[cell].potential(unknown[cell]), comm)
        return self.rest[self.domain.nodes.wells].unknown(
            weighted / np.maximum(wells.totals(self._index, comm), 1e-300)
        )

    def solve(
        self, task: Task, modes: Array, local: bool = False, switching: Array | bool = True
    ) -> tuple[Stage, Array]:
        """Solves a stage, and gives the modes that its wells end in. Only the `switching` wells may change."""
        if not local:
            return self._solve_switching(task, modes, self.newton, switching)
        solver = self._new_solver(local=True)
        try:
            return self._solve_switching(task, modes, solver, switching)
        finally:
            solver.destroy()

    def _new_solver(self, local: bool = False) -> Newton:
        return Newton(self.domain.comm, self._matrix, self.domain.case.grid.dimension, self._watch, local)

    def _solve_switching(
        self, task: Task, modes: Array, solver: Newton, switching: Array | bool
    ) -> tuple[Stage, Array]:
        wells, tried = self.domain.nodes.wells, {modes.tobytes()}
        while True:
            stage, outcome = self._solve(task, modes, solver)
            rates, noise = stage.rates if outcome is Outcome.SOLVED else None, 1e-12 * stage.size
            wanted = self.control.switched(modes, stage.unknown[wells], rates, self._matrix.flow_diagonal[wells], noise)
            if wanted is None:
                raise StageFailed(stage, "the wells' rates do not balance, and nothing can store the difference")
            changing = np.flatnonzero((wanted != modes) & switching)
            # Wells that switch together can go round in a circle. Then one goes alone, and after that it is a tie.
            for movers in (changing, changing[:1], changing[-1:]):
                candidate = modes.copy()
                candidate[movers] = wanted[movers]
                candidate = self.control.anchored(candidate) if task.frozen is None else candidate
                if candidate.tobytes() not in tried:
                    break
            else:
                if outcome is not Outcome.SOLVED:
                    raise StageFailed(stage, _cause(stage, outcome))
                return stage, modes
            if len(tried) > _MOST_SWITCHES:
                raise StageFailed(stage, "the wells keep switching between their rates and their limits")
            modes = candidate
            tried.add(modes.tobytes())

    def smoothed(self, volumes: Array, length: float) -> Array:
        """(storage + length × flow)⁻¹ × volumes, by row, with the matrix of the last stage."""
        owned = self.domain.halo.owned
        right_side = np.where(self.stores, volumes / length, 0.0)
        right_side[self._pinned] = 0
        # Tight enough that the rank count seldom changes which step follows.
        return np.pad(self.newton.solve_linear(right_side[:owned], 1e-5), (0, len(volumes) - owned))

    def _solve(self, task: Task, modes: Array, solver: Newton) -> tuple[Stage, Outcome]:
        pattern = self._update_matrix(task, modes)
        held = (modes == BHP) if task.frozen is None else (modes == BHP) & ~task.frozen[self.domain.nodes.wells]
        limits, targets = np.where(held, self.control.limit, np.nan), self.control.targets(modes)
        for last_try in (False, True):
            fresh = self._renew(solver, pattern, task.length, forced=last_try)
            stage = Stage(
                self._setting, task, self._pinned, (self._matrix.flow_diagonal, self._diagonal), targets, limits
            )
            start = np.broadcast_to(0.0, self.domain.halo.owned)
            if solver.projection and self._bends and not last_try:
                with self._watch.phase("first_guess"):
                    start = -solver.projection.guess(stage.residual(start))
            iterations = solver.linear_iterations
            outcome, increment = solver.solve(stage, start)
            if stage.interrupted:
                raise Interrupted
            if outcome is Outcome.SOLVED and solver.projection is not None:
                self._bends = self._compressibility * stage.move > _BENDS_BEYOND * self.domain.case.tolerance
                if solver.linear_iterations > iterations:
                    with self._watch.phase("first_guess"):
                        solver.projection.add(increment)
            if outcome in (Outcome.SOLVED, Outcome.GIVEN_UP) or fresh:
                break
        return stage, outcome

    def _update_matrix(self, task: Task, modes: Array) -> object:
        """Gives what tells this matrix from those that differ by more than their storage."""
        assert self._opening is not None
        nodes, held_wells = self.domain.nodes, (modes == BHP) | (modes == SHUT)
        # Frozen rows are never the same twice running, and an object() equals nothing but itself.
        pattern = (held_wells.tobytes(), self._opening.tobytes(), not task.filling, task.frozen is None or object())
        if self._diagonal_varies or self._has_leaks or self._held != (pattern, task.length):
            extra = task.filling.slope() / task.length if task.filling else np.zeros(nodes.rows)
            self.balance.add_leak_slopes(extra, task.start, task.forcing)
            self._diagonal = self._matrix.flow_diagonal + extra
            pinned = self._diagonal == 0 if task.frozen is None else task.frozen | (self._diagonal == 0)
            pinned[nodes.wells] |= held_wells
            self._pinned, self._held = np.flatnonzero(pinned), (pattern, task.length)
            self._diagonal[self._pinned] = 1.0
            self._matrix.set_diagonal(extra, self._pinned)
        return pattern

    def _renew(self, solver: Newton, pattern: object, length: float, forced: bool) -> bool:
        if solver is not self.newton:
            solver.renew_preconditioner()
            return True
        if solver.projection is not None and self._fitted != (pattern, length):
            with self._watch.phase("first_guess"):
                solver.projection.refit() if self._fitted[0] == pattern else solver.projection.forget()
            self._fitted = pattern, length
        built, built_length = self._built
        stale = (
            forced
            or built != pattern
            or max(length / built_length, built_length / length) > _STALE_BEYOND[solver.is_direct]
        )
        if stale:
            solver.renew_preconditioner()
            self._built = pattern, length
        return stale

    def _in_domain(self, unknown: Array) -> bool:
        c = self.domain.case.fluid.compressibility
        return not c or c * np.min(self.rest.density[: len(unknown)] * unknown, initial=0) > -1


def _cause(stage: Stage, outcome: Outcome) -> str:
    if stage.left_domain:
        return (
            "more fluid is drawn than the rock holds; lower the rates and outflows, or give each producer a bhp limit"
        )
    if outcome is Outcome.GIVEN_UP:
        return "the pressure overflowed; check the units of rates, sources and compressibilities"
    return f"{outcome.value}; check the PETSc options and the units of the rock, or raise solver.tolerance"
