"""A store for the arrays of a long run, which keeps only so many of them in memory."""

import tempfile
from pathlib import Path
from typing import IO

import numpy as np

from parev.arrays import Array
from parev.output.files import writing

MOST_BYTES = 1 << 29  # on each rank


class Spool:
    """The arrays beyond `MOST_BYTES` go into a nameless file in a folder, or in the system's temporary one."""

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder or Path(tempfile.gettempdir())
        self._entries: list[Array | int] = []  # each an array, or its place in the file
        self._bytes = 0
        self._file: IO[bytes] | None = None

    def put(self, values: Array) -> int:
        """Store a copy of an array, and return its number."""
        self._bytes += values.nbytes
        if self._bytes <= MOST_BYTES:
            self._entries.append(values.copy())
        else:
            with writing(self._folder):
                self._file = self._file or tempfile.TemporaryFile(dir=self._folder)  # noqa: SIM115
                self._entries.append(self._file.seek(0, 2))
                np.save(self._file, values)
        return len(self._entries) - 1

    def __getitem__(self, number: int) -> Array:
        """Return an array, which must not be changed."""
        entry = self._entries[number]
        if isinstance(entry, np.ndarray):
            return entry
        assert self._file
        self._file.seek(entry)
        return np.load(self._file)

    def close(self) -> None:
        self._entries.clear()
        if self._file:
            self._file.close()
