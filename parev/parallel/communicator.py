"""Communication among the ranks of a run."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

from parev.arrays import Array
from parev.errors import CaseError, ParevError

T = TypeVar("T")

OUT_OF_MEMORY = "the case does not fit in memory; use fewer cells, or more machines"


class Cancelled(Exception):
    """Work inside `Communicator.cancellable` was dropped. It is raised on all ranks."""


class Communicator:
    """A wrapper for an mpi4py communicator. Without one it stands for a single rank, and needs no MPI.

    Every method is collective. On a single rank, a method may return its argument without copying it.
    """

    def __init__(self, comm: Any = None) -> None:
        self.mpi = comm
        self.rank: int = 0 if comm is None else comm.rank
        self.size: int = 1 if comm is None else comm.size
        self._wants_cancel: Callable[[], bool] | None = None

    def sum(self, values: Any) -> Array:
        """Return the element-wise sum of an array over all ranks. Collective."""
        values = np.asarray(values)
        if self.size == 1:
            return values
        total = np.empty_like(values)
        self.mpi.Allreduce(np.ascontiguousarray(values), total)
        return total

    def allgather(self, values: Any) -> Array:
        """Return a float array of shape (ranks, n) with each rank's n values as a row. Collective.

        Sums and maxima computed from it are identical on all ranks.
        """
        values = np.array(values, float, ndmin=1)
        if self.size == 1:
            return values[None]
        table = np.empty((self.size, len(values)))
        self.mpi.Allgather(values, table)
        return table

    def range(self, low: float, high: float) -> tuple[float, float]:
        """Return the lowest of all ranks' `low` and the highest of their `high`."""
        table = self.allgather([low, high])
        return float(table[:, 0].min()), float(table[:, 1].max())

    def any(self, flag: Any) -> bool:
        """Return whether `flag` is true on any rank. Collective."""
        return bool(self.sum(int(bool(flag))))

    def allgather_objects(self, item: T) -> list[T]:
        """Return the list of every rank's `item`, which must be picklable, in rank order. Collective."""
        return [item] if self.size == 1 else self.mpi.allgather(item)

    def gather_objects(self, item: T) -> list[T]:
        """Return every rank's item on rank 0, and an empty list on the others. Collective."""
        return (self.mpi.gather(item) or []) if self.size > 1 else [item]

    def broadcast(self, item: T) -> T:
        """Return rank 0's `item`, which must be picklable, on every rank. Collective."""
        return item if self.size == 1 else self.mpi.bcast(item)

    def counts_received(self, sent: Array) -> Array:
        """Return how many rows each rank sends to this one, given how many this one sends to each. Collective.

        Both arrays have shape (ranks,).
        """
        received = sent.copy()
        if self.size > 1:
            self.mpi.Alltoall(sent, received)
        return received

    def exchange(self, values: Array, sent: Array, received: Array) -> Array:
        """Send rows of `values` to all ranks, and return the rows received, ordered by sender. Collective.

        `values` is ordered by destination. `sent[r]` rows go to rank r, and `received[r]` rows come from it.
        """
        if self.size == 1:
            return values
        result = np.empty((received.sum(), *values.shape[1:]), values.dtype)
        width = int(np.prod(values.shape[1:]))
        self.mpi.Alltoallv([np.ascontiguousarray(values), sent * width], [result, received * width])
        return result

    @contextmanager
    def synchronize_errors(self) -> Iterator[None]:
        """Raise an exception on every rank if the `with` block raises one on any. Collective.

        The block itself must make no collective call, because a rank that has failed would never reach it.
        """
        error: Exception | None = None
        try:
            yield
        except MemoryError:
            error = CaseError(OUT_OF_MEMORY)
        except Exception as raised:
            error = raised
        if self.any(error):
            sendable = error if error is None or isinstance(error, ParevError) else RuntimeError(repr(error))
            first = next(found for found in self.allgather_objects(sendable) if found is not None)
            raise error if error and not isinstance(first, ParevError) else first
        self.cancel_if_asked()

    @contextmanager
    def cancellable(self, wants_cancel: Callable[[], bool]) -> Iterator[None]:
        """Have the `with` block raise `Cancelled` soon after `wants_cancel` is true on any rank. Collective.

        The ranks look after each `synchronize_errors`, since the work must be ready for an exception there anyway.
        """
        self._wants_cancel = wants_cancel
        try:
            yield
        finally:
            self._wants_cancel = None

    def cancel_if_asked(self) -> None:
        """Inside `cancellable`, raise `Cancelled` if any rank wants that. Collective."""
        if self._wants_cancel and self.any(self._wants_cancel()):
            raise Cancelled

    def on_root(self, work: Callable[[], T]) -> T:
        """Call `work` on rank 0 only, and return its result or raise its error on every rank. Collective."""
        result: Any = None
        with self.synchronize_errors():
            if self.rank == 0:
                result = work()
        return self.broadcast(result)
