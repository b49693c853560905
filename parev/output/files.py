"""Atomic writing of files, so that a killed process or a full disk never leaves half a file under its real name.

A file is written under a temporary name and then renamed. Nothing here is collective.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from parev.errors import CaseError, OutputError
from parev.version import FORMAT_VERSION, VERSION

PARTIAL = ".partial"


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn an OSError in the `with` block into an OutputError that names `path`."""
    try:
        yield
    except OSError as error:
        cure = "free some space or choose another folder with -o; earlier results are whole, and --restart goes on"
        raise OutputError(f"{path}: cannot be written ({error.strerror or error}); {cure}") from None


def partial_name(path: Path) -> Path:
    """Return a new temporary path under which to write a file.

    No name comes twice, because an NFS client may go on mapping a name to the file that was renamed away from it.
    """
    return path.with_name(f"{path.name}.{os.urandom(4).hex()}{PARTIAL}")


def write_at(descriptor: int, data: bytes | memoryview, offset: int) -> None:
    """Write all of `data` to an open file at a byte offset, continuing after short writes."""
    view = memoryview(data).cast("B") if len(data) else memoryview(b"")
    while len(view):
        done = os.pwrite(descriptor, view[: 1 << 28], offset)
        view = view[done:]
        offset = offset + done


def publish(partial: Path, path: Path) -> None:
    """Rename a finished and flushed temporary file to `path`, and flush the folder."""
    partial.replace(path)
    with suppress(OSError):  # not every file system can flush a folder
        descriptor = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def discard_partial(partial: Path) -> None:
    """Remove a temporary file, if it is still there."""
    with suppress(OSError):
        partial.unlink()


def write_whole(path: Path, content: str | bytes) -> None:
    """Write a file atomically. Text is encoded as UTF-8."""
    partial = partial_name(path)
    try:
        with writing(path):
            with partial.open("wb") as file:
                file.write(content.encode("utf-8", "replace") if isinstance(content, str) else content)
                file.flush()
                os.fsync(file.fileno())
            publish(partial, path)
    finally:
        discard_partial(partial)


def check_version(path: Path, version: int) -> None:
    """Raise CaseError if a file's format version is newer than this parev can read."""
    if version > FORMAT_VERSION:
        raise CaseError(
            f"{path}: has format version {version}, from a newer parev; parev {VERSION} reads up to version"
            f" {FORMAT_VERSION}, so upgrade it"
        )
