"""Reads a case file in TOML, and finds the line of each of its keys."""

import re
import tomllib
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from parev.case import limits
from parev.case.input_file import InputFile, KeyPath, Location, normalize
from parev.errors import CaseError
from parev.formats.text import open_text

_STRING = r'"""(?:\\.|[^\\])*?"{3,5}|' + r"'''.*?'{3,5}|" + r'"(?:\\.|[^"\\\n])*"|' + r"'[^'\n]*'"
_TOKEN = re.compile(rf"""{_STRING}|#[^\n]*|[\n\[\]{{}},=.]|[^\s\[\]{{}},=.#"']+""", re.DOTALL)
_FILE_VALUE = re.compile(r'(\b(?:file|eclipse|modflow)\s*=\s*")([^"\n]*)(?=")', re.IGNORECASE)


def read(path: Path) -> InputFile:
    """Parse a case file into its raw tables. Raise CaseError if it cannot be read, or is not TOML."""
    with open_text(path) as file:
        text = file.read(limits.CASE_BYTES + 1)
    if len(text) > limits.CASE_BYTES:
        raise CaseError(f"{path}: is over {limits.CASE_BYTES} characters; keep fields in files of their own")
    return parse(text, path)


def parse(text: str, path: Path) -> InputFile:
    """Parse the text of the case file at `path`. Raise CaseError if it is not TOML."""
    # TOML would take the \r of "data\rock.inc" for a carriage return.
    text = _FILE_VALUE.sub(lambda m: m[1] + re.sub(r"\\\\|\\(?!u[0-9a-fA-F]{4})", "/", m[2]), text)
    text = text.rstrip("\x1a\0")
    try:
        tables = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise CaseError(_syntax_error(path, text, error)) from None
    name = str(path)
    return InputFile(name, path.absolute().parent, normalize(tables, name), path, partial(_locate_keys, name, text))


def _locate_keys(name: str, text: str) -> dict[KeyPath, Location]:
    """Return the line on which each key, table and list entry first appears."""
    locations: dict[KeyPath, Location] = {}
    for path, line in _keys_with_lines(text):
        location = Location(name, line)
        for n in range(len(path)):
            locations.setdefault(path[: n + 1], location)
    return locations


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
    """Yield the path and line of each key, table and list entry in valid TOML. tomllib keeps no positions."""
    line = 1
    header_brackets = 0  # 1 within [table], 2 within [[list of tables]]
    in_value = False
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
            header_brackets += 1
        elif token == "]" and not in_value:
            if words:
                table = ()
                for n, word in enumerate(words, 1):
                    table += (word,)
                    if n == len(words) and header_brackets == 2:
                        entries[table] = entries.get(table, -1) + 1
                    table += (entries[table],) if table in entries else ()
                yield table, line
            words = []
            header_brackets = 0
        elif token == "=":
            value = (nested[-1][0] if nested else table) + tuple(words)
            words = []
            in_value = True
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
