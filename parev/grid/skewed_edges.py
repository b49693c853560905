"""Which edges of a plan need a corrected flux, and the point on each to which the correction refers.

An uncorrected edge acts as if its point were the foot of the normal through a centre, and a skewed one needs its
middle. The flux operator can be both symmetric and exact only if a column has no *twist*: the offsets of its edges'
points from the feet, times the edges' widths, must add up to zero. That holds for all feet, and for all middles. Where
the two kinds meet, as around a refined Voronoi cell, the points of the edges nearby slide to make up for it.
"""

import numpy as np
from scipy import sparse

from parev.arrays import Array
from parev.grid.plan import SKEWED, Edges, Plan, norm

_RELUCTANT = 1e-4  # how readily the point of a skewed edge slides, compared with that of one whose centres line up


def corrected_edges(plan: Plan, edges: Edges, is_changed: Array) -> tuple[Array, Array]:
    """Return whether each edge is corrected, and how far along it its point lies from its middle.

    Only the edges of the columns that `is_changed` marks count as skewed.
    """
    is_inner = edges.second >= 0
    sides = np.c_[edges.first, np.where(is_inner, edges.second, edges.first)]
    reach = edges.middles()[:, None] - plan.centers[sides]
    offsets = np.einsum("esx,ex->es", reach, edges.tangents())
    distances = norm(reach).sum(axis=1)
    is_lined_up = np.abs(offsets[:, 0] - offsets[:, 1]) <= SKEWED * distances

    def columns_of(marked: Array) -> Array:
        return np.bincount(sides[marked].ravel(), minlength=len(plan)) > 0

    has_skew = columns_of(~is_lined_up & is_changed[sides].any(axis=1))
    at_middle = is_changed[sides].any(axis=1) & has_skew[sides].any(axis=1)
    slides = np.where(at_middle, 0.0, -offsets[:, 0])
    moments = (offsets * [1, -1] * (edges.widths() * at_middle)[:, None]) * np.c_[np.ones(len(edges)), is_inner]
    twist = np.bincount(sides.ravel(), moments.ravel(), len(plan))
    is_twisted = np.abs(twist) > SKEWED * plan.areas
    if not is_twisted.any():
        return at_middle, slides

    is_near = columns_of(is_twisted[sides].any(axis=1))
    is_split = np.bincount(plan.source)[plan.source] > 1
    is_free = is_lined_up & is_near[sides].all(axis=1) & (~at_middle | ~is_split[sides].any(axis=1))
    moved = np.flatnonzero(is_free | at_middle)
    ease = (distances / edges.widths() * np.where(is_free, 1, _RELUCTANT))[moved]
    slides[moved] += _untwisting(edges[moved], ease, twist)
    return at_middle | is_free, slides


def _untwisting(edges: Edges, ease: Array, twist: Array) -> Array:
    """Return the slides with the least Σ slide²/ease that cancel each column's twist, or as much of it as they can."""
    from scipy.sparse.linalg import spsolve

    widths = edges.widths()
    is_inner = edges.second >= 0
    edge = np.append(np.arange(len(edges)), np.flatnonzero(is_inner))
    columns, row = np.unique(np.append(edges.first, edges.second[is_inner]), return_inverse=True)
    around = sparse.csr_matrix((np.append(widths, -widths[is_inner]), (row, edge)), shape=(len(columns), len(edges)))
    laplacian = around @ sparse.diags(ease) @ around.T
    return ease * (
        around.T @ spsolve((laplacian + 1e-13 * sparse.diags(laplacian.diagonal())).tocsc(), -twist[columns])
    )
