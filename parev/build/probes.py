"""Pressures at points, from a cell's pressure and the velocity through its own faces."""

import numpy as np
from scipy import sparse

from parev.arrays import Array, positions_in, sum_by
from parev.build.barriers import separates
from parev.build.division import Share
from parev.case.case import Case
from parev.discretization.links import Links
from parev.discretization.sides import Sides
from parev.grid.cells import Cells
from parev.parallel.communicator import Communicator
from parev.physics.rest import Rest


class Probes:
    """Darcy's law is integrated from the cell's centre, with the velocity linear between opposite faces.

    No other cell's pressure enters, so a probe cannot see across a barrier. All methods are collective.
    """

    def __init__(self, case: Case, share: Share, links: Links, comm: Communicator) -> None:
        self._comm, self._count, mesh, d = comm, len(case.probes), share.mesh, case.grid.dimension
        if not case.probes:
            return
        points = np.array([probe.at for probe in case.probes])
        cell = positions_in(mesh.cells[: mesh.own_cells].natural(), _home_cells(case, points))
        for n in np.flatnonzero(comm.sum(1 * (cell >= 0)) == 0)[:1]:
            raise case.error(("probe", int(n), "at"), "lies in an inactive cell; move it into an active one")
        self._mine = np.flatnonzero(cell >= 0)
        self._cell, points = cell[self._mine], points[self._mine]
        self._column = case.fluid.column(points)

        chosen, slot = np.unique(self._cell, return_inverse=True)
        sides, cells = Sides.of(mesh, links, chosen), mesh.cells[self._cell]
        wall = 2 * sides.row + (sides.outward > 0)
        weights = 1 / sum_by(wall, sides.area, 2 * sides.row_count)[wall]
        velocities = sparse.csr_matrix((weights, (wall, sides.link)), shape=(2 * sides.row_count, len(links)))
        way = points - cells.centers()
        resistance = np.linalg.pinv(share.rock.permeability[self._cell].matrices() / case.fluid.viscosity, 1e-30, True)
        drop = np.einsum("pa,pab->pb", way, resistance)
        high = 0.5 + way / (2 * cells.widths())  # the high wall's share in the velocity halfway to the probe
        entries = np.stack([drop * (1 - high), drop * high], axis=-1).ravel()
        places = np.repeat(np.arange(len(slot)), 2 * d), (slot[:, None] * 2 * d + np.arange(2 * d)).ravel()
        self._drops = sparse.csr_matrix((entries, places), shape=(len(slot), velocities.shape[0])) @ velocities

    def pressures(self, rest: Rest, unknown: Array, flux: Array) -> Array:
        if not self._count:
            return np.zeros(0)
        at_cells, values, pressures = rest[self._cell], unknown[self._cell], np.zeros(self._count)
        potential = (
            at_cells.potential(values) - self._drops @ flux / (at_cells.density * at_cells.compression(values)) ** 2
        )
        pressures[self._mine] = rest.fluid.pressure(rest.level + potential, self._column)
        return self._comm.sum(pressures)


def _home_cells(case: Case, points: Array) -> Array:
    """Each point's cell or, if a barrier runs between the point and that cell's centre, the next one on its side."""
    natural = case.grid.locate(points)
    for barrier in case.barriers:
        cells, across = Cells.numbered(case.grid, natural), np.equal(barrier.lower, barrier.upper)  # type: ignore[arg-type]
        beyond = cells.centers() + 0.501 * cells.widths() * np.sign(points - cells.centers())
        neighbour = case.grid.locate(np.where(across, beyond, points))
        natural = np.where(separates(barrier, points, cells.centers()) & (neighbour >= 0), neighbour, natural)
    return natural
