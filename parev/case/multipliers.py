"""Applies each [[multiplier]] to the field that it names."""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from parev.arrays import Array
from parev.case.field import CellFactors, Field
from parev.case.fit_schema import Multiplier
from parev.case.input_errors import InputErrors
from parev.case.input_file import KeyPath
from parev.case.keys import fields_at, find
from parev.errors import CaseError
from parev.formats.arrays import DataReader, InZone
from parev.grid.boxes import touches
from parev.grid.grid import Grid

_NOT_IN_CELLS = ("boundary", "barrier", "exact", "surfaces", "top", "bottom", "active")


@dataclass(frozen=True, eq=False)
class _InRegion:
    """A factor within a box, or where a formula is 1. It is one of a field's maps."""

    entry: Multiplier

    def __call__(self, points: Array, time: float) -> Array:
        return 1 + (self.entry.value - 1) * share_in_region(self.entry, points)

    @property
    def fields(self) -> list[Field]:
        return []

    @property
    def gap(self) -> str:
        return "the zone of its multiplier is neither 0 nor 1 there"


def share_in_region(entry: Any, points: Array) -> Array:
    """Return 1 at the points in an entry's box, or in its zone if that has no data, and 0 at the others."""
    if entry.zone:
        shares = entry.zone.formula(points)
        return np.where((shares >= 0) & (shares <= 1), shares, np.nan)
    # Of two boxes that meet, the higher one has the edge. A boundary's faces may lie on any side of a box.
    has_upper = np.equal(entry.lower, entry.upper) | entry.key.lower().startswith("boundary")
    return 1.0 * ((points >= entry.lower) & ((points < entry.upper) | (has_upper & (points == entry.upper)))).all(
        axis=1
    )


def apply_multipliers(
    tables: dict[str, Any], bounds: Array, grid_after: Callable[[int | None], Grid], errors: InputErrors
) -> None:
    """Change the checked tables' fields in place. `grid_after` gives the grid of the first few [[refine]] entries."""
    for n, entry in enumerate(tables.get("multiplier", [])):
        try:
            if entry and entry.lower and not touches(np.array([[entry.lower, entry.upper]]), bounds).any():
                raise ValueError("its box lies outside the grid; check its coordinates and their unit")
            for field in _own_fields(tables, entry.key) if entry else ():
                _apply(entry, field, grid_after(entry.refinements))
        except (ValueError, CaseError) as error:
            errors.add(("multiplier", n), str(error))
    _warn_of_own_rock(tables, errors)


def _warn_of_own_rock(tables: dict[str, Any], errors: InputErrors) -> None:
    """Warn of each factor by place on [rock] that misses a block, unless another one names that block's key."""
    entries: dict[KeyPath, Any] = {("multiplier", n): entry for n, entry in enumerate(tables.get("multiplier", []))}
    entries |= {("fit", "parameter", n): entry for n, entry in enumerate(getattr(tables.get("fit"), "parameter", []))}
    reached = {field for entry in entries.values() if entry for field in fields_at(tables, entry.key)}
    for path, entry in entries.items():
        is_by_place = any(getattr(entry, name, None) for name in ("has_region", "by_cell", "correlation_length"))
        if not (is_by_place and entry.key.lower().startswith("rock.")):
            continue
        for n, block in enumerate(tables["block"]):
            key = f"block.{n}.{entry.key}"
            if set(fields_at(tables, key)) - reached and (not entry.lower or _overlaps(entry, block)):
                errors.warn(
                    path, f"leaves out block {n}, which has its own {entry.key}; to reach it, add one for {key}"
                )


def _overlaps(entry: Any, block: Any) -> bool:
    """Only the plan counts, since surfaces may give a block's depths."""
    return bool((np.less(entry.lower, block.upper) & np.greater(entry.upper, block.lower))[:2].all())


def _own_fields(tables: dict[str, Any], key: str) -> list[Field]:
    """Return the fields under a key. One axis of an isotropic tensor first gets a field of its own."""
    outer, _, last = key.rpartition(".")
    tensor, _ = find(tables, outer)
    if outer.lower().endswith(("permeability", "conductivity")) and isinstance(tensor, dict) and last.lower() in tensor:
        tensor[last.lower()] = copy.copy(tensor[last.lower()])
    if not (fields := fields_at(tables, key)):
        raise ValueError(f"'{key}' is no field that the case gives; name one such as rock.porosity")
    return fields


def _apply(entry: Multiplier, field: Field, grid: Grid) -> None:
    if entry.by_cell:
        if set(entry.key.lower().split(".")) & set(_NOT_IN_CELLS):
            raise ValueError(f"'{entry.key}' cannot vary cell by cell; give it a box or a zone instead")
        field.by_cell = (*field.by_cell, CellFactors(grid, _read_factors(entry.by_cell, grid)))
    elif entry.zone and entry.zone.data:
        field.data = (*field.data, InZone(entry.zone.data[0], entry.value))
    elif entry.has_region:
        field.maps = (*field.maps, _InRegion(entry))
    else:
        field.factor *= entry.value


def _read_factors(given: Field, grid: Grid) -> Array:
    count = grid.cell_count
    try:
        factors = DataReader((count,), (slice(0, count),)).read(given.data[0])
    except CaseError as error:
        raise ValueError(
            f"by_cell needs a factor for each of the grid's {count:,} cells, as refined ({error})"
        ) from None
    if not (np.isfinite(factors) & (factors > 0)).all():
        raise ValueError("by_cell holds a factor that is not above 0; correct it")
    return given.factor * factors
