"""A well's schedule from a CSV file."""

import csv
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from parev.case.field import unknown_key
from parev.errors import CaseError
from parev.formats import spreadsheet
from parev.formats.text import open_text

_HEADINGS = ("time", "type", "rate", "bhp", "status", "skin", "well")
_SYNONYMS = {"date": "time", "head": "bhp"}
_REMARKS = ("comment", "comments", "note", "notes", "remark", "remarks")
_NUMERIC = ("time", "rate", "bhp", "skin")
_HEADING = re.compile(r"(.*?)\s*(?:[\[(]\s*(.*?)\s*[\])])?", re.DOTALL)


@dataclass(frozen=True)
class Sheet:
    path: Path
    columns: list[str]
    rows: list[tuple[int, dict[str, Any]]]  # each with its line, holding the cells that are not empty

    def entries(self, well: dict[str, Any], name: str) -> list[tuple[int, dict[str, Any]]]:
        """One well's rows as schedule entries. A column that the file lacks keeps the well's own value."""
        rows = self.rows
        if "well" in self.columns:
            names = list(dict.fromkeys(row["well"] for _, row in rows))
            if name not in names and len(alike := [other for other in names if other.lower() == name.lower()]) == 1:
                name = alike[0]
            rows = [(line, row) for line, row in rows if row["well"] == name]
            if not rows:
                raise CaseError(f"{self.path}: has no rows for the well '{name}'; it names {', '.join(names[:20])}")
        kept = {key: well[key] for key in ("rate", "bhp", "head", "status") if key in well}
        kept = {key: value for key, value in kept.items() if _SYNONYMS.get(key, key) not in self.columns}
        own_type = role = str(well.get("type", "")).lower()
        entries = []
        for line, row in rows:
            role = row.get("type", role).lower()
            # A producer's limit means nothing to the injector that it becomes.
            inherited = kept if own_type in ("", role) else {}
            entries.append((line, {**inherited, **{key: value for key, value in row.items() if key != "well"}}))
        return entries


def read_sheet(path: Path) -> Sheet:
    with open_text(path) as file:
        lines = file.readlines()
    first, delimiter = _find_headings(path, lines)
    reader = csv.reader(lines[first:], delimiter=delimiter, skipinitialspace=True)
    try:
        table = [(first + reader.line_num, [" ".join(cell.split()) for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise CaseError(f"{path}:{first + reader.line_num}: {error}; save the file again as CSV") from None
    headings = table[0][1]
    columns = _columns(headings, f"{path}:{first + 1}")
    body = [(line, cells) for line, cells in table[1:] if any(cells) and cells != headings and cells[0][:1] != "#"]
    if body and (units := _units_row(body[0][1], columns)):
        columns, body = {key: (n, unit or units.get(key, "")) for key, (n, unit) in columns.items()}, body[1:]
    if not body:
        raise CaseError(f"{path}: has no rows under its headings; add some")
    used = max(n for n, heading in enumerate(headings) if heading) + 1
    texts = {key: [cells[n] for _, cells in body if n < len(cells)] for key, (n, _) in columns.items()}
    numbers = [text for key in _NUMERIC for text in texts.get(key, ()) if not spreadsheet.is_date(text)]
    mark, day_first = spreadsheet.decimal_mark(numbers, delimiter), spreadsheet.day_comes_first(texts["time"])
    rows, faults = [], []
    for line, cells in body:
        row: dict[str, Any] = {key: cells[n] for key, (n, _) in columns.items() if n < len(cells) and cells[n]}
        if any(cells[used:]):
            faults.append(
                f"{path}:{line}: has more cells than headings; write decimals with a point, or quote the cell"
            )
        faults += [
            f"{path}:{line}: {key}: is empty; fill it" for key in ("time", "well") if key in columns.keys() - row
        ]
        for key in (key for key in _NUMERIC if key in row):
            try:
                if key == "time" and spreadsheet.is_date(row[key]):
                    row[key] = spreadsheet.spreadsheet_date(row[key], day_first)
                elif headings[columns[key][0]].lower().startswith("date"):
                    raise ValueError(f"'{row[key]}' is not a date; write year-month-day, or head the column 'time'")
                else:
                    number = spreadsheet.plain_number(row[key], mark, delimiter)
                    row[key] = f"{number} {columns[key][1]}".strip() if re.fullmatch(r"[\d.eE+-]+", number) else number
            except ValueError as error:
                faults.append(f"{path}:{line}: {key}: {error}")
        rows.append((line, row))
    if faults:
        raise CaseError("\n".join(faults[:20]))
    return Sheet(path, list(columns), rows)


def _units_row(cells: list[str], columns: dict[str, tuple[int, str]]) -> dict[str, str]:
    """The units, if this row under the headings gives them and no number."""
    written = {key: cells[n].strip("[]() -") for key, (n, _) in columns.items() if key in _NUMERIC and n < len(cells)}
    has_numbers = any(re.match(r"[+.,]?\d|.*\d{4}", text) for text in written.values())
    return {} if has_numbers else {key: text for key, text in written.items() if text}


def _split_heading(heading: str) -> tuple[str, str]:
    found = _HEADING.fullmatch(heading.strip(" #\ufeff\xa0"))
    assert found
    return _SYNONYMS.get(found[1].lower(), found[1].lower()), "" if found[2] == "-" else found[2] or ""


def _find_headings(path: Path, lines: list[str]) -> tuple[int, str]:
    for n, line in enumerate(lines[:200]):
        for delimiter in ",;\t|":
            cells = next(csv.reader([line[:2000].strip("\n")], delimiter=delimiter, skipinitialspace=True), [])
            keys = {_split_heading(cell.strip())[0] for cell in cells}
            if "time" in keys and len(keys - {""}) > 1 and not any(key[:1].isdigit() for key in keys):
                return n, delimiter
    raise CaseError(f"{path}: has no row of headings; start it with one such as time,rate,bhp")


def _columns(headings: list[str], place: str) -> dict[str, tuple[int, str]]:
    """Each key's column and unit."""
    columns: dict[str, tuple[int, str]] = {}
    for n, (key, unit) in enumerate(map(_split_heading, headings)):
        if key in columns:
            raise CaseError(f"{place}: two columns give the {key}; keep one")
        if key in _HEADINGS:
            columns[key] = n, unit
        elif key and key not in _REMARKS and not key.startswith("unnamed:"):
            raise CaseError(f"{place}: {unknown_key(key, (*_HEADINGS, 'comment'))}")
    return columns
