"""Isolated regions: connected cells that store nothing and touch no given pressure.

Only a well can give such a region its pressure level.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from parev.arrays import Array, sum_by
from parev.discretization.connections import Connections
from parev.discretization.dofs import DofMap

_MOST_GROUPS = 1000
FAINT = 1e-12  # of a point's total transmissibility: in that sum, rounding leaves a connection under four digits


@dataclass(frozen=True)
class Group:
    """Isolated regions that shared unknowns join to each other."""

    regions: Array
    shared: Array


@dataclass(frozen=True)
class IsolatedRegions:
    """The isolated regions of the whole domain. They are the same on every rank."""

    cells: Array  # a natural cell in each region
    sizes: Array  # in cells
    contacts: Array  # pairs of a shared unknown and a region; the region after the last stands for all other rock

    def groups(self, connected: Array, anchoring: Array) -> list[Group]:
        """Return the groups that the `connected` shared unknowns make, less those that hold an `anchoring` one."""
        if not len(self.cells):
            return []
        ground = len(self.cells)
        shared, region = self.contacts[connected[self.contacts[:, 0]]].T
        anchors = np.flatnonzero(anchoring & connected)
        first = ground + 1 + np.append(shared, anchors)
        second = np.append(region, np.full(len(anchors), ground))
        label = _components(first, second, ground + 1 + len(connected))
        isolated = np.setdiff1d(label[:ground], label[ground])[:_MOST_GROUPS]
        return [Group(np.flatnonzero(label[:ground] == n), np.flatnonzero(label[ground + 1 :] == n)) for n in isolated]


def find_isolated_regions(
    dofs: DofMap, connections: Connections, anchored: Array, natural: Array, contacts: Array
) -> IsolatedRegions:
    """Find the isolated regions. Collective.

    `anchored` marks the owned unknowns that store fluid or exchange it with a given pressure. `natural` numbers the
    owned cells. `contacts` holds pairs of a shared unknown, counted from 0, and an owned cell that it is joined to.
    """
    comm = dofs.halo.comm
    is_free = np.zeros(dofs.num_points, np.int8)
    is_free[: dofs.num_owned] = ~anchored
    if not comm.any(is_free[dofs.cells].any()):
        return IsolatedRegions(np.empty(0, int), np.empty(0, int), np.empty((0, 2), int))
    dofs.halo.update(is_free[: dofs.size])
    region = _label_regions(dofs, connections, is_free)

    labels, first = np.unique(region, return_index=True)
    local = np.c_[labels, natural[first], np.bincount(region)[labels]][labels > 0]
    label, cell, size = np.concatenate(comm.allgather_objects(local)).T
    labels, position = np.unique(label, return_inverse=True)
    cells = np.full(len(labels), np.iinfo(np.int64).max)
    np.minimum.at(cells, position, cell)
    order = np.argsort(cells)  # labels depend on the rank count, and this order does not

    touched = region[contacts[:, 1]]
    number = np.append(np.argsort(order), len(labels))[np.where(touched > 0, np.searchsorted(labels, touched), -1)]
    contacts = np.concatenate(comm.allgather_objects(np.unique(np.c_[contacts[:, 0], number], axis=0)))
    return IsolatedRegions(cells[order], sum_by(position, size, len(labels))[order].astype(int), contacts)


def without_faint_connections(dofs: DofMap, connections: Connections) -> tuple[Connections, Array] | None:
    """Close the connections that rounding hides from one of their ends, or return None if there are none. Collective.

    Also mark the owned unknowns that still feel such a connection, as the cells of a tight wall do.
    """
    ends = connections.low, connections.high

    def by_point(values: Array) -> Array:
        return sum_by(ends[0], values, dofs.num_points) + sum_by(ends[1], values, dofs.num_points)

    transmissibility = connections.transmissibility
    total = by_point(transmissibility)
    total[dofs.size :] = 0
    dofs.halo.update(total[: dofs.size])
    faint = transmissibility * (transmissibility < FAINT * np.maximum(total[ends[0]], total[ends[1]]))
    if not dofs.halo.comm.any(faint.any()):
        return None
    feels = by_point(faint) > np.sqrt(FAINT) * total
    return replace(connections, transmissibility=transmissibility - faint), feels[: dofs.num_owned]


def _label_regions(dofs: DofMap, connections: Connections, is_free: Array) -> Array:
    """Return a label for each owned cell's region, which all ranks agree on; 0 if it is anchored. Collective."""
    comm = dofs.halo.comm
    # All that is anchored becomes vertex 0, so the graph is only as large as the free part.
    vertex = np.cumsum(is_free, dtype=connections.low.dtype) * is_free
    kept = (connections.transmissibility > 0) & ((is_free[connections.low] | is_free[connections.high]) > 0)
    label = _components(vertex[connections.low[kept]], vertex[connections.high[kept]], int(vertex.max()) + 1)
    counts = comm.allgather(label.max())[:, 0].astype(np.int64)
    local = np.where(label == 0, 0, label + counts[: comm.rank].sum())[vertex[: dofs.size]]
    remote = local.copy()
    dofs.halo.update(remote)
    ghosts = slice(dofs.num_rows, None)
    joins = np.concatenate(comm.allgather_objects(np.unique(np.c_[local[ghosts], remote[ghosts]], axis=0)))
    return _components(joins[:, 0], joins[:, 1], int(counts.sum()) + 1)[local[dofs.cells]]


def _components(first: Array, second: Array, count: int) -> Array:
    from scipy.sparse.csgraph import connected_components  # slow to import, and seldom needed

    graph = sparse.coo_matrix((np.ones(len(first), bool), (first, second)), shape=(count, count))
    return connected_components(graph, directed=False)[1]
