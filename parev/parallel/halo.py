"""Copies of other ranks' unknowns, and the numbering that PETSc uses."""

import numpy as np

from parev.arrays import Array, positions_in
from parev.discretization.nodes import Nodes
from parev.parallel.communicator import Communicator


class Halo:
    """Each rank owns its body, and the last one the wells too. Building and updating are collective."""

    def __init__(self, comm: Communicator, nodes: Nodes, keys: Array, ghost_owners: Array) -> None:
        self._comm, self._nodes = comm, nodes
        self.owned = nodes.rows if comm.rank == comm.size - 1 else nodes.body
        bodies = comm.allgather(nodes.body)[:, 0].astype(np.int64)
        self.first, self.first_well = int(bodies[: comm.rank].sum()), int(bodies.sum())
        self.total = self.first_well + nodes.rows - nodes.body

        order = np.argsort(ghost_owners, kind="stable")
        self._ghosts = nodes.rows + order
        self._wanted = np.bincount(ghost_owners, minlength=comm.size)
        self._owed = comm.counts_received(self._wanted)
        asked = comm.exchange(keys[self._ghosts], self._wanted, self._owed)
        by_key = np.argsort(keys[: nodes.body], kind="stable") if len(asked) else np.empty(0, int)
        found = positions_in(keys[by_key], asked)
        with comm.synchronize_errors():
            assert (found >= 0).all(), "a ghost is unknown to its owner"
        self._sent = by_key[found]

    def update(self, values: Array) -> None:
        """Fills the ghosts and wells of an array over all nodes from their owners."""
        if self._comm.size == 1:
            return
        comm, outgoing, incoming = self._comm.mpi, values[self._sent], np.empty(len(self._ghosts), values.dtype)
        requests = [comm.Irecv(part, rank) for rank, part in _runs(incoming, self._wanted)]
        requests += [comm.Isend(part, rank) for rank, part in _runs(outgoing, self._owed)]
        if self._nodes.rows > self._nodes.body:
            comm.Bcast(values[self._nodes.wells], self._comm.size - 1)
        for request in requests:
            request.Wait()
        values[self._ghosts] = incoming

    def global_numbers(self) -> Array:
        numbers = np.arange(self.first, self.first + self._nodes.count, dtype=np.int64)
        self.update(numbers)
        return numbers


def _runs(values: Array, counts: Array) -> list[tuple[int, Array]]:
    ends = np.cumsum(counts)
    return [(rank, values[ends[rank] - counts[rank] : ends[rank]]) for rank in np.flatnonzero(counts).tolist()]
