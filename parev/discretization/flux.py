"""The flux operator W, from drops along links to fluxes. It is symmetric and knows no physics.

W = Eᵀ·(diag(T) + Hᵀ·C·H)·E with E = I + S·G. The factors are kept apart, since their product is far denser.
"""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy import sparse

from parev.arrays import Array
from parev.discretization.links import Links
from parev.discretization.mesh import Mesh, Tensor
from parev.discretization.sides import Sides, block_diagonal

Matrix: TypeAlias = sparse.csr_matrix


@dataclass(frozen=True)
class FluxOperator:
    transmissibility: Array  # T
    correction: tuple[Matrix, Matrix] | None = None  # S and G, at consistent interfaces
    cross: tuple[Matrix, Matrix] | None = None  # C and H, for full tensors

    @classmethod
    def build(
        cls, mesh: Mesh, links: Links, mobility: Tensor, multiplier: Array | None, consistent: bool
    ) -> "FluxOperator":
        correction = cross = None
        felt = links.transmissibility
        if multiplier is not None and multiplier.max(initial=0) > 1:
            # A multiplier above 1 must not steepen a cell's gradient, or W could lose its definiteness.
            felt = felt.copy()
            whole = np.setdiff1d(np.flatnonzero(multiplier > 1), links.extra_faces)
            felt[whole] /= multiplier[whole]
        if consistent:
            beside = np.zeros(len(mesh.cells), bool)
            beside[mesh.inner.low[mesh.inner.first_interface :]] = True
            beside[mesh.inner.high[mesh.inner.first_interface :]] = True
            beside[mesh.outer.cell] = True
            sides = Sides.of(mesh, links, np.flatnonzero(beside))
            shifts = sides.shifts(len(links))
            used = np.flatnonzero(np.bincount(shifts.indices, minlength=1))
            correction = shifts[:, used], sides.aligned_gradient(felt, mobility)[used]
        if mobility.cross:
            full = np.flatnonzero(mobility.is_full())
            terms = mobility[full].matrices() * (1 - np.eye(len(mobility.diagonal)))
            weights = block_diagonal(terms * mesh.cells[full].volumes()[:, None, None])
            cross = weights, Sides.of(mesh, links, full).mean_gradient(felt, mobility)
        return cls(links.transmissibility, correction, cross)

    @property
    def is_two_point(self) -> bool:
        return self.correction is None and self.cross is None

    def flux(self, drops: Array) -> Array:
        """W·drops. The drops are used up."""
        if self.correction:
            shifts, gradient = self.correction
            drops = drops + shifts @ (gradient @ drops)
        flux = np.multiply(self.transmissibility, drops, out=None if self.cross else drops)
        if self.cross:
            weights, mean_gradient = self.cross
            flux += mean_gradient.T @ (weights @ (mean_gradient @ drops))
        if self.correction:
            flux += gradient.T @ (shifts.T @ flux)
        return flux

    def between(self, incidence: Matrix, rows: int) -> Matrix:
        """The first rows of incidenceᵀ·W·incidence."""
        if self.correction:
            shifts, gradient = self.correction
            incidence = incidence + shifts @ (gradient @ incidence)
        product = _first_columns(incidence, rows) @ scale_rows(incidence, self.transmissibility)
        if self.cross:
            weights, mean_gradient = self.cross
            gradients = mean_gradient @ incidence
            product += _first_columns(gradients, rows) @ (weights @ gradients)
        return product


def _first_columns(matrix: Matrix, count: int) -> Matrix:
    """As rows, and without the copy that slicing makes."""
    turned = matrix.T.tocsr()
    turned.resize(count, turned.shape[1])
    return turned


def scale_rows(matrix: Matrix, factors: Array) -> Matrix:
    entries = matrix.data * np.repeat(factors, np.diff(matrix.indptr))
    return Matrix((entries, matrix.indices, matrix.indptr), shape=matrix.shape)


def incidence_matrix(low: Array, high: Array, points: int) -> Matrix:
    """Values at points to drops along links: the low end's less the high end's."""
    entries = np.tile([1.0, -1.0], len(low))
    starts = np.arange(0, len(entries) + 1, 2)
    return Matrix((entries, np.stack([low, high], axis=1).ravel(), starts), shape=(len(low), points))
