"""Finds the row of headings in a CSV file, and the column that holds each key."""

import csv
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from parev.errors import CaseError
from parev.formats.spelling import unknown_key

_REMARKS = ("comment", "comments", "note", "notes", "remark", "remarks")
_HEADING = re.compile(r"(.*?)\s*(?:[\[(]\s*(.*?)\s*[\])])?", re.DOTALL)
_DELIMITERS = ",;\t|"


@dataclass(frozen=True)
class Layout:
    """The columns that a file may have. One of them must be "time", which may hold dates.

    If `headings` is given, other columns are passed over, but for those that are headed by a key in `implied`.
    """

    keys: tuple[str, ...]
    numeric: tuple[str, ...]  # the keys whose cells hold numbers
    synonyms: Mapping[str, str]  # other headings, and the key that each stands for
    example: str  # a row of headings to suggest in an error message
    headings: Mapping[str, Sequence[str]] = field(default_factory=dict)  # the file's own; two for a date and an hour
    implied: tuple[str, ...] = ()
    units: Mapping[str, str] = field(default_factory=dict)  # by key, stated outside the file


class Column(NamedTuple):
    """Where a key's cells are, and what its heading says."""

    positions: tuple[int, ...]  # two if the date and the time of day are apart
    heading: str
    unit: str


def find_headings(path: Path, lines: list[str], layout: Layout) -> tuple[int, str]:
    """Return the index of the line of headings, and the delimiter. Raise CaseError if there is none."""
    wanted = [heading for headings in layout.headings.values() for heading in headings]
    nearest: tuple[int, int, list[str]] = (0, 0, [])  # the most headings found, the most cells, and those cells
    for n, line in enumerate(lines[:200]):
        for delimiter in _DELIMITERS:
            cells = next(csv.reader([line[:20000].strip("\n")], delimiter=delimiter, skipinitialspace=True), [])
            keys = {_key(cell, layout) for cell in cells}
            found = sum(bool(_positions(heading, cells)) for heading in wanted)
            has_time = "time" in keys or "time" in layout.headings
            has_numbers = not wanted and any(key[:1].isdigit() for key in keys)
            if found == len(wanted) and has_time and len(keys - {""}) > 1 and not has_numbers:
                return n, delimiter
            if (found, len(cells)) > nearest[:2]:
                nearest = (found, len(cells), cells)
    if not wanted:
        raise CaseError(
            f"{path}: has no row of headings; start it with one such as {layout.example},"
            ' or name its own, as in columns = { time = "Day", rate = "Flow" }'
        )
    missing = next((heading for heading in wanted if not _positions(heading, nearest[2])), "time")
    present = ", ".join(" ".join(cell.split()) for cell in nearest[2][:40])[:600]
    raise CaseError(f"{path}: has no column headed '{missing}'; in columns, name its own headings: {present}")


def find_columns(headings: list[str], layout: Layout, place: str) -> dict[str, Column]:
    """Return the column of each key that the file has. `place` starts the message of a CaseError."""
    columns: dict[str, Column] = {}
    for key, names in layout.headings.items():
        found = [_positions(name, headings) for name in names]
        if twice := [name for name, positions in zip(names, found) if len(positions) != 1]:
            raise CaseError(f"{place}: several columns are headed '{twice[0]}'; give each its own heading")
        own = [headings[positions[0]] for positions in found]
        unit = " ".join(_split(heading)[1] for heading in own).strip()
        columns[key] = Column(tuple(positions[0] for positions in found), " ".join(own), unit)
    taken = [n for column in columns.values() for n in column.positions]
    if len(set(taken)) < len(taken):
        raise CaseError(f"{place}: columns names one heading twice; give each key its own")
    for n, heading in enumerate(headings):
        key = _key(heading, layout)
        if layout.headings and (n in taken or key in layout.headings or key not in layout.implied):
            continue
        if key in columns:
            apart = ', or write columns = { time = ["Date", "Time"], rate = "Rate" }' * (key == "time")
            raise CaseError(f"{place}: two columns give the {key}; keep one{apart}")
        if key in layout.keys:
            columns[key] = Column((n,), heading, _split(heading)[1])
        elif key and key not in _REMARKS and not key.startswith("unnamed:"):
            message = unknown_key(key, (*layout.keys, "comment"))
            raise CaseError(f"{place}: {message} (to pass a column over, name the others in the schedule's columns)")
    return columns


def _plain(heading: str) -> str:
    return " ".join(heading.strip(" #\ufeff\xa0").split())


def _split(heading: str) -> tuple[str, str]:
    """Split a heading such as "Rate [m3/d]" into its name, in lower case, and its unit."""
    found = _HEADING.fullmatch(_plain(heading))
    assert found
    return found[1].lower(), "" if found[2] == "-" else found[2] or ""


def _key(heading: str, layout: Layout) -> str:
    name = _split(heading)[0]
    return layout.synonyms.get(name, name)


def _positions(wanted: str, headings: list[str]) -> list[int]:
    """Return the columns with this heading or, failing that, with it in another letter case or before a unit."""
    name = _plain(wanted)
    return (
        [n for n, heading in enumerate(headings) if _plain(heading) == name]
        or [n for n, heading in enumerate(headings) if _plain(heading).lower() == name.lower()]
        or [n for n, heading in enumerate(headings) if _split(heading)[0] == name.lower()]
    )
