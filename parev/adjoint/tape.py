"""The record of a run's states, and of the equations that made each one."""

from dataclasses import dataclass, replace
from enum import Enum, IntEnum, auto

import numpy as np

from parev.adjoint.spool import Spool
from parev.arrays import Array
from parev.flow.data import When
from parev.flow.model import Model
from parev.flow.wells.schedule import Controls
from parev.stepping.stage import Stage, StageProblem
from parev.stepping.step import Step


class Role(IntEnum):
    """What decides a row's unknown in one state."""

    BALANCED = 0  # its mass balance
    KEPT = 1  # its value in the state before
    GIVEN = 2  # the state's `Origin`


class Origin(Enum):
    """Where a state's given rows have their values from."""

    CONTROLS = auto()  # the wells' limits, and fixed heads
    INITIAL_STATE = auto()
    INITIAL_HEADS = auto()  # of wells
    ROCK = auto()  # around wells that have just been opened


@dataclass(frozen=True)
class Node:
    """One state. In its balanced rows, (storage since `start`)/length = net inflow + Σ share × an earlier one's."""

    x: int  # this and `roles` are numbers in the spool
    roles: int
    when: When
    controls: Controls
    modes: Array
    limits: Array | None  # the limiter's levels
    start: int  # the node before; -1 if there is none
    origin: Origin = Origin.CONTROLS
    length: float | None = None  # None if nothing is stored
    earlier: tuple[tuple[int, float], ...] = ()
    is_settling: bool = False  # whether only the rows without storage were solved


class Tape:
    """Give it to the stage solver as its witness, and tell it which solves the run has kept."""

    def __init__(self, model: Model, spool: Spool, has_initial_state: bool) -> None:
        self.nodes: list[Node] = []
        self.recorded: list[int] = []  # the node of each row of the tables
        self.spool = spool
        self._model = model
        self._has_initial_state = has_initial_state
        self._latest = -1  # the node that the run's state is
        self._solves: list[tuple[Node, Array | None]] = []  # within a step, each with the limits that it began with
        self._is_stepping = False

    def __call__(self, problem: StageProblem, stage: Stage, modes: Array, limits: tuple[Array, Array] | None) -> None:
        """Take a solved stage. `limits` are the limiter's levels before and after it."""
        dofs = self._model.dofs
        wells = self._model.wells
        before, after = limits or (None, None)
        roles = np.full(dofs.num_rows, Role.BALANCED, np.int8)
        roles[stage.unsolved_rows] = Role.KEPT
        roles[stage.given_rows()] = Role.GIVEN
        x, roles_number = self.spool.put(stage.unknowns), self.spool.put(roles)
        node = Node(x, roles_number, problem.when, wells.control.controls, modes.copy(), after, start=-1)
        if self._latest < 0 and self._has_initial_state:
            self._add_given(node, problem.start, np.arange(dofs.num_cells), Origin.INITIAL_STATE)
        if len(opened := wells.take_opened()):
            self._add_given(node, problem.start, dofs.num_owned + opened, Origin.ROCK)
        node = replace(node, start=self._latest, is_settling=problem.frozen is not None)
        if self._is_stepping and not node.is_settling:
            self._solves.append((replace(node, length=problem.length if problem.accumulation else None), before))
        else:
            self._add(node)

    def start(self, x: Array) -> None:
        """Take the state at time 0, or the steady state."""
        if self._has_initial_heads():
            given = self._model.dofs.num_owned + np.flatnonzero(np.isfinite(self._model.wells.initial_heads))
            self._add_given(self.nodes[-1], x, given, Origin.INITIAL_HEADS)
        self.recorded.append(self._latest)
        self._is_stepping = True

    def keep(self, step: Step) -> None:
        """Take a step, whose stages were the last to be solved."""
        solves = self._solves[-len(step.scheme.rows) :]
        self._solves.clear()
        stages = [-1]
        if step.scheme.uses_start:
            first, limits = solves[0]
            kept = self.spool.put(np.full(self._model.dofs.num_rows, Role.KEPT, np.int8))
            before = self.nodes[self._latest]
            self._add(
                Node(before.x, kept, step.stages[0].flows.when, first.controls, before.modes, limits, self._latest)
            )
            stages = [self._latest]
        for (node, _), weights in zip(solves, step.scheme.rows):
            self._add(replace(node, earlier=tuple((n, w / weights[-1]) for n, w in zip(stages, weights[:-1]) if w)))
            stages.append(self._latest)
        self.recorded.append(self._latest)

    def _has_initial_heads(self) -> bool:
        return self.nodes[-1].is_settling and bool(np.isfinite(self._model.wells.initial_heads).any())

    def _add(self, node: Node) -> None:
        self._latest = len(self.nodes)
        self.nodes.append(node)

    def _add_given(self, like: Node, x: Array, rows: Array, origin: Origin) -> None:
        roles = np.full(self._model.dofs.num_rows, Role.KEPT, np.int8)
        roles[rows] = Role.GIVEN
        self._add(replace(like, x=self.spool.put(x), roles=self.spool.put(roles), start=self._latest, origin=origin))
