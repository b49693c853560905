"""HDF5 files that all ranks write at once, with any build of h5py.

Rank 0 lays the file out, and each rank writes its slab of each array straight to its place. HDF5 itself makes no
collective call and never meets a full disk, so neither can hang or crash a run.
"""

import fcntl
import io
import json
import os
import zlib
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from parev.arrays import Array
from parev.errors import CaseError
from parev.output.files import check_version, discard_partial, partial_name, publish, write_at, writing
from parev.parallel.communicator import Communicator
from parev.version import FORMAT_VERSION, VERSION

_HEADER = 512  # HDF5's user block, which holds the checksum
_CHECKED_AT_ONCE = 1 << 22


@dataclass(frozen=True)
class Slab:
    """A rank's consecutive rows of an array. They are made, collectively, only when their turn comes."""

    shape: tuple[int, ...]  # of the whole array
    kind: Any
    start: int
    rows: Callable[[], Array]


class _Sketch(io.RawIOBase):
    """Notes what HDF5 writes, leaving holes for the arrays."""

    def __init__(self) -> None:
        self.pieces: list[tuple[int, bytes]] = []
        self.size = self._position = 0

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self.size)[whence]
        return self._position

    def write(self, data: Any) -> int:
        self.pieces.append((self._position, bytes(data)))
        self._position += len(self.pieces[-1][1])
        self.size = max(self.size, self._position)
        return len(self.pieces[-1][1])

    def readinto(self, buffer: Any) -> int:
        return 0

    def truncate(self, size: int | None = None) -> int:
        self.size = max(self.size, size or 0)
        return self.size


def write_file(
    comm: Communicator, path: Path, attributes: Mapping[str, Any], items: Mapping[str, Any], checksum: bool = False
) -> None:
    """Collective. Items are slabs, small arrays that every rank has, or dicts, which are stored as JSON text."""
    try:
        offsets = comm.on_root(lambda: _lay_out(path, attributes, items))
        for name, item in items.items():
            if isinstance(item, Slab):
                rows = np.ascontiguousarray(item.rows(), item.kind)
                with comm.synchronize_errors(), writing(path):
                    if len(rows):
                        _write_rows(
                            partial_name(path), rows, offsets[name] + item.start * rows[0].nbytes, comm.size > 1
                        )
        with comm.synchronize_errors(), writing(path), partial_name(path).open("r+b") as file:
            os.fsync(file.fileno())
        header = _header(comm, partial_name(path)) if checksum else b""
        comm.on_root(lambda: _finish(path, header))
    finally:
        if comm.rank == 0:
            discard_partial(path)


def _lay_out(path: Path, attributes: Mapping[str, Any], items: Mapping[str, Any]) -> dict[str, int]:
    sketch = _Sketch()
    offsets = {}
    # Version 1.8 of the format checks its own metadata, so that damage gives an error rather than a crash.
    with h5py.File(sketch, "w", libver=("v108", "v108"), userblock_size=_HEADER) as file:
        for key, value in {"format_version": FORMAT_VERSION, "parev_version": VERSION, **attributes}.items():
            file.attrs[key] = np.bytes_(value) if isinstance(value, str) else value
        for name, item in items.items():
            if isinstance(item, Slab):
                properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
                properties.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
                properties.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
                offsets[name] = file.create_dataset(name, item.shape, item.kind, dcpl=properties).id.get_offset()
            elif isinstance(item, dict):
                text = json.dumps(item, ensure_ascii=False).encode("utf-8", "replace")
                file[name] = np.array(text, h5py.string_dtype("utf-8", len(text)))
            else:
                file[name] = item
    with writing(path), partial_name(path).open("wb") as target:
        for offset, data in sketch.pieces:
            write_at(target.fileno(), data, offset)
        target.truncate(sketch.size)
    return offsets


def _write_rows(path: Path, rows: Array, offset: int, shared: bool) -> None:
    with path.open("r+b") as file:
        if shared:
            # On NFS the lock keeps clients from writing stale pages over each other. Elsewhere it may not exist.
            with suppress(OSError):
                fcntl.lockf(file, fcntl.LOCK_EX, rows.nbytes, offset)
        write_at(file.fileno(), rows.data, offset)


def _finish(path: Path, header: bytes) -> None:
    with writing(path):
        if header:
            with partial_name(path).open("r+b") as file:
                write_at(file.fileno(), header, 0)
                os.fsync(file.fileno())
        publish(path)


def _header(comm: Communicator, path: Path) -> bytes:
    """The header that a file's present bytes call for. The ranks share the reading."""
    size = comm.on_root(lambda: path.stat().st_size)
    sums = np.zeros(max(-((_HEADER - size) // _CHECKED_AT_ONCE), 1), "<i8")
    with comm.synchronize_errors(), path.open("rb") as file:
        for n in range(comm.rank, len(sums), comm.size):
            sums[n] = zlib.crc32(os.pread(file.fileno(), _CHECKED_AT_ONCE, _HEADER + n * _CHECKED_AT_ONCE))
    return f"parev checkpoint, {size} bytes, checksum {zlib.crc32(comm.sum(sums).data):08x}\n".encode().ljust(
        _HEADER, b"\0"
    )


def is_whole(comm: Communicator, path: Path) -> bool:
    """Collective. Whether a file still fits its checksum."""

    def stored_header() -> bytes:
        with suppress(OSError), path.open("rb") as file:
            return file.read(_HEADER)
        return b""

    stored = comm.on_root(stored_header)
    return bool(stored) and stored == _header(comm, path)


def open_file(path: Path) -> Any:
    """Opens one of our files for reading. They never change once written, and so need no lock."""
    try:
        file = h5py.File(path, "r", locking=False)
        version = int(file.attrs["format_version"])
    except (OSError, KeyError, RuntimeError, ValueError, TypeError):
        raise DamagedFile(f"{path}: is missing or damaged; restore it, or run the case again") from None
    try:
        check_version(path, version)
    except CaseError:
        file.close()
        raise
    return file


class DamagedFile(CaseError):
    pass


def read_json(file: Any, name: str) -> Any:
    return json.loads(file[name][()])
