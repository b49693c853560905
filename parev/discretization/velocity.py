"""Velocities in owned cells, from the fluxes along connections.

Along each of a cell's own axes the velocity is linear between its two sides. It is given as the mean of the two and
as the change from the low side to the high side. Dividing by the relative density gives the Darcy velocity.
A prism has one velocity, along x, y and z, which best fits the fluxes through all its faces.
"""

import numpy as np
from scipy import sparse

from parev.arrays import Array, divide, sum_by
from parev.discretization.connections import Connections
from parev.mesh.mesh import NO_AXIS, Mesh
from parev.mesh.prisms import PrismMesh


def cell_velocity(mesh: Mesh, connections: Connections, flux: Array, axis: int, low_sign: int = 1) -> Array:
    """Return, in every owned cell, the velocity along an axis on its high side plus that on its low side.

    That is twice the mean. With a `low_sign` of -1 it is the change.
    """
    count = mesh.num_owned
    if isinstance(mesh, PrismMesh):
        return 2 * mesh.velocity(flux, axis) if low_sign > 0 else np.zeros(count)
    # Connections come in a few long runs of one axis.
    is_along = connections.axes(mesh) == axis
    total = np.zeros(count)
    for start, stop in np.flatnonzero(np.diff(is_along, prepend=False, append=False)).reshape(-1, 2):
        total += sum_by(connections.low[start:stop], flux[start:stop], count)[:count]
        total += low_sign * sum_by(connections.high[start:stop], flux[start:stop], count)[:count]
    total /= mesh.volumes(mesh.owned)
    total *= mesh.extent(axis, mesh.owned)
    return total


def in_saturated_part(velocity: Array, saturation: Array | None) -> Array:
    """Return the velocities below the water table, given those (cells, dimension) over the cells' whole thickness.

    They are 0 in dry cells. A `saturation` of None stands for a model without a water table.
    """
    if saturation is None:
        return velocity
    return divide(velocity, np.c_[saturation, saturation, saturation > 0][:, : velocity.shape[1]])


class VelocitySampler:
    """Gives the same velocities in a few owned cells, at a cost that does not grow with the mesh."""

    def __init__(self, mesh: Mesh, connections: Connections, cells: Array) -> None:
        self._shape = (len(cells), mesh.dimension)
        chosen, position = np.unique(cells, return_inverse=True)
        if isinstance(mesh, PrismMesh):
            by_axis = sparse.vstack([mesh.velocity_matrix(chosen, axis) for axis in range(3)], "csr")
            self._sides = [by_axis[(position[:, None] + len(chosen) * np.arange(3)).ravel()]] * 2
            return
        axes = connections.axes(mesh)
        areas = mesh.volumes(chosen)[:, None] / mesh.extents(chosen)
        components = (position[:, None] * mesh.dimension + np.arange(mesh.dimension)).ravel()
        self._sides = []
        for end in (connections.high, connections.low):
            touching = np.flatnonzero(np.isin(end, chosen) & (axes != NO_AXIS))
            component = np.searchsorted(chosen, end[touching]) * mesh.dimension + axes[touching]
            entries = (1 / areas.ravel()[component], (component, touching))
            self._sides.append(sparse.csr_matrix(entries, shape=(areas.size, len(connections)))[components])

    def __call__(self, flux: Array) -> tuple[Array, Array]:
        """Return the mean and the change, each as (cells, dimension)."""
        low_side, high_side = ((side @ flux).reshape(self._shape) for side in self._sides)
        return (low_side + high_side) / 2, high_side - low_side

    @property
    def connections(self) -> Array:
        """The connections that are read."""
        return np.union1d(*(side.indices for side in self._sides))

    def transposed(self, of_mean: Array, of_change: Array) -> Array:
        """Return each flux's weight in a weighted sum of the means and the changes."""
        low_side, high_side = self._sides
        return low_side.T @ (of_mean / 2 - of_change).ravel() + high_side.T @ (of_mean / 2 + of_change).ravel()
