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
    if reading.pinch and reading.pinch.takes_least_multiplier:
        pinched, columns, _, is_between = _across_pinch_outs(reading, faces)
        own = reading.arrays.in_cells("MULTZ", low[pinched])
        least = np.where(is_between, reading.arrays.in_columns("MULTZ", columns), np.inf).min(axis=1).clip(0)
        factors[pinched] *= np.divide(least, own, out=np.ones(len(own)), where=least < own)
    factors *= pinched_rock(reading, faces)
    return factors * reading.non_neighbours.face_factors(low, high) * pair_multipliers(reading, faces)


def pinched_rock(reading: Reading, faces: Faces) -> Array:
    """Return the factor by which ALL in item 4 of PINCH adds the resistance of the inactive cells at each face."""
    factors = np.ones(len(faces.low))
    if not reading.pinch or not reading.pinch.adds_resistance:
        return factors
    pinched, columns, is_end, is_between = _across_pinch_outs(reading, faces)
    # The cells of one column have nearly the same area, so resistances go as thickness over permeability.
    thickness = np.diff(reading.geometry.mean_depths(columns))[..., 0]
    if len(pinched) and "PERMZ" not in reading.arrays.values:
        problem = "connects across a pinch-out, where ALL in item 4 of PINCH needs PERMZ; add it, or write TOPBOT"
        raise reading.cell_error(faces.low[pinched[0]], "PINCH", problem)
    permeability = np.nan_to_num(reading.arrays.in_columns("PERMZ", columns))
    with np.errstate(all="ignore"):
        resistance = np.where(thickness > 0, thickness / permeability, 0)
        ends = resistance.sum(axis=1, where=is_end) / 2
        factors[pinched] = np.nan_to_num(ends / (ends + resistance.sum(axis=1, where=is_between)))
    return factors


def _across_pinch_outs(reading: Reading, faces: Faces) -> tuple[Array, Array, Array, Array]:
    """Return the faces that skip layers, their columns, and masks (faces, nz) of their cells and of those between."""
    layer_size = reading.shape[0] * reading.shape[1]
    pinched = np.flatnonzero((faces.axis == 2) & (faces.high - faces.low > layer_size))
    top = faces.low[pinched, None] // layer_size
    bottom = faces.high[pinched, None] // layer_size
    layers = np.arange(reading.shape[2])
    is_end = (layers == top) | (layers == bottom)
    return pinched, faces.low[pinched] % layer_size, is_end, (layers > top) & (layers < bottom)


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
