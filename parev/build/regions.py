"""Regions that store nothing and touch no fixed pressure. Only a well can give such a region its pressure level."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from parev.arrays import Array, sum_by
from parev.discretization.nodes import Nodes
from parev.parallel.communicator import Communicator
from parev.parallel.halo import Halo


@dataclass(frozen=True)
class Floating:
    """The same on every rank."""

    cells: Array  # a natural cell in each region
    sizes: Array  # in cells
    reaches: Array  # pairs of a well and a region; the region after the last stands for all anchored rock

    def groups(self, connected: Array, anchoring: Array) -> list[tuple[Array, Array]]:
        """The regions and wells of each group that the `connected` wells make, unless an `anchoring` one is in it."""
        ground, (well, region) = len(self.cells), self.reaches[connected[self.reaches[:, 0]]].T
        anchors = np.flatnonzero(anchoring & connected)
        ends = ground + 1 + np.append(well, anchors), np.append(region, np.full(len(anchors), ground))
        label = _components(*ends, ground + 1 + len(connected))
        loose = np.setdiff1d(label[:ground], label[ground])
        return [(np.flatnonzero(label[:ground] == n), np.flatnonzero(label[ground + 1 :] == n)) for n in loose[:1000]]


def _components(first: Array, second: Array, count: int) -> Array:
    from scipy.sparse.csgraph import connected_components

    graph = sparse.coo_matrix((np.ones(len(first), bool), (first, second)), shape=(count, count))
    return connected_components(graph, directed=False)[1]


def find_floating(
    comm: Communicator,
    halo: Halo,
    nodes: Nodes,
    ends: tuple[Array, Array],
    anchored: Array,
    natural: Array,
    perforated: Array,
) -> Floating:
    """Collective. `ends` are the nodes of the links that conduct, `anchored` marks the body's nodes that store or
    leak, and `perforated` holds the well and the cell of each perforation that conducts."""
    loose = np.zeros(nodes.points, np.int8)
    loose[: nodes.body] = ~anchored
    if not comm.any(loose[: nodes.cells].any()):
        return Floating(np.empty(0, int), np.empty(0, int), np.empty((0, 2), int))
    halo.update(loose[: nodes.count])
    # All that is anchored becomes vertex 0, so the graph is only as large as the loose part.
    vertex = np.cumsum(loose, dtype=ends[0].dtype) * loose
    kept = (loose[ends[0]] | loose[ends[1]]) > 0
    label = _components(vertex[ends[0][kept]], vertex[ends[1][kept]], int(vertex.max()) + 1)
    counts = comm.allgather(label.max())[:, 0].astype(np.int64)
    local = np.where(label == 0, 0, label + counts[: comm.rank].sum())[vertex[: nodes.count]]
    remote = local.copy()
    halo.update(remote)
    ghosts = slice(nodes.rows, None)
    joins = np.concatenate(comm.allgather_objects(np.unique(np.c_[local[ghosts], remote[ghosts]], axis=0)))
    region = _components(joins[:, 0], joins[:, 1], int(counts.sum()) + 1)[local[: nodes.cells]]

    found, first = np.unique(region, return_index=True)
    seen = np.concatenate(comm.allgather_objects(np.c_[found, natural[first], np.bincount(region)[found]][found > 0]))
    names, name = np.unique(seen[:, 0], return_inverse=True)
    cells = np.full(len(names), np.iinfo(np.int64).max)
    np.minimum.at(cells, name, seen[:, 1])
    order, met = np.argsort(cells), region[perforated[:, 1]]
    place = np.append(np.argsort(order), len(names))[np.where(met > 0, np.searchsorted(names, met), -1)]
    reaches = np.concatenate(comm.allgather_objects(np.unique(np.c_[perforated[:, 0], place], axis=0)))
    return Floating(cells[order], sum_by(name, seen[:, 2], len(names))[order].astype(int), reaches)
