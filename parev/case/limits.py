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
BYTES_PER_SHAPED_CELL = 1500  # which is not a box, so that its shape and those of its faces are held
BYTES_PER_SKEWED_CELL = 2600  # the same with consistent fluxes, which give it a full tensor
BYTES_PER_RANK = 150_000_000
BYTES_PER_COMPARED_CELL = 240  # on the one rank that compares two levels of a study

_OWN_GROUPS = Path("/proc/self/cgroup")
_GROUPS = Path("/sys/fs/cgroup")


def bytes_per_cell(is_boxes: bool, interface: str) -> int:
    """Return a run's estimated peak memory for each active cell, given its geometry and `model.interface`."""
    if is_boxes:
        return BYTES_PER_CELL
    return BYTES_PER_SKEWED_CELL if interface == "consistent" else BYTES_PER_SHAPED_CELL


def memory_needed(cells: int, ranks: int = 1, per_cell: int = BYTES_PER_CELL) -> int:
    """Return a run's estimated peak memory over all ranks, in bytes."""
    return cells * per_cell + ranks * BYTES_PER_RANK


def memory_at_hand() -> int:
    """Return this machine's memory in bytes, or the limit of the container or the job if that is lower."""
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    groups = [Path()]
    with suppress(OSError, IndexError):
        lines = [line.split(":", 2) for line in _OWN_GROUPS.read_text().splitlines()]
        groups += [Path(line[2].lstrip("/")) for line in lines if line[1] in ("", "memory")]
    # A scheduler sets the limit on the job's group, somewhere above that of the task.
    for group in {above for own in groups for above in (own, *own.parents)}:
        for limit in (_GROUPS / group / "memory.max", _GROUPS / "memory" / group / "memory.limit_in_bytes"):
            with suppress(OSError, ValueError):
                memory = min(memory, int(limit.read_text()))
    return memory
