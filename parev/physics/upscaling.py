"""Values from one tensor grid on another: finer cells inherit, coarser ones are upscaled."""

from collections.abc import Iterable

import numpy as np

from parev.arrays import Array, divide
from parev.grid.block import SNAP, Block


class Overlay:
    """A block of cells laid over a block of data. Their edges together cut both into *pieces*."""

    def __init__(self, cells: Block, data: Block) -> None:
        self._sources = []
        self._starts = []
        self._lengths = []
        for edges, data_edges in zip(cells.edges, data.edges):
            inner = data_edges[(data_edges > edges[0]) & (data_edges < edges[-1])]
            cell = np.searchsorted(edges, inner) - 1
            slack = SNAP * np.minimum(edges[cell + 1] - edges[cell], np.diff(data_edges).min())
            cuts = np.union1d(edges, inner[(inner - edges[cell] > slack) & (edges[cell + 1] - inner > slack)])
            source = np.searchsorted(data_edges, (cuts[1:] + cuts[:-1]) / 2) - 1
            self._sources.append(source.clip(0, len(data_edges) - 2))
            self._starts.append(np.searchsorted(cuts, edges[:-1]))
            self._lengths.append(np.diff(cuts))
        self.inherits = all(len(starts) == len(lengths) for starts, lengths in zip(self._starts, self._lengths))

    def pieces(self, data: Array) -> Array:
        data = data[tuple(slice(source[0], source[-1] + 1) for source in self._sources)]
        for axis, source in enumerate(self._sources):
            data = data if (np.diff(source) == 1).all() else data.take(source - source[0], axis)
        return data

    def spread(self, values: Array) -> Array:
        """Each cell's value on all its pieces."""
        for axis, (starts, lengths) in enumerate(zip(self._starts, self._lengths)):
            if len(starts) < len(lengths):
                values = np.repeat(values, np.diff(starts, append=len(lengths)), axis=axis)
        return values

    def data_index(self, piece: Iterable[int]) -> Array:
        return np.array([source[n] for source, n in zip(self._sources, piece)])

    def mean(self, pieces: Array, active: Array | None = None) -> Array:
        """The mean by volume over each cell's active pieces."""
        if self.inherits:
            return pieces if active is None else np.where(active, pieces, 0)
        volumes = self._volumes(active)
        return divide(self._sum(np.where(volumes > 0, pieces, 0) * volumes), self._sum(volumes))

    def permeability(self, pieces: Array, axis: int, active: Array | None = None) -> Array:
        """The geometric mean of the two Cardwell-Parsons bounds along an axis, over each cell's active pieces."""
        if self.inherits:
            return self.mean(pieces, active)
        volumes = self._volumes(active)
        pieces, across = np.where(volumes > 0, pieces, 0), [a for a in range(pieces.ndim) if a != axis]
        lower, _ = self._parallel(*self._series(pieces, volumes, axis), across)
        upper, _ = self._series(*self._parallel(pieces, volumes, across), axis)
        return np.sqrt(lower * upper)

    def _series(self, values: Array, volumes: Array, axis: int) -> tuple[Array, Array]:
        with np.errstate(divide="ignore", over="ignore"):
            resistance = np.divide(volumes, values, out=np.zeros(values.shape), where=volumes > 0)
        total = self._sum(volumes, [axis])
        return divide(total, self._sum(resistance, [axis])), total

    def _parallel(self, values: Array, volumes: Array, axes: list[int]) -> tuple[Array, Array]:
        total = self._sum(volumes, axes)
        return divide(self._sum(values * volumes, axes), total), total

    def _volumes(self, active: Array | None) -> Array:
        volumes = np.ones(())
        for lengths in self._lengths:
            volumes = np.multiply.outer(volumes, lengths)
        return volumes if active is None else volumes * active

    def _sum(self, values: Array, axes: list[int] | None = None) -> Array:
        for axis in range(values.ndim) if axes is None else axes:
            if len(self._starts[axis]) < values.shape[axis]:
                values = np.add.reduceat(values, self._starts[axis], axis=axis)
        return values


def active_data_touch(data: Block, active: Array, axis: int, lower: Array, upper: Array) -> Array:
    """For faces across `axis`, given by their corners: whether active data lie on both sides of some part."""
    # Planes alternate along the axis: on an edge of the data, inside a data cell, on the next edge, and so on.
    padded = np.pad(np.repeat(active, 2, axis=axis), [(int(a == axis),) * 2 for a in range(active.ndim)], mode="edge")
    counts = (np.delete(padded, 0, axis) & np.delete(padded, -1, axis)).astype(np.int64)
    for a in range(active.ndim):
        counts = np.insert(counts.cumsum(axis=a), 0, 0, axis=a)
    ends = []
    for a, edges in enumerate(data.edges):
        slack = SNAP * np.diff(edges).min()
        start = np.searchsorted(edges, lower[:, a] + slack) - 1
        stop = np.searchsorted(edges, upper[:, a] - slack)
        ends.append((start + stop, start + stop + 1) if a == axis else (start, stop))
    total = np.zeros(len(lower), np.int64)
    for corner in np.ndindex(*[2] * active.ndim):
        index = tuple(end[side].clip(0, size - 1) for end, side, size in zip(ends, corner, counts.shape))
        total += (-1) ** (active.ndim - sum(corner)) * counts[index]
    return total > 0
