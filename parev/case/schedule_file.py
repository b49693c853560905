"""Turns the rows of a schedule file into the entries of one well's schedule."""

from typing import Any

from parev.errors import CaseError
from parev.formats.time_series import Layout, Row, TimeSeries

SCHEDULE_LAYOUT = Layout(
    keys=("time", "type", "rate", "bhp", "status", "skin", "well"),
    numeric=("time", "rate", "bhp", "skin"),
    never_empty=("time", "well"),
    synonyms={"date": "time", "head": "bhp"},
    example="time,rate,bhp",
)


def schedule_entries(series: TimeSeries, well: dict[str, Any], name: str) -> list[Row]:
    """Return the rows of the named well as schedule entries. A column that the file lacks keeps the well's value."""
    defaults = {
        key: well[key]
        for key in ("rate", "bhp", "head", "status")
        if key in well and SCHEDULE_LAYOUT.synonyms.get(key, key) not in series.columns
    }
    initial_type = str(well.get("type", "")).lower()
    current_type = initial_type
    entries = []
    for line, cells in _rows_of_well(series, name):
        current_type = cells.get("type", current_type).lower()
        # A producer's limit means nothing to the injector that it becomes.
        inherited = defaults if initial_type in ("", current_type) else {}
        entries.append(Row(line, inherited | {key: value for key, value in cells.items() if key != "well"}))
    return entries


def _rows_of_well(series: TimeSeries, name: str) -> list[Row]:
    if "well" not in series.columns:
        return series.rows
    names = list(dict.fromkeys(row.cells["well"] for row in series.rows))
    if name not in names and len(alike := [other for other in names if other.lower() == name.lower()]) == 1:
        name = alike[0]
    if name not in names:
        raise CaseError(f"{series.path}: has no rows for the well '{name}'; it names {', '.join(names[:20])}")
    return [row for row in series.rows if row.cells["well"] == name]
