"""Clock time by phase."""

import os
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_IMPORTED = time.perf_counter()


def process_age() -> float:
    """Seconds since this process began, or since parev was imported where the system does not say."""
    try:
        ticks = int(Path("/proc/self/stat").read_text().rpartition(")")[2].split()[19])
        age = time.clock_gettime(time.CLOCK_BOOTTIME) - ticks / os.sysconf("SC_CLK_TCK")
    except (OSError, AttributeError, ValueError, IndexError):
        age = 0.0
    return max(age, time.perf_counter() - _IMPORTED)


class Stopwatch:
    """Charges each moment to the innermost open phase, so that the phases add up to the total."""

    def __init__(self, start_up: float = 0.0) -> None:
        self._seconds: dict[str, float] = defaultdict(float, {"start_up": start_up})
        self._open = ["other"]
        self._last = time.perf_counter()

    def enter(self, name: str) -> None:
        self._charge()
        self._open.append(name)

    def leave(self, name: str) -> None:
        if self._open[-1] == name:
            self._charge()
            self._open.pop()

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        self.enter(name)
        try:
            yield
        finally:
            self.leave(name)

    def seconds(self) -> dict[str, float]:
        self._charge()
        return {**self._seconds, "total": sum(self._seconds.values())}

    def _charge(self) -> None:
        now = time.perf_counter()
        self._seconds[self._open[-1]] += now - self._last
        self._last = now
