"""What the outflow of some cells carries during one step of advection, compiled and in numpy."""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from parev.arrays import Array, divide, sum_by
from parev.compiled.library import OutflowData, kernels


@dataclass(frozen=True)
class Outflow:
    """Cells that share one length of step. Vectors are (dimension, items)."""

    step: float
    rows: Array  # the cells' numbers
    starts: Array  # of each cell's list of members, and the end of the last
    members: Array  # each cell itself, and its neighbours
    member_levels: Array
    weights: Array  # vectors by member, for the gradient
    moments: Array  # vectors by cell: the sum of outflow times arm
    mixes: Array  # 1 if what comes from outside counts for the cell's trend, and otherwise 0
    fresh: Array  # the rate that comes from outside
    inflow: Array  # all volume that enters in a step
    edge_starts: Array  # like `starts`
    edges: Array  # the numbers of those along which water leaves each cell
    arms: Array  # vectors by edge
    volumes: Array  # that pass in a step

    def predict(
        self, c: Array, since_start: Array, entering: Array, capacity: Array, trend: Array, gain: Array, carried: Array
    ) -> None:
        """Set the cells' `trend` and the edges' `carried`, as (mean, trend), and add the cells' own part to `gain`.

        `since_start` is how far into its step each level is, and 0 for these cells. `entering`, the mass per time from
        outside, and `capacity` cover these cells alone.
        """
        if compiled := kernels():
            compiled.predict_outflow(self._data, c, since_start, entering, capacity, trend, gain, *carried)
            return
        own = c[self.rows]
        around = c[self.members]
        at_inlet = np.where(self.fresh > 0, divide(entering, self.fresh), own)
        below = np.minimum(np.minimum.reduceat(around, self.starts[:-1]), at_inlet) - own
        above = np.maximum(np.maximum.reduceat(around, self.starts[:-1]), at_inlet) - own
        around += trend[self.members] * since_start[self.member_levels]
        gradient = np.add.reduceat(self.weights * around, self.starts[:-1], axis=1)
        from_outside = entering - self.fresh * own
        rate = divide(self.mixes * from_outside - (self.moments * gradient).sum(axis=0), capacity)

        cell = np.repeat(np.arange(len(own)), np.diff(self.edge_starts))
        excess = (gradient[:, cell] * self.arms).sum(axis=0) + self.step / 2 * rate[cell]
        excess = excess.clip(below[cell], above[cell])
        # What the outflow carries beyond c must leave the cell within range, whatever flows into it.
        removed = sum_by(cell, self.volumes * excess, len(own))
        room = np.maximum(capacity - self.inflow, 0)
        allowed = removed.clip(-room * above, -room * below)
        share = np.where(allowed == removed, 1.0, divide(allowed, removed))
        excess *= share[cell]
        trend[self.rows] = rate = (share * rate).clip(below / self.step, above / self.step)
        gain[self.rows] += self.step * from_outside - allowed
        steepest = 2 / self.step * np.minimum(above[cell] - excess, excess - below[cell]).clip(min=0)
        carried[:, self.edges] = own[cell] + excess, rate[cell].clip(-steepest, steepest)

    @cached_property
    def _data(self) -> OutflowData:
        arrays = (getattr(self, field.name) for field in fields(self)[1:])
        typed = (np.ascontiguousarray(array, float if array.dtype.kind == "f" else np.int32) for array in arrays)
        return OutflowData(len(self.rows), len(self.weights), self.step, *typed)
