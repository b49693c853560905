"""Makes up positions for columns whose input has none. They serve the partition and the pictures, and no flux."""

import numpy as np
from scipy import sparse

from parev.arrays import Array
from parev.grid.prisms import VERTICAL, Links

_LANDMARKS = 12


def made_up_centers(count: int, links: Links) -> Array:
    """Return centres (count, 2) for columns that some links join, whose `first` and `second` are column numbers.

    Columns that lie on one another share a centre. The others are as far apart as their links say, in the links'
    directions if all of these are given.
    """
    from scipy.sparse import csgraph

    upright = links.picked(links.kind == VERTICAL)
    lateral = links.picked(links.kind != VERTICAL)
    stack = csgraph.connected_components(_graph(count, upright.first, upright.second), directed=False)[1]
    num_stacks = int(stack.max()) + 1
    if np.isfinite(lateral.angle).all():
        steps = lateral.lengths.sum(axis=1)[:, None] * np.c_[np.cos(lateral.angle), np.sin(lateral.angle)]
        return _by_steps(num_stacks, stack[lateral.first], stack[lateral.second], steps)[stack]
    return _by_distances(num_stacks, stack[lateral.first], stack[lateral.second], lateral.lengths.sum(axis=1))[stack]


def _graph(count: int, first: Array, second: Array, values: Array | None = None) -> sparse.csr_matrix:
    """Return the graph with one of the values, which are 1 by default, for each pair that is listed."""
    values = np.ones(len(first)) if values is None else values
    once = np.unique(first.astype(np.int64) * count + second, return_index=True)[1]
    return sparse.csr_matrix((values[once], (first[once], second[once])), (count, count))


def _joined_up(count: int, first: Array, second: Array) -> tuple[Array, Array]:
    """Return the links' ends, followed by those of further links that make the graph connected."""
    from scipy.sparse import csgraph

    group = csgraph.connected_components(_graph(count, first, second), directed=False)[1]
    heads = np.unique(group, return_index=True)[1]
    tails = count - 1 - np.unique(group[::-1], return_index=True)[1]
    return np.append(first, tails[:-1]), np.append(second, heads[1:])


def _by_steps(count: int, first: Array, second: Array, steps: Array) -> Array:
    """Add up the steps (links, 2) along a spanning tree."""
    from scipy.sparse import csgraph

    first, second = _joined_up(count, first, second)
    gap = 2 * np.abs(steps).max(initial=1.0)
    steps = np.concatenate([steps, np.tile([gap, 0.0], (len(first) - len(steps), 1))])
    graph = _graph(count, np.append(first, second), np.append(second, first), 1.0 + np.arange(2 * len(first)))
    previous = csgraph.breadth_first_order(graph, 0)[1].clip(min=0)
    link = np.asarray(graph[previous, np.arange(count)]).ravel().astype(int)
    positions = np.concatenate([np.zeros((1, 2)), steps, -steps])[link]
    positions[0] = 0
    while previous.any():  # each pass doubles the length of the paths
        positions = positions + positions[previous]
        previous = previous[previous]
    return positions


def _by_distances(count: int, first: Array, second: Array, lengths: Array) -> Array:
    """Return the two main components of the distances through the graph to a few landmarks."""
    from scipy.sparse import csgraph

    first, second = _joined_up(count, first, second)
    lengths = np.append(lengths, np.full(len(first) - len(lengths), 2 * lengths.max()))
    graph = _graph(count, first, second, lengths)
    landmarks = [0]
    distances = [csgraph.dijkstra(graph, directed=False, indices=0)]
    while len(landmarks) < max(min(_LANDMARKS, count), 2):
        landmarks.append(int(np.min(distances, axis=0).argmax()))
        distances.append(csgraph.dijkstra(graph, directed=False, indices=landmarks[-1]))
    squares = np.array(distances) ** 2
    centered = squares - squares.mean(axis=0)
    among = centered[:, landmarks] - centered[:, landmarks].mean(axis=1, keepdims=True)
    values, vectors = np.linalg.eigh(-among / 2)
    scales = np.sqrt(np.maximum(values[:-3:-1], 1e-6 * values[-1] + 1e-300))
    positions = -squares.T @ vectors[:, :-3:-1] / (2 * scales)
    # A path along a grid's lines is longer than the straight one.
    apart = np.linalg.norm(positions[first] - positions[second], axis=1).sum()
    return (positions - positions.min(axis=0)) * (lengths.sum() / apart if apart else 1.0)
