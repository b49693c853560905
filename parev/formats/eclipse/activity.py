"""Which cells are active, and their pore volumes."""

from typing import NamedTuple

import numpy as np

from parev.arrays import Array
from parev.formats.eclipse.pinch import cells_below
from parev.formats.eclipse.reading import FOOT, Reading

_BARREL = 0.158987294928  # m³


class CellStates(NamedTuple):
    """Arrays of shape (columns, nz)."""

    active: Array
    pore_multiplier: Array  # the factor on volume × PORO × NTG
    below: Array  # the layer of the active cell that an active one connects to downwards, or -1
    is_undecided: Array  # whether MINPV cannot judge an active cell, since the file has no PORO


def cell_states(reading: Reading, columns: Array, bulk_volumes: Array) -> CellStates:
    """Return the states of the cells in held columns, given their volumes in the unit of the grid's coordinates."""

    def values(name: str) -> Array:
        return reading.arrays.in_columns(name, columns)

    def refuse(is_wrong: Array, name: str, problem: str) -> None:
        if is_wrong.any():
            row, k = np.argwhere(is_wrong)[0]
            raise reading.cell_error(columns[row] + reading.shape[0] * reading.shape[1] * k, name, problem)

    grid_unit, deck_unit, volume_unit = _units(reading)
    volumes = np.abs(bulk_volumes) / volume_unit
    has_porosity = reading.is_whole or "PORO" in reading.arrays.values
    is_allowed = values("ACTNUM") > 0
    plain = volumes * (values("PORO") if has_porosity else 1.0) * values("NTG")
    multiplier = values("MULTPV") * reading.regions.pore_factors(values)
    pores = plain * multiplier
    is_known = np.full(pores.shape, has_porosity)
    if "PORV" in reading.arrays.edits:
        rows = reading.arrays.columns.rows(columns)
        scale, offset, lowest, highest = reading.arrays.edits["PORV"][:, :, rows].swapaxes(1, 2)
        pores = np.clip(np.where(scale == 0, 0, scale * pores) + offset, lowest, highest)
        is_known |= scale == 0
        refuse(is_allowed & (pores > 0) & ~(plain > 0), "PORV", "has a PORV, but no volume, PORO or NTG; give them too")
        multiplier = np.divide(pores, plain, out=np.ones_like(pores), where=plain > 0)
    is_there = is_allowed & (volumes > 0)
    refuse(is_there & np.isnan(pores), "PORO", "has no PORO; give it, or set its ACTNUM to 0")
    is_impossible = is_there & ((pores < 0) | np.isinf(pores))
    refuse(is_impossible, "PORO", "has a negative or infinite pore volume; check its PORO, NTG, MULTPV and PORV")

    has_pores = is_there & (pores > 0)
    least = np.nan_to_num(values("MINPVV"), nan=reading.min_pore_volume)
    is_small = has_pores & is_known & (pores < least)
    active = has_pores & ~is_small
    faces = reading.geometry.mean_depths(columns) * (grid_unit / deck_unit) if reading.pinch else np.empty(0)
    below = cells_below(active, is_small, faces, reading.pinch)
    return CellStates(active, multiplier, below, active & ~is_known & (least > 0))


def pore_volume_edits(reading: Reading, columns: Array) -> Array | None:
    """Return what PORV and the pore multipliers do in held columns, as (4, columns, nz), or None without PORV."""
    if "PORV" not in reading.arrays.edits:
        return None

    def values(name: str) -> Array:
        return reading.arrays.in_columns(name, columns)

    edits = reading.arrays.edits["PORV"][:, :, reading.arrays.columns.rows(columns)].swapaxes(1, 2)
    edits[0] = np.where(edits[0] == 0, 0, edits[0] * values("MULTPV") * reading.regions.pore_factors(values))
    edits[1:] *= _units(reading)[2]
    return edits


def _units(reading: Reading) -> tuple[float, float, float]:
    """Return the metres in the grid's length and in the deck's, and the deck's unit of pore volume in the grid's."""
    grid_unit = reading.grid_unit or reading.deck_unit or 1.0
    deck_unit = reading.deck_unit or grid_unit
    return grid_unit, deck_unit, (_BARREL if deck_unit == FOOT else 1.0) / grid_unit**3
