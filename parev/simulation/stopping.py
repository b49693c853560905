"""Stopping early, on a signal or before the clock runs out."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

UNTIL = "at the time asked for"
_EXIT_SECONDS = 0.5  # for writing a small checkpoint, and for MPI and Python to shut down
# of the walltime, against a slow disk
_SHARE_KEPT = 0.02
_MOST_KEPT = 60.0


class Stop:
    def __init__(self) -> None:
        self.signal_name = ""
        self._deadline = float("inf")
        self._writing = self._longest_step = 0.0

    def listen(self, *numbers: int) -> dict[int, Any]:
        """Gives the handlers that were there before."""
        if threading.current_thread() is not threading.main_thread():
            return {}
        return {number: signal.signal(number, self._note) for number in numbers}

    @contextmanager
    def on_signals(self, *numbers: int) -> Iterator[None]:
        earlier = self.listen(*numbers)
        try:
            yield
        finally:
            for number, handler in earlier.items():
                signal.signal(number, handler or signal.SIG_DFL)

    def within(self, seconds: float, spent: float) -> None:
        self._deadline = time.monotonic() + seconds - spent - _EXIT_SECONDS - min(_SHARE_KEPT * seconds, _MOST_KEPT)

    def note_step(self, seconds: float) -> None:
        self._longest_step = max(seconds, 0.9 * self._longest_step)

    def note_writing(self, seconds: float) -> None:
        self._writing = max(self._writing, seconds)

    def is_due(self, before_step: bool = False) -> bool:
        """This rank's view; the ranks must agree before they act on it."""
        ahead = 1.5 * self._writing + (1.25 * self._longest_step if before_step else 0)
        return bool(self.signal_name) or time.monotonic() + ahead > self._deadline

    def _note(self, number: int, frame: Any) -> None:
        self.signal_name = signal.Signals(number).name
