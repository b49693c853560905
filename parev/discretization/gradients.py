"""Cell gradients of the potential, as sparse matrices that act on the potential differences along connections.

A difference is the potential at a connection's low end less that at its high end. Gradients are stored flat, as
`HalfFaces` says.
"""

import numpy as np
from scipy import sparse

from parev.arrays import Array, divide, sum_by
from parev.discretization.half_faces import HalfFaces
from parev.physics.tensor import Tensor

_NEARLY_SINGULAR = 1e-3
_TIGHTER = 10.0  # a neighbour that is up to this many times tighter than a cell keeps its full weight
_LEAST_TRUST = 1e-12  # so that a cell with only tight neighbours still has a gradient


def mean_gradient(halves: HalfFaces, transmissibility: Array, mobility: Tensor) -> sparse.csr_matrix:
    """Return the gradient that the mean two-point velocity over all of a cell's faces across each axis implies."""
    weight = _weights(halves, np.ones(len(halves.connection), bool), transmissibility, mobility)
    return _matrix(halves, -weight, len(transmissibility))


def aligned_gradient(halves: HalfFaces, transmissibility: Array, mobility: Tensor) -> sparse.csr_matrix:
    """Return a gradient that is exact for a linear potential, although the differences are not yet corrected.

    It uses the connections whose two points line up, wherever a cell has one along an axis, and it leans away from
    neighbours that are much tighter than the cell.
    """
    component = halves.component
    dimension = halves.dimension
    aligned = ~halves.skew.any(axis=1)
    has_aligned = sum_by(component, aligned, halves.num_components) > 0
    counted = aligned | ~has_aligned[component]
    weight = _weights(halves, counted * trust(halves, mobility), transmissibility, mobility)
    gradient = _matrix(halves, -weight, len(transmissibility))
    if has_aligned.all():
        return gradient
    # A skewed connection also senses the gradient along the other axes. A small system in each cell takes that out.
    mixing = np.stack([sum_by(component, weight * skew, halves.num_components) for skew in halves.skew.T], axis=1)
    mixing = mixing.reshape(-1, dimension, dimension) + np.eye(dimension)
    mixing[np.abs(np.linalg.det(mixing)) < _NEARLY_SINGULAR] = np.eye(dimension)
    return block_diagonal(np.linalg.inv(mixing)) @ gradient


def shifts(halves: HalfFaces, num_connections: int) -> sparse.csr_matrix:
    """Return how gradients change each difference when its ends move onto the normal at the face's centre."""
    half, axis = np.nonzero(halves.offset)
    entries = halves.offset[half, axis] * halves.outward[half]
    places = halves.connection[half], halves.position[half] * halves.dimension + axis
    return sparse.csr_matrix((entries, places), shape=(num_connections, halves.num_components))


def block_diagonal(blocks: Array) -> sparse.csr_matrix:
    """Return the sparse matrix with blocks (count, size, size) on its diagonal."""
    count, size, _ = blocks.shape
    matrix = sparse.bsr_matrix((blocks, np.arange(count), np.arange(count + 1)), shape=(count * size,) * 2).tocsr()
    matrix.eliminate_zeros()
    return matrix


def trust(halves: HalfFaces, mobility: Tensor) -> Array:
    """Return a weight of at most 1 for each half face, which is small if the neighbour is far tighter along any axis.

    Little holds such a neighbour's pressure in place, so a stiff sub-face could push it far out of range.
    """
    cell = halves.cells[halves.position]
    other = np.where(halves.other < len(mobility.diagonal[0]), halves.other, cell)
    weight = np.ones(len(cell))
    for k in mobility.diagonal:
        np.minimum(weight, np.where(k[cell] > 0, _TIGHTER * divide(k[other], k[cell]), 1), out=weight)
    return np.maximum(weight, _LEAST_TRUST)


def _weights(halves: HalfFaces, counted: Array, transmissibility: Array, mobility: Tensor) -> Array:
    """Return each half face's weight in Darcy's law, gradient = −(sum of fluxes)/(sum of areas × mobility)."""
    area = sum_by(halves.component, halves.area * counted, halves.num_components)[halves.component]
    normal_mobility = mobility.along(halves.axis, halves.cells[halves.position])
    return divide(transmissibility[halves.connection] * counted, area * normal_mobility)


def _matrix(halves: HalfFaces, entries: Array, num_connections: int) -> sparse.csr_matrix:
    kept = entries != 0
    places = halves.component[kept], halves.connection[kept]
    return sparse.csr_matrix((entries[kept], places), shape=(halves.num_components, num_connections))
