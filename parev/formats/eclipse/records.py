"""Keywords and their records, each with its place in the file."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, overload

from parev.errors import CaseError

_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eEdD][+-]?[0-9]+)?")
_ITEM = re.compile(r"""(?=[^\s,])(?:([0-9]{1,18})?(\*))?(?:'([^']*)'|"([^"]*)"|([^\s,]+))?""")
MAX_ITEMS = 2_000_000


class Location(NamedTuple):
    """A line of a file, counted from 1. It prints as file:line."""

    file: Path
    line: int

    def __str__(self) -> str:
        return f"{self.file}:{self.line}"


@dataclass(eq=False)
class Record:
    """The items before one slash, with repeats expanded. A defaulted item is None. Items are numbered from 1."""

    keyword: str
    location: Location
    items: list[str | None] = field(default_factory=list)

    def extend(self, text: str) -> None:
        """Add the items on one line."""
        for found in _ITEM.finditer(text):
            count, star, single, double, word = found.groups()
            if word and word[0] in "'\"":
                raise self.error(f"the quote in {word[:40]} does not end on its line; close it")
            if star and word and not count:
                word = found[0]  # a pattern of names
            repeats = int(count or 1)
            if not repeats or len(self.items) + repeats > MAX_ITEMS:
                raise self.error(f"the repeat count in '{found[0][:40]}' is out of range; correct it")
            quoted = double if single is None else single
            self.items += [word if quoted is None else quoted.strip()] * repeats

    def error(self, text: str) -> CaseError:
        """Return an error that names the file, the line and the keyword."""
        return CaseError(f"{self.location}: {self.keyword}: {text}")

    @overload
    def text(self, n: int, default: str) -> str: ...
    @overload
    def text(self, n: int, default: None = None) -> str | None: ...
    def text(self, n: int, default: str | None = None) -> str | None:
        """Return an item as written, without quotes."""
        item = self.items[n - 1] if n <= len(self.items) else None
        return default if item is None else item

    @overload
    def number(self, n: int, default: float) -> float: ...
    @overload
    def number(self, n: int, default: None = None) -> float | None: ...
    def number(self, n: int, default: float | None = None) -> float | None:
        """Return an item as a finite number."""
        item = self.text(n)
        if item is None:
            return default
        if not _NUMBER.fullmatch(item) or math.isinf(value := float(item.lower().replace("d", "e"))):
            raise self.error(f"item {n}, '{item[:40]}', is not a number; correct it, or add a missing slash")
        return value

    @overload
    def integer(self, n: int, default: int) -> int: ...
    @overload
    def integer(self, n: int, default: None = None) -> int | None: ...
    def integer(self, n: int, default: int | None = None) -> int | None:
        """Return an item as a whole number."""
        value = self.number(n)
        if value is None:
            return default
        if not value.is_integer() or abs(value) > 2**53:
            raise self.error(f"item {n}, '{self.text(n)}', is not a whole number; correct it")
        return int(value)

    def required(self, n: int) -> str:
        """Return an item that has no default, as written."""
        if not (item := self.text(n)):
            raise self.error(f"item {n} has no default; give it")
        return item

    def required_number(self, n: int, lowest: float = -math.inf) -> float:
        """Return an item that has no default, as a number."""
        self.required(n)
        if (value := self.number(n, 0)) < lowest:
            raise self.error(f"item {n} is {value:g}; give {lowest:g} or more")
        return value

    def choice(self, n: int, choices: Sequence[str], default: str | None = None) -> str:
        """Return an item in upper case, which must be one of the choices."""
        item = (self.text(n) or default or self.required(n)).upper()
        if item not in choices:
            raise self.error(f"item {n} is '{item[:40]}'; use {', '.join(choices)}")
        return item

    def check_length(self, most: int) -> None:
        """Refuse a record with too many items, as comes of a missing slash."""
        if any(item is not None for item in self.items[most:]):
            raise self.error(f"the record has {len(self.items)} items, but takes {most}; end each with a slash")


@dataclass(eq=False)
class Keyword:
    """One use of a keyword. A list's closing slash is not among its records, and a cell array has none."""

    name: str
    section: str
    location: Location
    records: list[Record] = field(default_factory=list)

    def error(self, text: str) -> CaseError:
        """Return an error that names the file, the line and the keyword."""
        return CaseError(f"{self.location}: {self.name}: {text}")


class Refusal(NamedTuple):
    """A keyword that cannot be applied, and why. It prints as a message."""

    keyword: Keyword
    reason: str

    def __str__(self) -> str:
        return str(self.keyword.error(self.reason))


class UnsupportedError(Exception):
    """Valid input that is not applied. The message is the reason for refusing the keyword being read."""
