"""What a results folder held at one moment, so that later reading never mixes in another run. Not collective."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from parev.arrays import Array
from parev.errors import CaseError
from parev.output.folder import TABLES, Folder
from parev.output.hdf5 import open_file
from parev.output.tables import parse_table

_SMALL_TABLE_BYTES = 1 << 20  # up to this size a table is read at once, and so outlives its folder


def new_run_id() -> str:
    """Return a value for the summary's `run_id`, which changes whenever results are removed from a folder."""
    return os.urandom(8).hex()


class Snapshot:
    """The summary, the rows and the stored times that a folder has now. What is added later is not seen."""

    def __init__(self, folder: Folder) -> None:
        self._folder = folder
        self.summary = folder.read_summary()
        self._run_id = self.summary.get("run_id", "")
        self.fields = folder.stored_fields()
        self._lengths = dict.fromkeys(TABLES, 0)
        self._small_tables: dict[str, bytes] = {}
        for name in TABLES:
            with suppress(OSError):
                self._lengths[name] = folder.table(name).stat().st_size
                if self._lengths[name] <= _SMALL_TABLE_BYTES:
                    self._small_tables[name] = folder.table(name).read_bytes()

    def table(self, name: str) -> dict[str, Array]:
        """Return the columns of one of `TABLES`, or an empty dict if it had no file."""
        path = self._folder.table(name)
        data = self._small_tables.get(name, b"")
        if name not in self._small_tables and self._lengths[name]:
            with self._same_run(), path.open("rb") as file:
                data = file.read(self._lengths[name])
        return parse_table(path, data)

    @contextmanager
    def open(self, path: Path) -> Iterator[Any]:
        """Open one of the folder's HDF5 files. Raise CaseError if it may now be another run's."""
        with self._same_run(), open_file(path) as file:
            yield file

    @contextmanager
    def _same_run(self) -> Iterator[None]:
        # A run changes the summary before any other file, so one look after reading is enough.
        try:
            yield
        finally:
            summary = self._folder.read_summary()
            if not summary or summary.get("run_id", "") != self._run_id:
                raise CaseError(
                    f"{self._folder.path}: has been written again or removed since these results were opened; give"
                    " each run its own folder, or open the new results with parev.Results"
                ) from None
