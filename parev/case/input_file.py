"""A case as it was written: its raw tables, and the line of each key."""

import re
import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike, fspath
from pathlib import Path
from typing import Any

import numpy as np

from parev.case import limits
from parev.errors import CaseError
from parev.formats.text import open_text

KeyPath = tuple[str | int, ...]

_DEEPEST = 30
_STRING = r'"""(?:\\.|[^\\])*?"{3,5}|' + r"'''.*?'{3,5}|" + r'"(?:\\.|[^"\\\n])*"|' + r"'[^'\n]*'"
_TOKEN = re.compile(rf"""{_STRING}|#[^\n]*|[\n\[\]{{}},=.]|[^\s\[\]{{}},=.#"']+""", re.DOTALL)
_FILE_VALUE = re.compile(r'(\bfile\s*=\s*")([^"\n]*)(?=")', re.IGNORECASE)


@dataclass
class InputFile:
    name: str
    folder: Path
    tables: dict[str, Any]
    text: str = ""
    overridden: list[KeyPath] = field(default_factory=list)

    @classmethod
    def from_file(cls, path: Path) -> "InputFile":
        with open_text(path) as file:
            text = file.read(limits.CASE_BYTES + 1)
        if len(text) > limits.CASE_BYTES:
            raise CaseError(f"{path}: is over {limits.CASE_BYTES} characters; keep fields in files of their own")
        # TOML would take the \r of "data\rock.inc" for a carriage return.
        text = _FILE_VALUE.sub(lambda m: m[1] + re.sub(r"\\\\|\\(?!u[0-9a-fA-F]{4})", "/", m[2]), text)
        text = text.rstrip("\x1a\0")
        try:
            tables = tomllib.loads(text)
        except (ValueError, RecursionError) as error:
            raise CaseError(_syntax_error(path, text, error)) from None
        return cls(str(path), path.absolute().parent, plain(tables, str(path)), text)

    def place(self, *path: str | int) -> str:
        """The file, line and key, as an error message starts."""
        key = self._key(path)
        if any(path[: len(set_path)] == set_path for set_path in self.overridden):
            return f"{self.name}: {key} (set by an override)"
        line = next((self._lines[path[:n]] for n in range(len(path), 0, -1) if path[:n] in self._lines), None)
        return f"{self.name}{f':{line}' if line else ''}{f': {key}' if key else ''}"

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
    def _lines(self) -> dict[KeyPath, int]:
        lines: dict[KeyPath, int] = {}
        for path, line in _keys_with_lines(self.text):
            for n in range(len(path)):
                lines.setdefault(path[: n + 1], line)
        return lines


def plain(value: Any, name: str, depth: int = 0) -> Any:
    """A copy in the types that TOML gives, with keys in lower case. Arrays stay as they are."""
    if depth > _DEEPEST:
        raise CaseError(f"{name}: tables or lists nest more than {_DEEPEST} deep; flatten them")
    if isinstance(value, Mapping):
        table = {str(key).lower(): plain(item, name, depth + 1) for key, item in value.items()}
        if len(table) < len(value):
            twice = next(key for key in table if sum(str(other).lower() == key for other in value) > 1)
            raise CaseError(f"{name}: the key '{twice}' is written in two letter cases; use one")
        for key, item in table.items():
            if key in _LISTS and isinstance(item, np.ndarray):
                table[key] = item.tolist()
        if isinstance(table.get("widths"), dict):
            table["widths"] = {axis: np.array(widths, object).tolist() for axis, widths in table["widths"].items()}
        return {key: item for key, item in table.items() if item is not None}
    if isinstance(value, list | tuple | range):
        return [item.tolist() if isinstance(item, np.ndarray) else plain(item, name, depth + 1) for item in value]
    if isinstance(value, PathLike):
        return fspath(value)
    return value.item() if isinstance(value, np.generic) else value


_LISTS = {"lower", "upper", "cells", "ratio", "at", "depths", "path", "gravity", "times", "table_times", "layers"}


def _syntax_error(path: Path, text: str, error: Exception) -> str:
    found = re.search(r" \(at line (\d+), column \d+\)", str(error))
    if not found:
        return f"{path}: this is not valid TOML ({str(error)[:200]}); close each bracket and quote"
    line = text.split("\n")[int(found[1]) - 1].strip()
    cure = "correct the line; text, and numbers with units, go in quotes"
    if re.search(r"=\s*-?\d+,\d", line):
        cure = "write decimals with a point"
    elif re.search("[“”‘’\xa0]", line):
        cure = "use plain quotes and spaces, not a word processor's"
    elif "overwrite" in str(error) or "twice" in str(error):
        cure = "give each key and table once"
    return f"{path}:{found[1]}: this is not valid TOML ({str(error)[: found.start()]}): {line[:80]!r}; {cure}"


def _keys_with_lines(text: str) -> Iterator[tuple[KeyPath, int]]:
    """Walks valid TOML for the positions that tomllib does not keep."""
    line, in_header, in_value = 1, 0, False
    table: KeyPath = ()
    value: KeyPath = ()
    words: list[str] = []
    entries: dict[KeyPath, int] = {}  # the latest index of each list of tables
    nested: list[list[Any]] = []  # each open list or inline table: its path, and a list's index
    for token in _TOKEN.findall(text):
        if token == "\n":
            in_value = in_value and bool(nested)
        elif token[0] == "#" or token == ".":
            pass
        elif token == "[" and not in_value:
            in_header += 1
        elif token == "]" and not in_value:
            if words:
                table = ()
                for n, word in enumerate(words, 1):
                    table += (word,)
                    if n == len(words) and in_header == 2:
                        entries[table] = entries.get(table, -1) + 1
                    table += (entries[table],) if table in entries else ()
                yield table, line
            words, in_header = [], 0
        elif token == "=":
            value, words, in_value = (nested[-1][0] if nested else table) + tuple(words), [], True
            yield value, line
        elif token in ("]", "}"):
            nested.pop()
            in_value = True
        elif token == ",":
            in_value = nested[-1][1] is not None
            if in_value:
                nested[-1][1] += 1
        elif in_value:
            if nested and nested[-1][1] is not None:
                value = (*nested[-1][0], nested[-1][1])
                yield value, line
            if token in ("[", "{"):
                nested.append([value, 0 if token == "[" else None])
                in_value = token == "["
        else:
            words.append(token.strip("\"'").lower())
        line += token.count("\n")
