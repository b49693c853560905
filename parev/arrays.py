"""The array type, and vectorized helpers that replace Python loops."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def index_type(count: int) -> type[np.signedinteger[Any]]:
    """Return int32 if it can index `count` items, and otherwise int64."""
    return np.int32 if count < 2**31 else np.int64


def ragged_ranges(start: Array, stop: Array) -> tuple[Array, Array]:
    """Concatenate the ranges [start[i], stop[i]). Return the range's index i and the value, for each element."""
    counts = np.maximum(stop - start, 0)
    which = np.repeat(np.arange(len(counts)), counts)
    return which, np.arange(len(which)) + (start - (np.cumsum(counts) - counts))[which]


def sum_by(groups: Array, values: Array, count: int) -> Array:
    """Return the sum of `values` in each group, shape (count,). `groups` holds each value's group index."""
    return np.bincount(groups, values, count).astype(float, copy=False)


def divide(top: Any, bottom: Any) -> Array:
    """Return top / bottom element-wise, with zero where `bottom` is zero."""
    return np.divide(top, bottom, out=np.zeros(np.broadcast(top, bottom).shape), where=np.not_equal(bottom, 0))


def positions_in(ordered: Array, wanted: Array) -> Array:
    """Return the index of each of `wanted` in the sorted array `ordered`, or -1 if it is absent."""
    if not len(ordered):
        return np.full(len(wanted), -1)
    found = np.searchsorted(ordered, wanted).clip(max=len(ordered) - 1)
    return np.where(ordered[found] == wanted, found, -1)


def row_hashes(*columns: Array) -> Array:
    """Return an unsigned 64-bit hash of each row, shape (rows,). Each column must have an 8-byte type."""
    mixed = np.zeros(len(columns[0]), np.uint64)
    for column in columns:
        mixed += np.ascontiguousarray(column).view(np.uint64)
        for factor in (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9):
            mixed *= np.uint64(factor)
            mixed ^= mixed >> np.uint64(31)
    return mixed
