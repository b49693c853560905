"""CSV tables that grow as the run goes."""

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

# A spreadsheet would run a cell that starts so as a formula. An apostrophe before it makes it text.
_GUARDED = ("=", "+", "-", "@", "'")
_TEXT_COLUMNS = ("well", "probe", "control")


def text_cell(text: str) -> str:
    text = "'" + text if text.lstrip().startswith(_GUARDED) else text
    return '"' + text.replace('"', '""') + '"' if re.search(r'[",;]|^\s|\s$', text) else text


class Table:
    def __init__(self, path: Path, length: int) -> None:
        """Goes on from the first `length` bytes of the file."""
        self._path = path
        self.length = length
        with writing(path):
            self._descriptor = os.open(path, os.O_WRONLY | os.O_CREAT, 0o666)
            os.ftruncate(self._descriptor, length)

    def append(self, rows: Iterable[str]) -> None:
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
        with writing(self._path):
            os.fsync(self._descriptor)

    def close(self) -> None:
        os.close(self._descriptor)


def read_table(path: Path) -> dict[str, Array]:
    """The columns, keyed without their units. A last row that is still being written is left out."""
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
    """One table for each name in a column, in order of appearance."""
    names, first, group = np.unique(table.get(key, []), return_index=True, return_inverse=True)
    rows = np.split(np.argsort(group, kind="stable"), np.cumsum(np.bincount(group))[:-1])
    return {str(names[n]): {k: column[rows[n]] for k, column in table.items() if k != key} for n in np.argsort(first)}
