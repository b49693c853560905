"""Measuring the wall-clock time of each phase of a run."""

import os
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_IMPORTED = time.perf_counter()


def process_age() -> float:
    """Return the seconds since this process started, or since parev was imported if the system does not tell."""
    try:
        ticks = int(Path("/proc/self/stat").read_text().rpartition(")")[2].split()[19])
        age = time.clock_gettime(time.CLOCK_BOOTTIME) - ticks / os.sysconf("SC_CLK_TCK")
    except (OSError, AttributeError, ValueError, IndexError):
        age = 0.0
    return max(age, time.perf_counter() - _IMPORTED)


class Stopwatch:
    """Measures this rank's wall-clock time by phase. `start_up` is the time already spent, in seconds.

    Phases may nest. Time counts towards the innermost phase only, so that the phases add up to the total.
    """

    def __init__(self, start_up: float = 0.0) -> None:
        self._seconds: dict[str, float] = defaultdict(float, {"start_up": start_up})
        self._stack = ["other"]
        self._last = time.perf_counter()

    def enter(self, name: str) -> None:
        """Start a phase inside the current one."""
        self._add_elapsed()
        self._stack.append(name)

    def leave(self, name: str) -> None:
        """End the named phase if it is the current one, and otherwise do nothing."""
        if self._stack[-1] == name:
            self._add_elapsed()
            self._stack.pop()

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        """Count the time in a `with` block towards the named phase."""
        self.enter(name)
        try:
            yield
        finally:
            self.leave(name)

    def seconds(self) -> dict[str, float]:
        """Return the seconds spent so far in each phase, and their sum under "total"."""
        self._add_elapsed()
        return {**self._seconds, "total": sum(self._seconds.values())}

    def _add_elapsed(self) -> None:
        now = time.perf_counter()
        self._seconds[self._stack[-1]] += now - self._last
        self._last = now
