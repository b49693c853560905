"""What an importer makes of another program's model: tables of a case, and a verdict on all else that it holds."""

from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from parev.case.input_file import KeyPath, Location


class Refusal(NamedTuple):
    """Something in a part that is taken, which would change the answer and is not applied."""

    location: Location
    name: str  # the keyword or package
    reason: str  # with the cure
    settled_by: tuple[KeyPath, ...] = ()  # it no longer matters if the case gives one of these keys, or ("well", NAME)

    def __str__(self) -> str:
        return f"{self.location.file}:{self.location.line}: {self.name}: {self.reason}"


@dataclass
class Imported:
    """The tables are unchecked, and in the model's own units."""

    name: str  # the model's main file, as messages name it
    files: list[Path]  # every file that was read
    written: str  # the main file, as the imported keys name it
    source: Any = None  # the parsed model, kept so that it is parsed only once
    stated_units: Collection[str] = ("length", "time")  # the others are only labels, which the case may change
    tables: dict[str, Any] = field(default_factory=dict)
    locations: dict[KeyPath, Location] = field(default_factory=dict)
    taken: dict[str, list[str]] = field(default_factory=dict)  # the names that were used, by part
    on_own_cells: list[str] = field(default_factory=list)  # the parts taken that lie on the model's own grid
    harmless: list[str] = field(default_factory=list)  # left, since they cannot change the answer
    not_taken: list[str] = field(default_factory=list)  # left, since their parts were not asked for
    replaced: list[str] = field(default_factory=list)  # not refused, since the case has keys in their place
    refusals: list[Refusal] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def put(self, path: tuple[str, ...], value: Any, location: Location) -> None:
        """Set a key, with the tables around it, and record where the model gives it."""
        table = self.tables
        for n, key in enumerate(path[:-1], 1):
            table = table.setdefault(key, {})
            self.locations.setdefault(path[:n], location)
        table[path[-1]] = value
        self.locations[path] = location

    def append(self, key: str, entry: dict[str, Any], location: Location) -> KeyPath:
        """Add an entry to an array of tables, such as "well", and return its path."""
        entries = self.tables.setdefault(key, [])
        entries.append(entry)
        path = (key, len(entries) - 1)
        self.locations.setdefault((key,), location)
        self.locations[path] = location
        return path

    def remove(self, key: str, names: Collection[str]) -> None:
        """Remove the entries with these names from an array of tables."""
        entries = self.tables.get(key, [])
        kept = [n for n, entry in enumerate(entries) if entry.get("name") not in names]
        if len(kept) == len(entries):
            return
        self.tables[key] = [entries[n] for n in kept]
        moved: dict[KeyPath, KeyPath] = {(key, old): (key, new) for new, old in enumerate(kept)}
        self.locations = {
            moved.get(path[:2], path[:2]) + path[2:]: location
            for path, location in self.locations.items()
            if path[0] != key or path[:2] in moved
        }
        if not kept:
            del self.tables[key]

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "source": None}
