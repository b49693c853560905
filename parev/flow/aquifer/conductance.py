"""The conductance of each face, as the water table and the barriers leave it."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from parev.arrays import Array, divide, sum_by
from parev.compiled.water_table import scale_upstream
from parev.flow.aquifer.averages import Average, in_series
from parev.flow.aquifer.saturation import WaterTable
from parev.flow.data import TimeSeries, When

_THIN = 0.05  # a saturation, below which a cell's head counts less and less in gradients
_LEAST = 1e-8  # of the saturated conductance: what the derivative keeps between dry cells, so that it stays regular


@dataclass(frozen=True)
class FaceBarriers:
    """Barriers on inner faces. A face may be listed several times, and its barriers then act in series."""

    faces: Array
    resistance: TimeSeries  # in seconds: the barrier's thickness over its conductivity
    multiplier: TimeSeries


@dataclass(frozen=True)
class LateralFaces:
    """The inner faces within layers. Arrays of two rows are for the low side and the high side."""

    faces: Array
    average: Average
    width: Array
    bottom: Array  # (2, faces), of the part of each cell that the face is open to
    thickness: Array  # likewise
    multiplier: Array
    is_staggered: Array  # whether only the overlap of its cells conducts


@dataclass(frozen=True)
class VerticalFaces:
    """The inner faces between layers. Arrays of two rows are for the upper cell and the lower cell."""

    faces: Array
    cells: Array
    halves: Array  # conductances from the centres to the face, with the multiplier


class Conductances(NamedTuple):
    values: Array  # by face
    # The rest are by `Conductance.scaled_faces`.
    by_low: Array  # the derivatives by the two heads; 0 in the standard form, as in Picard's iteration
    by_high: Array
    floor: Array  # to add in the derivative only


@dataclass(frozen=True)
class Conductance:
    ends: tuple[Array, Array]  # the points of every face
    plain: Array  # the conductance of every face between saturated cells
    areas: Array
    lateral: LateralFaces
    vertical: VerticalFaces
    outer: Array  # the outer faces that lie across the layers
    water_table: WaterTable  # at all points
    point_cells: Array  # the point of each point's cell
    fixed_saturation: Array  # by point; 1 in convertible cells
    is_upstream: bool
    varies_vertically: bool
    barriers: FaceBarriers | None

    @cached_property
    def can_vary(self) -> Array:
        """Whether each face's conductance may differ from the saturated one."""
        is_convertible = self.water_table.is_convertible
        can_vary = is_convertible[self.ends[0]] | is_convertible[self.ends[1]]
        if not (self.water_table.is_standard or self.varies_vertically):
            can_vary &= np.isin(np.arange(len(can_vary)), np.append(self.lateral.faces, self.outer))
        if self.barriers:
            can_vary[self.barriers.faces] = True
        return can_vary

    @cached_property
    def saturated(self) -> Array:
        """The conductance of each face between full cells, without the barriers."""
        return self._unhindered(np.ones(len(self.fixed_saturation)), self.fixed_saturation)

    def trust(self, head: Array, when: When) -> tuple[Array, Array, Array]:
        """Return how well each face's difference in head tells its cells' gradients, from 0 to 1.

        It does not beside a nearly dry cell, across a barrier, or between layers that may hold the water table. The
        derivatives by the two heads follow.
        """
        saturation, slope = self.water_table.saturation(head)
        wetness = np.minimum(saturation / _THIN, 1)
        slope = slope * (saturation < _THIN) / _THIN
        low, high = self.ends
        openness = np.ones(len(low))
        if self.barriers:
            hindered = self._hindered(self.saturated.copy(), np.ones(len(self.fixed_saturation)), when)
            openness = divide(hindered, self.saturated).clip(max=1)
        openness[self.vertical.faces[self.water_table.is_convertible[self.vertical.cells].any(axis=0)]] = 0
        at_low = openness * wetness[low]
        return at_low * wetness[high], openness * slope[low] * wetness[high], at_low * slope[high]

    def at(self, head: Array, differences: Array, when: When) -> Conductances:
        """Return the conductances, given the heads at all points and the differences that drive the flow."""
        table = self.water_table
        saturation, slope = table.saturation(head)
        low, high = self.ends
        # Newton's form takes the conductance of full cells, and scales it by one saturation for the face.
        sideways = saturation if table.is_standard else np.ones(len(head))
        if table.is_standard or self.varies_vertically:
            values = self._unhindered(sideways, self.fixed_saturation * saturation)
        else:
            values = self.saturated.copy()
        values = self._hindered(values, sideways, when)
        if table.is_standard:
            values[self.outer] *= (saturation[low[self.outer]] + saturation[high[self.outer]]) / 2
            is_removed = table.is_removed(head)[self.point_cells]
            values[is_removed[low] | is_removed[high]] = 0
            faces = self.scaled_faces[0]
            return Conductances(values, np.zeros(len(faces)), np.zeros(len(faces)), _LEAST * values[faces])

        if self.is_upstream:
            cells = (saturation, slope)
            return Conductances(values, *scale_upstream(values, self.scaled_faces, differences, cells, _LEAST))
        faces, low, high = self.scaled_faces
        is_forward = differences[faces] > 0
        ends = np.where(is_forward, low, high), np.where(is_forward, high, low)
        share, by_upstream, by_downstream = _central(head, saturation, slope, table, *ends)
        full = values[faces]
        values[faces] = full * share
        return Conductances(
            values,
            full * np.where(is_forward, by_upstream, by_downstream),
            full * np.where(is_forward, by_downstream, by_upstream),
            full * np.maximum(_LEAST - share, 0),
        )

    @cached_property
    def scaled_faces(self) -> tuple[Array, Array, Array]:
        """The faces that a saturation scales, in order, and their low and high ends."""
        is_scaled = self.can_vary.copy()
        if not self.water_table.is_standard:
            is_scaled &= np.isin(np.arange(len(is_scaled)), np.append(self.lateral.faces, self.outer))
        faces = np.flatnonzero(is_scaled).astype(np.int32)
        return faces, self.ends[0][faces].astype(np.int32), self.ends[1][faces].astype(np.int32)

    def _wetted(self, saturation: Array) -> Array:
        """Return the saturated thickness on each side of the lateral faces, shape (2, faces)."""
        table = self.water_table
        level = (table.bottom + saturation * table.thickness)[[end[self.lateral.faces] for end in self.ends],]
        return (level - self.lateral.bottom).clip(0, self.lateral.thickness)

    def _unhindered(self, sideways: Array, downwards: Array) -> Array:
        """Return the conductances without the barriers, given a saturation by point for each direction.

        `sideways` is yet to be multiplied by the fixed saturation.
        """
        values = self.plain.copy()
        lateral = self.lateral
        thickness = self._wetted(sideways * self.fixed_saturation)
        values[lateral.faces] = lateral.multiplier * lateral.width * lateral.average.per_width(thickness)

        vertical = self.vertical
        shares = self.fixed_saturation[vertical.cells]
        if self.varies_vertically:
            shares[0] = downwards[vertical.cells[0]]
        if (shares != 1).any():
            values[vertical.faces] = in_series(vertical.halves / np.maximum(shares, _LEAST))
        return values

    def _hindered(self, values: Array, sideways: Array, when: When) -> Array:
        """Put the barriers in series with some conductances, in place."""
        if self.barriers is None:
            return values
        lateral = self.lateral
        thickness = self._wetted(sideways)  # as in MODFLOW, a fixed saturation does not lower a barrier
        height = np.where(lateral.is_staggered, thickness.min(axis=0), thickness.mean(axis=0))
        areas = self.areas.copy()
        areas[lateral.faces] = lateral.width * height
        faces, entry = np.unique(self.barriers.faces, return_inverse=True)
        factor = np.ones(len(faces))
        np.multiply.at(factor, entry, self.barriers.multiplier.at(when))
        resistance = sum_by(entry, self.barriers.resistance.at(when), len(faces))
        with np.errstate(all="ignore"):
            in_line = 1 / (1 / (factor * values[faces]) + resistance / areas[faces])
        values[faces] = np.nan_to_num(in_line)
        return values


def _central(
    head: Array, saturation: Array, slope: Array, table: WaterTable, upstream: Array, downstream: Array
) -> tuple[Array, Array, Array]:
    """Return a face saturation of second order, and its derivatives by the upstream and the downstream head.

    It is the mean of the two sides. Towards a fuller cell that mean is harmonic, so that a dry cell gives no water.
    Where the head drops by more than the water is deep, it returns to the upstream value, so that a lower head
    downstream never lessens the flow.
    """
    up = saturation[upstream]
    down = saturation[downstream]
    is_fuller = down > up
    part = divide(up, up + down)
    excess = np.where(is_fuller, part, 0.5) * (down - up)  # of the mean over the upstream value
    by_up = np.where(is_fuller, 2 * (1 - part) ** 2 - 1, -0.5)
    by_down = np.where(is_fuller, 2 * part**2, 0.5)

    depth = up * table.thickness[upstream]
    drop = head[upstream] - head[downstream]
    size = depth**2 + drop**2
    weight = np.where(is_fuller, 1.0, divide(depth**2, size))
    bend = np.where(is_fuller, 0.0, divide(2 * depth * drop * excess, size**2))
    return (
        up + weight * excess,
        slope[upstream] * (1 + weight * by_up + bend * drop * table.thickness[upstream]) - bend * depth,
        slope[downstream] * weight * by_down + bend * depth,
    )
