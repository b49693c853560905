"""The numbering of one rank's unknowns."""

from dataclasses import dataclass, replace

import numpy as np

from parev.arrays import Array, row_hashes
from parev.discretization.connections import Connections
from parev.mesh.mesh import Mesh
from parev.parallel.communicator import Communicator
from parev.parallel.halo import Halo


@dataclass(frozen=True)
class DofMap:
    """The local numbering of unknowns: owned cells, owned face nodes, shared unknowns, ghosts.

    Every rank keeps a copy of every shared unknown. The owned and the shared unknowns are the rows, for which the
    rank has equations. After the unknowns come the points that are not solved for: those with a given pressure, and
    last the outside.
    """

    num_cells: int  # owned ones, whose numbers here are the mesh's
    node_cells: Array  # an owned cell beside each owned face node
    of_point: Array  # the number here of each of the connections' points
    halo: Halo

    @classmethod
    def build(
        cls, comm: Communicator, mesh: Mesh, connections: Connections, cell_owners: Array, num_shared: int
    ) -> "DofMap":
        """Number the points of some connections, given the rank that owns each cell. Collective."""
        owners = np.append(cell_owners, cell_owners[connections.node_cells])
        is_owned = owners == comm.rank
        num_owned = int(is_owned.sum())
        size = len(owners) + num_shared
        of_point = np.arange(num_shared, size + len(connections.fixed_faces) + 1, dtype=connections.low.dtype)
        solved = of_point[: len(owners)]
        solved[is_owned] = np.arange(num_owned)
        solved[~is_owned] = np.arange(num_owned + num_shared, size)

        # Ranks know a cell by its natural number, and a face node by a negative hash of its cell and its place.
        natural = mesh.natural()
        hashes = row_hashes(natural[connections.node_cells], *mesh.face_centers(connections.node_faces).T)
        keys = np.zeros(size, np.int64)
        keys[solved] = np.append(natural, -1 - (hashes >> np.uint64(1)).astype(np.int64))
        halo = Halo(comm, num_owned, num_shared, keys, owners[~is_owned])
        return cls(mesh.num_owned, connections.node_cells[is_owned[mesh.num_cells :]], of_point, halo)

    @property
    def cells(self) -> slice:
        return slice(self.num_cells)

    @property
    def num_owned(self) -> int:
        return self.halo.num_owned

    @property
    def shared(self) -> slice:
        return self.halo.shared

    @property
    def num_rows(self) -> int:
        return self.halo.num_rows

    @property
    def size(self) -> int:
        """The number of unknowns, with the ghosts."""
        return self.halo.size

    @property
    def outside(self) -> int:
        """The number of the last point, which stands for the outside."""
        return int(self.of_point[-1])

    @property
    def num_points(self) -> int:
        return self.outside + 1

    def arrange(self, *by_point: Array) -> Array:
        """Reorder values for the connections' first points into this numbering. All other points get zero."""
        values = np.concatenate(by_point)
        result = np.zeros(self.num_points, values.dtype)
        result[self.of_point[: len(values)]] = values
        return result

    def renumber(self, connections: Connections) -> Connections:
        """Return the same connections, with their points in this numbering."""
        return replace(
            connections,
            low=self.of_point[connections.low],
            high=self.of_point[connections.high],
            outer_points=self.of_point[connections.outer_points],
        )
