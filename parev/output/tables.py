"""Writing and reading the CSV tables to which a run appends rows. Nothing here is collective."""

import csv
import io
import os
import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import numpy as np

from parev.arrays import Array
from parev.output.files import write_at, writing

# A spreadsheet evaluates a cell that starts with =, +, - or @, unless an apostrophe comes first. A leading apostrophe
# is escaped in the same way, so that reading can always remove one.
_ESCAPED_PREFIXES = ("=", "+", "-", "@", "'")
_TEXT_COLUMNS = ("well", "probe", "control")


def text_cell(text: str) -> str:
    """Return text as a CSV cell, quoted if necessary, that a spreadsheet will not evaluate as a formula."""
    text = "'" + text if text.lstrip().startswith(_ESCAPED_PREFIXES) else text
    return '"' + text.replace('"', '""') + '"' if re.search(r'[",;]|^\s|\s$', text) else text


class Table:
    """A CSV file that is open for appending. `length` is its size in bytes."""

    def __init__(self, path: Path, length: int) -> None:
        """Open or create the file, and keep only its first `length` bytes."""
        self._path = path
        self.length = length
        with writing(path):
            self._descriptor = os.open(path, os.O_WRONLY | os.O_CREAT, 0o666)
            os.ftruncate(self._descriptor, length)

    def append(self, rows: Iterable[str]) -> None:
        """Append rows, each of which ends in a newline. If writing fails, truncate the file to its previous length."""
        data = "".join(rows).encode()
        with writing(self._path):
            try:
                write_at(self._descriptor, data, self.length)
            except OSError:
                with suppress(OSError):
                    os.ftruncate(self._descriptor, self.length)
                raise
        self.length += len(data)

    def flush(self) -> None:
        """Force the appended rows onto the disk."""
        with writing(self._path):
            os.fsync(self._descriptor)

    def close(self) -> None:
        """Close the file."""
        os.close(self._descriptor)


def read_table(path: Path) -> dict[str, Array]:
    """Return a table's columns, keyed by heading without the unit. Values keep the file's units.

    An incomplete last row is left out, and a missing file gives an empty dict.
    """
    data = path.read_bytes() if path.exists() else b""
    rows = list(csv.reader(io.StringIO(data[: data.rfind(b"\n") + 1].decode("utf-8-sig", "replace"), newline="")))
    columns = {}
    for n, heading in enumerate(rows[0] if rows else ()):
        key = re.sub(r" \[[^\[\]]*\]$", "", heading)
        cells = [row[n] for row in rows[1:] if len(row) == len(rows[0])]
        if key in _TEXT_COLUMNS:
            columns[key] = np.array([cell.removeprefix("'") for cell in cells], str)
        else:
            columns[key] = np.array([cell or "nan" for cell in cells], "datetime64[us]" if key == "date" else float)
    return columns


def split_by(table: dict[str, Array], key: str) -> dict[str, dict[str, Array]]:
    """Split a table into one table for each name in column `key`, in order of first appearance."""
    names, first, group = np.unique(table.get(key, []), return_index=True, return_inverse=True)
    rows = np.split(np.argsort(group, kind="stable"), np.cumsum(np.bincount(group))[:-1])
    return {str(names[n]): {k: column[rows[n]] for k, column in table.items() if k != key} for n in np.argsort(first)}
