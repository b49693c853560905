"""Reads the measurements that [fit] names."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from parev.arrays import Array
from parev.case.context import ParseContext
from parev.case.fit_schema import Observation
from parev.case.input_errors import InputErrors
from parev.case.stated_units import check_column_units
from parev.case.time_table import read_time
from parev.case.unit_parser import read_unit
from parev.case.values import PartError
from parev.errors import CaseError
from parev.formats.headings import Layout
from parev.formats.spelling import unknown_key
from parev.formats.text import find_file
from parev.formats.time_series import TimeSeries, read_time_series

_MOST_LANDINGS = 1000
_HEADINGS = {"pressure": ("pressure", "head"), "head": ("head", "pressure"), "bhp": ("bhp", "head", "pressure")}
_PLACES = dict.fromkeys(("name", "piezometer", "site", "station", "location"), "probe")
_MISSING = ("nan", "na", "n/a")
_NAMES = ("probe", "well")


@dataclass(frozen=True)
class Readings:
    """One quantity, measured at one probe or well. Values are in SI, and a rate is at the surface."""

    table: str  # "probe" or "well"
    index: int
    name: str
    quantity: str  # "pressure", "drawdown" or "rate"
    times: Array
    values: Array
    error: float | None

    @property
    def kind(self) -> str:
        return "volume/time" if self.quantity == "rate" else "pressure"


def read_observations(tables: dict[str, Any], context: ParseContext, errors: InputErrors) -> list[Readings]:
    """Return the readings of all entries, and add what is wrong with them to `errors`."""
    found = []
    entries = getattr(tables.get("fit"), "observation", [])
    if not tables.get("time") or None in (*tables.get("probe", []), *tables.get("well", [])):
        return []
    for n, entry in enumerate(entries):
        try:
            found += _read(entry, tables, context)
        except PartError as error:
            errors.add(("fit", "observation", n, error.key), str(error))
        except (ValueError, CaseError) as error:
            errors.add(("fit", "observation", n), str(error))
    return found


def landing_times(observations: list[Readings]) -> Array:
    """Return the times on which steps end for the readings' sake. Very many readings are interpolated instead."""
    times = np.unique(np.concatenate([[], *(readings.times for readings in observations)]))
    return times if len(times) <= _MOST_LANDINGS else np.empty(0)


def _read(entry: Observation, tables: dict[str, Any], context: ParseContext) -> list[Readings]:
    table = "well" if entry.well or (not entry.probe and entry.quantity in ("bhp", "rate")) else "probe"
    name = entry.well or entry.probe
    if entry.file:
        table, rows = _file_rows(entry, table, context, tables["time"].steady)
    elif entry.times is None and not tables["time"].steady:
        raise PartError("times", "is missing; add the time of each value")
    else:
        times = entry.times or [0.0] * len(entry.values or ())
        rows = {name or "": [(f"value {n}", *row) for n, row in enumerate(zip(times, entry.values or ()), 1)]}
    quantity = entry.quantity if entry.quantity in ("drawdown", "rate") else "pressure"
    if table == "probe" and entry.quantity in ("bhp", "rate"):
        raise PartError("quantity", f"a probe has no {entry.quantity}; write {context.pressure_word} or drawdown")
    if quantity == "drawdown" and tables["time"].steady:
        raise PartError("quantity", f"a steady case has no drawdown; give the {context.pressure_word} itself")
    kind = "volume/time" if quantity == "rate" else "pressure"
    error = None if entry.error is None else _convert("error", entry.error, kind, context)
    if error is not None and error <= 0:
        raise PartError("error", "must be above 0; give one standard deviation of the readings")
    known = [place.name for place in tables.get(table, [])]
    found = []
    for own, own_rows in rows.items():
        matches = [n for n, other in enumerate(known) if other == own]
        matches = matches or [n for n, other in enumerate(known) if other.lower() == own.lower()]
        if not matches and own.startswith("#"):
            continue
        if len(matches) != 1:
            cure = unknown_key(own, known).partition("'; ")[2] if known else f"add a [[{table}]]"
            raise ValueError(f"the case has no {table} '{own}'; {cure}")
        times, values = np.array([_reading(row, kind, tables["time"], context) for row in own_rows]).T
        found.append(Readings(table, matches[0], known[matches[0]], quantity, times, values, error))
    return found


def _convert(key: str, value: Any, kind: str, context: ParseContext) -> float:
    try:
        return context.units.to_si(value, kind)
    except ValueError as error:
        raise PartError(key, str(error)) from None


def _reading(row: tuple[str, float, Any], kind: str, time: Any, context: ParseContext) -> tuple[float, float]:
    place, seconds, value = row
    if not time.steady and not 0 <= seconds <= time.end * (1 + 1e-9):
        problem = f"its time, {context.units.show(seconds, 'time')}, is outside the run"
        raise ValueError(f"{place}: {problem}; check the unit of the times, or raise time.end")
    try:
        return 0.0 if time.steady else min(seconds, time.end), context.units.to_si(value, kind)
    except ValueError as error:
        raise ValueError(f"{place}: {error}") from None


def _file_rows(
    entry: Observation, table: str, context: ParseContext, is_steady: bool
) -> tuple[str, dict[str, list[Any]]]:
    """Return whether the file is of probes or of wells, and each one's places, times and written values."""
    usual = _HEADINGS["bhp"] if table == "well" else (*_HEADINGS[context.pressure_word], "bhp")
    series = _read_file(
        entry, _HEADINGS.get(entry.quantity, (entry.quantity,)) if entry.quantity else usual, context, is_steady
    )
    name = entry.well or entry.probe
    column = next((key for key in (table, *_NAMES) if key in series.columns), None)
    if not (name or column):
        raise PartError("probe", f"is missing; add it or a well, or give {series.path.name} a column of their names")
    rows: dict[str, list[Any]] = {}
    for line, cells, problems in series.rows + series.remarks * bool(column):
        own = cells.get(column, "") if column else name or ""
        value = cells.get("time" if is_steady else "value", "nan")
        is_missing = str(value).lower() in _MISSING and not any("'" in problem for problem in problems)
        if is_missing or (name and own.lower() not in (name.lower(), "")):
            continue
        place = f"{series.path}:{line}"
        if problems or not own:
            raise ValueError(f"{place}: {problems[0] if problems else f'{column}: is empty; fill it'}")
        try:
            time = 0.0 if is_steady else read_time(cells["time"], context)
        except ValueError as error:
            raise ValueError(f"{place}: {error}") from None
        rows.setdefault(name or own, []).append((place, time, value))
    if not rows:
        raise ValueError(f"{series.path}: has no readings{f' for {name}' if name else ''}; check its names and columns")
    return table if name or column == "probe" and table == "well" else str(column), rows


def _read_file(entry: Observation, names: Sequence[str], context: ParseContext, is_steady: bool) -> TimeSeries:
    """Try each heading that the quantity may have. Other columns are passed over."""
    # The reader needs a column "time". A steady case has no use for one, so its values are read under that key.
    value = "time" if is_steady else "value"
    own = dict.fromkeys(("value", "pressure", "head", "bhp", *names), value) | {key: key for key in _NAMES}
    own |= dict.fromkeys(("date", "time"), "" if is_steady else "time")
    for key, given in (("columns", entry.columns), ("units", entry.units)):
        if unknown := [name for name in given if name not in own]:
            raise PartError(key, unknown_key(unknown[0], ("time", names[0], *_NAMES)))
    headings = {own[key]: found for key, found in entry.columns.items() if own[key]}
    units = {own[key]: unit for key, unit in entry.units.items()}
    path = find_file(context.folder, entry.file or "")
    keys = ("time", "date", *_NAMES)

    def read(heading: str, synonyms: dict[str, str], **more: list[str]) -> TimeSeries:
        wanted = {value: [heading], **more} | headings
        layout = Layout((*keys, "value"), ("time", value), synonyms | _PLACES, f"time,{heading}", wanted, keys, units)
        series = read_time_series(path, layout, context.start)
        given = {key: unit for key, unit in units.items() if key in series.columns}
        check_column_units(series, given, lambda unit, _: read_unit(unit).size)
        return series

    failures = []
    for synonyms, heading in product(({}, {"date": "time"}), names):
        try:
            series = read(heading, synonyms)
        except CaseError as error:
            failures.append(error)
            continue
        # A run's own tables have an elapsed time with its unit, and a date too. Other files have the time of day.
        is_time_of_day = "date" in series.columns and not (series.columns["time"].unit or "time" in units | headings)
        return read(heading, synonyms, time=["date", "time"]) if is_time_of_day and not is_steady else series
    raise next((error for error in failures if "has no column headed" not in str(error)), failures[0])
