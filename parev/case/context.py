"""The few keys of a case that decide how all its other values are read."""

import datetime
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from parev.case.input_file import InputFile
from parev.case.units import Units, model_units, read_system
from parev.formats.dates import read_date


@dataclass(frozen=True)
class ParseContext:
    """What is needed to read any value of a case."""

    units: Units
    is_linear: bool  # whether the model is the linear one, whose unknown is head
    dimension: int | None  # None if the first block does not show it
    folder: Path  # relative paths start here
    start: datetime.datetime | None  # the date of time 0, on the case's clock
    utc_offset: datetime.timedelta = datetime.timedelta(0)  # of the case's clock, which dates with no offset are on
    is_z_up: bool = False  # whether z is elevation, and not depth

    @property
    def pressure_word(self) -> str:
        """What messages and keys call the unknown."""
        return "head" if self.is_linear else "pressure"

    @property
    def bhp_word(self) -> str:
        """The same for the unknown in a well."""
        return "head" if self.is_linear else "bhp"


def parse_context(input_file: InputFile) -> ParseContext:
    """Find the context in unchecked tables. An invalid key gets a default, so that the rest can still be checked."""
    tables = input_file.tables

    def written(table: str, key: str) -> Any:
        return tables[table].get(key) if isinstance(tables.get(table), dict) else None

    is_linear = str(written("model", "kind")).strip().lower().startswith("lin")
    units = model_units("si", is_linear)
    with suppress(ValueError):
        units = model_units(read_system(tables.get("units"), is_linear), is_linear)
    with suppress(ValueError):
        factor = units.to_si(written("fluid", "formation_volume_factor"), "1")
        units = replace(units, volume_factor=factor if factor > 0 else 1.0)
    is_z_up = str(written("model", "z")).strip().lower() == "up"
    start = None if written("time", "start") is None else datetime.datetime.min
    offset = datetime.timedelta(0)
    with suppress(ValueError):
        if date := read_date(written("time", "start")):
            start = date.replace(tzinfo=None)
            offset = date.utcoffset() or offset
    return ParseContext(units, is_linear, dimension_of(tables), input_file.folder, start, offset, is_z_up)


def dimension_of(tables: dict[str, Any]) -> int | None:
    """Return the commonest length of the first block's lower, upper and cells, or None if that is not 1, 2 or 3."""
    try:
        if "grid" in tables or "surfaces" in tables["block"][0]:
            return 3
        lengths = [len(tables["block"][0].get(key, ())) for key in ("lower", "upper", "cells")]
    except (LookupError, TypeError, AttributeError):
        return None
    common = max(lengths, key=lengths.count)
    return common if 1 <= common <= 3 else None
