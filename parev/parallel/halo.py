"""The exchange that keeps each rank's copies of other ranks' unknowns up to date."""

import numpy as np

from parev.arrays import Array, positions_in
from parev.parallel.communicator import Communicator


class Halo:
    """The layout of a distributed vector: owned entries, then shared entries, then ghosts.

    Every rank keeps a copy of every shared entry. In the global numbering that PETSc uses, the shared entries come
    last and belong to the last rank. The constructor and the methods are collective.
    """

    def __init__(self, comm: Communicator, num_owned: int, num_shared: int, keys: Array, ghost_owners: Array) -> None:
        """`keys` names each local entry in a way that all ranks agree on. `ghost_owners` has each ghost's rank."""
        self.comm = comm
        self.num_owned = num_owned
        self.num_rows = num_owned + num_shared
        self.size = self.num_rows + len(ghost_owners)
        self.shared = slice(num_owned, self.num_rows)
        self.num_solved = self.num_rows if comm.rank == comm.size - 1 else num_owned  # the rank's rows in PETSc
        owned_by_rank = comm.allgather(num_owned)[:, 0].astype(np.int64)
        self.global_start = int(owned_by_rank[: comm.rank].sum())
        self.global_size = int(owned_by_rank.sum()) + num_shared

        self._ghosts = self.num_rows + np.argsort(ghost_owners, kind="stable")
        self._receive_counts = np.bincount(ghost_owners, minlength=comm.size)
        self._send_counts = comm.counts_received(self._receive_counts)
        requested = comm.exchange(keys[self._ghosts], self._receive_counts, self._send_counts)
        by_key = np.argsort(keys[:num_owned], kind="stable") if len(requested) else np.empty(0, int)
        found = positions_in(keys[by_key], requested)
        with comm.synchronize_errors():
            assert (found >= 0).all(), "a ghost is unknown to its owner"
        self._sent = by_key[found]

    def update(self, values: Array) -> None:
        """Overwrite the shared entries and the ghosts of `values` with their owners' values."""
        if self.comm.size == 1:
            return
        mpi = self.comm.mpi
        outgoing = values[self._sent]
        incoming = np.empty((len(self._ghosts), *values.shape[1:]), values.dtype)
        requests = [mpi.Irecv(part, rank, tag=0) for rank, part in _split_by_rank(incoming, self._receive_counts)]
        requests += [mpi.Isend(part, rank, tag=0) for rank, part in _split_by_rank(outgoing, self._send_counts)]
        if self.num_rows > self.num_owned:
            mpi.Bcast(values[self.shared], self.comm.size - 1)
        for request in requests:
            request.Wait()
        values[self._ghosts] = incoming

    def accumulate(self, values: Array) -> Array:
        """Return by row the sum of all ranks' values for it, ghosts included. This is the transpose of `update`."""
        comm = self.comm
        sums = values[: self.num_rows].copy()
        np.add.at(sums, self._sent, comm.exchange(values[self._ghosts], self._receive_counts, self._send_counts))
        sums[self.shared] = comm.sum(sums[self.shared])
        return sums

    def global_numbers(self) -> Array:
        """Return the global number of each local entry."""
        numbers = np.arange(self.global_start, self.global_start + self.size, dtype=np.int64)
        self.update(numbers)
        return numbers


def _split_by_rank(values: Array, counts: Array) -> list[tuple[int, Array]]:
    ends = np.cumsum(counts)
    return [(rank, values[ends[rank] - counts[rank] : ends[rank]]) for rank in np.flatnonzero(counts).tolist()]
