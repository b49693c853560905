"""Reads the raw tables through the schema, and words each fault for the user."""

import datetime
from contextlib import suppress
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from parev.case import schema
from parev.case.field import Field, ParseContext
from parev.case.input_file import InputFile, KeyPath
from parev.case.overrides import dimension_of
from parev.case.schedule_file import SCHEDULE_LAYOUT, schedule_entries
from parev.case.units import Units
from parev.case.values import PartError
from parev.case.well_schema import ScheduleFile
from parev.errors import CaseError
from parev.formats.dates import read_date
from parev.formats.spelling import unknown_key
from parev.formats.text import find_file
from parev.formats.time_series import TimeSeries, read_time_series

_MOST_SHOWN = 50
_WORDING = {
    "missing": "is missing; add it",
    "bool_type": "must be true or false, without quotes",
    "string_type": "must be text; put it in quotes",
    "list_type": "must be a list; write it in square brackets",
    "model_type": "must be a table; write its keys under a [heading] or in curly brackets",
    "too_short": "has too few entries; give {min_length}",
    "too_long": "has too many entries; give {max_length}",
    "literal_error": "{input!r} is not a choice; write {expected}",
}


class InputErrors:
    """Collects what is wrong with a case, to be raised all at once."""

    def __init__(self, source: InputFile) -> None:
        self.source = source
        self.messages: list[str] = []
        self.warnings: list[str] = []

    def add(self, path: KeyPath, message: str) -> None:
        self.messages.append(f"{self.source.place(*path)}: {message}")

    def warn(self, path: KeyPath, message: str) -> None:
        self.warnings.append(f"{self.source.place(*path)}: {message}")

    def raise_any(self) -> None:
        messages = list(dict.fromkeys(self.messages))
        if len(messages) > _MOST_SHOWN:
            messages[_MOST_SHOWN:] = [f"and {len(messages) - _MOST_SHOWN} more"]
        if messages:
            raise CaseError("\n".join(messages))


def reading_of(source: InputFile) -> ParseContext:
    """Falls back on defaults where the deciding keys are faulty, so that the rest can still be checked."""

    def written(table: str, key: str) -> Any:
        return source.tables[table].get(key) if isinstance(source.tables.get(table), dict) else None

    system = str(source.tables.get("units")).strip().lower()
    linear = str(written("model", "kind")).strip().lower().startswith("lin")
    start = None if written("time", "start") is None else datetime.datetime.min
    with suppress(ValueError, OverflowError):
        start = read_date(written("time", "start")) or start
    units = Units(system if system in ("metric", "field") else "si", linear)
    return ParseContext(units, dimension_of(source.tables), source.folder, start)


class Validator:
    def __init__(self, source: InputFile, reading: ParseContext, faults: InputErrors) -> None:
        self._source, self._reading, self._faults = source, reading, faults
        self._schedule_files: dict[Path, TimeSeries] = {}

    def read(self) -> dict[str, Any]:
        """Each table that is written, by key. A faulty table, or entry of a list, is None."""
        tables: dict[str, Any] = {}
        for key, value in self._source.tables.items():
            model = _table_under(schema.Document, key)
            if model is None:
                tables[key] = getattr(self._table(schema.Document, {key: value}, ()), key, None)
            elif schema.Document.model_fields[key].default != []:
                tables[key] = self._table(model, value, (key,))
            elif isinstance(value, list):
                read = self._well if key == "well" else self._table
                tables[key] = [read(model, entry, (key, n)) for n, entry in enumerate(value)]
            else:
                self._faults.add((key,), f"is a list of tables; head each with [[{key}]], in double brackets")
                tables[key] = [None]
        return tables

    def _table(self, model: type[BaseModel], value: Any, path: KeyPath, rows: list[str] | None = None) -> Any:
        try:
            table = model.model_validate(value, context=self._reading)
        except ValidationError as error:
            for fault in error.errors():
                location, message = _explain(model, fault)
                if rows and location[:1] == ("schedule",) and len(location) > 1:
                    self._faults.messages.append(": ".join([rows[int(location[1])], *map(str, location[2:]), message]))
                else:
                    self._faults.add(path + location, message)
            return None
        self._name_fields(table, path)
        return table

    def _well(self, model: type[BaseModel], well: Any, path: KeyPath) -> Any:
        if not isinstance(well, dict) or not isinstance(well.get("schedule"), dict):
            return self._table(model, well, path)
        pointer = self._table(ScheduleFile, well["schedule"], (*path, "schedule"))
        if pointer is None:
            return None
        try:
            file = find_file(self._reading.folder, pointer.file)
            if file not in self._schedule_files:
                self._schedule_files[file] = read_time_series(file, SCHEDULE_LAYOUT)
            rows = schedule_entries(self._schedule_files[file], well, pointer.well or str(well.get("name")))
        except (ValueError, CaseError) as error:
            for message in str(error).split("\n"):
                self._faults.add((*path, "schedule"), message)
            return None
        # The case keeps the rows themselves, so that it can be run again without the file.
        well["schedule"] = [row.cells for row in rows]
        return self._table(model, well, path, [f"{file}:{row.line}" for row in rows])

    def _name_fields(self, value: Any, path: KeyPath) -> None:
        if isinstance(value, Field):
            value.place = value.place or self._source.place(*path)
        elif isinstance(value, dict):
            isotropic = len(value) > 1 and len(set(value.values())) == 1
            for key, term in value.items():
                self._name_fields(term, path if isotropic else (*path, key))
        elif isinstance(value, BaseModel):
            for key in sorted(value.model_fields_set):  # head comes before the pressure that it stands for
                self._name_fields(getattr(value, key), (*path, key))


def _table_under(model: type[BaseModel], key: str | int) -> type[BaseModel] | None:
    if isinstance(key, int):
        return model
    kinds = get_args(model.model_fields[key].annotation) if key in model.model_fields else ()
    return next((kind for kind in kinds if isinstance(kind, type) and issubclass(kind, BaseModel)), None)


def _explain(model: type[BaseModel], fault: Any) -> tuple[KeyPath, str]:
    location, details = tuple(fault["loc"]), fault.get("ctx", {})
    if fault["type"] == "extra_forbidden":
        for key in location[:-1]:
            model = _table_under(model, key) or model
        return location, unknown_key(location[-1], model.model_fields)
    if isinstance(error := details.get("error"), ValueError):
        return (*location, error.key) if isinstance(error, PartError) else location, str(error)
    if fault["type"] in _WORDING:
        return location, _WORDING[fault["type"]].format(input=fault["input"], **details)
    return location, fault["msg"]
