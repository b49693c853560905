"""The smoothness prior of a field: a map from independent standard normal numbers to the logarithm of a multiplier.

The covariance is close to spread² · exp(−distance/correlation length). Cosines on a lattice diagonalize it.
"""

from functools import reduce
from itertools import product

import numpy as np
from scipy import fft, sparse

from parev.arrays import Array

_MOST_NODES = 150_000
_NODES_PER_LENGTH = 16
_MARGIN = 0.5  # correlation lengths; near the lattice's edge the variance is too large


class Prior:
    """Nothing here is collective."""

    def __init__(self, points: Array, bounds: Array, lengths: Array, spread: float) -> None:
        """`points` are where the field is wanted. `bounds` are the corners of a box around those of all ranks."""
        extents = (bounds[1] - bounds[0]) / lengths
        is_flat = extents < 1e-9
        spans = np.where(is_flat, 1.0, extents + 2 * _MARGIN)
        density = min(_NODES_PER_LENGTH, (_MOST_NODES / spans.prod()) ** (1 / max((~is_flat).sum(), 1)))
        self._shape = tuple(np.where(is_flat, 1, np.maximum(np.ceil(spans * density), 2)).astype(int))
        waves = ((np.pi * np.arange(count) / span) ** 2 for count, span in zip(self._shape, spans))
        spectrum = (1 + reduce(np.add.outer, waves)) ** (-((~is_flat).sum() + 1) / 2)
        at_middle = (fft.dct(1.0 * (np.arange(count) == count // 2), norm="ortho") ** 2 for count in self._shape)
        self._amplitudes = spread * np.sqrt(spectrum / (spectrum * reduce(np.multiply.outer, at_middle)).sum())
        positions = ((points - bounds[0]) / lengths + _MARGIN) / spans * self._shape - 0.5
        self._interpolation = _interpolation(positions, self._shape)
        self.size = int(np.prod(self._shape))

    def __call__(self, numbers: Array) -> Array:
        """Return the field at the points."""
        return self._interpolation @ fft.idctn(self._amplitudes * numbers.reshape(self._shape), norm="ortho").ravel()

    def transposed(self, weights: Array) -> Array:
        """Return each number's weight in a weighted sum of the field."""
        at_nodes = (self._interpolation.T @ weights).reshape(self._shape)
        return (self._amplitudes * fft.dctn(at_nodes, norm="ortho")).ravel()


def _interpolation(positions: Array, shape: tuple[int, ...]) -> sparse.csr_matrix:
    """Return the multilinear interpolation to points whose positions count the lattice's nodes."""
    last = np.array(shape) - 1
    positions = np.clip(positions, 0, last)
    below = positions.astype(int)
    beyond = positions - below
    corners = np.array(list(product((0, 1), repeat=len(shape))))
    nodes = [np.ravel_multi_index(tuple(np.minimum(below + corner, last).T), shape) for corner in corners]
    weights = [np.where(corner, beyond, 1 - beyond).prod(axis=1) for corner in corners]
    starts = np.arange(len(positions) + 1) * len(corners)
    entries = (np.ravel(weights, "F"), np.ravel(nodes, "F"), starts)
    return sparse.csr_matrix(entries, (len(positions), int(np.prod(shape))))
