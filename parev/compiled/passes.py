"""Passes over all cells or faces, each compiled and in numpy. Each docstring gives the plain form."""

import math
from typing import Any

import numpy as np
from scipy import sparse

from parev.arrays import Array
from parev.compiled.library import kernels

_CHUNK = 1 << 13  # entries at a time, so that temporaries stay in the cache
_SERIES_UP_TO = 1e-3
_COMPILED_SERIES_UP_TO = 0.05


def _chunks(count: int) -> list[slice]:
    return [slice(start, start + _CHUNK) for start in range(0, count, _CHUNK)]


def _indices(points: Array) -> Array:
    return np.ascontiguousarray(points, np.int32)


def weighted_differences(
    low: Array, high: Array, values: Array, weights: Array | None, factors: Array | None = None
) -> Array:
    """Return (values[low] − values[high]) × weights[low] × weights[high] × factors. None stands for ones."""
    differences = np.empty(len(low))
    if compiled := kernels():
        compiled.weighted_differences(len(low), _indices(low), _indices(high), values, weights, factors, differences)
        return differences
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
        if factors is not None:
            piece *= factors[part]
    return differences


def residual_norms(residual: Array, diagonal: Array, increment: Array, update: Array | None = None) -> Array:
    """Return Σ|residual|, Σ residual, and the largest |residual|/diagonal and |increment − update|."""
    if compiled := kernels():
        norms = np.empty(4)
        compiled.residual_norms(len(residual), residual, diagonal, increment, update, norms)
        return norms
    error = np.abs(residual)
    total = error.sum()
    error /= diagonal
    left = increment if update is None else increment - update
    return np.array([total, residual.sum(), error.max(initial=0), max(left.max(initial=0), -left.min(initial=0))])


class NetInflow:
    """Adds up rates along connections from `low` to `high` points, of which the first `num_rows` have totals."""

    def __init__(self, low: Array, high: Array, num_rows: int, num_points: int) -> None:
        self._compiled = kernels()
        self._ends: list[Any] = [
            _indices(end) if self._compiled else _Scatter(end, num_rows, num_points) for end in (low, high)
        ]

    def add(self, totals: Array, rates: Array) -> float:
        """Add each rate to its high end's total, and subtract it from its low end's. Return np.abs(rates).sum()."""
        low, high = self._ends
        if self._compiled:
            rates = np.ascontiguousarray(rates, float)
            return self._compiled.add_net_inflow(len(rates), low, high, rates, len(totals), totals)
        high.add(totals, rates)
        low.add(totals, rates, -1)
        return sum(np.abs(rates[part]).sum() for part in _chunks(len(rates)))


class _Scatter:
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


def potential_and_density(values: Array, at_rest: Array, compressibility: float, density: Array) -> None:
    """Divide `values` by s = 1 + compressibility·at_rest·values, and set `density` to s·at_rest."""
    if compiled := kernels():
        compiled.potential_and_density(len(values), compressibility, at_rest, values, density)
        return
    np.multiply(at_rest, values, out=density)
    density *= compressibility
    density += 1
    values /= density
    density *= at_rest


def power_growth(x: Array, a: float, b: Array | float) -> Array:
    """Return (1 + a·x)^(b/a) − 1, or its limit exp(b·x) − 1 if a is 0. Neither a nor b may be negative."""
    growth = _growth_series(x, a, b)
    if growth is None:
        return np.expm1(b * (np.log1p(a * x) / a if a else x))
    growth *= b
    return growth


def log_growth(x: Array, a: float) -> Array:
    """Return log(1 + a·x)/a, for a positive a."""
    growth = _growth_series(x, a, 0.0) if np.size(x) > _CHUNK and np.ndim(x) == 1 else None
    return np.log1p(a * x) / a if growth is None else growth


def _growth_series(x: Array, a: float, b: Array | float) -> Array | None:
    """Return power_growth/b, if a few terms of its series reach rounding. They are far faster than the logarithm."""
    compiled = kernels()
    size = np.max(b, initial=a) * max(x.max(initial=0), -x.min(initial=0))
    if not size < (_COMPILED_SERIES_UP_TO if compiled else _SERIES_UP_TO):
        return None
    terms = math.ceil(-16 / math.log10(size)) if size else 1
    if compiled:
        x = np.ascontiguousarray(x, float)
        sums = np.empty(len(x))
        compiled.growth_series(len(x), terms, a, np.ascontiguousarray(b, float), bool(np.ndim(b)), x, sums)
        return sums
    sums = x.copy()
    for k in range(terms - 1, 0, -1):
        sums *= (b - k * a) / (k + 1)
        sums += 1
        sums *= x
    return sums
