"""The ranks of a run. Every method is collective."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

from parev.arrays import Array
from parev.errors import CaseError, ParevError

T = TypeVar("T")


class Communicator:
    """Wraps an mpi4py communicator. Without one it is a team of one, and needs no MPI."""

    def __init__(self, comm: Any = None) -> None:
        self.mpi = comm
        self.rank: int = 0 if comm is None else comm.rank
        self.size: int = 1 if comm is None else comm.size

    def sum(self, values: Any) -> Array:
        values = np.asarray(values)
        if self.size == 1:
            return values
        total = np.empty_like(values)
        self.mpi.Allreduce(np.ascontiguousarray(values), total)
        return total

    def allgather(self, values: Any) -> Array:
        """Each rank's few numbers as a row of one table, from which sums and maxima come alike on all ranks."""
        values = np.array(values, float, ndmin=1)
        if self.size == 1:
            return values[None]
        table = np.empty((self.size, len(values)))
        self.mpi.Allgather(values, table)
        return table

    def any(self, flag: Any) -> bool:
        return bool(self.sum(int(bool(flag))))

    def allgather_objects(self, item: T) -> list[T]:
        return [item] if self.size == 1 else self.mpi.allgather(item)

    def broadcast(self, item: T) -> T:
        return item if self.size == 1 else self.mpi.bcast(item)

    def counts_received(self, sent: Array) -> Array:
        received = sent.copy()
        if self.size > 1:
            self.mpi.Alltoall(sent, received)
        return received

    def exchange(self, values: Array, sent: Array, received: Array) -> Array:
        """Sends consecutive runs of rows, `sent[r]` of them to rank r."""
        if self.size == 1:
            return values
        result = np.empty((received.sum(), *values.shape[1:]), values.dtype)
        width = int(np.prod(values.shape[1:]))
        self.mpi.Alltoallv([np.ascontiguousarray(values), sent * width], [result, received * width])
        return result

    @contextmanager
    def synchronize_errors(self) -> Iterator[None]:
        """Raises on every rank what the block raises on any. The block itself must not be collective."""
        error: Exception | None = None
        try:
            yield
        except MemoryError:
            error = CaseError("the case does not fit in memory; use fewer cells, or more machines")
        except Exception as raised:
            error = raised
        if self.any(error):
            sendable = error if error is None or isinstance(error, ParevError) else RuntimeError(repr(error))
            first = next(found for found in self.allgather_objects(sendable) if found is not None)
            raise error if error and not isinstance(first, ParevError) else first

    def on_root(self, work: Callable[[], T]) -> T:
        """Does something on rank 0 alone, and gives its result or its error to all."""
        result: Any = None
        with self.synchronize_errors():
            if self.rank == 0:
                result = work()
        return self.broadcast(result)
