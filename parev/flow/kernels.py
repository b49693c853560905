"""Array operations of the mass balance, written to save time and memory. Each docstring gives the plain form."""

import numpy as np
from scipy import sparse

from parev.arrays import Array

_CHUNK = 1 << 13  # entries at a time, so that temporaries stay in the cache
_SERIES_UP_TO = 1e-3


def _chunks(count: int) -> list[slice]:
    return [slice(start, start + _CHUNK) for start in range(0, count, _CHUNK)]


def weighted_differences(low: Array, high: Array, values: Array, weights: Array | None) -> Array:
    """Return (values[low] − values[high]) × weights[low] × weights[high]. Without weights, they are all 1."""
    differences = np.empty(len(low))
    table = values
    if weights is not None:
        table = np.empty(len(values), complex)  # so that one look-up fetches both
        table.real = values
        table.imag = weights
    for part in _chunks(len(low)):
        at_low = table.take(low[part], mode="clip")
        at_high = table.take(high[part], mode="clip")
        piece = np.subtract(at_low.real, at_high.real, out=differences[part])
        if weights is not None:
            piece *= at_low.imag
            piece *= at_high.imag
    return differences


def absolute_sum(values: Array) -> float:
    """Return np.abs(values).sum()."""
    return sum(np.abs(values[part]).sum() for part in _chunks(len(values)))


class Scatter:
    """Adds values to the rows that they belong to: np.add.at(totals, points, sign × values), for points in range."""

    def __init__(self, points: Array, num_rows: int, num_points: int) -> None:
        self._num_rows = num_rows
        self._matrix = None
        is_row = points < num_rows
        if 8 * is_row.sum() > num_rows:
            # A matrix of one column adds up in compiled code, and needs no arrays of its own.
            self._matrix = sparse.csc_matrix((num_points, 1))
            self._matrix.indices = np.ascontiguousarray(points)
            self._matrix.indptr = np.array([0, len(points)], points.dtype)
        else:
            self._kept = np.flatnonzero(is_row)
            self._rows = points[self._kept]

    def add(self, totals: Array, values: Array, sign: int = 1) -> None:
        if self._matrix is None:
            np.add.at(totals, self._rows, sign * values[self._kept])
            return
        self._matrix.data = values
        sums = (self._matrix @ np.ones(1))[: self._num_rows]
        self._matrix.data = np.empty(0)
        (np.add if sign > 0 else np.subtract)(totals, sums, out=totals)


def power_growth(x: Array, a: float, b: Array | float) -> Array:
    """Return (1 + a·x)^(b/a) − 1, or its limit exp(b·x) − 1 if a is 0. It needs 0 ≤ a ≤ b.

    While b·x is small, a few terms of the series reach rounding, and they are far faster than the logarithm.
    """
    size = np.max(b) * max(x.max(initial=0), -x.min(initial=0))
    if not size < _SERIES_UP_TO:
        return np.expm1(b * (np.log1p(a * x) / a if a else x))
    coefficients = [b]
    while size ** len(coefficients) > 1e-16 and np.any(b != a):
        coefficients.append(coefficients[-1] * (b - len(coefficients) * a) / (len(coefficients) + 1))
    growth = x * coefficients.pop()
    while coefficients:
        growth += coefficients.pop()
        growth *= x
    return growth
