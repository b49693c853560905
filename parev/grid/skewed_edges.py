"""Which edges of a plan need a corrected flux, and the point on each to which the correction refers."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from parev.arrays import Array
from parev.grid.plan import SKEWED, Edges, Plan, norm


def edge_offsets(plan: Plan, edges: Edges) -> Array:
    """Return how far along each edge its middle is from the feet of its columns' centres, as (edges, 2)."""
    centers = plan.centers[np.c_[edges.first, edges.second]]
    offsets = np.einsum("esx,ex->es", edges.middles()[:, None] - centers, edges.tangents())
    offsets[edges.second < 0, 1] = 0
    return offsets


def skewed_edges(plan: Plan, edges: Edges, is_changed: Array) -> Array:
    """Mark the edges of some columns across which the centres do not line up, and the others that go with these.

    Those others have a changed column on both sides or lie on the outside, and belong to a column with a skewed edge.
    """
    offsets = edge_offsets(plan, edges)
    is_inner = edges.second >= 0
    distances = norm(plan.centers[edges.first] - plan.centers[edges.second])
    is_skewed = is_inner & (np.abs(offsets[:, 0] - offsets[:, 1]) > SKEWED * distances)
    touches = is_changed[edges.first] | (is_changed[edges.second] & is_inner)
    has_skew = np.zeros(len(plan) + 1, bool)
    has_skew[edges.first[is_skewed & touches]] = True
    has_skew[edges.second[is_skewed & touches]] = True
    return touches & (has_skew[edges.first] | has_skew[edges.second])


def slides(plan: Plan, edges: Edges, is_corrected: Array) -> Array:
    """Return how far along each edge its point lies from its middle.

    An uncorrected edge acts as if its point were the foot of a centre. The operator can be both symmetric and exact
    only if the points' offsets around each column, times the edges' widths, add up to zero, as those of the middles do.
    So the points of the corrected edges slide as little as makes up for the others.
    """
    offsets = edge_offsets(plan, edges)
    result = np.where(is_corrected | (edges.second >= 0), 0.0, -offsets[:, 0])
    corrected = edges[is_corrected]
    widths = corrected.widths()
    is_inner = corrected.second >= 0
    edge = np.append(np.arange(len(corrected)), np.flatnonzero(is_inner))
    columns, row = np.unique(np.append(corrected.first, corrected.second[is_inner]), return_inverse=True)
    signed = np.append(widths, -widths[is_inner])
    twist = np.bincount(row, signed * np.append(offsets[is_corrected, 0], offsets[is_corrected, 1][is_inner]))
    if (np.abs(twist) <= SKEWED * plan.areas[columns]).all():
        return result
    around = sparse.csr_matrix((signed, (row, edge)), shape=(len(columns), len(corrected)))
    laplacian = around @ around.T
    result[is_corrected] = around.T @ spsolve((laplacian + 1e-10 * sparse.diags(laplacian.diagonal())).tocsc(), -twist)
    return result
