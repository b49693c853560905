"""Connections as their cells see them."""

from dataclasses import dataclass

import numpy as np

from parev.arrays import Array
from parev.discretization.connections import Connections
from parev.grid.block import SNAP
from parev.mesh.box import BoxMesh


@dataclass(frozen=True)
class HalfFaces:
    """Every connection of some chosen cells, once for each such cell that it touches.

    Vectors in the chosen cells are stored flat, with one component for each cell and axis.
    """

    cells: Array  # the chosen ones
    connection: Array
    position: Array  # of the half face's cell among the chosen
    other: Array  # the point at the connection's other end
    axis: Array
    outward: Array  # +1 where the cell is on the connection's low side
    area: Array
    offset: Array  # (half faces, dimension): the face's centre less the cell's, within the face's plane
    skew: Array  # likewise, the connection's high point less its low point

    @classmethod
    def of(cls, mesh: BoxMesh, connections: Connections, cells: Array) -> "HalfFaces":
        """Find the half faces of some cells. The connections' points must be numbered as `connect` gave them."""
        positions = np.full(mesh.num_cells + 1, -1, connections.low.dtype)
        positions[cells] = np.arange(len(cells))
        as_low = np.flatnonzero(positions.take(connections.low, mode="clip") >= 0)
        as_high = np.flatnonzero(positions.take(connections.high, mode="clip") >= 0)
        connection = np.concatenate([as_low, as_high])
        cell = np.concatenate([connections.low[as_low], connections.high[as_high]])
        other = np.concatenate([connections.high[as_low], connections.low[as_high]])
        outward = np.repeat(np.array([1, -1], np.int8), [len(as_low), len(as_high)])
        face = connections.faces(connection)
        axis = mesh.face_axes()[face]

        # Within a block all centres line up, so only interfaces and outer faces can have an offset.
        at_edge = np.flatnonzero(face >= mesh.inner.first_interface)
        cell_center = mesh.centers(cell[at_edge])
        face_center = mesh.face_centers(face[at_edge], uncut=True)
        other_center = face_center.copy()
        is_cell = other[at_edge] < mesh.num_cells
        other_center[is_cell] = mesh.centers(other[at_edge][is_cell])
        slack = SNAP**2 * mesh.extents(cell[at_edge]) + 4 * np.spacing(np.abs(face_center))
        in_plane = np.arange(mesh.dimension) != axis[at_edge, None]

        def along_plane(vector: Array) -> Array:
            return vector * (in_plane & (np.abs(vector) > slack))

        offset, skew = np.zeros((2, len(connection), mesh.dimension))
        offset[at_edge] = along_plane(face_center - cell_center)
        skew[at_edge] = along_plane(other_center - cell_center) * outward[at_edge, None]
        return cls(cells, connection, positions[cell], other, axis, outward, mesh.face_areas()[face], offset, skew)

    @property
    def dimension(self) -> int:
        return self.offset.shape[1]

    @property
    def num_components(self) -> int:
        return len(self.cells) * self.dimension

    @property
    def component(self) -> Array:
        """The component of its cell's vector that is normal to each half face."""
        return self.position * self.dimension + self.axis
