"""The correction that makes fluxes at non-matching interfaces exact for a linear potential."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from parev.arrays import Array, divide
from parev.discretization import gradients
from parev.discretization.balance import Balance
from parev.discretization.connections import Connections
from parev.discretization.half_faces import HalfFaces
from parev.mesh.mesh import Mesh
from parev.physics.tensor import Tensor

#: How far the correction is given up at a point. Checkpoints store these numbers.
UNLIMITED = 0
NO_GRADIENTS = 1  # no cell gradient uses a connection of the point
TWO_POINT = 2  # and its own connections are not corrected either


class InterfaceCorrection(NamedTuple):
    """The potential differences along connections are corrected by shifts·gradient·differences."""

    shifts: sparse.csr_matrix  # (connections, gradient components)
    gradient: sparse.csr_matrix  # (gradient components, connections)
    balance: Balance | None = None  # only prisms need one

    @classmethod
    def build(
        cls, mesh: Mesh, connections: Connections, transmissibility: Array, mobility: Tensor
    ) -> "InterfaceCorrection":
        """`transmissibility` is the one that cell gradients are computed from."""
        at_edge = np.zeros(mesh.num_cells, bool)
        for cells in mesh.inner_cells:
            at_edge[cells[mesh.first_interface :]] = True
        at_edge[mesh.outer_cells] = True
        halves = HalfFaces.of(mesh, connections, np.flatnonzero(at_edge))
        shifts = gradients.shifts(halves, len(connections))
        used = np.flatnonzero(np.bincount(shifts.indices, minlength=1))
        return cls(shifts[:, used], gradients.aligned_gradient(halves, transmissibility, mobility)[used])

    def limited(self, levels: Array) -> "InterfaceCorrection":
        """Return the correction that is left, given the higher level of each connection's two points."""
        shifts = self.shifts.copy()
        shifts.data *= np.repeat(levels < TWO_POINT, np.diff(shifts.indptr))
        shifts.eliminate_zeros()
        gradient = self.gradient.copy()
        gradient.data *= levels[gradient.indices] == UNLIMITED
        gradient.eliminate_zeros()
        return InterfaceCorrection(shifts, gradient, self.balance and self.balance.without(levels > UNLIMITED))

    def num_terms(self) -> Array:
        """Return how many products of a shift and a gradient entry correct each connection."""
        counts = np.append(0, np.cumsum(np.diff(self.gradient.indptr)[self.shifts.indices]))
        return np.diff(counts[self.shifts.indptr])

    def stiffness(self, transmissibility: Array) -> tuple[Array, sparse.csr_matrix]:
        """Return each connection's stiffness, and the matrix M = shifts·gradient.

        The stiffness of connection f is T_f·Σ M_fj²/T_j. It says how much harder f ties the differences along the
        connections j than these do themselves. It grows with the square of the cells' width over their thickness.
        """
        corrections = self.shifts @ self.gradient
        return transmissibility * (corrections.power(2) @ divide(1.0, transmissibility)), corrections


def short_circuit_factors(mesh: Mesh, transmissibility: Array, mobility: Tensor) -> tuple[Array, Array, Array]:
    """Return the owned sub-faces whose two cell centres are not opposite each other, and two factors for each axis.

    Both are (sub-faces, dimension). The first is the conductance along the axis that a two-point flux through the
    sub-face adds, as mobility times volume. The second is that over the same for the rock on its two sides.
    """
    first = mesh.first_interface
    faces = first + np.flatnonzero(mesh.inner_cells[0][first:] < mesh.num_owned)
    low, high = (cells[faces] for cells in mesh.inner_cells)
    normal = mesh.face_axes()[faces]
    skew = -np.diff(mesh.face_offsets(faces), axis=1)[:, 0]
    skew *= np.abs(skew) > 1e-9 * mesh.extents(low)
    rock = np.zeros(skew.shape)
    for cells in (low, high):
        volume = mesh.half_areas(faces, cells) * mesh.extents(cells)[np.arange(len(faces)), normal]
        rock += volume[:, None] * np.stack(mobility[cells].diagonal, axis=1)
    added = transmissibility[faces, None] * skew**2
    with np.errstate(all="ignore"):
        factors = np.where(added > 0, added / rock, 0.0)
    is_skewed = skew.any(axis=1)
    return faces[is_skewed], added[is_skewed], factors[is_skewed]
