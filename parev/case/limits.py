"""Bounds on input, far above real use, so that a slip is refused at once rather than left to run for ever."""

import os
from contextlib import suppress
from pathlib import Path

CASE_BYTES = 50_000_000
CELLS = 10**12
CELLS_ALONG_AXIS = 20_000_000
STEPS = 10_000_000
STORED_TIMES = 1_000_000
EXPRESSION_CHARACTERS = 20_000
EXPRESSION_DEPTH = 100

# Peak memory of a run, rounded up from the measurements in docs/performance.md.
BYTES_PER_CELL = 1100
BYTES_PER_RANK = 150_000_000


def memory_needed(cells: int, ranks: int = 1) -> int:
    """Return a run's estimated peak memory over all ranks, in bytes."""
    return cells * BYTES_PER_CELL + ranks * BYTES_PER_RANK


def memory_at_hand() -> int:
    """Return this machine's memory in bytes, or the container's limit if that is lower."""
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    for limit in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            memory = min(memory, int(Path(limit).read_text()))
    return memory
