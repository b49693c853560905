"""What a deck's keywords do to the transmissibility between two cells of held columns."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from parev.arrays import Array
from parev.formats.eclipse.cell_arrays import UNCHANGED
from parev.formats.eclipse.columns import are_neighbours
from parev.formats.eclipse.reading import Reading


class Faces(NamedTuple):
    """The cells on each face's low and high side along its axis. An explicit connection has the axis -1."""

    low: Array
    high: Array
    axis: Array


def face_multipliers(reading: Reading, faces: Faces, faults: Mapping[str, float]) -> Array:
    """Return the product of all multipliers on each face. `faults` replaces the values of MULTFLT."""
    low, high, axis = faces
    factors = reading.faults.multipliers(low, high, axis, faults)
    for n, letter in enumerate("XYZ"):
        along = np.flatnonzero(axis == n)
        for name, cells in ((f"MULT{letter}", low[along]), (f"MULT{letter}-", high[along])):
            values = reading.arrays.in_cells(name, cells)
            if not (is_valid := np.isfinite(values) & (values >= 0)).all():
                raise reading.cell_error(cells[~is_valid][0], name, f"has a negative or infinite {name}; correct it")
            factors[along] *= values
    pinched = np.flatnonzero((axis == 2) & (high - low > reading.shape[0] * reading.shape[1]))
    factors[pinched] *= _pinch_multipliers(reading, low[pinched], high[pinched])
    return factors * reading.non_neighbours.face_factors(low, high) * pair_multipliers(reading, faces)


def _pinch_multipliers(reading: Reading, low: Array, high: Array) -> Array:
    """Return what the options ALL of PINCH do to connections across inactive cells."""
    pinch = reading.pinch
    factors = np.ones(len(low))
    if not pinch or not (pinch.takes_least_multiplier or pinch.adds_resistance):
        return factors
    top, columns = np.divmod(low, reading.shape[0] * reading.shape[1])
    bottom = high // (reading.shape[0] * reading.shape[1])
    layers = np.arange(reading.shape[2])
    is_between = (layers > top[:, None]) & (layers < bottom[:, None])
    if pinch.takes_least_multiplier:
        own = reading.arrays.in_cells("MULTZ", low)
        least = np.where(is_between, reading.arrays.in_columns("MULTZ", columns), np.inf).min(axis=1).clip(0)
        np.divide(least, own, out=factors, where=least < own)
    if pinch.adds_resistance:
        # The cells of one column have nearly the same area, so resistances go as thickness over permeability.
        thickness = np.diff(reading.geometry.mean_depths(columns))[..., 0]
        permeability = np.nan_to_num(reading.arrays.in_columns("PERMZ", columns))
        rows = np.arange(len(low))
        with np.errstate(all="ignore"):
            resistance = np.where(thickness > 0, thickness / permeability, 0)
            ends = (resistance[rows, top] + resistance[rows, bottom]) / 2
            factors *= np.nan_to_num(ends / (ends + np.where(is_between, resistance, 0).sum(axis=1)))
    return factors


def pair_multipliers(reading: Reading, faces: Faces) -> Array:
    """Return the multipliers of MULTREGT and NONNC, which apply to explicit connections too."""
    if not reading.regions.has_borders and not reading.has_only_neighbours:
        return np.ones(len(faces.low))
    is_near = are_neighbours(faces.low, faces.high, reading.shape)
    cells = np.array([faces.low, faces.high])
    factors = reading.regions.between(lambda name: reading.arrays.in_cells(name, cells), faces.axis, is_near)
    return factors * is_near if reading.has_only_neighbours else factors


def face_edits(reading: Reading, faces: Faces) -> Array:
    """Return the scale, offset, lowest and highest value of each face's transmissibility, as (4, faces)."""
    edits = np.repeat(np.array(UNCHANGED)[:, None], len(faces.low), axis=1)
    is_near = are_neighbours(faces.low, faces.high, reading.shape)
    for n, letter in enumerate("XYZ"):
        if f"TRAN{letter}" in reading.arrays.edits:
            along = np.flatnonzero((faces.axis == n) & is_near)
            layers, rows = reading.arrays.columns.of_cells(faces.low[along])
            edits[:, along] = reading.arrays.edits[f"TRAN{letter}"][:, layers, rows]
    replaced = reading.non_neighbours.face_values(faces.low, faces.high)
    is_replaced = ~np.isnan(replaced)
    edits[0, is_replaced] = 0
    edits[1, is_replaced] = replaced[is_replaced]
    return edits
