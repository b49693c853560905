"""The correction of the fluxes between prisms, whose faces may have any direction on the map.

Take a half face with the normal n, the length L and the conductivity K_n along the normal. Its flux follows from the
difference along w = L·K·n/K_n, and the rest of the way from the cell's centre to the face is its offset o. The shifts
take o·gradient off the difference. The `Balance` has C = Σ area·o·(K·n)ᵀ, which is zero in a rectangle with an
aligned tensor.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from parev.arrays import Array, divide, sum_by
from parev.discretization import gradients
from parev.discretization.balance import Balance, penalties
from parev.discretization.connections import Connections
from parev.discretization.half_faces import HalfFaces
from parev.discretization.interface import InterfaceCorrection
from parev.mesh.prisms import PrismMesh
from parev.physics.tensor import Tensor

_ROUNDING = 1e-9
_LAST_RESORT = 1e-9  # the weight of a half face that counts only where no other tells the gradient


@dataclass(frozen=True)
class _Sides:
    """The faces' sides in some cells. Vectors are (sides, 3), and point out of the cell."""

    conductivity: Array  # K_n
    length: Array
    reach: Array  # w
    offset: Array  # o

    @classmethod
    def of(cls, mesh: PrismMesh, mobility: Tensor, faces: Array, side: Array) -> "_Sides":
        cells = mesh.faces.cells[faces, side]
        length = mesh.faces.lengths[faces, side]
        conductivity = mesh.normal_conductivity(mobility, faces, cells)
        normals = mesh.face_normals(faces) * (1 - 2 * side[:, None])
        lean = np.zeros(normals.shape)
        if mesh.has_full_fluxes:
            lean = divide(np.einsum("fab,fb->fa", mobility[cells].matrices(), normals), conductivity[:, None]) - normals
            lean *= (np.abs(lean) > _ROUNDING) & (conductivity[:, None] > 0) & (cells[:, None] >= 0)
        offset = mesh.face_offsets(faces)[np.arange(len(faces)), side] - length[:, None] * lean
        return cls(conductivity, length, length[:, None] * (normals + lean), offset)


def prism_correction(
    mesh: PrismMesh, connections: Connections, transmissibility: Array, mobility: Tensor, is_fixed: Array | None
) -> InterfaceCorrection:
    """Return the correction of the faces that the mesh marks. `transmissibility` is the one for cell gradients."""
    touched = mesh.faces.cells[mesh.is_corrected]
    halves = HalfFaces.of(mesh, connections, np.unique(touched[touched >= 0]))
    side = 1 * (halves.outward < 0)
    own = _Sides.of(mesh, mobility, halves.connection, side)
    other = _Sides.of(mesh, mobility, halves.connection, 1 - side)

    # The share of a connection's difference that falls in this half, and what it measures of a uniform gradient.
    share = divide(transmissibility[halves.connection] * own.length, halves.area * own.conductivity)
    senses = own.reach + share[:, None] * (own.offset - other.offset)
    # A fixed head at the rim stands for flow through the cell's closed faces, so these say nothing of its gradient.
    counts = np.ones(len(share), bool)
    if is_fixed is not None:
        counts = ~is_fixed[halves.cells[halves.position]] | (halves.connection < mesh.num_inner_faces) | (share > 0)
    weight = np.where(counts, gradients.trust(halves, mobility), _LAST_RESORT) / own.length
    gradient = _least_squares(halves, senses, share, weight, len(connections))

    shifts = _by_component(halves, own.offset * halves.outward[:, None], len(connections))
    balance = _balance(halves, own, share, counts, len(connections))
    used = np.unique(shifts.indices)
    if balance:
        used = np.union1d(used, balance.weights.indices)
        balance = Balance(balance.by_cell, balance.coupling[:, used], balance.weights[used][:, used], used // 3)
    return InterfaceCorrection(shifts[:, used], gradient[used], balance)


def _balance(halves: HalfFaces, own: _Sides, share: Array, counts: Array, size: int) -> Balance | None:
    """Return the balance in the plane of the layers, for `size` connections, or None if no cell needs one."""
    conductance = halves.area * own.conductivity / own.length * (halves.axis < 2)
    moments = _outer_sums(halves, (conductance * counts)[:, None] * own.reach, own.reach)
    forces = _outer_sums(halves, conductance[:, None] * own.offset, own.reach)[:, :2, :2]
    forces = (forces + forces.transpose(0, 2, 1)) / 2
    scale = np.sqrt(np.einsum("caa->ca", moments[:, :2, :2]))
    forces *= np.abs(forces) > _ROUNDING * scale.max(axis=1)[:, None, None] ** 2
    if not forces.any():
        return None
    forces, penalty = penalties(forces, moments[:, :2, :2])
    weights = penalty[:, None, None] * moments
    weights[:, :2, :2] += forces

    paid = penalty[halves.position] * conductance * share
    by_cell = sparse.csr_matrix((paid * share, (halves.connection, halves.position)), (size, len(halves.cells)))
    coupling = _by_component(halves, own.reach * (paid * halves.outward)[:, None], size)
    return Balance(by_cell, coupling, gradients.block_diagonal(weights), np.arange(halves.num_components) // 3)


def _by_component(halves: HalfFaces, vectors: Array, count: int) -> sparse.csr_matrix:
    """Return a vector of each half face as a matrix of `count` connections by the cells' components."""
    half, axis = np.nonzero(vectors)
    places = halves.connection[half], 3 * halves.position[half] + axis
    return sparse.csr_matrix((vectors[half, axis], places), shape=(count, halves.num_components))


def _least_squares(halves: HalfFaces, senses: Array, share: Array, weight: Array, count: int) -> sparse.csr_matrix:
    """Return the gradients that best fit senses·gradient = the share of the rise out of the cell, in all half faces."""
    weighted = (weight * halves.area)[:, None] * senses
    moments = _outer_sums(halves, weighted, senses)
    scale = np.sqrt(np.einsum("caa->ca", moments))
    scales = scale[:, :, None] * scale[:, None]
    inverse = divide(np.linalg.inv(divide(moments, scales) + 1e-13 * np.eye(3)), scales)
    entries = np.einsum("hab,hb->ha", inverse[halves.position], weighted) * (-halves.outward * share)[:, None]
    return _by_component(halves, entries, count).T.tocsr()


def _outer_sums(halves: HalfFaces, first: Array, second: Array) -> Array:
    """Return each cell's sum of the outer products of two vectors by half face, as (cells, 3, 3)."""
    sums = [sum_by(halves.position, a * b, len(halves.cells)) for a in first.T for b in second.T]
    return np.stack(sums, axis=1).reshape(-1, 3, 3)
