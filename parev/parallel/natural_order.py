"""Moving values between the ranks that own them and natural order, in which files store them."""

import numpy as np

from parev.arrays import Array
from parev.parallel.communicator import Communicator

_SAMPLES = 32  # keys sampled on each rank to choose the boundaries between slabs


def sample(keys: Array, rank: int) -> Array:
    """Return one key at random from each of some equal parts. Evenly spaced ones would all lie in the same layers."""
    places = (np.arange(_SAMPLES) + np.random.default_rng(rank).random(_SAMPLES)) * len(keys) / _SAMPLES
    return np.sort(keys)[places.astype(int)] if len(keys) else keys


def slab_ends(samples: list[Array]) -> Array:
    """Return the last key of each slab but the last, given each rank's sample."""
    ordered = np.sort(np.concatenate([*samples, [0]]))
    return ordered[np.arange(1, len(samples)) * len(ordered) // len(samples)]


class NaturalOrder:
    """A parallel sort of items by `keys` and then by `tiebreaks`, each of shape (this rank's items,).

    After sorting, each rank has a *slab*: `count` consecutive items from position `start`, out of `total`. Construction
    and all methods are collective.
    """

    def __init__(self, comm: Communicator, keys: Array, *tiebreaks: Array) -> None:
        self._comm = comm
        self._outgoing: Array | slice = slice(None)
        self._sent = np.array([len(keys)])
        self._received = self._sent
        if comm.size > 1:
            destination = np.searchsorted(slab_ends(comm.allgather_objects(sample(keys, comm.rank))), keys)
            self._outgoing = np.argsort(destination, kind="stable")
            self._sent = np.bincount(destination, minlength=comm.size)
            self._received = comm.counts_received(self._sent)
        columns = [self._send(column) for column in (keys, *tiebreaks)]
        in_order = (np.diff(columns[0]) > 0).all()
        self._sorting: Array | slice = slice(None) if in_order else np.lexsort(columns[::-1])
        counts = comm.allgather(len(columns[0]))[:, 0].astype(np.int64)
        self.start = int(counts[: comm.rank].sum())
        self.count = len(columns[0])
        self.total = int(counts.sum())

    def to_slab(self, values: Array) -> Array:
        """Return this rank's slab, shape (count, ...), given a row for each of its own items. Collective."""
        return self._send(values)[self._sorting]

    def from_slab(self, slab: Array) -> Array:
        """Return a row for each of this rank's own items, given its slab. The inverse of `to_slab`. Collective."""
        arrived = np.empty_like(slab)
        arrived[self._sorting] = slab
        returned = self._comm.exchange(arrived, self._received, self._sent)
        values = np.empty_like(returned)
        values[self._outgoing] = returned
        return values

    def _send(self, values: Array) -> Array:
        return self._comm.exchange(values[self._outgoing], self._sent, self._received)
