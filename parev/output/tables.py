"""Writing and reading the CSV tables to which a run appends rows. Nothing here is collective."""

import codecs
import csv
import io
import os
import re
import zlib
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import numpy as np
from pydantic_core import to_json

from parev.arrays import Array
from parev.errors import CaseError
from parev.output.files import write_at, write_whole, writing

# A spreadsheet evaluates a cell that starts with =, +, - or @, unless an apostrophe comes first. A leading apostrophe
# is escaped in the same way, so that reading can always remove one.
_ESCAPED_PREFIXES = ("=", "+", "-", "@", "'")
_TEXT_COLUMNS = ("observation", "well", "probe", "control", "solute", "from", "to")
_CHUNK_BYTES = 1 << 22


def text_cell(text: str) -> str:
    """Return text as a CSV cell, quoted if necessary, that a spreadsheet will not evaluate as a formula."""
    text = "'" + text if text.lstrip().startswith(_ESCAPED_PREFIXES) else text
    return '"' + text.replace('"', '""') + '"' if re.search(r'[",;]|^\s|\s$', text) else text


def number_cells(values: Array) -> list[str]:
    """Return the shortest digits that read back exactly, and nothing for NaN. This is ten times faster than repr."""
    return to_json((values + 0.0).tolist()).decode()[1:-1].replace("NaN", "").split(",")


class Table:
    """A CSV file that is open for appending. `length` is its size in bytes, and `checksum` its CRC-32."""

    def __init__(self, path: Path, length: int) -> None:
        """Open or create the file, and keep only its first `length` bytes."""
        self._path = path
        self.length = length
        with writing(path):
            self._descriptor = os.open(path, os.O_WRONLY | os.O_CREAT, 0o666)
            os.ftruncate(self._descriptor, length)
            self.checksum = _checksum(path, length)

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
        self.checksum = zlib.crc32(data, self.checksum)

    def flush(self) -> None:
        """Force the appended rows onto the disk."""
        with writing(self._path):
            os.fsync(self._descriptor)

    def close(self) -> None:
        """Close the file."""
        os.close(self._descriptor)


def restore_table(path: Path, length: int, checksum: int | None) -> None:
    """Make sure that a table starts with the `length` bytes that a run wrote, or raise CaseError.

    Other line ends and a byte order mark are undone. Without a checksum, which the first release did not store, it
    is enough that a row ends there.
    """
    cure = "restore it, or start again with --overwrite"
    if not path.exists():
        raise CaseError(f"{path}: is missing or cut short; {cure}")
    with writing(path):
        if checksum is not None and _checksum(path, length) == checksum:
            return
        found = path.read_bytes()
    data = _plain(found).removesuffix(b"\n") + b"\n"
    if len(data) < length:
        raise CaseError(f"{path}: is missing or cut short, or has been changed since the run wrote it; {cure}")
    if not (data[:length].endswith(b"\n") if checksum is None else zlib.crc32(data[:length]) == checksum):
        raise CaseError(f"{path}: has been changed since the run wrote it; {cure}")
    if data != found:
        write_whole(path, data)


def parse_table(path: Path, data: bytes) -> dict[str, Array]:
    """Return the columns in a table's bytes, keyed by heading without the unit. Values keep the file's units.

    An incomplete last row is left out. Any other row that cannot be read is a CaseError that names `path`.
    """
    data = _plain(data)
    text = data[: data.rfind(b"\n") + 1].decode("utf-8", "replace")
    columns = {}
    try:
        rows = [row for row in csv.reader(io.StringIO(text, newline="")) if row]
        for n, row in enumerate(rows):
            if len(row) != len(rows[0]):
                raise ValueError(f"row {n + 1} has {len(row)} cells under {len(rows[0])} headings")
        for n, heading in enumerate(rows[0] if rows else ()):
            key = re.sub(r" \[[^\[\]]*\]$", "", heading)
            cells = [row[n] for row in rows[1:]]
            if key in _TEXT_COLUMNS:
                columns[key] = np.array([cell.removeprefix("'") for cell in cells], str)
            else:
                columns[key] = np.array([cell or "nan" for cell in cells], "datetime64[us]" if key == "date" else float)
    except (ValueError, csv.Error) as error:
        raise CaseError(
            f"{path}: has been changed since the run wrote it ({error}); restore it, or run the case again"
        ) from None
    return columns


def split_by(table: dict[str, Array], key: str) -> dict[str, dict[str, Array]]:
    """Split a table into one table for each name in column `key`, in order of first appearance."""
    names, first, group = np.unique(table.get(key, []), return_index=True, return_inverse=True)
    rows = np.split(np.argsort(group, kind="stable"), np.cumsum(np.bincount(group))[:-1])
    return {str(names[n]): {k: column[rows[n]] for k, column in table.items() if k != key} for n in np.argsort(first)}


def _plain(data: bytes) -> bytes:
    """Return text that another program has saved as UTF-8, with no byte order mark and with Unix line ends."""
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        data = data.decode("utf-16", "replace").encode()
    return re.sub(rb"\r+\n?", b"\n", data.removeprefix(codecs.BOM_UTF8))


def _checksum(path: Path, length: int) -> int:
    """Return the CRC-32 of a file's first bytes."""
    checksum = 0
    with path.open("rb") as file:
        for start in range(0, length, _CHUNK_BYTES):
            checksum = zlib.crc32(file.read(min(_CHUNK_BYTES, length - start)), checksum)
    return checksum
