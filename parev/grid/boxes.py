"""Sets of axis-parallel boxes. A set is an array (boxes, 2, dimension) of lower and upper corners."""

import numpy as np

from parev.arrays import Array

_BRUTE_FORCE = 128


def difference(include: Array, exclude: Array) -> Array:
    """A few disjoint boxes that cover what is in some box of `include` and in none of `exclude`."""
    both = np.concatenate([include, exclude])
    cuts = [np.unique(both[:, :, axis]) for axis in range(both.shape[2])]
    indices = np.stack([np.searchsorted(cut, both[:, :, axis]) for axis, cut in enumerate(cuts)], axis=-1)
    inside = np.zeros([len(cut) - 1 for cut in cuts], bool)
    for n, (start, stop) in enumerate(indices):
        inside[tuple(map(slice, start, stop))] = n < len(include)
    found = cover(inside)
    return np.stack([cut[found[:, :, axis]] for axis, cut in enumerate(cuts)], axis=-1)


def cover(mask: Array) -> Array:
    """Disjoint index boxes that cover a mask, each grown as far as it goes along one axis after another."""
    left = mask.copy()
    found = []
    while left.any():
        start = np.array(np.unravel_index(left.argmax(), left.shape))
        stop = start + 1
        for axis in reversed(range(left.ndim)):
            stop[axis] = left.shape[axis]
            across = tuple(other for other in range(left.ndim) if other != axis)
            whole = left[tuple(map(slice, start, stop))].all(axis=across)
            stop[axis] = start[axis] + np.append(whole, False).argmin()
        left[tuple(map(slice, start, stop))] = False
        found.append((start, stop))
    return np.array(found, int).reshape(-1, 2, mask.ndim)


def touching_pairs(lower: Array, upper: Array) -> Array:
    """The pairs (i < j) of closed boxes that have a point in common. Bisection keeps the cost near linear."""
    pairs = []
    groups = [np.arange(len(lower))]
    while groups:
        group = groups.pop()
        low = lower[group]
        high = upper[group]
        if len(group) > _BRUTE_FORCE:
            middle = np.median((low + high) / 2, axis=0)
            below = low <= middle
            above = high >= middle
            larger = np.maximum(below.sum(axis=0), above.sum(axis=0))
            if larger.min() < 0.9 * len(group):
                groups += [group[below[:, larger.argmin()]], group[above[:, larger.argmin()]]]
                continue
        meet = ((low[:, None] <= high[None]) & (high[:, None] >= low[None])).all(axis=2)
        pairs.append(group[np.argwhere(np.triu(meet, 1))])
    return np.unique(np.concatenate(pairs), axis=0)


def clip_segment(start: Array, end: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
    """The shares of the way at which a segment enters and leaves each box; it misses where enter > leave."""
    with np.errstate(divide="ignore", invalid="ignore"):
        first = (lower - start) / (end - start)
        second = (upper - start) / (end - start)
    level = np.where((lower <= start) & (start <= upper), np.inf, -np.inf)
    enter = np.where(start == end, -level, np.minimum(first, second))
    leave = np.where(start == end, level, np.maximum(first, second))
    return np.maximum(enter.max(axis=-1), 0), np.minimum(leave.min(axis=-1), 1)
