"""Returning freed memory to the operating system."""

import ctypes
from contextlib import suppress

_LARGE = 50_000  # rows, from which the memory is worth the time


def make_room(rows: int) -> None:
    """Before work on many rows, ask the C library to return freed memory to the operating system.

    Otherwise it keeps what has been freed, in fragments that large arrays cannot reuse.
    """
    if rows > _LARGE:
        with suppress(OSError, AttributeError):  # only glibc has the call
            ctypes.CDLL(None).malloc_trim(0)
