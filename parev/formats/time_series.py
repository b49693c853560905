"""Reads a CSV file of values against time, however a spreadsheet saved it."""

import csv
import datetime
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from parev.errors import CaseError
from parev.formats import dates, spreadsheet
from parev.formats.headings import Column, Layout, find_columns, find_headings
from parev.formats.text import open_text


class Row(NamedTuple):
    """One row's line number, its non-empty cells by key, and what is wrong with them.

    A date is a datetime. A number is text with a decimal point, followed by its unit if it has one.
    """

    line: int
    cells: dict[str, Any]
    errors: tuple[str, ...] = ()


@dataclass(frozen=True)
class TimeSeries:
    """A file's columns by key, and its rows."""

    path: Path
    columns: dict[str, Column]  # each with the unit that the file itself gives
    rows: list[Row]
    remarks: list[Row]  # the rows that start with # in a column that holds text, and that could be data


def read_time_series(path: Path, layout: Layout, near: datetime.datetime | None = None) -> TimeSeries:
    """Read a CSV file, skipping titles, remarks and empty rows. A year of two digits is the one nearest to `near`.

    Raise CaseError if it is no table. A bad cell is an error of its row, which matters only if the row is used.
    """
    with open_text(path) as file:
        lines = file.read().rstrip("\x1a\0").split("\n")
    first, delimiter = find_headings(path, lines, layout)
    reader = csv.reader((line + "\n" for line in lines[first:]), delimiter=delimiter, skipinitialspace=True)
    try:
        raw = [(first + reader.line_num, cells) for cells in reader]
    except csv.Error as error:
        raise CaseError(f"{path}:{first + reader.line_num}: {error}; save the file again as CSV") from None
    table = [(line, [" ".join(cell.split()) for cell in cells]) for line, cells in raw]
    headings = table[0][1]
    columns = find_columns(headings, layout, f"{path}:{first + 1}")
    _check_quotes(path, raw, delimiter, columns["time"].positions[0])

    filled = [(line, cells) for line, cells in table[1:] if "".join(cells).strip("-") and cells != headings]
    body = [(line, cells) for line, cells in filled if not _is_remark(cells)]
    if body and (units := _units_row(body[0][1], columns, layout)):
        columns = {key: column._replace(unit=column.unit or units.get(key, "")) for key, column in columns.items()}
        body = body[1:]
    starts_with_text = not any(0 in columns[key].positions for key in layout.numeric if key in columns)
    remarks = [(line, cells) for line, cells in filled if starts_with_text and _is_remark(cells)]

    width = max(n for n, heading in enumerate(headings) if heading) + 1
    row_reader = _RowReader([cells for _, cells in body], columns, layout, delimiter, width, near)
    rows = [row_reader.read(line, cells) for line, cells in body]
    doubtful = [row for line, cells in remarks if "time" in (row := row_reader.read(line, cells)).cells]
    return TimeSeries(path, columns, rows, [row for row in doubtful if not row.errors])


class _RowReader:
    """Turns the cells of a row into values, in the style of numbers and dates that the whole file shows."""

    def __init__(
        self,
        body: list[list[str]],
        columns: dict[str, Column],
        layout: Layout,
        delimiter: str,
        width: int,
        near: datetime.datetime | None,
    ) -> None:
        self._columns = columns
        self._delimiter = delimiter
        self._width = width
        self._units = {key: layout.units.get(key) or columns[key].unit for key in layout.numeric if key in columns}
        texts = {key: [_text(cells, columns[key]) for cells in body] for key in self._units}
        numbers = [text for key in texts for text in texts[key] if key != "time" or not dates.is_date(text)]
        self._mark = spreadsheet.decimal_mark(numbers, delimiter)
        time = columns["time"]
        self._dates = dates.DateColumn(texts["time"], f"{self._units['time']} {time.heading} {time.unit}", near)
        heading = time.heading.lower()
        # Without a unit, the numbers under such a heading are no count of days.
        is_calendar = "time" not in layout.units and re.search(r"^date|date\b|^(month|year)s?$", heading)
        self._needs_dates = len(time.positions) > 1 or bool(is_calendar)

    def read(self, line: int, cells: list[str]) -> Row:
        values: dict[str, Any] = {}
        errors = []
        if any(cells[self._width :]):
            errors.append("has more cells than headings; write decimals with a point, or quote the cell")
        for key, column in self._columns.items():
            own = [cells[n] if n < len(cells) else "" for n in column.positions]
            if lost := [cell for cell in own if spreadsheet.is_error(cell)]:
                errors.append(f"{key}: the cell '{lost[0]}' is a spreadsheet's error; put the value back")
            elif all(own):
                try:
                    values[key] = self._value(key, _text(cells, column))
                except ValueError as error:
                    errors.append(f"{key}: {error}")
            elif key == "time":
                errors.append("time: is empty; fill it")
        return Row(line, values, tuple(errors))

    def _value(self, key: str, text: str) -> Any:
        if key not in self._units:
            return text
        if key == "time" and self._needs_dates:
            text = re.sub(r"^((?:19|20)\d\d)(\d\d)(\d\d)\b(?![.,])", r"\1-\2-\3", text)
        if key == "time" and dates.is_date(text):
            return self._dates.read(text)
        if key == "time" and self._needs_dates:
            raise ValueError(
                f"'{text}' is not a date; write year-month-day or, if it is an elapsed time, give its unit in units"
            )
        number = spreadsheet.plain_number(text, self._mark, self._delimiter)
        return f"{number} {self._units[key]}".strip() if re.fullmatch(r"[\d.eE+-]+", number) else number


def _text(cells: list[str], column: Column) -> str:
    """Return a row's cell in a column, with the time of day joined to the date if they are apart."""
    own = [cells[n] for n in column.positions if n < len(cells)]
    if len(own) == 2:
        # A spreadsheet may write a date with the hour of midnight.
        own[0] = re.sub(r"[ T](0?0:00(:00(\.0+)?)?|12:00(:00)? ?AM)$", "", own[0])
    return " ".join(own)


def _is_remark(cells: list[str]) -> bool:
    """Return whether a row starts with #, unless that is a spreadsheet's error in a row of data."""
    if spreadsheet.is_error(cells[0]):
        is_sentence = " " in cells[0] or not cells[0].strip("#")
        return is_sentence and not any(cells[1:])
    return cells[0].startswith("#")


def _check_quotes(path: Path, table: list[tuple[int, list[str]]], delimiter: str, time_position: int) -> None:
    """Raise CaseError if a quotation mark that was left open has taken the next rows into its cell."""
    for (previous, _), (line, cells) in zip(table, table[1:]):
        inner = [text for cell in cells for text in cell.split("\n")[1:]] if line > previous + 1 else []
        for text in inner:
            parts = [part.strip() for part in text.split(delimiter)]
            time = parts[time_position] if len(parts) > max(time_position, 1) else ""
            if re.fullmatch(r"[\d.,]+", time) or dates.is_date(time):
                raise CaseError(f"{path}:{previous + 1}: a quotation mark takes in the rows below; close or remove it")


def _units_row(cells: list[str], columns: dict[str, Column], layout: Layout) -> dict[str, str]:
    """Return the units by key, if this row under the headings gives them and no number."""
    written = {key: _text(cells, columns[key]).strip("[]() -") for key in layout.numeric if key in columns}
    is_data = any(re.match(r"[+.,]?\d|#|.*\d{4}|[A-Za-z]{3}[- ]\d\d$", text) for text in written.values())
    return {} if is_data else {key: text for key, text in written.items() if text}
