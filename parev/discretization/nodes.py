"""The order of a subdomain's unknowns."""

from dataclasses import dataclass

import numpy as np

from parev.arrays import Array, row_hashes
from parev.discretization.links import Links
from parev.discretization.mesh import Mesh


@dataclass(frozen=True)
class Nodes:
    """Own cells, own face nodes, all wells, ghosts; then the points that are not solved for.

    The *body* is the own cells and face nodes. The *rows* are the body and the wells, which every rank tracks.
    """

    cells: int
    body: int
    rows: int
    count: int
    of_point: Array  # for each of the links' points

    @classmethod
    def arrange(cls, mesh: Mesh, links: Links, wells: int) -> "Nodes":
        own = np.append(np.arange(len(mesh.cells)), links.node_cells) < mesh.own_cells
        body, count = int(own.sum()), len(own) + wells
        of_point = np.arange(wells, count + len(links.fixed_faces) + 1, dtype=links.low.dtype)
        of_point[: len(own)][own] = np.arange(body)
        of_point[: len(own)][~own] = np.arange(body + wells, count)
        return cls(mesh.own_cells, body, body + wells, count, of_point)

    @property
    def wells(self) -> slice:
        return slice(self.body, self.rows)

    @property
    def points(self) -> int:
        return int(self.of_point[-1]) + 1

    def arranged(self, *by_point: Array) -> Array:
        """Values for the leading kinds of the links' points, in this order; zero for the rest and for wells."""
        values = np.concatenate(by_point)
        result = np.zeros(self.points, values.dtype)
        result[self.of_point[: len(values)]] = values
        return result

    def keys(self, mesh: Mesh, links: Links) -> Array:
        """Names that all ranks agree on: a cell's natural number, and a negative hash for a face node."""
        natural = mesh.cells.natural()
        hashes = row_hashes(natural[links.node_cells], *mesh.face_centers(links.node_faces).T)
        return self.arranged(natural, -1 - (hashes >> np.uint64(1)).astype(np.int64))[: self.count]
