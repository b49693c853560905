"""Finds the rows of a schedule file that belong to one well."""

import re
import unicodedata
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

from parev.case.context import ParseContext
from parev.case.input_errors import InputErrors
from parev.case.input_file import InputFile, KeyPath
from parev.case.schedule_entries import WellRows
from parev.case.stated_units import check_column_units
from parev.case.well_schema import COLUMN_KINDS, ScheduleFile
from parev.errors import CaseError
from parev.formats.headings import Layout
from parev.formats.text import find_file
from parev.formats.time_series import Row, TimeSeries, read_time_series

_LAYOUT = Layout(
    keys=("time", "type", "rate", "bhp", "status", "skin", "efficiency", "well"),
    numeric=("time", "rate", "bhp", "skin", "efficiency"),
    synonyms={"date": "time", "head": "bhp"},
    example="time,rate,bhp",
)


class ScheduleFiles:
    """Reads the schedule files of a case, each once however many wells share it."""

    def __init__(self, input_file: InputFile, context: ParseContext, errors: InputErrors) -> None:
        self._input_file = input_file
        self._context = context
        self._errors = errors
        self._names_in_use = _names_in_use(input_file.tables.get("well"))
        solutes = input_file.tables.get("solute")
        names = [entry.get("name") for entry in solutes if isinstance(entry, dict)] if isinstance(solutes, list) else []
        self._solutes = {
            f"concentration:{name}".lower(): str(name).lower() for name in names
        }  # by the heading of its column
        self._read: dict[tuple[Path, str], tuple[TimeSeries, dict[str, list[Row]]]] = {}

    def entries(self, reference: ScheduleFile, well: dict[str, Any], path: KeyPath) -> tuple[Path, list[Row]]:
        """Return the file, and a well's rows as unchecked schedule entries. Raise ValueError or CaseError.

        `well` is the unchecked table at `path`.
        """
        file = find_file(self._context.folder, reference.file)
        layout = _layout(reference, tuple(self._solutes))
        key = (file, repr(layout))
        if key not in self._read:
            series = read_time_series(file, layout, self._context.start)
            scale = self._context.units.unit_scale
            check_column_units(series, layout.units, lambda unit, column: scale(unit, COLUMN_KINDS[column]))
            self._read[key] = (series, _by_well(series))
        series, by_well = self._read[key]
        rows = self._rows_of_well(series, by_well, reference, str(well.get("name")), path)
        if messages := [f"{file}:{row.line}: {message}" for row in rows for message in row.errors]:
            raise CaseError("\n".join(messages[:20]))
        if not rows:
            raise CaseError(f"{file}: has no rows under its headings; add some")
        rows = [row._replace(cells=self._with_concentrations(row.cells)) for row in rows]
        return file, WellRows(series, rows, well, path, self._context, self._errors).entries(reference.signed)

    def _with_concentrations(self, cells: dict[str, Any]) -> dict[str, Any]:
        """Gather a row's concentrations under one key. Their unit is the user's own, so a heading's is dropped."""
        given = {name: cells[key].split()[0] for key, name in self._solutes.items() if key in cells}
        others = {key: value for key, value in cells.items() if key not in self._solutes}
        return others | ({"concentration": given} if given else {})

    def _rows_of_well(
        self, series: TimeSeries, by_well: dict[str, list[Row]], reference: ScheduleFile, name: str, path: KeyPath
    ) -> list[Row]:
        """Return a well's rows, and those that name no well. Warn of rows that may be the well's, but are left out."""
        name = " ".join((reference.well or name).split())
        names = [other for other in by_well if other]
        is_spare = bool(reference.columns) and "well" not in reference.columns and not reference.well
        if "well" not in series.columns or (is_spare and len(names) < 2):
            if reference.columns and reference.well:
                raise CaseError(f"{series.path}: has no column of well names; name it in columns, or remove well")
            rows = series.rows
        else:
            recased = [other for other in names if other.lower() == name.lower()]
            if len(recased) == 1:
                name = recased[0]
            alike = [other for other in names if other != name and _bare(other) == _bare(name)]
            if name not in by_well and "" not in by_well and names:
                raise CaseError(f"{series.path}: has no rows for the well '{name}'; it names {', '.join(names[:20])}")
            if strays := [other for other in alike if other not in self._names_in_use]:
                place = f"{series.path}:{by_well[strays[0]][0].line}"
                self._errors.warn(
                    (*path, "schedule"), f"{place}: '{strays[0]}' is not read as '{name}'; spell the name one way"
                )
            nameless = [row._replace(errors=row.errors or ("well: is empty; fill it",)) for row in by_well.get("", [])]
            rows = by_well.get(name, []) + nameless
        if series.remarks and not any(0 in column.positions for column in series.columns.values()):
            self._errors.warn(
                (*path, "schedule"),
                f"{series.path}:{series.remarks[0].line}: the line starts with #, and is skipped as a remark;"
                " remove the # if it is data, or else the line",
            )
        return rows


def _names_in_use(wells: Any) -> set[str]:
    """Return the names under which the unchecked wells look for their rows."""
    tables = [well for well in wells if isinstance(well, dict)] if isinstance(wells, list) else []
    references = [well["schedule"] for well in tables if isinstance(well.get("schedule"), dict)]
    return {str(well.get("name")) for well in tables} | {str(reference.get("well")) for reference in references}


@lru_cache(maxsize=100_000)
def _bare(name: str) -> tuple[str, ...]:
    """Return a name's letters and its numbers, without letter case, spaces, punctuation, markup or leading zeros."""
    text = unicodedata.normalize("NFKC", re.sub(r"<[^<>]*>|&\w+;|\x1b\[[\d;]*m", "", name)).casefold()
    return "".join(re.findall(r"[^\W\d_]", text)), *(number.lstrip("0") for number in re.findall(r"\d+", text))


def _layout(reference: ScheduleFile, concentrations: tuple[str, ...]) -> Layout:
    headings = {_LAYOUT.synonyms.get(key, key): names for key, names in reference.columns.items()}
    units = {_LAYOUT.synonyms.get(key, key): unit for key, unit in reference.units.items()}
    names_a_control = not set(headings) <= {"time", "well"}
    keys, numeric = _LAYOUT.keys + concentrations, _LAYOUT.numeric + concentrations
    implied = ("time", "well", *concentrations) if names_a_control else keys
    return replace(_LAYOUT, keys=keys, numeric=numeric, headings=headings, units=units, implied=implied)


def _by_well(series: TimeSeries) -> dict[str, list[Row]]:
    """Return the rows under each well's name, and under "" those that have none. A name may start with #."""
    names_lead = "well" in series.columns and series.columns["well"].positions == (0,)
    by_well: dict[str, list[Row]] = {}
    for row in series.rows + (series.remarks if names_lead else []):
        by_well.setdefault(row.cells.get("well", ""), []).append(row)
    return by_well
