"""A value that changes with time by a table, written in the case or read from a CSV file."""

import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from parev.arrays import Array
from parev.case.context import ParseContext
from parev.errors import CaseError
from parev.formats.dates import read_date
from parev.formats.headings import Layout
from parev.formats.spelling import unknown_key
from parev.formats.text import find_file, open_text
from parev.formats.time_series import read_time_series

_INLINE_KEYS = ("times", "values", "interpolation", "unit", "scale")
_FILE_KEYS = ("file", "column", "time_column", "interpolation", "unit", "scale")


@dataclass(frozen=True, eq=False)
class TimeTable:
    """The last value holds for ever."""

    times: Array  # in seconds, ascending from 0 or before
    values: Array  # in SI
    is_linear: bool  # otherwise each value holds from its time until the next

    def __call__(self, time: float) -> float:
        if self.is_linear:
            return float(np.interp(time, self.times, self.values))
        return float(self.values[np.searchsorted(self.times, time, "right") - 1])

    @property
    def changes(self) -> Array:
        """The times after 0 at which the value or its slope jumps."""
        if self.is_linear:
            slopes = np.r_[0, np.diff(self.values) / np.diff(self.times), 0]
            changes = ~np.isclose(slopes[1:], slopes[:-1], rtol=1e-12, atol=0)
        else:
            changes = np.diff(self.values, prepend=self.values[0]) != 0
        return self.times[changes & (self.times > 0)]


def read_time(value: Any, context: ParseContext) -> float:
    """Return the seconds since time 0 for a number, a quantity or a date."""
    date = read_date(value)
    if date is None:
        return context.units.to_si(value, "time")
    if context.start is None:
        raise ValueError("a date needs time.start; set that to the date of time 0")
    elapsed = date.replace(tzinfo=None) - context.start
    if (offset := date.utcoffset()) is not None:
        elapsed += context.utc_offset - offset
    return elapsed.total_seconds()


def is_time_table(path: Path) -> bool:
    """Return whether a file is a CSV file whose first heading is that of times."""
    if path.suffix.lower() != ".csv":
        return False
    with open_text(path) as file:
        return bool(re.match(r'"?(time|date)\b.*[,;\t]\s*"?[^\W\d]', file.readline(1000), re.IGNORECASE))


def read_time_table(table: dict[str, Any], kind: str, context: ParseContext) -> TimeTable:
    """Read `times` and `values`, or a `file` and its `column`. Raise ValueError or CaseError."""
    known = _FILE_KEYS if "file" in table else _INLINE_KEYS
    if unknown := [key for key in table if key not in known]:
        raise ValueError(unknown_key(unknown[0], known))
    interpolation = str(table.get("interpolation", "stepwise")).lower()
    if interpolation not in ("stepwise", "linear"):
        raise ValueError(f'interpolation {interpolation!r} is not a choice; write "stepwise" or "linear"')
    times = []
    values = []
    for place, time, value in _file_rows(table, kind, context) if "file" in table else _inline_rows(table):
        try:
            times.append(read_time(time, context))
            values.append(context.units.to_si(value, kind))
        except ValueError as error:
            raise ValueError(f"{place}: {error}") from None
        if times[0] > 0:
            raise ValueError(f"{place}: the table starts after the run does; add a value at time 0 or before")
        if len(times) > 1 and times[-1] <= times[-2]:
            raise ValueError(f"{place}: the times must increase; sort them, and give each once")
    return TimeTable(np.array(times), np.array(values), interpolation == "linear")


def _inline_rows(table: dict[str, Any]) -> list[tuple[str, Any, Any]]:
    times, values = (np.array(table.get(key), object).tolist() for key in ("times", "values"))
    if not (isinstance(times, list) and isinstance(values, list) and len(times) == len(values) > 0):
        raise ValueError("times and values must be lists of one length; give a value for each time")
    if unit := table.get("unit"):
        values = [value if isinstance(value, str) else f"{value} {unit}" for value in values]
    return [(f"entry {n}", *row) for n, row in enumerate(zip(times, values), 1)]


def _file_rows(table: dict[str, Any], kind: str, context: ParseContext) -> list[tuple[str, Any, Any]]:
    path = find_file(context.folder, table["file"])
    headings = {"value": [table["column"]]} | ({"time": [table["time_column"]]} if "time_column" in table else {})
    units = {"value": table["unit"]} if "unit" in table else {}
    keys = ("time", "value")
    layout = Layout(keys, keys, {"date": "time"}, f"time,{table['column']}", headings, ("time",), units)
    try:
        series = read_time_series(path, layout, context.start)
    except CaseError as error:
        raise ValueError(str(error).replace("in columns,", "in column and time_column,")) from None
    own = series.columns["value"].unit
    size = context.units.unit_scale
    if own and units and not math.isclose(size(own, kind), size(table["unit"], kind)):
        raise ValueError(f"{path}: gives its values in '{own}', but unit says '{table['unit']}'; correct one")
    for row in series.rows:
        for problem in row.errors or ["has no value; fill it, or remove the row"] * ("value" not in row.cells):
            raise ValueError(f"{path}:{row.line}: {problem}")
    if not series.rows:
        raise ValueError(f"{path}: has no rows under its headings; add some")
    return [(f"{path}:{row.line}", row.cells["time"], row.cells["value"]) for row in series.rows]
