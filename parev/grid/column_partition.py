"""Divides the columns of a grid of prisms among the ranks, by recursive bisection of their centres."""

import numpy as np
from scipy import sparse

from parev.arrays import Array, sum_by
from parev.grid.prisms import VERTICAL, Prisms


def column_owners(prisms: Prisms, weights: Array, parts: int) -> Array:
    """Return the part that owns each column of the plan, so that the parts have nearly equal sums of `weights`."""
    stack = _stacks(prisms, weights, parts)
    count = int(stack.max()) + 1
    loads = sum_by(stack, weights, count)
    centers = prisms.plan.centers[np.unique(stack, return_index=True)[1]]
    owners = np.zeros(count, np.int32)
    pending = [(0, parts, np.arange(count))]
    while pending:
        first, last, which = pending.pop()
        if last - first == 1 or not loads[which].any():
            owners[which] = first
            continue
        middle = (first + last) // 2
        axis = np.ptp(centers[which[loads[which] > 0]], axis=0).argmax()
        which = which[np.lexsort([centers[which, 1 - axis], centers[which, axis]])]
        below = np.append(0, np.cumsum(loads[which]))
        cut = np.abs(below - below[-1] * (middle - first) / (last - first)).argmin()
        pending += [(first, middle, which[:cut]), (middle, last, which[cut:])]
    return owners[stack]


def with_halo(prisms: Prisms, columns: Array, depth: int) -> Array:
    """Return some columns and those up to `depth` faces away, sorted."""
    count = len(prisms.plan)
    edges = prisms.edges
    first = np.append(edges.first[edges.second >= 0], prisms.links.first % count)
    second = np.append(edges.second[edges.second >= 0], prisms.links.second % count)
    is_taken = np.zeros(count, bool)
    is_taken[columns] = True
    for _ in range(depth):
        touching = is_taken[first] | is_taken[second]
        is_taken[first[touching]] = True
        is_taken[second[touching]] = True
    return np.flatnonzero(is_taken)


def _stacks(prisms: Prisms, weights: Array, parts: int) -> Array:
    """Number the groups of columns that lie on one another, and so should have one owner."""
    from scipy.sparse.csgraph import connected_components

    count = len(prisms.plan)
    links = prisms.links.picked(prisms.links.kind == VERTICAL)
    if not len(links.first):
        return np.arange(count)
    graph = sparse.coo_matrix((np.ones(len(links.first)), (links.first % count, links.second % count)), (count, count))
    stack = connected_components(graph, directed=False)[1]
    # Layers whose cells do not match can tie the whole grid together.
    if np.bincount(stack, weights).max() <= weights.sum() / parts:
        return np.asarray(stack)
    return np.unique(prisms.plan.centers, axis=0, return_inverse=True)[1].ravel()
