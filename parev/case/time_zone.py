"""Puts the dates of a case on one clock, whether or not they are written with an offset from UTC."""

import datetime
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

from parev.case.context import ParseContext
from parev.case.input_errors import InputErrors
from parev.formats.dates import read_date


def with_time_zone(tables: dict[str, Any], context: ParseContext, errors: InputErrors) -> ParseContext:
    """Return the context with the offset of the case's clock, and warn if plain dates may be on another.

    The offset is that of time.start or, if it has none, of the nearest date that has one. `tables` are unchecked, with
    the rows of schedule files written in.
    """
    start = context.start
    wells = tables["well"] if isinstance(tables.get("well"), list) else []
    schedules = [well.get(key) for well in wells if isinstance(well, dict) for key in ("schedule", "completions")]
    dates = list(_dates([tables.get("time"), tables.get("output"), schedules]))
    zoned = [date for date in dates if date.tzinfo]
    if start is None or len(zoned) in (0, len(dates)):
        return context

    start_has_offset = any(date.tzinfo for date in _dates(tables["time"]["start"]))
    nearest = min(zoned, key=lambda date: abs(date.replace(tzinfo=None) - start))
    offset = context.utc_offset if start_has_offset else nearest.utcoffset() or datetime.timedelta(0)
    if any(date.utcoffset() != offset for date in zoned) or (offset and not start_has_offset):
        errors.warn(
            ("time", "start"),
            "only some dates have an offset, so the others are taken to be in the time zone"
            f" {datetime.timezone(offset)}; give every date its offset, or none",
        )
    return replace(context, utc_offset=offset)


def _dates(value: Any) -> Iterator[datetime.datetime]:
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _dates(item)
        return
    with suppress(ValueError):
        if date := read_date(value):
            yield date
