"""Operations on axis-parallel boxes.

A set of boxes is an array of lower and upper corners, shape (boxes, 2, dimension).
"""

import numpy as np

from parev.arrays import Array

_MAX_BRUTE_FORCE_BOXES = 128
_FEW_BOXES = 4


def difference(include: Array, exclude: Array) -> Array:
    """Return a set of disjoint boxes that covers the union of `include` minus the union of `exclude`."""
    both = np.concatenate([include, exclude])
    cuts = [np.unique(both[:, :, axis]) for axis in range(both.shape[2])]
    indices = np.stack([np.searchsorted(cut, both[:, :, axis]) for axis, cut in enumerate(cuts)], axis=-1)
    inside = np.zeros([len(cut) - 1 for cut in cuts], bool)
    for n, (start, stop) in enumerate(indices):
        inside[tuple(map(slice, start, stop))] = n < len(include)
    found = cover(inside)
    return np.stack([cut[found[:, :, axis]] for axis, cut in enumerate(cuts)], axis=-1)


def merged(boxes: Array) -> Array:
    """Return fewer boxes with the same union, by joining those that have a whole side in common, or are equal."""
    dimension = boxes.shape[2]
    for axis in range(dimension) if len(boxes) else ():
        sides = np.delete(boxes, axis, axis=2).reshape(len(boxes), -1)
        order = np.lexsort([boxes[:, 1, axis], boxes[:, 0, axis], *sides.T])
        boxes, sides = boxes[order], sides[order]
        goes_on = (sides[1:] == sides[:-1]).all(axis=1) & (boxes[1:, 0, axis] <= boxes[:-1, 1, axis])
        starts = np.flatnonzero(np.append(True, ~goes_on))
        ends = np.maximum.reduceat(boxes[:, 1, axis], starts)
        boxes = boxes[starts]
        boxes[:, 1, axis] = ends
    return boxes


def cover(mask: Array) -> Array:
    """Return a set of disjoint index boxes that covers the true entries of a mask. Upper corners are exclusive.

    The method is greedy: each box is extended as far as possible along one axis after another.
    """
    uncovered = mask.copy()
    flat = uncovered.reshape(-1)
    first = 0
    found = []
    while flat[first:].any():
        first += int(flat[first:].argmax())
        start = np.array(np.unravel_index(first, uncovered.shape))
        stop = start + 1
        for axis in reversed(range(uncovered.ndim)):
            stop[axis] = uncovered.shape[axis]
            across = tuple(other for other in range(uncovered.ndim) if other != axis)
            full_layers = uncovered[tuple(map(slice, start, stop))].all(axis=across)
            stop[axis] = start[axis] + np.append(full_layers, False).argmin()
        uncovered[tuple(map(slice, start, stop))] = False
        found.append((start, stop))
    return np.array(found, int).reshape(-1, 2, mask.ndim)


def touching_pairs(lower: Array, upper: Array) -> Array:
    """Return the index pairs i < j of the boxes that touch or overlap, shape (pairs, 2).

    `lower` and `upper` have shape (boxes, dimension). Recursive bisection keeps the cost nearly linear.
    """
    pairs = []
    groups = [np.arange(len(lower))]
    while groups:
        group = groups.pop()
        low = lower[group]
        high = upper[group]
        if len(group) > _MAX_BRUTE_FORCE_BOXES:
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


def touching_between(first: Array, second: Array) -> tuple[Array, Array]:
    """Return the indices into two sets of boxes of every pair that touches or overlaps, each of shape (pairs,).

    The pairs come in no particular order. Recursive bisection keeps the cost nearly linear.
    """
    sets = (first, second)
    found = [(np.empty(0, int), np.empty(0, int))]
    groups = [[np.arange(len(first)), np.arange(len(second))]]
    while groups:
        group = groups.pop()
        small, large = sorted((0, 1), key=lambda side: len(group[side]))
        if len(group[small]) <= _FEW_BOXES or len(group[0]) * len(group[1]) <= _MAX_BRUTE_FORCE_BOXES**2:
            rows, columns = np.nonzero(touches(first[group[0], None], second[group[1]]))
            found.append((group[0][rows], group[1][columns]))
            continue
        middles = sets[large][group[large]].sum(axis=1)
        order = np.argpartition(middles[:, np.ptp(middles, axis=0).argmax()], len(middles) // 2)
        for half in np.split(group[large][order], [len(order) // 2]):
            near = group[small][touches(sets[small][group[small]], hull(sets[large][half]))]
            groups.append([near, half] if small == 0 else [half, near])
    in_first, in_second = map(np.concatenate, zip(*found))
    return in_first, in_second


def overlapping_between(first: Array, second: Array) -> tuple[Array, Array]:
    """Return the same for the pairs whose interiors overlap, sorted."""
    one, other = touching_between(first, second)
    overlap = ((first[one, 0] < second[other, 1]) & (first[one, 1] > second[other, 0])).all(axis=1)
    order = np.lexsort([other[overlap], one[overlap]])
    return one[overlap][order], other[overlap][order]


def touches(first: Array, second: Array) -> Array:
    """Return whether boxes have a point in common. The two arrays, of shape (..., 2, dimension), are broadcast."""
    meet = np.ones((), bool)
    for axis in range(first.shape[-1]):
        meet = meet & (first[..., 0, axis] <= second[..., 1, axis]) & (first[..., 1, axis] >= second[..., 0, axis])
    return meet


def hull(boxes: Array) -> Array:
    """Return the smallest box around some boxes or segments, shape (2, dimension)."""
    return np.array([boxes.min(axis=(0, 1)), boxes.max(axis=(0, 1))])


def clip_segment(start: Array, end: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
    """Return the fractions of a segment's length, from `start`, at which it enters and leaves each box.

    The last axis of every argument is the coordinate. The segment misses a box where enter > leave.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        first = (lower - start) / (end - start)
        second = (upper - start) / (end - start)
    parallel_exit = np.where((lower <= start) & (start <= upper), np.inf, -np.inf)
    enter = np.where(start == end, -parallel_exit, np.minimum(first, second))
    leave = np.where(start == end, parallel_exit, np.maximum(first, second))
    return np.maximum(enter.max(axis=-1), 0), np.minimum(leave.min(axis=-1), 1)
