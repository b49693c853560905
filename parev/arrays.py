"""The array type, and index arithmetic that stands in for loops."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def index_type(count: int) -> type[np.signedinteger[Any]]:
    """The smallest integer type that can index `count` items."""
    return np.int32 if count < 2**31 else np.int64


def ragged_ranges(start: Array, stop: Array) -> tuple[Array, Array]:
    """All members of the ranges [start, stop), end to end, as (which range, value)."""
    counts = np.maximum(stop - start, 0)
    which = np.repeat(np.arange(len(counts)), counts)
    return which, np.arange(len(which)) + (start - (np.cumsum(counts) - counts))[which]


def sum_by(groups: Array, values: Array, count: int) -> Array:
    """The sum of `values` in each of `count` groups."""
    return np.bincount(groups, values, count).astype(float, copy=False)


def divide(top: Any, bottom: Any) -> Array:
    """top / bottom, and zero where bottom is zero."""
    return np.divide(top, bottom, out=np.zeros(np.broadcast(top, bottom).shape), where=np.not_equal(bottom, 0))


def positions_in(ordered: Array, wanted: Array) -> Array:
    """Where each of `wanted` stands in the sorted array `ordered`; -1 if it is not there."""
    if not len(ordered):
        return np.full(len(wanted), -1)
    found = np.searchsorted(ordered, wanted).clip(max=len(ordered) - 1)
    return np.where(ordered[found] == wanted, found, -1)


def row_hashes(*columns: Array) -> Array:
    """A well-mixed unsigned 64-bit hash of each row of 8-byte columns."""
    mixed = np.zeros(len(columns[0]), np.uint64)
    for column in columns:
        mixed += np.ascontiguousarray(column).view(np.uint64)
        for factor in (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9):
            mixed *= np.uint64(factor)
            mixed ^= mixed >> np.uint64(31)
    return mixed
