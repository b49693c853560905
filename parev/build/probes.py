"""The pressures at the case's probes."""

from collections.abc import Callable

import numpy as np

from parev.arrays import Array
from parev.build.barrier_sides import full_walls, probe_warnings
from parev.build.barriers import barrier_planes
from parev.case.case import Case
from parev.discretization.connections import Connections
from parev.discretization.velocity import VelocitySampler, in_saturated_part
from parev.flow.model import Flows, Model
from parev.grid.surroundings import Surroundings
from parev.mesh.mesh import Mesh
from parev.parallel.communicator import Communicator
from parev.physics.point_pressure import PointsInCells
from parev.physics.tensor import Tensor


class Probes:
    """Each probe is evaluated by the rank that owns its cell. The constructor and the methods are collective."""

    def __init__(self, case: Case, mesh: Mesh, mobility: Tensor, connections: Connections, comm: Communicator) -> None:
        self._count = len(case.probes)
        self.warnings: list[str] = []
        if not self._count:
            return
        points = np.array([probe.at for probe in case.probes])

        def is_active(natural: Array) -> Array:
            return comm.sum(1 * (mesh.find_owned(natural) >= 0)) > 0

        where = Surroundings.of(case.geometry, case.grid, barrier_planes(case), full_walls(case), points, is_active)
        around = where.around
        # The halo need not hold the cells at a cell's corners, so their owners supply their pressures.
        local_around = mesh.find_owned(around.ravel()).reshape(around.shape)
        self._owns = local_around >= 0
        self._owned_around = local_around[self._owns]
        self._is_active = comm.sum(1 * self._owns) > 0
        self._middle = where.middle
        for n in np.flatnonzero(~self._is_active[:, self._middle])[:1]:
            key = "cell" if case.probes[n].cell else "at"
            raise case.error(("probe", int(n), key), "lies in an inactive cell; move it into an active one")
        self.warnings = probe_warnings(case, points, around[:, self._middle])
        self._mine = np.flatnonzero(self._owns[:, self._middle])
        cells = local_around[self._mine, self._middle]
        self._points = PointsInCells(case.fluid, where[self._mine], mobility[cells].matrices() * case.fluid.viscosity)
        self._cells = cells
        self._velocities = VelocitySampler(mesh, connections, cells)

    def sample(self, value_at: Callable[[Array, Array], Array], comm: Communicator) -> Array:
        """Return a value at every probe, given a function of owned cells and of offsets along their axes."""
        values = np.zeros(self._count)
        if not self._count:
            return values
        values[self._mine] = value_at(self._cells, self._points.where.offset)
        return comm.sum(values)

    def pressures(self, model: Model, x: Array, flows: Flows) -> Array:
        """Return every probe's pressure, in pascals. It is NaN in a cell that has been removed as dry."""
        pressures = np.zeros(self._count)
        if not self._count:
            return pressures
        around = np.zeros(self._owns.shape)
        around[self._owns] = model.hydrostatic[self._owned_around].pressure(x[self._owned_around])
        saturation = None
        is_dry = np.zeros(self._owns.shape, int)
        if model.aquifer and model.aquifer.water_table:
            around[self._owns] += np.where(model.aquifer.is_removed(x)[self._owned_around], np.nan, 0)
            saturation = model.aquifer.saturation(x)
            is_dry[self._owns] = saturation[self._owned_around] == 0
            is_dry = model.comm.sum(is_dry)
            saturation = saturation[self._cells]
        around = np.where(self._is_active, model.comm.sum(around), np.nan)[self._mine]
        is_removed = np.isnan(around[:, self._middle])
        around[is_removed] = 0
        density = model.hydrostatic.fluid.relative_density(around[:, self._middle, None])
        mean, change = (in_saturated_part(part, saturation) for part in self._velocities(model.face_flux(flows)))
        bounds = model.bounds_for_points(x, flows.when)
        pressures[self._mine] = self._points.pressure(
            around, mean / density, change / density, bounds, is_dry[self._mine] > 0
        )
        pressures[self._mine[is_removed]] = np.nan
        return model.comm.sum(pressures)
