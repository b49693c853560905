"""Finding and opening users' files, however their system saved them."""

import codecs
import gzip
import io
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, TextIO, cast

from parev.errors import CaseError


def _as_windows_text(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("parev-windows", _as_windows_text)


def find_file(folder: Path, written: str) -> Path:
    """Return the file that a path names from `folder`, or raise ValueError.

    The path may use either slash, and another letter case if only one file fits.
    """
    literal = folder / Path(written.replace("\\", "/")).expanduser()
    path = literal
    try:
        if not literal.exists():
            path = Path(literal.anchor)
            for part in literal.parts[bool(literal.anchor) :]:
                alike = [] if (path / part).exists() else [p for p in path.iterdir() if p.name.lower() == part.lower()]
                path = alike[0] if len(alike) == 1 else path / part
        if path.is_file():
            return path
    except (OSError, ValueError):
        pass
    if re.match(r"[A-Za-z]:[\\/]", written):
        raise ValueError(f"'{written}' is on a Windows drive; give a path relative to the file that names it")
    raise ValueError(f"there is no file '{literal}'; correct the path, which is relative to the file that names it")


def file_stamps(files: list[Path]) -> list[tuple[int, int, int] | None]:
    """Return what changes when one of these files is saved again or removed."""
    stats = [file.stat() if file.exists() else None for file in files]
    return [stat and (stat.st_ino, stat.st_size, stat.st_mtime_ns) for stat in stats]


@contextmanager
def open_binary(path: Path) -> Iterator[IO[bytes]]:
    """Open a file, gzipped or not. Any failure to read it becomes a CaseError."""
    try:
        with path.open("rb") as file:
            yield cast(IO[bytes], gzip.GzipFile(fileobj=file)) if file.peek(2)[:2] == b"\x1f\x8b" else file
    except (OSError, EOFError, zlib.error, UnicodeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise CaseError(f"{path}: cannot be read ({reason}); check the path, or save the file again") from None


@contextmanager
def open_text(path: Path) -> Iterator[TextIO]:
    """Open text in UTF-8 or UTF-16, with stray bytes taken as Windows-1252, and any line ends."""
    with open_binary(path) as file:
        start = file.read(64)
        file.seek(0)
        encoding = "utf-16" if start[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE) else "utf-8-sig"
        if encoding == "utf-8-sig" and len(start) > 3 and not any(start[1::2]):
            encoding = "utf-16-le"
        elif encoding == "utf-8-sig" and (b"\0" in start or start.startswith(b"PK\x03\x04")):
            raise CaseError(f"{path}: this is not a text file; save or export it as plain text")
        yield io.TextIOWrapper(file, encoding, "parev-windows")
