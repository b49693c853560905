"""The pressures at the case's probes."""

import numpy as np

from parev.arrays import Array
from parev.build.local_data import LocalData, barrier_planes
from parev.case.case import Case
from parev.discretization.connections import Connections
from parev.discretization.velocity import VelocitySampler
from parev.flow.model import Flows, Model
from parev.parallel.communicator import Communicator
from parev.physics.point_pressure import PointsInCells


class Probes:
    """Each probe is evaluated by the rank that owns its cell. The constructor and the methods are collective."""

    def __init__(self, case: Case, local: LocalData, connections: Connections, comm: Communicator) -> None:
        self._count = len(case.probes)
        if not self._count:
            return
        mesh = local.mesh
        points = np.array([probe.at for probe in case.probes])
        cell = mesh.find_owned(mesh.locate(points, barrier_planes(case)))
        for n in np.flatnonzero(comm.sum(1 * (cell >= 0)) == 0)[:1]:
            raise case.error(("probe", int(n), "at"), "lies in an inactive cell; move it into an active one")
        self._mine = np.flatnonzero(cell >= 0)
        self._cells = cell[self._mine]
        self._points = PointsInCells(
            offset=points[self._mine] - mesh.centers(self._cells),
            extent=mesh.extents(self._cells),
            permeability=local.rock.permeability[self._cells].matrices(),
        )
        self._velocities = VelocitySampler(mesh, connections, self._cells)

    def pressures(self, model: Model, x: Array, flows: Flows) -> Array:
        """Return every probe's pressure, in pascals."""
        pressures = np.zeros(self._count)
        if not self._count:
            return pressures
        fluid = model.hydrostatic.fluid
        cell_pressure = model.hydrostatic[self._cells].pressure(x[self._cells])
        density = fluid.relative_density(cell_pressure)[:, None]
        mean, change = self._velocities(model.face_flux(flows))
        pressures[self._mine] = self._points.pressure(fluid, cell_pressure, mean / density, change / density)
        return model.comm.sum(pressures)
