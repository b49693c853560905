"""Stopping a run early, on a signal or before its walltime ends."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

UNTIL = "at the time asked for"
_EXIT_SECONDS = 0.5  # for writing a small checkpoint, and for MPI and Python to shut down
# Part of the walltime is kept in reserve, in case the disk is slow.
_RESERVE_FRACTION = 0.02
_MAX_RESERVE_SECONDS = 60.0
_SHORT_SET_UP_SECONDS = 2.0  # one that takes no longer is finished, so that the run leaves a checkpoint


def stop_reason(signal_names: list[str]) -> str:
    """Return why a run stopped, in the summary's words, given each rank's `Stop.signal_name`."""
    return f"on the signal {max(signal_names)}" if any(signal_names) else "before its walltime ran out"


class Stop:
    """Tells one rank when to stop: after a signal, or in time to write a checkpoint before the walltime ends.

    All times are wall-clock seconds. No method is collective.
    """

    def __init__(self) -> None:
        self.signal_name = ""
        self._deadline = float("inf")
        self._longest_write = 0.0
        self._longest_step = 0.0

    def listen(self, *numbers: int) -> dict[int, Any]:
        """Treat these signals as requests to stop, and return their previous handlers.

        Do nothing outside the main thread, where Python cannot set handlers.
        """
        if threading.current_thread() is not threading.main_thread():
            return {}
        return {number: signal.signal(number, self._handle_signal) for number in numbers}

    @contextmanager
    def on_signals(self, *numbers: int) -> Iterator[None]:
        """Treat these signals as requests to stop within a `with` block, then restore their handlers."""
        previous = self.listen(*numbers)
        try:
            yield
        finally:
            for number, handler in previous.items():
                signal.signal(number, handler or signal.SIG_DFL)

    def within(self, seconds: float, spent: float) -> None:
        """Set the deadline for a walltime of `seconds`, of which `spent` have already passed."""
        reserve = min(_RESERVE_FRACTION * seconds, _MAX_RESERVE_SECONDS)
        self._deadline = time.monotonic() + seconds - spent - _EXIT_SECONDS - reserve

    def note_step(self, seconds: float) -> None:
        """Record how long a time step took. The estimate for the next step is a slowly decaying maximum."""
        self._longest_step = max(seconds, 0.9 * self._longest_step)

    def note_writing(self, seconds: float) -> None:
        """Record how long writing output took. The longest such time is the estimate for the last checkpoint."""
        self._longest_write = max(self._longest_write, seconds)

    def is_due(self, before_step: bool = False) -> bool:
        """Return whether this rank should stop. With `before_step`, allow time for one more step as well.

        Ranks may get different answers, so they must agree before acting on them.
        """
        time_needed = 1.5 * self._longest_write + (1.25 * self._longest_step if before_step else 0)
        return bool(self.signal_name) or time.monotonic() + time_needed > self._deadline

    def set_up_test(self) -> Callable[[], bool]:
        """Return a test of whether this rank should abandon a set-up that begins now."""
        earliest = time.monotonic() + _SHORT_SET_UP_SECONDS
        return lambda: time.monotonic() >= earliest and self.is_due()

    def _handle_signal(self, number: int, frame: Any) -> None:
        self.signal_name = signal.Signals(number).name
