"""Eclipse's binary files, which GDFILE and IMPORT name, as the keywords that they stand for."""

import struct
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import numpy as np

from parev.errors import CaseError
from parev.formats.eclipse import catalogue
from parev.formats.eclipse.catalogue import Layout
from parev.formats.eclipse.records import Keyword, Location, Record
from parev.formats.numbers import Runs
from parev.formats.text import open_binary

_TYPES = {b"INTE": ">i4", b"REAL": ">f4", b"DOUB": ">f8", b"LOGI": ">i4", b"CHAR": "S8", b"MESS": "S1"}
_HEADER = struct.Struct(">i8si4si")
_PIECE = 1 << 16  # values
_MAX_RECORD = 1000  # values


def is_binary(path: Path) -> bool:
    """Return whether a file starts as Eclipse's binary files do."""
    with open_binary(path) as file:
        start = file.read(_HEADER.size)
    return len(start) == _HEADER.size and start[:4] == start[-4:] == b"\0\0\0\x10"


def binary_keywords(path: Path, section: str) -> Iterator[tuple[Keyword, Iterator[Runs] | None]]:
    """Yield a file's keywords as `Parser.keywords` does. Their place in the file stands for the line."""
    with open_binary(path) as file:
        number = 0
        while header := file.read(_HEADER.size):
            number += 1
            _, name, count, kind, _ = _HEADER.unpack(header.ljust(_HEADER.size))
            if kind not in _TYPES or count < 0:
                raise _damaged(path)
            keyword = Keyword(name.decode("latin-1").strip(), section, Location(path, number))
            pieces = _pieces(path, file, np.dtype(_TYPES[kind]), count)
            if keyword.name == "NNCHEAD":
                return  # the rest holds the connections that a simulator found, which follow from the deck
            if keyword.name == "LGR":
                raise keyword.error("local grids are not read; export the grid without them, and use [[refine]]")
            if catalogue.layout(keyword.name, section) is Layout.ARRAY and kind != b"CHAR":
                yield keyword, _as_runs(keyword, pieces)
            elif keyword.name not in ("FILEHEAD", "ENDGRID"):
                values = [value for piece in pieces for value in piece.tolist()] if count <= _MAX_RECORD else []
                yield _with_record(keyword, values), None
            for _ in pieces:
                pass


def _damaged(path: Path) -> CaseError:
    return CaseError(f"{path}: this binary file is cut off or damaged; export it again")


def _pieces(path: Path, file: IO[bytes], dtype: np.dtype, count: int) -> Iterator[np.ndarray]:
    """Yield one keyword's values. They are stored in short blocks, each with its length before and after it."""
    left = count * dtype.itemsize
    blocks = bytearray()
    while left:
        mark = file.read(4)
        size = int.from_bytes(mark, "big")
        if not 0 < size <= left or size % dtype.itemsize:
            raise _damaged(path)
        blocks += file.read(size)
        if file.read(4) != mark:
            raise _damaged(path)
        left -= size
        if not left or len(blocks) >= _PIECE * dtype.itemsize:
            yield np.frombuffer(bytes(blocks), dtype)
            blocks.clear()


def _as_runs(keyword: Keyword, pieces: Iterator[np.ndarray]) -> Iterator[Runs]:
    for piece in pieces:
        if not np.isfinite(piece).all():
            raise keyword.error("some values are not finite; export the file again")
        yield Runs(piece.astype(float), None)


def _with_record(keyword: Keyword, values: list[bytes | float]) -> Keyword:
    """Give a keyword its values as one record. GRIDHEAD becomes the DIMENS that it holds."""
    if keyword.name == "GRIDHEAD":
        keyword.name = "DIMENS"
        values = values[1:4]
    items = [(value.decode("latin-1").strip() or None) if isinstance(value, bytes) else repr(value) for value in values]
    keyword.records.append(Record(keyword.name, keyword.location, items))
    return keyword
