"""Reconciles the unit that a file states with the one that the case gives for it."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

from parev.case.units import Units
from parev.errors import CaseError
from parev.formats.arrays import File, stated_unit
from parev.formats.time_series import TimeSeries


def check_column_units(series: TimeSeries, given: Mapping[str, str], size_of: Callable[[str, str], float]) -> None:
    """Raise CaseError if a heading gives a column one unit, and the case another. `size_of` takes a unit and a key."""
    for key, unit in given.items():
        if key not in series.columns:
            raise CaseError(f"{series.path}: has no column for {key}; name it in columns, or remove it from units")
        own = series.columns[key].unit
        # Brackets in a heading may hold something other than a unit.
        with suppress(ValueError):
            if not math.isclose(size_of(own, key), size_of(unit, key)):
                raise CaseError(f"{series.path}: gives {key} in '{own}', but units says '{unit}'; correct one")


def unit_of_array(file: File, table: Mapping[str, Any], kind: str, units: Units) -> float:
    """Return the size in SI of the unit of a file's array, for a field's table that gives no `unit`."""
    unit = stated_unit(file)
    try:
        size = units.unit_scale(unit, kind)
    except ValueError:  # the attribute is free text, and the array may be only one factor of the field
        return units.scale(kind)
    if "scale" in table and size != units.scale(kind):
        raise ValueError(
            f"{file.path.name} states the unit '{unit}', which scale may already allow for; add unit = \"{unit}\" to"
            f' convert from it, or unit = "{units.label(kind)}" not to'
        )
    return size
