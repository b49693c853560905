"""Groups of items that can be changed at once, because no result depends on two of them."""

import numpy as np
from scipy import sparse

from parev.arrays import Array


def colours(support: sparse.csr_matrix, parity: Array) -> Array:
    """Return a colour for each column, which no other in any of its rows has. It is -1 for an empty column.

    Columns whose `parity` is 1 go first, so that a checkerboard needs only two colours.
    """
    count = support.shape[1]
    all_rows = np.repeat(np.arange(support.shape[0], dtype=support.indices.dtype), np.diff(support.indptr))
    all_columns = support.indices
    priority = np.random.default_rng(0).permutation(count) + count * parity.astype(np.int64)
    found = np.full(count, -1, np.int32)
    while len(all_rows):
        colour = found.max() + 1
        rows, columns = all_rows, all_columns
        while len(rows):
            # A column takes the colour if it ranks highest in each of its rows, and the others there must then wait.
            starts = np.flatnonzero(np.diff(rows, prepend=-1))
            sizes = np.diff(starts, append=len(rows))
            ranks = priority[columns]
            wins = np.ones(count, bool)
            wins[columns[ranks < np.repeat(np.maximum.reduceat(ranks, starts), sizes)]] = False
            has_won = wins[columns]
            found[columns[has_won]] = colour
            is_out = np.zeros(count, bool)
            is_out[columns[np.repeat(np.logical_or.reduceat(has_won, starts), sizes)]] = True
            is_left = ~is_out[columns]
            rows, columns = rows[is_left], columns[is_left]
        is_left = found[all_columns] < 0
        all_rows, all_columns = all_rows[is_left], all_columns[is_left]
    return found


def marks(count: int, *columns: Array) -> sparse.csr_matrix:
    """Return the matrix with `count` columns that has, in each row, an entry for each array's number in that range."""
    numbers = np.column_stack(columns)
    is_inside = (numbers >= 0) & (numbers < count)
    starts = np.append(0, np.cumsum(is_inside.sum(axis=1)))
    return sparse.csr_matrix((np.ones(starts[-1], np.float32), numbers[is_inside], starts), (len(numbers), count))
