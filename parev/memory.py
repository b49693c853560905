"""Returning freed memory to the operating system."""

import ctypes
from contextlib import suppress


def release_freed_memory() -> None:
    """Ask the C library to return freed memory to the operating system.

    Otherwise it keeps what set-up has freed, in fragments that the multigrid hierarchy cannot reuse.
    """
    with suppress(OSError, AttributeError):  # only glibc has the call
        ctypes.CDLL(None).malloc_trim(0)
