"""Reads the raw tables through the schema, and words each error for the user."""

from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from parev.case import schema
from parev.case.context import ParseContext
from parev.case.input_errors import InputErrors
from parev.case.input_file import InputFile, KeyPath
from parev.case.schedule_file import ScheduleFiles
from parev.case.table import fields_in
from parev.case.time_zone import with_time_zone
from parev.case.values import PartError
from parev.case.well_schema import ScheduleFile
from parev.errors import CaseError
from parev.formats.spelling import unknown_key

_WORDING = {
    "missing": "is missing; add it",
    "bool_type": "must be true or false, without quotes",
    "string_type": "must be text; put it in quotes",
    "list_type": "must be a list; write it in square brackets",
    "model_type": "must be a table; write its keys under a [heading] or in curly brackets",
    "dict_type": "must be a table; write its keys in curly brackets",
    "too_short": "has too few entries; give {min_length}",
    "too_long": "has too many entries; give {max_length}",
    "literal_error": "{input!r} is not a choice; write {expected}",
}


class Validator:
    """Checks each table of a case on its own, and adds what is wrong with it to `errors`."""

    def __init__(self, input_file: InputFile, context: ParseContext, errors: InputErrors) -> None:
        self._input_file = input_file
        self.context = context
        self._errors = errors
        self._row_places: dict[KeyPath, list[str]] = {}

    def read(self) -> dict[str, Any]:
        """Return each table that is written, by key and in SI. An invalid table, or entry of an array, is None.

        This also settles the time zone in `context`, which the dates in schedule files may decide.
        """
        self._read_schedule_files()
        self.context = with_time_zone(self._input_file.tables, self.context, self._errors)
        tables: dict[str, Any] = {}
        for key, value in self._input_file.tables.items():
            model = _table_under(schema.Document, key)
            if model is None:
                tables[key] = getattr(self._table(schema.Document, {key: value}, ()), key, None)
            elif key not in schema.array_keys():
                tables[key] = self._table(model, value, (key,))
            elif isinstance(value, list):
                read = self._well if key == "well" else self._table
                tables[key] = [read(model, entry, (key, n)) for n, entry in enumerate(value)]
            else:
                self._errors.add((key,), f"is a list of tables; head each with [[{key}]], in double brackets")
                tables[key] = [None]
        return tables

    def read_table(self, model: type[BaseModel], key: str) -> Any:
        """Return one top-level table, checked, or None if it is invalid."""
        return self._table(model, self._input_file.tables[key], (key,))

    def _table(self, model: type[BaseModel], value: Any, path: KeyPath, rows: list[str] | None = None) -> Any:
        """Return one checked table, or None. `rows` has the file and line of each entry from a schedule file."""
        try:
            table = model.model_validate(value, context=self.context)
        except ValidationError as error:
            for problem in error.errors():
                location, message = _explain(model, problem)
                if rows and location[:1] == ("schedule",) and len(location) > 1:
                    self._errors.messages.append(": ".join([rows[int(location[1])], *map(str, location[2:]), message]))
                else:
                    self._errors.add(path + location, message)
            return None
        self._locate_fields(table, path)
        return table

    def _well(self, model: type[BaseModel], well: Any, path: KeyPath) -> Any:
        """Return one checked well, or None, as also when its schedule file could not be read."""
        return None if _names_a_file(well) else self._table(model, well, path, self._row_places.get(path))

    def _read_schedule_files(self) -> None:
        """Replace each well's reference to a schedule file by its rows, so that the case can run again without it."""
        wells = self._input_file.tables.get("well")
        files = ScheduleFiles(self._input_file, self.context, self._errors)
        for n, well in enumerate(wells if isinstance(wells, list) else []):
            path = ("well", n)
            if _names_a_file(well) and (reference := self._table(ScheduleFile, well["schedule"], (*path, "schedule"))):
                try:
                    file, rows = files.entries(reference, well, path)
                except (ValueError, CaseError) as error:
                    for message in str(error).split("\n"):
                        self._errors.add((*path, "schedule"), message)
                else:
                    well["schedule"] = [row.cells for row in rows]
                    self._input_file.merged_files.append(file)
                    self._row_places[path] = [f"{file}:{row.line}" for row in rows]

    def _locate_fields(self, table: BaseModel, path: KeyPath) -> None:
        """Give each field the place where it was written."""
        # Sorted, so that `head` comes before the `pressure` that holds the same field.
        for field_path, field in sorted(fields_in(table, path), key=lambda found: found[0]):
            for inner in field.with_inner_fields():
                inner.place = inner.place or self._input_file.place(*field_path)


def _names_a_file(well: Any) -> bool:
    return isinstance(well, dict) and isinstance(well.get("schedule"), dict)


def _table_under(model: type[BaseModel], key: str | int) -> type[BaseModel] | None:
    """Return the class of the table under a key or a list index, or None if the key holds no table."""
    if isinstance(key, int):
        return model
    kinds = get_args(model.model_fields[key].annotation) if key in model.model_fields else ()
    return next((kind for kind in kinds if isinstance(kind, type) and issubclass(kind, BaseModel)), None)


def _explain(model: type[BaseModel], problem: Any) -> tuple[KeyPath, str]:
    """Return the path and the message for one of pydantic's errors."""
    location = tuple(problem["loc"])
    details = problem.get("ctx", {})
    if problem["type"] == "extra_forbidden":
        for key in location[:-1]:
            model = _table_under(model, key) or model
        keys = [*model.model_fields, *["import"] * (model is schema.Document)]
        return location, unknown_key(location[-1], keys)
    if isinstance(error := details.get("error"), ValueError):
        return (*location, error.key) if isinstance(error, PartError) else location, str(error)
    if problem["type"] in _WORDING:
        return location, _WORDING[problem["type"]].format(input=problem["input"], **details)
    return location, problem["msg"]
