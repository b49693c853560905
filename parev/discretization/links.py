"""The two-point connections of a mesh.

A link joins two *points*. These are numbered: the cells; the face nodes (pressures on faces, solved for and without
storage); the boundary points whose pressure is given; and last the void, which closed faces lead to.
"""

from dataclasses import dataclass

import numpy as np

from parev.arrays import Array, divide
from parev.discretization.mesh import Mesh, Tensor

# Where cross terms differ across a face by more than this share of the diagonal, the face gets a node.
_JUMP = 0.05


@dataclass(frozen=True)
class Links:
    """Link n is face n, or its low half if the face has a node. The other halves, and barriers between two, follow."""

    low: Array
    high: Array
    transmissibility: Array
    extra_faces: Array  # the face of each link that follows the faces' own
    node_faces: Array  # the face of each face node
    node_cells: Array  # a cell beside each face node
    fixed_faces: Array  # the face of each point with a given pressure
    outside: Array  # the point beyond each outer face

    def __len__(self) -> int:
        return len(self.low)

    def faces(self, links: Array) -> Array:
        first_extra = len(self) - len(self.extra_faces)
        faces = links.copy()
        faces[links >= first_extra] = self.extra_faces[links[links >= first_extra] - first_extra]
        return faces


def connect(mesh: Mesh, mobility: Tensor, multiplier: Array | None, fixed: Array, solved: Array) -> Links:
    """`multiplier` scales inner faces. Of the outer ones, `fixed` have a given pressure and `solved` get a node."""
    inner, outer, cell_count = mesh.inner, mesh.outer, len(mesh.cells)
    per_area = np.array([2 * k / mesh.cells.width(axis) for axis, k in enumerate(mobility.diagonal)])
    low_half, high_half = per_area[inner.axis, inner.low], per_area[inner.axis, inner.high]
    across = divide(low_half * high_half, low_half + high_half)
    area = inner.areas(mesh.cells)
    across *= area
    outer_half = per_area[outer.axis, outer.cell] * outer.areas(mesh.cells.grid.cross_section)

    split = parted = np.empty(0, int)
    if mobility.cross:
        split, parted = _faces_with_nodes(mesh, mobility, across, multiplier)
        solved = solved | (mobility.is_full()[outer.cell] & ~fixed & (outer_half > 0))
    kept = np.ones(0) if multiplier is None else multiplier[parted]
    barrier = across[parted] * kept / (1 - kept)  # in series with both halves, it gives multiplier × across
    if multiplier is not None:
        across *= multiplier
    across[split] = low_half[split] * area[split]

    counts = np.cumsum([cell_count, len(split), len(parted), solved.sum(), fixed.sum()])
    low_node, high_node, wall_node, fixed_point = (np.arange(*pair) for pair in zip(counts, counts[1:]))
    outside = np.full(len(outer), counts[-1])
    outside[solved], outside[fixed] = wall_node, fixed_point
    is_parted = np.isin(split, parted)
    before_high = low_node.copy()
    before_high[is_parted] = high_node

    kind, on_low = inner.low.dtype, outer.outward > 0
    low = np.concatenate(
        [inner.low, np.where(on_low, outer.cell, outside), before_high, low_node[is_parted]], dtype=kind
    )
    high = np.concatenate([inner.high, np.where(on_low, outside, outer.cell), inner.high[split], high_node], dtype=kind)
    high[split] = low_node
    return Links(
        low,
        high,
        np.concatenate([across, outer_half * (fixed | solved), high_half[split] * area[split], barrier]),
        extra_faces=np.concatenate([split, parted]),
        node_faces=np.concatenate([split, parted, len(inner) + np.flatnonzero(solved)]),
        node_cells=np.concatenate([inner.low[split], inner.high[parted], outer.cell[solved]]),
        fixed_faces=len(inner) + np.flatnonzero(fixed),
        outside=outside,
    )


def _faces_with_nodes(mesh: Mesh, mobility: Tensor, across: Array, multiplier: Array | None) -> tuple[Array, Array]:
    """Inner faces where a harmonic mean misplaces the face's pressure, and those of them with one on each side."""
    low, high, axis = mesh.inner.low, mesh.inner.high, mesh.inner.axis
    full = mobility.is_full()
    beside_full = full[low] | full[high]
    parted = beside_full & (multiplier < 1) if multiplier is not None else np.zeros(len(low), bool)
    split = parted | (beside_full & (across == 0))
    for (a, b), k in mobility.cross.items():
        scale = np.sqrt(mobility.diagonal[a] * mobility.diagonal[b])
        split |= ((axis == a) | (axis == b)) & (np.abs(k[low] - k[high]) > _JUMP * np.maximum(scale[low], scale[high]))
    return np.flatnonzero(split), np.flatnonzero(parted)
