"""Reads a CSV file of values against time, however a spreadsheet saved it."""

import csv
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from parev.errors import CaseError
from parev.formats import dates, spreadsheet
from parev.formats.spelling import unknown_key
from parev.formats.text import open_text

_REMARKS = ("comment", "comments", "note", "notes", "remark", "remarks")
_HEADING = re.compile(r"(.*?)\s*(?:[\[(]\s*(.*?)\s*[\])])?", re.DOTALL)


@dataclass(frozen=True)
class Layout:
    """The columns that a file may have. One of them must be "time", which may hold dates."""

    keys: tuple[str, ...]
    numeric: tuple[str, ...]  # the keys whose cells hold numbers
    never_empty: tuple[str, ...]  # the keys whose column, if the file has it, must be filled in every row
    synonyms: Mapping[str, str]  # other headings, and the key that each stands for
    example: str  # a row of headings to suggest in an error message


class Row(NamedTuple):
    """One row's line number, and its non-empty cells by key.

    A date is a datetime. A number is text with a decimal point, followed by its unit if it has one.
    """

    line: int
    cells: dict[str, Any]


@dataclass(frozen=True)
class TimeSeries:
    """The keys of a file's columns, and its rows."""

    path: Path
    columns: list[str]
    rows: list[Row]


class _Column(NamedTuple):
    position: int
    unit: str


def read_time_series(path: Path, layout: Layout) -> TimeSeries:
    """Read a CSV file, skipping titles, comments and empty rows. Raise CaseError with the line of each bad cell."""
    with open_text(path) as file:
        lines = file.readlines()
    first, delimiter = _find_headings(path, lines, layout)
    reader = csv.reader(lines[first:], delimiter=delimiter, skipinitialspace=True)
    try:
        table = [(first + reader.line_num, [" ".join(cell.split()) for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise CaseError(f"{path}:{first + reader.line_num}: {error}; save the file again as CSV") from None
    headings = table[0][1]
    columns = _columns(headings, layout, f"{path}:{first + 1}")
    body = [(line, cells) for line, cells in table[1:] if any(cells) and cells != headings and cells[0][:1] != "#"]
    if body and (units := _units_row(body[0][1], columns, layout)):
        columns = {key: _Column(n, unit or units.get(key, "")) for key, (n, unit) in columns.items()}
        body = body[1:]
    if not body:
        raise CaseError(f"{path}: has no rows under its headings; add some")

    used = max(n for n, heading in enumerate(headings) if heading) + 1
    texts = {key: [cells[n] for _, cells in body if n < len(cells)] for key, (n, _) in columns.items()}
    numbers = [text for key in layout.numeric for text in texts.get(key, ()) if not dates.is_date(text)]
    mark = spreadsheet.decimal_mark(numbers, delimiter)
    day_first = dates.day_comes_first(texts["time"])

    def read_cell(key: str, text: str) -> Any:
        if key == "time" and dates.is_date(text):
            return dates.spreadsheet_date(text, day_first)
        if headings[columns[key].position].lower().startswith("date"):
            raise ValueError(f"'{text}' is not a date; write year-month-day, or head the column 'time'")
        number = spreadsheet.plain_number(text, mark, delimiter)
        return f"{number} {columns[key].unit}".strip() if re.fullmatch(r"[\d.eE+-]+", number) else number

    rows = []
    errors = []
    for line, cells in body:
        place = f"{path}:{line}"
        row = {key: cells[n] for key, (n, _) in columns.items() if n < len(cells) and cells[n]}
        if any(cells[used:]):
            errors.append(f"{place}: has more cells than headings; write decimals with a point, or quote the cell")
        errors += [f"{place}: {key}: is empty; fill it" for key in layout.never_empty if key in columns.keys() - row]
        for key in (key for key in layout.numeric if key in row):
            try:
                row[key] = read_cell(key, row[key])
            except ValueError as error:
                errors.append(f"{place}: {key}: {error}")
        rows.append(Row(line, row))
    if errors:
        raise CaseError("\n".join(errors[:20]))
    return TimeSeries(path, list(columns), rows)


def _units_row(cells: list[str], columns: dict[str, _Column], layout: Layout) -> dict[str, str]:
    """Return the units by key, if this row under the headings gives them and no number."""
    written = {
        key: cells[n].strip("[]() -") for key, (n, _) in columns.items() if key in layout.numeric and n < len(cells)
    }
    has_numbers = any(re.match(r"[+.,]?\d|.*\d{4}", text) for text in written.values())
    return {} if has_numbers else {key: text for key, text in written.items() if text}


def _split_heading(heading: str, layout: Layout) -> tuple[str, str]:
    """Split a heading such as "Rate [m3/d]" into its key and its unit."""
    found = _HEADING.fullmatch(heading.strip(" #\ufeff\xa0"))
    assert found
    name = found[1].lower()
    return layout.synonyms.get(name, name), "" if found[2] == "-" else found[2] or ""


def _find_headings(path: Path, lines: list[str], layout: Layout) -> tuple[int, str]:
    """Return the index of the line of headings, and the delimiter."""
    for n, line in enumerate(lines[:200]):
        for delimiter in ",;\t|":
            cells = next(csv.reader([line[:2000].strip("\n")], delimiter=delimiter, skipinitialspace=True), [])
            keys = {_split_heading(cell.strip(), layout)[0] for cell in cells}
            if "time" in keys and len(keys - {""}) > 1 and not any(key[:1].isdigit() for key in keys):
                return n, delimiter
    raise CaseError(f"{path}: has no row of headings; start it with one such as {layout.example}")


def _columns(headings: list[str], layout: Layout, place: str) -> dict[str, _Column]:
    columns: dict[str, _Column] = {}
    for n, heading in enumerate(headings):
        key, unit = _split_heading(heading, layout)
        if key in columns:
            raise CaseError(f"{place}: two columns give the {key}; keep one")
        if key in layout.keys:
            columns[key] = _Column(n, unit)
        elif key and key not in _REMARKS and not key.startswith("unnamed:"):
            raise CaseError(f"{place}: {unknown_key(key, (*layout.keys, 'comment'))}")
    return columns
