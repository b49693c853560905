"""The two-point connections of a mesh.

A connection joins two points. Points are numbered in this order: the cells; the face nodes, which are pressures on
faces that are solved for and store nothing; the points on the boundary whose pressure is given; and one last point,
the outside, to which closed faces lead.
"""

from dataclasses import dataclass

import numpy as np

from parev.arrays import Array, divide
from parev.mesh.mesh import NO_AXIS, Mesh
from parev.physics.tensor import Tensor

# A face gets a node where the tensor's cross components jump by more than this fraction of the diagonal.
_JUMP = 0.05


@dataclass(frozen=True)
class Connections:
    """Connection n is face n, or its low half if the face has a node.

    The high halves of such faces follow, and then the barriers that lie between two nodes of one face.
    """

    low: Array
    high: Array
    transmissibility: Array  # volume per time and pressure, so with the viscosity
    extra_faces: Array  # the face of each connection that follows the faces' own
    node_faces: Array  # the face of each face node
    node_cells: Array  # a cell beside each face node
    fixed_faces: Array  # the face of each point with a given pressure
    outer_points: Array  # the point beyond each outer face

    def __len__(self) -> int:
        return len(self.low)

    def faces(self, connections: Array) -> Array:
        """Return the face that each of these connections crosses."""
        first_extra = len(self) - len(self.extra_faces)
        is_extra = connections >= first_extra
        faces = connections.copy()
        faces[is_extra] = self.extra_faces[connections[is_extra] - first_extra]
        return faces

    def axes(self, mesh: Mesh) -> Array:
        """Return the axis of every connection's face."""
        axes = mesh.face_axes()
        return np.append(axes, axes[self.extra_faces])


def two_point_transmissibility(mesh: Mesh, mobility: Tensor) -> Array:
    """Return the transmissibility between the two cells of each inner face, without any multiplier."""
    half = mesh.half_conductances(mobility)
    return divide(half.low * half.high, half.low + half.high) * mesh.face_areas()[: mesh.num_inner_faces]


def connect(
    mesh: Mesh, mobility: Tensor, multiplier: Array | None, explicit: Array, fixed: Array, with_node: Array
) -> Connections:
    """Return the connections of a mesh, for a permeability over viscosity in each cell.

    `multiplier` scales the inner faces, and `explicit` has the transmissibilities of the last of them, which have no
    axis. Of the outer ones, `fixed` marks those with a given pressure, and `with_node` those that need a face node.
    """
    inner_low, inner_high = mesh.inner_cells
    half = mesh.half_conductances(mobility)
    area, outer_area = np.split(mesh.face_areas(), [mesh.num_inner_faces])
    inner = divide(half.low * half.high, half.low + half.high)
    inner *= area
    inner[len(inner) - len(explicit) :] = explicit
    outer = half.outer * outer_area

    split = np.empty(0, int)
    doubled = np.empty(0, int)
    if mobility.cross and mesh.has_axes:
        split, doubled = _faces_with_nodes(mesh, mobility, inner, multiplier)
        with_node = with_node | (mobility.is_full()[mesh.outer_cells] & ~fixed & (outer > 0))
    barrier_multiplier = np.ones(0) if multiplier is None else multiplier[doubled]
    # In series with the face's two halves, this gives the multiplier times the face's transmissibility.
    barrier = inner[doubled] * barrier_multiplier / (1 - barrier_multiplier)
    if multiplier is not None:
        inner *= multiplier
    inner[split] = half.low[split] * area[split]

    ends = np.cumsum([mesh.num_cells, len(split), len(doubled), with_node.sum(), fixed.sum()])
    low_node, high_node, outer_node, fixed_point = (np.arange(*pair) for pair in zip(ends, ends[1:]))
    beyond = np.full(len(outer), ends[-1])
    beyond[with_node] = outer_node
    beyond[fixed] = fixed_point
    is_doubled = np.isin(split, doubled)
    last_node = low_node.copy()
    last_node[is_doubled] = high_node

    outer_low = np.where(mesh.outward > 0, mesh.outer_cells, beyond)
    outer_high = np.where(mesh.outward > 0, beyond, mesh.outer_cells)
    low = np.concatenate([inner_low, outer_low, last_node, low_node[is_doubled]], dtype=inner_low.dtype)
    high = np.concatenate([inner_high, outer_high, inner_high[split], high_node], dtype=inner_low.dtype)
    high[split] = low_node
    return Connections(
        low,
        high,
        np.concatenate([inner, outer * (fixed | with_node), half.high[split] * area[split], barrier]),
        extra_faces=np.concatenate([split, doubled]),
        node_faces=np.concatenate([split, doubled, mesh.num_inner_faces + np.flatnonzero(with_node)]),
        node_cells=np.concatenate([inner_low[split], inner_high[doubled], mesh.outer_cells[with_node]]),
        fixed_faces=mesh.num_inner_faces + np.flatnonzero(fixed),
        outer_points=beyond,
    )


def _faces_with_nodes(
    mesh: Mesh, mobility: Tensor, transmissibility: Array, multiplier: Array | None
) -> tuple[Array, Array]:
    """Return the inner faces whose pressure a harmonic mean gets wrong, and those that need a node on each side."""
    low, high = mesh.inner_cells
    axis = mesh.face_axes()[: len(low)]
    full = mobility.is_full()
    beside_full = (full[low] | full[high]) & (axis != NO_AXIS)
    doubled = beside_full & (multiplier < 1) if multiplier is not None else np.zeros(len(low), bool)
    split = doubled | (beside_full & (transmissibility == 0))
    for (a, b), k in mobility.cross.items():
        scale = np.sqrt(mobility.diagonal[a] * mobility.diagonal[b])
        split |= ((axis == a) | (axis == b)) & (np.abs(k[low] - k[high]) > _JUMP * np.maximum(scale[low], scale[high]))
    return np.flatnonzero(split), np.flatnonzero(doubled)
