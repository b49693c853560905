"""Connections as their cells see them."""

from dataclasses import dataclass

import numpy as np

from parev.arrays import Array
from parev.discretization.connections import Connections
from parev.grid.block import SNAP
from parev.mesh.mesh import NO_AXIS, Mesh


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
    def of(cls, mesh: Mesh, connections: Connections, cells: Array) -> "HalfFaces":
        """Find the half faces of some cells. The connections' points must be numbered as `connect` gave them."""
        positions = np.full(mesh.num_cells + 1, -1, connections.low.dtype)
        positions[cells] = np.arange(len(cells))
        axes = connections.axes(mesh)
        as_low, as_high = (
            np.flatnonzero((positions.take(end, mode="clip") >= 0) & (axes != NO_AXIS))
            for end in (connections.low, connections.high)
        )
        connection = np.concatenate([as_low, as_high])
        cell = np.concatenate([connections.low[as_low], connections.high[as_high]])
        other = np.concatenate([connections.high[as_low], connections.low[as_high]])
        outward = np.repeat(np.array([1, -1], np.int8), [len(as_low), len(as_high)])
        face = connections.faces(connection)
        axis = axes[connection]

        at_edge = np.flatnonzero(face >= mesh.first_interface)
        both = mesh.face_offsets(face[at_edge])
        each = np.arange(len(at_edge))
        side = 1 * (outward[at_edge] < 0)
        offset, skew = np.zeros((2, len(connection), mesh.dimension))
        offset[at_edge] = both[each, side]
        # A face node lies at the face's centre, so it has no offset.
        apart = offset[at_edge] - both[each, 1 - side] * (other[at_edge, None] < mesh.num_cells)
        skew[at_edge] = apart * (np.abs(apart) > SNAP**2 * mesh.extents(cell[at_edge])) * outward[at_edge, None]
        return cls(cells, connection, positions[cell], other, axis, outward, mesh.half_areas(face, cell), offset, skew)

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
