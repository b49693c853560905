"""Moves values between their owners and natural order, in which each rank holds one consecutive slab."""

import numpy as np

from parev.arrays import Array
from parev.parallel.team import Team

_SAMPLES = 32  # per rank, to place the slabs' bounds


class NaturalOrder:
    """Sorts items by `keys`, then by `tiebreaks`. All methods are collective."""

    def __init__(self, team: Team, keys: Array, *tiebreaks: Array) -> None:
        self._team = team
        self._outgoing: Array | slice = slice(None)
        self._sent = self._received = np.array([len(keys)])
        if team.size > 1:
            picked = np.sort(keys)[np.linspace(0, len(keys) - 1, _SAMPLES).astype(int)] if len(keys) else keys
            samples = np.sort(np.concatenate([*team.collect(picked), [0]]))
            slab = np.searchsorted(samples[np.arange(1, team.size) * len(samples) // team.size], keys)
            self._outgoing, self._sent = np.argsort(slab, kind="stable"), np.bincount(slab, minlength=team.size)
            self._received = team.counts_received(self._sent)
        columns = [self._send(column) for column in (keys, *tiebreaks)]
        in_order = (np.diff(columns[0]) > 0).all()
        self._sorting: Array | slice = slice(None) if in_order else np.lexsort(columns[::-1])
        counts = team.stack(len(columns[0]))[:, 0].astype(np.int64)
        self.start, self.count, self.total = int(counts[: team.rank].sum()), len(columns[0]), int(counts.sum())

    def to_slab(self, values: Array) -> Array:
        return self._send(values)[self._sorting]

    def from_slab(self, slab: Array) -> Array:
        arrived = np.empty_like(slab)
        arrived[self._sorting] = slab
        returned = self._team.exchange(arrived, self._received, self._sent)
        values = np.empty_like(returned)
        values[self._outgoing] = returned
        return values

    def _send(self, values: Array) -> Array:
        return self._team.exchange(values[self._outgoing], self._sent, self._received)
