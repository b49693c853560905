"""Advection and decay over one global step, by a limited MUSCL-Hancock scheme with local steps.

With c for a row's concentration and V for its capacity at the end of its own step h, that step solves

    V·Δc = h·Σ inflow·(carried − c) − h·Σ outflow·(carried − c).

The row upstream sets what an edge carries, and both ends book the same mass. A uniform concentration stays so whatever
the flow does. Rows that are too fast for the shortest step carry c + θ·Δc instead, and are solved together.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from parev.arrays import Array, divide
from parev.compiled.outflow import Outflow
from parev.transport.links import Links
from parev.transport.network import Network
from parev.transport.step_lengths import StepLengths
from parev.transport.upwind import upwind_system

_NEGLIGIBLE = 1e-100  # a concentration; far smaller ones are slow to compute with


@dataclass(frozen=True)
class Medium:
    """What a solute meets during one step of the flow. Arrays are by row."""

    capacity: Array  # at the start: the mass that a row holds per unit of concentration
    growth: Array  # of the capacity, per time
    fresh: Array  # the inflow that comes along no edge; this rank's part of it
    inflow: Array  # all of it
    decay: Array
    is_held: Array  # at a given concentration

    def least_capacity(self, length: float) -> Array:
        return self.capacity_at(length * (self.growth < 0))

    def capacity_at(self, time: Array | float, rows: Array | slice = slice(None)) -> Array:
        """Return the capacity at a time since the step's start."""
        return np.maximum(self.capacity[rows] + time * self.growth[rows], 0)


class Tally:
    """What this rank's rows have done since the start of a step of the flow."""

    def __init__(self, num_rows: int) -> None:
        self.carried = np.zeros(num_rows)  # the integral over time of the concentration that leaves along no edge
        self.supplied = np.zeros(num_rows)  # the mass that has kept a row at its given concentration
        self.decayed = 0.0


class Advection:
    """Serves for as long as the flow and the steps stay the same. The constructor and the methods are collective."""

    def __init__(self, links: Links, network: Network, medium: Medium, steps: StepLengths) -> None:
        dofs = links.dofs
        self.links = links
        self.network = network
        self.medium = medium
        self.steps = steps
        self.levels = np.zeros(dofs.size, np.int8)
        self.levels[: dofs.num_rows] = steps.levels
        self.levels[dofs.shared] = steps.top
        dofs.halo.update(self.levels)

        least = medium.least_capacity(steps.count * steps.length)
        self._passing = steps.tick * np.maximum(medium.inflow - medium.growth, 0)
        self._theta = np.zeros(dofs.size)
        too_much = np.maximum(steps.tick * medium.inflow - least, 0) * ~medium.is_held
        self._theta[: dofs.num_rows] = np.minimum(divide(too_much, self._passing), 1)
        dofs.halo.update(self._theta)
        is_implicit = self._theta > 0
        self.takes_mass = (least > 0) | is_implicit[: dofs.num_rows] | medium.is_held
        self._set_up_implicit_rows(is_implicit)

        # The flow through a cell with a well is not along any one line.
        self.has_slope = ~is_implicit[: dofs.num_rows] & ~medium.is_held & (least > 0)
        self.has_slope[network.pumped] = False
        self.is_wet = np.zeros(dofs.size, np.int8)
        self.is_wet[: dofs.num_rows] = least > 0
        dofs.halo.update(self.is_wet)
        self.moments = links.moments(network.flux)
        # What enters through an outer face is already in the moments.
        self.mixes = self.has_slope.copy()
        self.mixes[links.outer.cells[0, links.outward * network.flux[links.outer.numbers] < 0]] = False
        self._is_incoming = network.upstream >= dofs.num_rows

        self.gain = np.zeros(dofs.num_rows)  # the right side of each row's equation, so far in its step
        self.trend = np.zeros(dofs.size)  # each row's expected change per time
        self.carried = np.zeros((2, len(network.rates)))  # by edge: the mean over the upstream step, and its trend
        self._by_level = [_Level(self, level) for level in range(steps.top + 1)]

    def advance(self, c: Array, start: float, entering: Array, tally: Tally) -> None:
        """Take one global step from a time since the start of the flow's step.

        `c` is by unknown, and is changed. `entering` is this rank's mass per time into each row, along no edge.
        """
        top = self.steps.top
        tick = self.steps.tick
        halo = self.links.dofs.halo
        for level in self._by_level:
            level.set_entering(entering)
        ticks_in_step = 2 ** np.arange(top, -1, -1)
        for n in range(2**top):
            since_start = tick * (n % ticks_in_step)
            starting = self._by_level[_slowest_at(n, top) :]
            for level in starting:
                level.decay(c, start + n * tick, tally)
            halo.update(c)
            for level in starting:
                level.send(c, start + n * tick, since_start, tally)
            halo.update(self.trend)
            self.links.receive(self.carried, self._is_incoming)
            for level in starting:
                level.deliver(c, since_start - tick * ticks_in_step / 2)
            self._solve_implicit_rows(c, start + (n + 1) * tick, tally)
            for level in self._by_level[_slowest_at(n + 1, top) :]:
                level.finish(c, start + (n + 1) * tick, tally)
        c[np.abs(c) < _NEGLIGIBLE] = 0

    def destroy(self) -> None:
        if self._system:
            self._system.destroy()

    def _set_up_implicit_rows(self, is_implicit: Array) -> None:
        network = self.network
        dofs = network.dofs
        self._system = None
        self._implicit = np.flatnonzero(is_implicit[: dofs.num_rows])
        if not dofs.halo.comm.any(len(self._implicit)):
            return
        weights = self.steps.tick * network.rates * self._theta[network.upstream]
        self._passed = self._theta[: dofs.num_rows] * self._passing
        middle = self.medium.capacity_at(self.steps.count * self.steps.length / 2)
        self._system = upwind_system(network, is_implicit, middle + self._passed, weights)
        self._capacity_varies = dofs.halo.comm.any(self.medium.growth[self._implicit].any())
        edges = np.flatnonzero((weights > 0) & ~is_implicit[network.downstream] & (network.downstream < dofs.num_rows))
        self._feeding = network.upstream[edges], weights[edges], _Targets(network.downstream[edges])
        self._change = np.zeros(dofs.size)

    def _solve_implicit_rows(self, c: Array, end: float, tally: Tally) -> None:
        dofs = self.network.dofs
        if self._system:
            self.gain[dofs.shared] = dofs.halo.comm.sum(self.gain[dofs.shared])
            solved = self._system.rows
            if self._capacity_varies:
                self._system.set_diagonal(self.medium.capacity_at(end, solved) + self._passed[solved])
            self._change[solved] = self._system.solve(self.gain[solved])
            dofs.halo.update(self._change)
            rows = self._implicit
            c[rows] += self._change[rows]
            tally.carried[rows] += self.steps.tick * self._theta[rows] * self._change[rows]
            self.gain[rows] = 0
            upstream, weights, targets = self._feeding
            targets.add(self.gain, weights * self._change[upstream])


def _slowest_at(ticks: int, top: int) -> int:
    """Return the lowest level whose steps have a boundary after this many ticks."""
    ticks |= 1 << top
    return top - ((ticks & -ticks).bit_length() - 1)


class _Targets:
    """Adds values to rows that may repeat, at a cost that does not grow with the other rows."""

    def __init__(self, rows: Array) -> None:
        self._rows, self._positions = np.unique(rows, return_inverse=True)

    def add(self, totals: Array, values: Array) -> None:
        totals[self._rows] += np.bincount(self._positions, values, len(self._rows))


def _outflow(whole: Advection, rows: Array, step: float, is_leaving: Array) -> Outflow:
    """Return the outflow of some rows, given which edges leave them."""
    network = whole.network
    inner = whole.links.inner
    edges = np.flatnonzero(is_leaving & (network.rates > 0))
    edges = edges[np.argsort(network.upstream[edges], kind="stable")]
    arms = np.zeros((whole.links.dimension, len(edges)))
    faces = edges[edges < len(inner)]
    arms[:, edges < len(inner)] = np.where(inner.cells[0, faces] == network.upstream[faces], *inner.arms[:, :, faces])
    around = whole.links.neighbourhoods[rows].among(whole.is_wet, rows)
    return Outflow(
        step,
        rows,
        around.starts,
        around.members,
        whole.levels[around.members],
        around.weights * np.repeat(whole.has_slope[rows], np.diff(around.starts)),
        whole.moments[:, rows],
        1.0 * whole.mixes[rows],
        whole.medium.fresh[rows],
        step * whole.medium.inflow[rows],
        np.append(np.searchsorted(network.upstream[edges], rows), len(edges)),
        edges,
        arms,
        step * network.rates[edges],
    )


class _Level:
    """The rows that share one length of step, and the edges whose faster end has it."""

    def __init__(self, whole: Advection, level: int) -> None:
        network = whole.network
        links = whole.links
        medium = whole.medium
        num_rows = links.dofs.num_rows
        self._whole = whole
        self._step = step = whole.steps.length / 2**level
        self._rows = rows = np.flatnonzero(whole.levels[:num_rows] == level)
        self._held = rows[medium.is_held[rows]]
        self._decays = medium.decay[rows].any()
        # Decay is divided so that what enters evenly during a step is left in its exact amount, however long the step.
        exponents = step * medium.decay[rows] * ~medium.is_held[rows]
        left = special.exprel(-exponents)
        self._lost = 1 - np.exp(-exponents) / left, 1 - left

        above, below = whole.levels[network.upstream], whole.levels[network.downstream]
        self._outflow = _outflow(whole, rows, step, (above == level) & (network.upstream < num_rows))
        is_delivered = (np.maximum(above, below) == level) & (network.downstream < num_rows) & (network.rates > 0)
        self._in = np.flatnonzero(is_delivered)
        self._in_volumes = step * network.rates[self._in]
        self._in_rows = network.downstream[self._in]
        self._targets = _Targets(self._in_rows)
        self._from_slower = np.flatnonzero(above[self._in] < level)
        self._slower_levels = above[self._in[self._from_slower]]

    def set_entering(self, entering: Array) -> None:
        self._entering = entering[self._rows]

    def decay(self, c: Array, time: float, tally: Tally, is_end: bool = False) -> None:
        """Let about half a step's worth decay, at its start or its end."""
        if self._decays:
            lost = c[self._rows] * self._lost[is_end]
            c[self._rows] -= lost
            tally.decayed += self._whole.medium.capacity_at(time, self._rows) @ lost

    def send(self, c: Array, time: float, since_start: Array, tally: Tally) -> None:
        """Start a step: set what the rows' outflow carries. `since_start` is how far into its step each level is."""
        if len(self._rows):
            whole = self._whole
            capacity = whole.medium.capacity_at(time + self._step, self._rows)
            self._outflow.predict(c, since_start, self._entering, capacity, whole.trend, whole.gain, whole.carried)
            tally.carried[self._rows] += self._step * c[self._rows]

    def deliver(self, c: Array, since_middle: Array) -> None:
        """Book what the edges bring during a step. `since_middle` is how far past its step's middle each level is."""
        if not len(self._in):
            return
        values, trends = self._whole.carried
        carried = values[self._in]
        if len(slower := self._from_slower):
            carried[slower] += trends[self._in[slower]] * (since_middle[self._slower_levels] + self._step / 2)
        self._targets.add(self._whole.gain, self._in_volumes * (carried - c[self._in_rows]))

    def finish(self, c: Array, time: float, tally: Tally) -> None:
        """End a step."""
        if not len(self._rows):
            return
        gain = self._whole.gain
        if len(self._held):
            tally.supplied[self._held] -= gain[self._held]
            gain[self._held] = 0
        c[self._rows] += divide(gain[self._rows], self._whole.medium.capacity_at(time, self._rows))
        gain[self._rows] = 0
        self.decay(c, time, tally, is_end=True)
