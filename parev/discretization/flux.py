"""The flux operator W, which takes potential differences along connections to fluxes. It is symmetric.

W = Eᵀ·(diag(T) + Hᵀ·C·H)·E with E = I + S·G. T holds the two-point transmissibilities. At interfaces, G gives cell
gradients and S uses them to correct the differences. For full tensors, H gives cell gradients and C holds the cross
components. The factors are kept apart, since their product is far denser. Prisms have S and G, and a `Balance` in
place of C and H.
"""

from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
from scipy import sparse

from parev.arrays import Array, sum_by
from parev.discretization import gradients
from parev.discretization.connections import Connections
from parev.discretization.half_faces import HalfFaces
from parev.discretization.interface import InterfaceCorrection
from parev.discretization.prism_fluxes import prism_correction
from parev.mesh.mesh import Mesh
from parev.mesh.prisms import PrismMesh
from parev.physics.tensor import Tensor

Matrix: TypeAlias = sparse.csr_matrix


@dataclass(frozen=True)
class FluxOperator:
    transmissibility: Array  # T
    correction: InterfaceCorrection | None = None  # S and G
    cross: tuple[Matrix, Matrix] | None = None  # C and H

    @classmethod
    def build(
        cls,
        mesh: Mesh,
        connections: Connections,
        mobility: Tensor,
        multiplier: Array | None,
        consistent: bool,
        is_fixed: Array | None = None,
    ) -> "FluxOperator":
        """Build the operator, with the interface correction if `consistent`.

        `is_fixed` marks the cells with a fixed head. The other arguments are those of `connect`.
        """
        transmissibility = _gradient_transmissibility(connections, multiplier)
        if isinstance(mesh, PrismMesh):
            if not (consistent or mesh.has_cross_flow):
                return cls(connections.transmissibility)
            return cls(
                connections.transmissibility, prism_correction(mesh, connections, transmissibility, mobility, is_fixed)
            )
        correction = InterfaceCorrection.build(mesh, connections, transmissibility, mobility) if consistent else None
        cross = _cross_flow(mesh, connections, transmissibility, mobility) if mobility.cross else None
        return cls(connections.transmissibility, correction, cross)

    @property
    def is_two_point(self) -> bool:
        return self.correction is None and self.cross is None

    def flux(self, differences: Array) -> Array:
        """Return W·differences, by connection. To save memory, `differences` may be overwritten."""
        if self.correction:
            shifts, gradient, balance = self.correction
            slopes = gradient @ differences
            differences = differences + shifts @ slopes
            if balance:
                flux = (self.transmissibility + balance.diagonal) * differences + balance.coupling @ slopes
                return flux + gradient.T @ (
                    shifts.T @ flux + balance.coupling.T @ differences + balance.weights @ slopes
                )
        flux = np.multiply(self.transmissibility, differences, out=None if self.cross else differences)
        if self.cross:
            weights, mean_gradient = self.cross
            flux += mean_gradient.T @ (weights @ (mean_gradient @ differences))
        if self.correction:
            flux += gradient.T @ (shifts.T @ flux)
        return flux

    def stencil(self) -> Matrix | None:
        """Return a matrix with an entry wherever W may have one, or None if W is diagonal."""
        if self.is_two_point:
            return None
        count = len(self.transmissibility)
        correction = None
        if self.correction:
            shifts, gradient, balance = self.correction
            if balance:
                balance = replace(balance, coupling=abs(balance.coupling), weights=abs(balance.weights))
            correction = InterfaceCorrection(abs(shifts), abs(gradient), balance)
        cross = self.cross and (abs(self.cross[0]), abs(self.cross[1]))
        return FluxOperator(np.ones(count), correction, cross).stiffness(sparse.identity(count, format="csr"), count)

    def stiffness(self, incidence: Matrix, num_rows: int) -> Matrix:
        """Return the first rows of incidenceᵀ·W·incidence, for an incidence of shape (connections, points)."""
        if self.correction:
            shifts, gradient, balance = self.correction
            slopes = gradient @ incidence
            incidence = incidence + shifts @ slopes
            if balance:
                flux = scale_rows(incidence, self.transmissibility + balance.diagonal) + balance.coupling @ slopes
                forces = balance.coupling.T @ incidence + balance.weights @ slopes
                return _first_columns(incidence, num_rows) @ flux + _first_columns(slopes, num_rows) @ forces
        product = _first_columns(incidence, num_rows) @ scale_rows(incidence, self.transmissibility)
        if self.cross:
            weights, mean_gradient = self.cross
            cell_gradients = mean_gradient @ incidence
            product += _first_columns(cell_gradients, num_rows) @ (weights @ cell_gradients)
        return product


def _gradient_transmissibility(connections: Connections, multiplier: Array | None) -> Array:
    """Return the transmissibilities that cell gradients are computed from.

    Multipliers above 1 are left out: they would inflate the gradients, and W might no longer be positive definite.
    """
    if multiplier is None or multiplier.max(initial=0) <= 1:
        return connections.transmissibility
    transmissibility = connections.transmissibility.copy()
    raised = np.setdiff1d(np.flatnonzero(multiplier > 1), connections.extra_faces)
    transmissibility[raised] /= multiplier[raised]
    return transmissibility


def _cross_flow(
    mesh: Mesh, connections: Connections, transmissibility: Array, mobility: Tensor
) -> tuple[Matrix, Matrix]:
    full = np.flatnonzero(mobility.is_full())
    cross_components = mobility[full].matrices() * (1 - np.eye(mesh.dimension))
    halves = HalfFaces.of(mesh, connections, full)
    # Each axis has the volume that its half faces span. In a box that is the cell's own, and in a wedge it keeps W
    # positive definite.
    areas = sum_by(halves.component, halves.area, halves.num_components).reshape(-1, mesh.dimension)
    roots = np.sqrt(areas * mesh.extents(full) / 2)
    weights = gradients.block_diagonal(cross_components * roots[:, :, None] * roots[:, None, :])
    return weights, gradients.mean_gradient(halves, transmissibility, mobility)


def _first_columns(matrix: Matrix, count: int) -> Matrix:
    """Return the first columns as rows, without the copy that slicing makes."""
    transposed = matrix.T.tocsr()
    transposed.resize(count, transposed.shape[1])
    return transposed


def scale_rows(matrix: Matrix, factors: Array) -> Matrix:
    """Return diag(factors)·matrix, which shares the matrix's index arrays."""
    entries = matrix.data * np.repeat(factors, np.diff(matrix.indptr))
    return Matrix((entries, matrix.indices, matrix.indptr), shape=matrix.shape)


def incidence_matrix(low: Array, high: Array, num_points: int) -> Matrix:
    """Return the matrix that takes values at points to differences along connections: low end less high end."""
    entries = np.tile([1.0, -1.0], len(low))
    starts = np.arange(0, len(entries) + 1, 2)
    return Matrix((entries, np.stack([low, high], axis=1).ravel(), starts), shape=(len(low), num_points))
