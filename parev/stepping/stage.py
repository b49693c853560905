"""The equations of one implicit stage, and when they count as solved."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from parev.arrays import Array
from parev.discretization.balance import Flows, Forcing
from parev.discretization.nodes import Nodes
from parev.discretization.storage import Filling
from parev.parallel.communicator import Communicator
from parev.parallel.halo import Halo

_ROUNDING = float(np.finfo(float).eps)
_CELL_ALLOWANCE = 10.0  # how much more than the tolerance the one worst node may be off


@dataclass(frozen=True)
class Task:
    """change of storage − known = length × (flows + rates from the surface), in every row that is not pinned."""

    start: Array  # by node
    forcing: Forcing
    filling: Filling | None = None  # None: nothing is stored, as in a steady state
    length: float = 1.0
    known: Array | None = None
    frozen: Array | None = None  # rows that keep their value
    start_flows: Flows | None = None  # if they are known already
    usual_move: float = 0.0  # a change of the unknown that errors may be measured against, if this stage's is less


@dataclass(frozen=True)
class Setting:
    """What stages share."""

    comm: Communicator
    halo: Halo
    nodes: Nodes
    tolerance: float
    flows: Callable[[Array, Forcing], Flows]
    in_domain: Callable[[Array], bool]
    interrupted: Callable[[], bool]


class Stage:
    """`held` wells are at their `limit`. After each residual, the attributes describe that iterate."""

    def __init__(
        self, setting: Setting, task: Task, pinned: Array, diagonals: tuple[Array, Array], targets: Array, limits: Array
    ) -> None:
        """`limits` are NaN but for the wells that are held at theirs. `diagonals` are flow's, and the whole one."""
        self._setting, self._task, self._pinned, self._targets = setting, task, pinned, targets
        self._flow_diagonal, self._diagonal = diagonals
        self._held = setting.nodes.body + np.flatnonzero(np.isfinite(limits))
        self._limits = limits[np.isfinite(limits)]
        self._previous, self.interrupted, self.left_domain = np.inf, False, False

    def residual(self, own_increment: Array) -> Array:
        setting, task, nodes = self._setting, self._task, self._setting.nodes
        for name in ("flows", "increment", "unknown", "change", "imbalance"):
            self.__dict__.pop(name, None)  # so that two iterates are never in memory at once
        increment = np.zeros(nodes.count)
        increment[: len(own_increment)] = own_increment
        increment[self._pinned] = 0
        increment[self._held] = self._limits - task.start[self._held]
        setting.halo.update(increment)
        self.increment, self.unknown = increment, task.start + increment
        may_reuse = self._previous == np.inf and task.start_flows and task.start_flows.forcing is task.forcing
        unmoved = may_reuse and not setting.comm.any(increment.any())
        with np.errstate(all="ignore"):
            self.flows = task.start_flows if unmoved and task.start_flows else setting.flows(self.unknown, task.forcing)
            stores = task.filling and not unmoved
            self.change = (
                task.filling.change(increment[: nodes.rows]) if task.filling and stores else np.zeros(nodes.rows)
            )
            imbalance = (self.change if task.known is None else self.change - task.known) * (1 / task.length)
            imbalance -= self.flows.gain
        self.rates = self._targets.copy()
        self.rates[self._held - nodes.body] = imbalance[self._held]
        imbalance[nodes.wells] -= self._targets
        imbalance[self._pinned] = 0
        self.imbalance = imbalance
        return imbalance[: setting.halo.owned]

    def unconverged(self) -> float:
        setting, own = self._setting, slice(self._setting.halo.owned)
        with np.errstate(all="ignore"):
            size = np.abs(self.unknown[own])
            mine = [np.abs(self.change[own]).sum(), self._flow_diagonal[own] @ size, size.max(initial=0)]
            mine += [not setting.in_domain(self.unknown), self._task.frozen is None and setting.interrupted()]
            table = setting.comm.allgather([*mine, *self._measures(self.imbalance[own], self.increment[own])])
        (stored, stiffness), (self.size, outside, stop) = table[:, :2].sum(axis=0), table[:, 2:5].max(axis=0)
        self.left_domain, self.interrupted, total = bool(outside), bool(stop), table[:, 5].sum()
        if outside or stop or not np.isfinite(total):
            return np.nan
        self.move = table[:, -1].max()
        self._moved = (stored / self._task.length + self.flows.exchanged + np.abs(self.rates).sum()) / 2
        self.noise = _ROUNDING * (stiffness + self._moved) + 1e-300
        ratio, previous = self._ratio(table[:, 5:]), self._previous
        self._previous = ratio
        at_rounding = total <= 20 * self.noise and ratio > 0.5 * previous
        return min(ratio, 1.0) if at_rounding else ratio

    def would_be_unconverged(self, residual: Array, update: Array) -> float:
        return self._ratio(
            self._setting.comm.allgather(self._measures(residual, self.increment[: len(update)] - update))
        )

    def _measures(self, residual: Array, increment: Array) -> list[float]:
        imbalance = np.abs(residual)
        total = imbalance.sum()
        imbalance /= self._diagonal[: len(residual)]
        return [
            total,
            residual.sum(),
            imbalance.max(initial=0),
            max(increment.max(initial=0), -increment.min(initial=0)),
        ]

    def _ratio(self, measures: Array) -> float:
        """The worst of three: the imbalance of all nodes, of the domain as a whole, and of the worst node."""
        (total, net), (worst, move) = measures[:, :2].sum(axis=0), measures[:, 2:].max(axis=0)
        tolerance = self._setting.tolerance
        return max(
            total / (tolerance * (self._moved + self.flows.throughput) + 0.1 * self.noise),
            abs(net) / (0.5 * tolerance * self._moved + 1e-4 * self.noise),
            worst
            / (_CELL_ALLOWANCE * tolerance * max(move, worst, self._task.usual_move) + _ROUNDING * self.size + 1e-300),
        )

    def worst_cell(self) -> tuple[float, int]:
        """How bad this rank's worst cell is, and which it is."""
        cells = slice(self._setting.nodes.cells)
        with np.errstate(all="ignore"):
            badness = -self.unknown[cells] if self.left_domain else np.abs(self.imbalance / self._diagonal)[cells]
        badness = np.nan_to_num(badness, nan=np.inf)
        return (float(badness.max()), int(badness.argmax())) if len(badness) else (-np.inf, -1)
