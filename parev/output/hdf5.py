"""HDF5 files that all ranks write at once, with any build of h5py.

Rank 0 writes the file's metadata, and each rank then writes its slab of each array directly at its byte offset. The
HDF5 library makes no collective call and does not write to disk itself, so it cannot hang a run, or crash when the disk
is full.
"""

import fcntl
import io
import json
import os
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from parev.arrays import Array
from parev.errors import CaseError
from parev.memory import make_room
from parev.output.files import check_version, discard_partial, partial_name, publish, write_at, writing
from parev.parallel.communicator import Communicator
from parev.parallel.natural_order import NaturalOrder
from parev.version import VERSION

_HEADER_BYTES = 512  # the size of HDF5's user block, in which the checksum is stored
_CHECKSUM_CHUNK_BYTES = 1 << 22


@dataclass(frozen=True)
class Slab:
    """One rank's consecutive rows of a distributed array, starting at row `start`. `kind` is the dtype.

    `rows` computes them and may be collective. It is called only when the array is written, to save memory.
    """

    shape: tuple[int, ...]  # of the whole array
    kind: Any
    start: int
    rows: Callable[[], Array]


def ordered_slab(order: NaturalOrder, values: Callable[[], Array], kind: Any = float, *tail: int) -> Slab:
    """Return the slab of an array whose rows each rank computes for its own items, and `order` sorts."""
    return Slab((order.total, *tail), kind, order.start, lambda: order.to_slab(values()))


class _WriteRecorder(io.RawIOBase):
    """A file object that records what HDF5 writes and at which offsets, without allocating the arrays."""

    def __init__(self) -> None:
        self.pieces: list[tuple[int, bytes]] = []
        self.size = 0
        self._position = 0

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
    comm: Communicator,
    path: Path,
    version: int,
    attributes: Mapping[str, Any],
    items: Mapping[str, Any],
    checksum: bool = False,
) -> None:
    """Write an HDF5 file of a format `version` atomically. Collective.

    Each item is a `Slab`, a small array that every rank has, or a dict, which is stored as JSON text. With `checksum`,
    the file gets a header that `is_whole` can verify.
    """
    attributes = {"format_version": version, "parev_version": VERSION, **attributes}
    partial = comm.broadcast(partial_name(path))
    longest = max((item.shape[0] for item in items.values() if isinstance(item, Slab)), default=0) // comm.size
    try:
        make_room(longest)
        offsets = comm.on_root(lambda: _lay_out(partial, path, attributes, items))
        for name, item in items.items():
            if isinstance(item, Slab):
                rows = np.ascontiguousarray(item.rows(), item.kind)
                with comm.synchronize_errors(), writing(path):
                    if len(rows):
                        _write_rows(partial, rows, offsets[name] + item.start * rows[0].nbytes, comm.size > 1)
                del rows  # so that two arrays are never in memory at once
                make_room(longest)
        with comm.synchronize_errors(), writing(path), partial.open("r+b") as file:
            os.fsync(file.fileno())
        header = _header(comm, partial) if checksum else b""
        comm.on_root(lambda: _finish(partial, path, header))
    finally:
        if comm.rank == 0:
            discard_partial(partial)


def _lay_out(partial: Path, path: Path, attributes: Mapping[str, Any], items: Mapping[str, Any]) -> dict[str, int]:
    """Write the temporary file with everything but the slabs, and return the byte offset of each slab's array."""
    recorder = _WriteRecorder()
    offsets = {}
    # Version 1.8 of the format checks its own metadata, so that damage gives an error rather than a crash.
    with h5py.File(recorder, "w", libver=("v108", "v108"), userblock_size=_HEADER_BYTES) as file:
        for key, value in attributes.items():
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
    with writing(path), partial.open("wb") as target:
        for offset, data in recorder.pieces:
            write_at(target.fileno(), data, offset)
        target.truncate(recorder.size)
    return offsets


def _write_rows(path: Path, rows: Array, offset: int, shared: bool) -> None:
    with path.open("r+b") as file:
        if shared:
            # On NFS, the lock stops clients from overwriting each other with stale pages. Some systems have no locks.
            with suppress(OSError):
                fcntl.lockf(file, fcntl.LOCK_EX, rows.nbytes, offset)
        write_at(file.fileno(), rows.data, offset)


def _finish(partial: Path, path: Path, header: bytes) -> None:
    with writing(path):
        if header:
            with partial.open("r+b") as file:
                write_at(file.fileno(), header, 0)
                os.fsync(file.fileno())
        publish(partial, path)


def _header(comm: Communicator, path: Path) -> bytes:
    """Return the header with the size and checksum of a file's current contents. Collective.

    Each rank reads a part of the file.
    """
    size = comm.on_root(lambda: path.stat().st_size)
    sums = np.zeros(max(-((_HEADER_BYTES - size) // _CHECKSUM_CHUNK_BYTES), 1), "<i8")
    with comm.synchronize_errors(), path.open("rb") as file:
        for n in range(comm.rank, len(sums), comm.size):
            sums[n] = zlib.crc32(
                os.pread(file.fileno(), _CHECKSUM_CHUNK_BYTES, _HEADER_BYTES + n * _CHECKSUM_CHUNK_BYTES)
            )
    checksum = zlib.crc32(comm.sum(sums).data)
    return f"parev checkpoint, {size} bytes, checksum {checksum:08x}\n".encode().ljust(_HEADER_BYTES, b"\0")


def is_whole(comm: Communicator, path: Path) -> bool:
    """Return whether a file can be read and matches its stored checksum. Collective."""

    def stored_header() -> bytes:
        with suppress(OSError), path.open("rb") as file:
            return file.read(_HEADER_BYTES)
        return b""

    stored = comm.on_root(stored_header)
    return bool(stored) and stored == _header(comm, path)


@contextmanager
def open_file(path: Path) -> Iterator[Any]:
    """Open a results file for reading, check its format version, and yield the `h5py.File`. Not collective.

    HDF5 gets a Python file. It then takes no lock, and cannot clash with another opening of the file in this process.
    """
    with ExitStack() as opened:
        try:
            file = opened.enter_context(h5py.File(opened.enter_context(path.open("rb")), "r"))
            version = int(file.attrs["format_version"])
        except (OSError, KeyError, RuntimeError, ValueError, TypeError, OverflowError) as error:
            reason = getattr(error, "strerror", None) or error
            raise DamagedFile(f"{path}: is missing or damaged ({reason}); restore it, or run the case again") from None
        check_version(path, version)
        yield file


class DamagedFile(CaseError):
    """A results file is missing or cannot be read."""


def read_json(file: Any, name: str) -> Any:
    """Return the dict that `write_file` stored under `name` in an open file."""
    return json.loads(file[name][()])
