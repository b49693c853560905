"""Lays a case's own keys and overrides over those that it imports."""

import copy
import difflib
from contextlib import suppress
from typing import Any

from parev.case import schema
from parev.case.context import parse_context
from parev.case.import_overrides import spread_overrides
from parev.case.imported import Imported
from parev.case.input_errors import InputErrors
from parev.case.input_file import InputFile, KeyPath, Location
from parev.case.unit_parser import split_quantity
from parev.case.units import Units, read_system
from parev.case.values import TENSOR_KEYS, read_time

_FIELD_SOURCES = {"file", "layers", "array", "zones"}
_TENSORS = (("rock", "permeability"), ("rock", "conductivity"))
_WELL_GEOMETRY = {"at", "depths", "path", "completions"}
# The arrays of tables whose names are columns of the budget. Several entries, in any of them, may share a name.
_BOUNDARIES = (
    *("boundary", "river", "drain", "general_head", "fixed_head"),
    *("recharge", "evapotranspiration", "pumping", "barrier", "fixed_concentration", "loading"),
)
_WELL_CONTROLS = {"rate", "bhp", "head", "status", "schedule"}
# The imported keys that each of the case's own keys takes the place of.
_DISPLACES: dict[KeyPath, list[KeyPath]] = {
    ("block",): [("grid",), ("model", "interface")],
    ("initial", "steady"): [("initial", "pressure"), ("initial", "head"), ("initial", "datum")],
    ("initial", "pressure"): [("initial", "head"), ("initial", "steady")],
    ("initial", "head"): [("initial", "pressure"), ("initial", "steady")],
    ("time", "steady"): [("output", "times"), ("output", "table_times"), ("time", "steady_periods")],
}
_OF_WETTING: list[KeyPath] = [("model", "wetting"), ("rock", "wetting_threshold")]
_OF_WATER_TABLE: list[KeyPath] = [
    *(("model", key) for key in ("saturation", "perched", "variable_vertical_conductance", "confined_storage_only")),
    *(("rock", key) for key in ("specific_yield", "convertible", "convertible_storage")),
]


class Merge:
    """Merges at once, in `input_file.tables`. Call `finish` when the overrides have been set there too."""

    def __init__(self, input_file: InputFile, imported: Imported) -> None:
        self._input = input_file
        self._imported = imported
        self._own = copy.deepcopy(input_file.tables)
        self._moved: dict[KeyPath, KeyPath] = {}  # the new place of each of the case's own list entries
        self._replaced: set[KeyPath] = set()
        own = input_file.tables
        _give_concentrations(imported, own)
        _remove_named_boundaries(imported, own)
        input_file.tables = copy.deepcopy(imported.tables)
        for key, value in own.items():
            entries = input_file.tables.get(key)
            if key in schema.array_keys() and isinstance(value, list) and entries:
                self._add_entries(key, entries, value)
            else:
                self._overlay(input_file.tables, (key,), value)
        input_file.relocate(self._locations())

    def finish(self) -> None:
        """Drop the imported keys that the case's own exclude. Raise CaseError with all that is still refused."""
        errors = InputErrors(self._input)
        imported = self._imported
        settled = [refusal for refusal in imported.refusals if any(map(self._settles, refusal.settled_by))]
        imported.replaced += [refusal.name for refusal in settled]
        imported.refusals = [refusal for refusal in imported.refusals if refusal not in settled]
        errors.messages += map(str, imported.refusals)
        self._check_units(errors)
        for path, displaced in _DISPLACES.items():
            if self._is_own(path):
                for other in displaced:
                    self._drop(other)
        self._check_parts_have_their_grid(errors)
        self._drop_datum_of_a_field()
        self._fit_water_table()
        self._fit_times()
        self._finish_wells(errors)
        errors.raise_any()
        self._input.warnings += [*imported.warnings, *errors.warnings]

    def _overlay(self, table: dict[str, Any], path: KeyPath, value: Any) -> None:
        key = str(path[-1])
        if _goes_key_by_key(path, table.get(key), value):
            for name, item in value.items():
                self._overlay(table[key], (*path, name), item)
        else:
            table[key] = value
            self._replaced.add(path)

    def _add_entries(self, key: str, entries: list[Any], own: list[Any]) -> None:
        """Add the case's entries. One with an imported name takes that one's place."""
        by_name = {entry["name"]: n for n, entry in enumerate(entries) if "name" in entry}
        for n, entry in enumerate(own):
            name = entry.get("name") if isinstance(entry, dict) else None
            place = by_name.pop(name, len(entries)) if isinstance(name, str) else len(entries)
            self._moved[key, n] = (key, place)
            if place == len(entries):
                entries.append(entry)
            elif key == "well" and not _WELL_GEOMETRY & set(entry):
                self._keep_completions(entries[place], entry, (key, place))
            else:
                entries[place] = entry
                self._replaced.add((key, place))

    def _keep_completions(self, well: dict[str, Any], own: dict[str, Any], path: KeyPath) -> None:
        """Give an imported well the case's keys. If one of them is a control, all imported controls go."""
        gone = _WELL_CONTROLS | {"efficiency"} if _WELL_CONTROLS & set(own) else set()
        for key in gone:
            well.pop(key, None)
        well.update(own)
        self._replaced |= {(*path, key) for key in (*gone, *own)}

    def _locations(self) -> dict[KeyPath, Location]:
        locations = {path: at for path, at in self._imported.locations.items() if not self._was_replaced(path)}
        for path, at in self._input.locate_keys().items():
            locations[self._moved.get(path[:2], path[:2]) + path[2:]] = at
        return locations

    def _was_replaced(self, path: KeyPath) -> bool:
        return any(path[:n] in self._replaced for n in range(1, len(path) + 1))

    def _settles(self, path: KeyPath) -> bool:
        """Return whether the case gives a key itself or, for ("well", NAME), that well's controls."""
        if path[0] != "well":
            return self._is_own(path)
        names = [well["name"] for well in self._imported.tables["well"]]
        return self._was_replaced(("well", names.index(path[1]), "schedule"))

    def _is_own(self, path: KeyPath) -> bool:
        """Return whether the case or an override gives a key, other than as false."""
        value = _at(self._input.tables, path)
        is_written = _at(self._own, path) is not None or any(
            path[: len(other)] == other[: len(path)] for other in self._input.overridden
        )
        return is_written and value is not None and value is not False

    def _drop(self, path: KeyPath) -> None:
        table = _at(self._input.tables, path[:-1])
        if isinstance(table, dict) and not self._is_own(path):
            table.pop(path[-1], None)

    def _check_units(self, errors: InputErrors) -> None:
        units = Units(read_system(self._imported.tables["units"], is_linear=True))
        try:
            own = Units(read_system(self._input.tables.get("units", "si"), is_linear=True))
        except ValueError:
            return  # reported with the other keys
        if any(own.label(kind) != units.label(kind) for kind in self._imported.stated_units):
            errors.add(
                ("units",),
                f'{self._imported.name} is in "{units.system}" units, and so is a case that imports it; remove this'
                ' key, and give single values their own unit, as in "250 ft"',
            )

    def _check_parts_have_their_grid(self, errors: InputErrors) -> None:
        tables = self._input.tables
        imported = self._imported
        if _at(tables, ("grid", "file")) == imported.written:
            return
        for part in imported.on_own_cells:
            cure = "add it"
            if "block" in tables or "grid" in tables:
                cure = f'remove the case\'s own grid and take "grid", or leave "{part}" out of take'
            errors.add(
                ("import", "take"),
                f'the part "{part}" lies on the cells of {imported.name}, so it needs the part "grid"; {cure}',
            )

    def _drop_datum_of_a_field(self) -> None:
        """A number of the case's own is the pressure at the imported datum, but a field is that of each cell."""
        pressure = _at(self._input.tables, ("initial", "pressure"))
        is_number = isinstance(pressure, int | float) or (isinstance(pressure, str) and _is_quantity(pressure))
        if self._is_own(("initial", "pressure")) and not is_number:
            self._drop(("initial", "datum"))

    def _fit_water_table(self) -> None:
        """Drop the imported keys that the case's own choice of a water table has no use for."""
        form = str(_at(self._input.tables, ("model", "water_table"))).strip().lower()
        unused = [] if form == "standard" else _OF_WETTING
        for path in unused + _OF_WATER_TABLE * (form in ("false", "none")):
            self._drop(path)

    def _fit_times(self) -> None:
        """Keep the imported step and output times within the case's own end."""
        tables = self._input.tables
        if _at(tables, ("output", "fields")) is False:
            self._drop(("output", "times"))
        context = parse_context(self._input)
        with suppress(ValueError):  # an invalid end is reported with the other keys
            end = read_time(_at(tables, ("time", "end")), context) / context.units.scale("time")
            for key in ("times", "table_times"):
                if _at(tables, ("output", key)) and not self._is_own(("output", key)):
                    tables["output"][key] = [time for time in tables["output"][key] if time <= end * (1 + 1e-9)]
            if end > 0 and _at(tables, ("time", "step")) and not self._is_own(("time", "step")):
                tables["time"]["step"] = min(tables["time"]["step"], end)

    def _finish_wells(self, errors: InputErrors) -> None:
        """Spread the overrides of imported wells, and refuse a well that is nowhere and not imported."""
        imported = {well["name"]: n for n, well in enumerate(self._imported.tables.get("well", []))}
        wells = self._input.tables.get("well")
        for place, well in enumerate(wells if imported and isinstance(wells, list) else []):
            if not isinstance(name := _at(well, ("name",)), str):
                continue
            if name in imported and not self._was_replaced(("well", imported[name], "schedule")):
                spread_overrides(well, ("well", place), errors)
            elif not _WELL_GEOMETRY & set(well):
                nearest = difflib.get_close_matches(name.upper(), imported, 1) or list(imported)[:1]
                text = f"no imported well has this name; use one such as {nearest[0]}, or give at, path or completions"
                errors.add(("well", place, "name"), text)


def _give_concentrations(imported: Imported, own: dict[str, Any]) -> None:
    """Move the concentrations of each boundary that gives only those and a name to the imported ones of that name."""
    for key in _BOUNDARIES:
        entries = own[key] if isinstance(own.get(key), list) else []
        for entry in entries[:]:
            if isinstance(_at(entry, ("concentration",)), dict) and set(entry) == {"name", "concentration"}:
                namesakes = [other for other in imported.tables.get(key, []) if other.get("name") == entry["name"]]
                for other in namesakes:
                    other["concentration"] = other.get("concentration", {}) | entry["concentration"]
                if namesakes:
                    entries.remove(entry)


def _remove_named_boundaries(imported: Imported, own: dict[str, Any]) -> None:
    """Remove every imported boundary that has the name of one of the case's own."""
    entries = [entry for key in _BOUNDARIES if isinstance(own.get(key), list) for entry in own[key]]
    names = {name for entry in entries if isinstance(name := _at(entry, ("name",)), str)}
    for key in _BOUNDARIES:
        imported.replaced += [entry["name"] for entry in imported.tables.get(key, []) if entry.get("name") in names]
        imported.remove(key, names)
    if "boundaries" in imported.taken:
        imported.taken["boundaries"] = [name for name in imported.taken["boundaries"] if name not in imported.replaced]


def _goes_key_by_key(path: KeyPath, imported: Any, own: Any) -> bool:
    """Return whether a table of the case adds to an imported one. A field with data of its own replaces it."""
    if not isinstance(imported, dict) or not isinstance(own, dict):
        return False
    is_tensor = [path in _TENSORS and bool(set(table) & set(TENSOR_KEYS)) for table in (imported, own)]
    return not _FIELD_SOURCES & set(own) and (is_tensor[0] == is_tensor[1] or set(own) == {"scale"})


def _is_quantity(text: str) -> bool:
    found = split_quantity(text)
    return found is not None and not set(found[1]) & set("+-*()")


def _at(tables: Any, path: KeyPath) -> Any:
    """Return the unchecked value at a path of keys, or None."""
    for key in path:
        tables = tables.get(key) if isinstance(tables, dict) else None
    return tables
