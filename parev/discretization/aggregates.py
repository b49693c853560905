"""Groups of unknowns for a coarse solve, which multigrid needs where sub-faces are stiff.

A stiff sub-face acts as a constraint: the linear reconstructions on its two sides must agree. Smooth errors meet it,
but multigrid cannot interpolate them precisely enough. So each unknown that such a sub-face involves becomes a seed,
with a coarse unknown of its own, and every other unknown joins the nearest seed.
"""

import numpy as np
from scipy import sparse

from parev.arrays import Array
from parev.discretization.dofs import DofMap
from parev.discretization.flux import FluxOperator
from parev.solvers.jacobian import Aggregates

_STIFF = 10.0
_MOST_ROUNDS = 8  # a group reaches one rank further in each


def stiff_aggregates(dofs: DofMap, ends: tuple[Array, Array], operator: FluxOperator, most: int) -> Aggregates | None:
    """Return the groups, or None if no sub-face is stiff. Collective.

    If there would be over `most` groups on all ranks together, only the stiffest sub-faces get seeds.
    """
    if operator.correction is None:
        return None
    comm = dofs.halo.comm
    stiffness, corrections = operator.correction.stiffness(operator.transmissibility)
    threshold = _STIFF
    while True:
        stiff = np.flatnonzero(stiffness > threshold)
        involved = np.append(stiff, corrections[stiff].indices)
        seeds = np.unique(np.concatenate([end[involved] for end in ends]))
        seeds = seeds[seeds < dofs.num_owned]
        counts = comm.allgather(len(seeds))[:, 0].astype(np.int64)
        if counts.sum() <= most:
            break
        threshold *= 2
    if not counts.any():
        return None
    groups = np.full(dofs.size, -1, np.int64)
    groups[seeds] = counts[: comm.rank].sum() + np.arange(len(seeds))
    _join_nearest(dofs, ends, operator.transmissibility, seeds, groups)
    return Aggregates(len(seeds), groups[: dofs.num_owned])


def _join_nearest(
    dofs: DofMap, ends: tuple[Array, Array], transmissibility: Array, seeds: Array, groups: Array
) -> None:
    """Put each unknown into the group of the seed that is nearest in resistance, on any rank. Collective.

    A column of flat cells may be divided between ranks, and must still end up in one group.
    """
    from scipy.sparse.csgraph import dijkstra  # slow to import, and seldom needed

    kept = np.flatnonzero((np.maximum(*ends) < dofs.size) & (transmissibility > 0))
    low, high = (end[kept] for end in ends)
    distance = np.full(dofs.size, np.inf)
    for _ in range(_MOST_ROUNDS):
        # A ghost's distance enters as the length of an edge from a vertex of its own, which counts as a seed.
        ghosts = dofs.num_rows + np.flatnonzero(np.isfinite(distance[dofs.num_rows :]))
        entries = dofs.size + np.arange(len(ghosts))
        lengths = np.append(1 / transmissibility[kept], distance[ghosts] + np.finfo(float).tiny)
        shape = (dofs.size + len(ghosts),) * 2
        graph = sparse.csr_matrix((lengths, (np.append(low, entries), np.append(high, ghosts))), shape=shape)
        sources = np.append(seeds, entries)
        before = distance[dofs.num_rows :].copy()
        if len(sources):
            found, _, nearest = dijkstra(graph, False, sources, return_predecessors=True, min_only=True)
            distance = found[: dofs.size]
            groups[:] = np.where(nearest >= 0, np.append(groups, groups[ghosts])[nearest.clip(min=0)], -1)[: dofs.size]
        dofs.halo.update(distance)
        dofs.halo.update(groups)
        if not dofs.halo.comm.any((distance[dofs.num_rows :] < 0.999 * before).any()):
            break
