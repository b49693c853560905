"""One import of a deck: what it is asked for, and what it has made so far."""

from collections.abc import Collection
from functools import cached_property
from typing import Any

import numpy as np

from parev.arrays import Array
from parev.case.imported import Imported, Refusal
from parev.case.input_file import KeyPath, Location
from parev.case.units import Units
from parev.formats.eclipse import Deck, Keyword, Record

_PHASES = ("OIL", "WATER", "GAS")


def location_of(source: Keyword | Record) -> Location:
    """Return the file and line of a keyword or record, as a case holds them."""
    return Location(str(source.location.file), source.location.line)


class DeckImport:
    """Numbers stay in the deck's units, which are also the case's."""

    def __init__(self, deck: Deck, written: str, parts: Collection[str]) -> None:
        self.deck = deck
        self.written = written  # the deck's path, as the case's keys give it
        self.parts = set(parts)
        self.units = Units(deck.units or "metric")
        self.imported = Imported(str(deck.path), list(deck.files), written, deck)
        self._refused: set[tuple[str, str]] = set()
        self._by_name: dict[str, list[Keyword]] = {}
        for keyword in deck.keywords:
            self._by_name.setdefault(keyword.name, []).append(keyword)
        self.phases = [name for name in _PHASES if name in self._by_name]
        self.has_one_liquid = self.phases in (["OIL"], ["WATER"])

    @property
    def phases_in_words(self) -> str:
        return " and ".join(", ".join(self.phases).lower().rsplit(", ", 1)) or "no phase"

    @cached_property
    def title(self) -> str:
        keyword = self.last("TITLE")
        records = keyword.records if keyword else []
        return " ".join(str(item) for record in records for item in record.items if item is not None).strip()

    def last(self, *names: str) -> Keyword | None:
        """Return the last keyword of the first of these names that the deck has."""
        return next((self._by_name[name][-1] for name in names if name in self._by_name), None)

    def first(self, *names: str) -> Keyword:
        """Return a keyword to point to: the first of these names that the deck has, or else its very first."""
        return next((self._by_name[name][0] for name in names if name in self._by_name), self.deck.keywords[0])

    def put(self, path: tuple[str, ...], value: Any, source: Keyword | Record) -> None:
        """Set a key of the case, located at a keyword or record."""
        self.imported.put(path, value, location_of(source))

    def array(self, name: str) -> dict[str, str]:
        """Return the field that reads one of the deck's arrays."""
        return {"file": self.written, "name": name}

    def refuse(self, source: Keyword | Record, name: str, reason: str, *settled_by: KeyPath) -> None:
        """Record a refusal. The same reason for the same keyword is given once, where it first applies."""
        if (name, reason) not in self._refused:
            self._refused.add((name, reason))
            self.imported.refusals.append(Refusal(location_of(source), name, reason, settled_by))

    def warn(self, source: Keyword | Record, name: str, text: str) -> None:
        """Record a warning about a keyword."""
        self.imported.warnings.append(f"{source.location}: {name}: {text}")

    def default(self, value: str, kind: str) -> float:
        """Return a quantity such as "1 atm" in the deck's units."""
        return float(f"{self.units.to_si(value, kind) / self.units.scale(kind):.12g}")

    def tables_in_use(self, keyword: Keyword, region: str) -> list[Record]:
        """Return a keyword's records for the regions that the array `region` names. An empty one repeats the last."""
        records: list[Record] = []
        for record in keyword.records:
            is_empty = all(item is None for item in record.items)
            records.append(records[-1] if is_empty and records else record)
        if len({tuple(record.items) for record in records}) < 2 or not self.deck.has(region):
            return records[:1]
        numbers = np.unique(np.nan_to_num(self.in_live_cells(region), nan=1))
        if numbers.max(initial=1) > len(records):
            reason = f"has {len(records)} records, but {region} goes up to {numbers.max():g}; give one for each region"
            self.refuse(keyword, keyword.name, reason)
        return [records[int(n) - 1] for n in numbers if 1 <= n <= len(records)] or records[:1]

    def in_live_cells(self, name: str) -> Array:
        """Return an array's values in the cells that ACTNUM does not remove."""
        nx, ny, _ = self.deck.shape
        columns = np.arange(nx * ny)
        return self.deck.values(name, columns)[self.deck.values("ACTNUM", columns) != 0]
