"""Turns one well's rows of a schedule file into the entries of its schedule."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from parev.case.context import ParseContext
from parev.case.input_errors import InputErrors
from parev.case.input_file import KeyPath
from parev.case.unit_parser import split_quantity
from parev.case.values import read_time
from parev.errors import CaseError
from parev.formats.time_series import Row, TimeSeries


@dataclass(frozen=True)
class WellRows:
    """The rows that a file has for one well. `well` is the unchecked table at `path`."""

    series: TimeSeries
    rows: list[Row]
    well: dict[str, Any]
    path: KeyPath
    context: ParseContext
    errors: InputErrors

    def entries(self, signed: bool) -> list[Row]:
        """Return unchecked entries, and warn of doubtful ones. A column that the file lacks keeps the well's value."""
        rows = self._oldest_first()
        rows = self._with_types(rows) if signed else self._unsigned(rows)
        defaults = {
            key: self.well[key]
            for key in ("rate", "bhp", "head", "status")
            if key in self.well and ("bhp" if key == "head" else key) not in self.series.columns
        }
        lifted = self._lifted_by_rows(defaults, rows)
        initial_type = str(self.well.get("type", "")).strip().lower()
        current_type = initial_type
        entries = []
        for line, cells, _ in rows:
            current_type = cells.get("type", current_type).lower()
            # A producer's limit means nothing to the injector that it becomes.
            inherited = defaults if initial_type in ("", current_type) else {}
            if _has_control(cells):
                inherited = {key: value for key, value in inherited.items() if key not in lifted}
            entries.append(Row(line, inherited | {key: value for key, value in cells.items() if key != "well"}))
        self._warn_of_blank_rates(entries)
        self._warn_of_numbered_dates(entries[0])
        return entries

    def _seconds(self, time: Any) -> float:
        """Return a time in seconds, or NaN if it is invalid, which is reported when the tables are checked."""
        try:
            return read_time(time, self.context)
        except ValueError:
            return math.nan

    def _oldest_first(self) -> list[Row]:
        """Return the rows, turned round if they are dated and run from the newest to the oldest."""
        times = (
            math.nan if isinstance(row.cells["time"], str) else self._seconds(row.cells["time"]) for row in self.rows
        )
        return self.rows[::-1] if all(later < earlier for earlier, later in pairwise(times)) else self.rows

    def _unsigned(self, rows: list[Row]) -> list[Row]:
        if negative := next((row for row in rows if _number(row.cells.get("rate")) < 0), None):
            raise CaseError(
                f"{self.series.path}:{negative.line}: rate: has no sign (type gives that): must be 0 or more;"
                " if negative rates produce and positive ones inject, write signed = true"
            )
        return rows

    def _with_types(self, rows: list[Row]) -> list[Row]:
        """Return the rows with the sign of each rate turned into a type."""
        if "rate" not in self.series.columns:
            raise CaseError(f"{self.series.path}: has no column of rates; name one in columns, or remove signed")
        typed = []
        for line, cells, _ in rows:
            cells = dict(cells)
            rate = _number(cells.get("rate"))
            if "rate" in cells:
                cells["rate"] = cells["rate"].removeprefix("-")
            if abs(rate) > 0:
                cells["type"] = "producer" if rate < 0 else "injector"
            typed.append(Row(line, cells))
        if "type" not in self.well:
            first = next((row.cells["type"] for row in typed if "type" in row.cells), "producer")
            typed[0].cells.setdefault("type", first)
        return typed

    def _lifted_by_rows(self, defaults: dict[str, Any], rows: list[Row]) -> list[str]:
        """Return the keys that close the well only until the file begins. Warn if they keep it closed instead."""
        closing = ["status"] * (str(defaults.get("status")).strip().lower() in ("shut", "stopped"))
        closing += ["rate"] * (_number(defaults.get("rate")) == 0)
        if not closing or not any(_has_control(row.cells) for row in rows):
            return []
        # Closing a well that has no time before its first row, or by an override, can only be meant to switch it off.
        is_overridden = any((*self.path, key) in self.errors.input_file.overridden for key in closing)
        if self._seconds(rows[0].cells["time"]) > 0 and not is_overridden:
            return closing
        key = closing[0]
        self.errors.warn(
            (*self.path, key),
            f"keeps the well closed through every row of {self.series.path.name}, which has no {key} column;"
            f" for the rows to apply, remove this {key}",
        )
        return []

    def _warn_of_blank_rates(self, entries: list[Row]) -> None:
        """Warn if a pressure that is a limit in other rows drives the well where the rate is blank."""
        if "rate" not in self.series.columns:
            return
        with_pressure = [
            row
            for row in entries
            if {"bhp", "head"} & set(row.cells) and str(row.cells.get("status", "open")).lower() == "open"
        ]
        blank = [row for row in with_pressure if "rate" not in row.cells]
        is_limit = len(blank) < len(with_pressure) or "rate" in self.well or "bhp" not in self.series.columns
        if blank and is_limit:
            more = f" (and in {len(blank) - 1} more)" * (len(blank) > 1)
            self.errors.warn(
                (*self.path, "schedule"),
                f"{self.series.path}:{blank[0].line}: has a blank rate in this row{more}, so the well runs at its"
                " limit with no bound on its rate; write 0 if it did not flow",
            )

    def _warn_of_numbered_dates(self, first: Row) -> None:
        """Warn if a dated case ends before the first row, whose time may be a year or a spreadsheet's day number."""
        time = first.cells["time"]
        if self.context.start is None or not isinstance(time, str) or _number(time) < 1900:
            return
        if self._seconds(time) > self._seconds(self.errors.input_file.tables["time"].get("end")):
            self.errors.warn(
                (*self.path, "schedule"),
                f"{self.series.path}:{first.line}: the first time, {time}, counts from time.start and is after"
                " time.end; if it stands for a date, write year-month-day",
            )


def _has_control(cells: dict[str, Any]) -> bool:
    return "rate" in cells or "bhp" in cells


def _number(value: Any) -> float:
    """Return the number in a value, whatever its unit, or NaN if it has none."""
    found = split_quantity(str(value))
    return found[0] if found else math.nan
