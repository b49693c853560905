"""The equations of rows that pass their new value straight on downstream."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from parev.arrays import Array
from parev.solvers.sparse_system import SparseSystem
from parev.transport.network import Network


def upwind_system(network: Network, is_chosen: Array, diagonal: Array, weights: Array) -> SparseSystem:
    """Return the system diagonal·x − Σ weight·x[upstream] on the chosen unknowns. `weights` are by edge. Collective.

    Rows come in the order of the flow, so one sweep solves them unless the flow has loops or crosses between ranks.
    """
    halo = network.dofs.halo
    upstream, downstream = network.upstream, network.downstream
    edges = np.flatnonzero(is_chosen[upstream] & is_chosen[downstream] & (downstream < halo.num_rows) & (weights > 0))
    entries = sparse.coo_matrix((-weights[edges], (downstream[edges], upstream[edges])), (halo.num_rows, halo.size))
    rows = np.flatnonzero(is_chosen[: halo.num_solved])
    if len(rows):
        # Groups are numbered as a depth-first search completes them, which puts each after all that feed it.
        _, groups = connected_components(entries.tocsr()[rows][:, rows], connection="strong")
        rows = rows[np.argsort(groups, kind="stable")]
    return SparseSystem(halo, rows, diagonal, entries)
