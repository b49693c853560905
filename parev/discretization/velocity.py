"""Velocities in owned cells, from the fluxes along connections.

Along each axis the velocity is linear between a cell's two sides. It is given as the mean of the two and as the
change from the low side to the high side. Dividing by the relative density gives the Darcy velocity.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from parev.arrays import Array, sum_by
from parev.discretization.connections import Connections
from parev.mesh.mesh import Mesh


def cell_velocities(mesh: Mesh, connections: Connections, flux: Array) -> Iterator[tuple[Array, Array]]:
    """Yield the mean and the change in every owned cell, for one axis after another."""
    boxes = mesh.index_space
    count = mesh.num_owned
    axes = _connection_axes(mesh, connections)
    # Connections come in a few long runs of one axis.
    bounds = np.flatnonzero(np.diff(axes, prepend=np.int8(-1), append=np.int8(-1)))
    runs = list(map(slice, bounds, bounds[1:]))
    for axis in range(mesh.dimension):
        low_side, high_side = np.zeros((2, count))
        for run in (run for run in runs if axes[run.start] == axis):
            low_side += sum_by(connections.high[run], flux[run], count)[:count]
            high_side += sum_by(connections.low[run], flux[run], count)[:count]
        area = boxes.volumes(mesh.owned) / boxes.cells[mesh.owned].width(axis)
        yield (low_side + high_side) / (2 * area), (high_side - low_side) / area


class VelocitySampler:
    """Gives the same velocities in a few owned cells, at a cost that does not grow with the mesh."""

    def __init__(self, mesh: Mesh, connections: Connections, cells: Array) -> None:
        self._shape = (len(cells), mesh.dimension)
        chosen, position = np.unique(cells, return_inverse=True)
        axes = _connection_axes(mesh, connections)
        areas = mesh.volumes(chosen)[:, None] / mesh.extents(chosen)
        components = (position[:, None] * mesh.dimension + np.arange(mesh.dimension)).ravel()
        self._sides = []
        for end in (connections.high, connections.low):
            touching = np.flatnonzero(np.isin(end, chosen))
            component = np.searchsorted(chosen, end[touching]) * mesh.dimension + axes[touching]
            entries = (1 / areas.ravel()[component], (component, touching))
            self._sides.append(sparse.csr_matrix(entries, shape=(areas.size, len(connections)))[components])

    def __call__(self, flux: Array) -> tuple[Array, Array]:
        """Return the mean and the change, each as (cells, dimension)."""
        low_side, high_side = ((side @ flux).reshape(self._shape) for side in self._sides)
        return (low_side + high_side) / 2, high_side - low_side


def _connection_axes(mesh: Mesh, connections: Connections) -> Array:
    axes = mesh.index_space.face_axes()
    return np.append(axes, axes[connections.extra_faces])
