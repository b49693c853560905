"""A case as it was written, in any format: its raw tables, and the file and line of each key."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from os import PathLike, fspath
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from parev.errors import CaseError
from parev.formats.netcdf import in_layers_rows_columns

if TYPE_CHECKING:
    from parev.case.imported import Imported

KeyPath = tuple[str | int, ...]  # keys and list indices from the top, such as ("well", 0, "rate")

_MAX_DEPTH = 30
# Under these keys, a numpy array stands for a list and not for a field.
_LIST_KEYS = {"lower", "upper", "cells", "ratio", "at", "depths", "path", "gravity", "times", "table_times", "layers"}
_LIST_KEYS |= {"line", "polygon", "values", "segments", "elevations", "layer", "bounds", "correlation_length"}


class Location(NamedTuple):
    """The file and line (from 1) where a key is written. The file may be one that the main file includes."""

    file: str
    line: int


@dataclass
class InputFile:
    """What a reader returns: the unchecked tables of a case, and where they came from.

    `locate_keys` is called only when a place is needed. It must be picklable, so give a module's
    function or a `functools.partial` of one. A key that it leaves out takes the location of the table around it.
    """

    name: str  # the main file, as messages name it
    folder: Path  # relative paths in the tables start here
    tables: dict[str, Any]
    path: Path | None = None  # the main file, or None for a case from a dict
    locate_keys: Callable[[], Mapping[KeyPath, Location]] = dict
    overridden: list[KeyPath] = field(default_factory=list)
    merged_files: list[Path] = field(default_factory=list)  # whose contents have been put into the tables
    imported: "Imported | None" = None  # what [import] took, once its keys are among the tables
    warnings: list[str] = field(default_factory=list)  # about the import and the overrides

    def relocate(self, locations: Mapping[KeyPath, Location]) -> None:
        """Replace the locations of all keys, after the tables have been rearranged."""
        self.locate_keys = partial(dict, locations)
        self.__dict__.pop("_locations", None)

    def place(self, *path: str | int) -> str:
        """Return the file, line and key that start an error message, such as "case.toml:18: well.A.at"."""
        key = self._key(path)
        if any(path[: len(set_path)] == set_path for set_path in self.overridden):
            return f"{self.name}: {key} (set by an override)"
        enclosing = (path[:n] for n in range(len(path), 0, -1))
        location = next((self._locations[part] for part in enclosing if part in self._locations), None)
        where = f"{location.file}:{location.line}" if location else self.name
        return f"{where}: {key}" if key else where

    def _key(self, path: KeyPath) -> str:
        parts: list[str] = []
        node: Any = self.tables
        for part in path:
            try:
                node = node[part]
            except (LookupError, TypeError):
                node = None
            name = node.get("name") if isinstance(part, int) and isinstance(node, dict) else None
            parts.append(name if isinstance(name, str) and name.strip() and name.isprintable() else str(part))
        return ".".join(parts)

    @cached_property
    def _locations(self) -> Mapping[KeyPath, Location]:
        return self.locate_keys()


def normalize(value: Any, name: str, depth: int = 0) -> Any:
    """Return a copy in the types that TOML gives, with keys in lower case. Arrays are copied as arrays."""
    if depth > _MAX_DEPTH:
        raise CaseError(f"{name}: tables or lists nest more than {_MAX_DEPTH} deep; flatten them")
    if _has_named_dimensions(value):
        return _from_named_dimensions(value, name)
    if isinstance(value, Mapping):
        table = {str(key).lower(): normalize(item, name, depth + 1) for key, item in value.items()}
        if isinstance(table.get("array"), dict) and _has_named_dimensions(value.get("array")):
            table = table.pop("array") | table
        if len(table) < len(value):
            twice = next(key for key in table if sum(str(other).lower() == key for other in value) > 1)
            raise CaseError(f"{name}: the key '{twice}' is written in two letter cases; use one")
        for key, item in table.items():
            if key in _LIST_KEYS and isinstance(item, np.ndarray):
                table[key] = item.tolist()
            elif key == "surfaces" and isinstance(written := value.get(key), list | tuple):
                table[key] = [normalize(surface, name, depth + 1) for surface in written]  # each is a field
            elif key == "array" and hasattr(item, "__array__") and not isinstance(item, np.ndarray):
                table[key] = _plain_copy(np.asanyarray(item))
        if isinstance(table.get("widths"), dict):
            table["widths"] = {axis: np.array(widths, object).tolist() for axis, widths in table["widths"].items()}
        return {key: item for key, item in table.items() if item is not None}
    if isinstance(value, list | tuple | range):
        items = [normalize(item, name, depth + 1) for item in value]
        return [item.tolist() if isinstance(item, np.ndarray) else item for item in items]
    if isinstance(value, np.ndarray):
        return _plain_copy(value)
    if isinstance(value, PathLike):
        return fspath(value)
    return value.item() if isinstance(value, np.generic) else value


def _has_named_dimensions(value: Any) -> bool:
    return all(hasattr(value, attribute) for attribute in ("dims", "coords", "attrs", "__array__"))


def _from_named_dimensions(array: Any, name: str) -> dict[str, Any]:
    """Return the table that stands for an xarray DataArray."""
    try:
        values = in_layers_rows_columns(array)
    except ValueError as error:
        raise CaseError(f"{name}: the DataArray {array.name or ''} {error}".replace("  ", " ")) from None
    array = array.transpose(*sorted(array.dims)) if set(array.dims) <= set("ijk") else array
    table = {"array": np.array(array)} if values is None else {"array": values, "order": "flopy"}
    return table | ({"unit": unit} if (unit := str(array.attrs.get("units", ""))) not in ("", "1", "-") else {})


def _plain_copy(array: Any) -> Any:
    """Return a copy that the caller's later changes cannot reach, with NaN for the masked values of a masked array."""
    if np.ma.is_masked(array) and array.dtype.kind in "biuf":
        return np.array(array.astype(float).filled(np.nan))
    return np.array(array)
