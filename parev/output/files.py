"""Files that are whole or absent, whenever the process is killed or the disk fills."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from parev.errors import CaseError, OutputError
from parev.version import FORMAT_VERSION, VERSION

PARTIAL = ".partial"


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cure = "free some space or choose another folder with -o; earlier results are whole, and --restart goes on"
        raise OutputError(f"{path}: cannot be written ({error.strerror or error}); {cure}") from None


def partial_name(path: Path) -> Path:
    return path.with_name(path.name + PARTIAL)


def write_at(descriptor: int, data: bytes | memoryview, offset: int) -> None:
    view = memoryview(data).cast("B") if len(data) else memoryview(b"")
    while len(view):
        done = os.pwrite(descriptor, view[: 1 << 28], offset)
        view = view[done:]
        offset = offset + done


def publish(path: Path) -> None:
    """Gives a finished, flushed file its real name."""
    partial_name(path).replace(path)
    with suppress(OSError):  # not every file system can flush a folder
        descriptor = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def discard_partial(path: Path) -> None:
    with suppress(OSError):
        partial_name(path).unlink()


def write_whole(path: Path, content: str | bytes) -> None:
    try:
        with writing(path):
            with partial_name(path).open("wb") as file:
                file.write(content.encode("utf-8", "replace") if isinstance(content, str) else content)
                file.flush()
                os.fsync(file.fileno())
            publish(path)
    finally:
        discard_partial(path)


def check_version(path: Path, version: int) -> None:
    if version > FORMAT_VERSION:
        raise CaseError(
            f"{path}: has format version {version}, from a newer parev; parev {VERSION} reads up to version"
            f" {FORMAT_VERSION}, so upgrade it"
        )
