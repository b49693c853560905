"""Transfer of values between tensor-product grids. Finer cells inherit values, and coarser cells are upscaled."""

from collections.abc import Iterable

import numpy as np

from parev.arrays import Array, divide
from parev.grid.block import SNAP, Block


class Overlay:
    """The intersection of a block of model cells with a block of data cells.

    The edges of both blocks together divide the model cells into *pieces*, each within one model cell and one data
    cell. All arrays are indexed [i, j, k], and values keep their units. `inherits` is true if every model cell is a
    single piece, so that nothing needs averaging.
    """

    def __init__(self, cells: Block, data: Block) -> None:
        self._sources = []
        self._starts = []
        self._lengths = []
        for edges, data_edges in zip(cells.edges, data.edges):
            inner = data_edges[(data_edges > edges[0]) & (data_edges < edges[-1])]
            cell = np.searchsorted(edges, inner) - 1
            tolerance = SNAP * np.minimum(edges[cell + 1] - edges[cell], np.diff(data_edges).min())
            cuts = np.union1d(edges, inner[(inner - edges[cell] > tolerance) & (edges[cell + 1] - inner > tolerance)])
            source = np.searchsorted(data_edges, (cuts[1:] + cuts[:-1]) / 2) - 1
            self._sources.append(source.clip(0, len(data_edges) - 2))
            self._starts.append(np.searchsorted(cuts, edges[:-1]))
            self._lengths.append(np.diff(cuts))
        self.inherits = all(len(starts) == len(lengths) for starts, lengths in zip(self._starts, self._lengths))

    def pieces(self, data: Array) -> Array:
        """Return the value on each piece, given the value in each data cell."""
        data = data[tuple(slice(source[0], source[-1] + 1) for source in self._sources)]
        for axis, source in enumerate(self._sources):
            data = data if (np.diff(source) == 1).all() else data.take(source - source[0], axis)
        return data

    def spread(self, values: Array) -> Array:
        """Return the value on each piece, given the value in each model cell."""
        for axis, (starts, lengths) in enumerate(zip(self._starts, self._lengths)):
            if len(starts) < len(lengths):
                values = np.repeat(values, np.diff(starts, append=len(lengths)), axis=axis)
        return values

    def data_index(self, piece: Iterable[int]) -> Array:
        """Return the index of the data cell that contains the piece with this index, shape (dimension,)."""
        return np.array([source[n] for source, n in zip(self._sources, piece)])

    def mean(self, pieces: Array, active: Array | None = None) -> Array:
        """Return the volume-weighted mean over each model cell's active pieces, or zero if it has none."""
        if self.inherits:
            return pieces if active is None else np.where(active, pieces, 0)
        volumes = self._volumes(active)
        return divide(self._sum(np.where(volumes > 0, pieces, 0) * volumes), self._sum(volumes))

    def permeability(self, pieces: Array, axis: int, active: Array | None = None) -> Array:
        """Return each model cell's upscaled permeability along `axis`, from its active pieces.

        This is the geometric mean of the Cardwell-Parsons bounds. The lower bound averages harmonically along the axis
        and then arithmetically across it. The upper bound does the same in the opposite order.
        """
        if self.inherits:
            return self.mean(pieces, active)
        volumes = self._volumes(active)
        pieces = np.where(volumes > 0, pieces, 0)
        across = [a for a in range(pieces.ndim) if a != axis]
        lower, _ = self._parallel(*self._series(pieces, volumes, axis), across)
        upper, _ = self._series(*self._parallel(pieces, volumes, across), axis)
        return np.sqrt(lower * upper)

    def _series(self, values: Array, volumes: Array, axis: int) -> tuple[Array, Array]:
        """Return the harmonic mean along `axis` within each model cell, and the summed volumes."""
        with np.errstate(divide="ignore", over="ignore"):
            resistance = np.divide(volumes, values, out=np.zeros(values.shape), where=volumes > 0)
        total = self._sum(volumes, [axis])
        return divide(total, self._sum(resistance, [axis])), total

    def _parallel(self, values: Array, volumes: Array, axes: list[int]) -> tuple[Array, Array]:
        """Return the arithmetic mean along `axes` within each model cell, and the summed volumes."""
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
    """Return whether some part of each face has active data cells on both sides, shape (faces,).

    The faces are normal to `axis`. `lower` and `upper` are their corners, shape (faces, dimension), in metres. `active`
    is a mask with the shape of `data`.
    """
    # A face lies either on an edge of the data or inside a data cell. Along the axis, even indices of `counts` stand
    # for edges and odd ones for cells. Its cumulative sums then give the total over any face from the face's corners.
    padded = np.pad(np.repeat(active, 2, axis=axis), [(int(a == axis),) * 2 for a in range(active.ndim)], mode="edge")
    counts = (np.delete(padded, 0, axis) & np.delete(padded, -1, axis)).astype(np.int64)
    for a in range(active.ndim):
        counts = np.insert(counts.cumsum(axis=a), 0, 0, axis=a)
    ends = []
    for a, edges in enumerate(data.edges):
        tolerance = SNAP * np.diff(edges).min()
        start = np.searchsorted(edges, lower[:, a] + tolerance) - 1
        stop = np.searchsorted(edges, upper[:, a] - tolerance)
        ends.append((start + stop, start + stop + 1) if a == axis else (start, stop))
    total = np.zeros(len(lower), np.int64)
    for corner in np.ndindex(*[2] * active.ndim):
        index = tuple(end[side].clip(0, size - 1) for end, side, size in zip(ends, corner, counts.shape))
        total += (-1) ** (active.ndim - sum(corner)) * counts[index]
    return total > 0
