"""The pressures at the case's probes."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from parev.arrays import Array, sum_by
from parev.build.barrier_sides import full_walls, probe_warnings
from parev.build.barriers import barrier_planes
from parev.case.case import Case
from parev.discretization.connections import Connections
from parev.discretization.velocity import VelocitySampler, in_saturated_part
from parev.flow.model import Flows, Model
from parev.grid.cells import Cells
from parev.grid.surroundings import Surroundings
from parev.mesh.mesh import Mesh
from parev.parallel.communicator import Communicator
from parev.physics.point_pressure import PointsInCells
from parev.physics.tensor import Tensor

_HEIGHTS = 0.5 ** np.arange(1, 9)  # of a probe's points in its cell, as shares of the thickness


class Probes:
    """Each probe is evaluated by the rank that owns its cell. The constructor and the methods are collective.

    A probe that names a cell has further *points* in that cell's lower parts, and reads the first one that is wet.
    """

    def __init__(self, case: Case, mesh: Mesh, mobility: Tensor, connections: Connections, comm: Communicator) -> None:
        self._count = len(case.probes)
        self.warnings: list[str] = []
        self.cells = np.empty(0, int)  # of this rank's points
        if not self._count:
            return
        points = np.array([probe.at for probe in case.probes])

        def is_active(natural: Array) -> Array:
            return comm.sum(1 * (mesh.find_owned(natural) >= 0)) > 0

        lower_probes, lower_points = _lower_points(case, is_active)
        self._probe = np.append(np.arange(self._count), lower_probes)  # of each point
        all_points = np.vstack([points, lower_points])
        where = Surroundings.of(case.geometry, case.grid, barrier_planes(case), full_walls(case), all_points, is_active)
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
        self.warnings = probe_warnings(case, points, around[: self._count, self._middle])
        self._mine = np.flatnonzero(self._owns[:, self._middle])
        cells = local_around[self._mine, self._middle]
        self._points = PointsInCells(case.fluid, where[self._mine], mobility[cells].matrices() * case.fluid.viscosity)
        self.cells = cells
        self._velocities = VelocitySampler(mesh, connections, cells)

    def sample(
        self, value_at: Callable[[Array, Array], Array], comm: Communicator, is_wet: Array | None = None
    ) -> Array:
        """Return a value at every probe, given a function of owned cells and of offsets along their axes."""
        if not self._count:
            return np.zeros(0)
        found = np.zeros((2, len(self._probe)))
        found[0, self._mine] = value_at(self.cells, self._points.where.offset)
        found[1, self._mine] = 1 if is_wet is None else is_wet[self.cells]
        values, wet = comm.sum(found)
        return values[self._read(wet > 0)]

    def pressures(self, model: Model, x: Array, flows: Flows) -> Array:
        """Return every probe's pressure, in pascals. It is NaN in a cell that has been removed as dry."""
        if not self._count:
            return np.zeros(0)
        inputs, is_dry, read = self._inputs(model, x, model.face_flux(flows))
        bounds = model.bounds_for_points(x, flows.when)
        pressures = np.zeros(len(self._probe))
        pressures[self._mine] = self._evaluate(model, self._points, self.cells, inputs, is_dry, bounds)
        return model.comm.sum(pressures)[read]

    def weighted(self, model: Model, x: Array, flux: Array, weights: Array) -> Array:
        """Return the pressures of this rank's points times their probes' weights, given the flux through `faces`."""
        inputs, is_dry, read = self._inputs(model, x, flux)
        own = self._evaluate(model, self._points, self.cells, inputs, is_dry)
        weights = sum_by(read, weights, len(self._probe))[self._mine]
        return np.where(weights != 0, weights * own, 0.0)

    def derivatives(self, model: Model, x: Array, flux: Array, weights: Array) -> tuple[Array, Array]:
        """Return the derivatives of the weighted pressures by the owned cells' unknowns, and by the fluxes."""
        inputs, is_dry, read = self._inputs(model, x, flux)
        count, width = inputs.shape
        num_around = self._owns.shape[1]
        around = inputs[:, :num_around]
        own = around[:, self._middle, None]
        # A pressure is piecewise linear in its inputs, so the steps need only be small beside the pressures around.
        step = np.maximum(1e-5 * np.nan_to_num(np.abs(around - own)).max(axis=1, keepdims=True), 1e-9 * np.abs(own))
        mobility = np.einsum("paa->pa", self._points.permeability) / self._points.fluid.viscosity
        scales = np.tile(np.where(mobility > 0, mobility, 1.0) / self._points.where.extents, 2)
        steps = np.fmax(step, 1e-100) * np.c_[np.ones(around.shape), scales]
        moved = inputs[:, None, None] + np.multiply.outer([1, -1], np.eye(width)) * steps[:, None, None]
        probe = np.repeat(np.arange(count), 2 * width)
        points = replace(self._points, where=self._points.where[probe], permeability=self._points.permeability[probe])
        ends = self._evaluate(model, points, self.cells[probe], moved.reshape(-1, width), is_dry[probe])
        slopes = np.nan_to_num(np.subtract(*ends.reshape(count, 2, width).transpose(1, 0, 2)) / (2 * steps))
        slopes *= sum_by(read, weights, len(self._probe))[self._mine, None]
        by_pressure = np.zeros(self._owns.shape)
        by_pressure[self._mine] = slopes[:, :num_around]
        cells = self._owned_around
        by_unknown = model.comm.sum(by_pressure)[self._owns] * model.hydrostatic[cells].pressure_slope(x[cells])
        by_flux = np.zeros(len(flux))
        of_faces = self._velocities.transposed(*np.split(slopes[:, num_around:], 2, axis=1))
        by_flux[: len(of_faces)] = of_faces
        return sum_by(cells, by_unknown, model.dofs.num_cells), by_flux

    @property
    def faces(self) -> Array:
        """The connections whose fluxes this rank's probes read."""
        return self._velocities.connections

    def _read(self, is_wet: Array) -> Array:
        """Return each probe's first wet point, or else its first."""
        order = np.lexsort((~is_wet, self._probe))
        return order[np.searchsorted(self._probe[order], np.arange(self._count))]

    def _inputs(self, model: Model, x: Array, flux: Array) -> tuple[Array, Array, Array]:
        """Return for this rank's points the pressures around, the velocity and its change, and which cells are dry.

        Also return the point that each probe reads.
        """
        around = np.zeros(self._owns.shape)
        around[self._owns] = model.hydrostatic[self._owned_around].pressure(x[self._owned_around])
        is_dry = np.zeros(self._owns.shape, int)
        if model.aquifer and (table := model.aquifer.water_table):
            cells, heads = table[self._owned_around], x[self._owned_around]
            around[self._owns] += np.where(cells.is_removed(heads), np.nan, 0)
            is_dry[self._owns] = cells.saturation(heads)[0] == 0
            is_dry = model.comm.sum(is_dry)
        around = np.where(self._is_active, model.comm.sum(around), np.nan)
        read = self._read(is_dry[:, self._middle] == 0)
        return np.hstack([around[self._mine], *self._velocities(flux)]), is_dry[self._mine] > 0, read

    def _evaluate(
        self,
        model: Model,
        points: PointsInCells,
        cells: Array,
        inputs: Array,
        is_dry: Array,
        bounds: Array | None = None,
    ) -> Array:
        around = inputs[:, : self._owns.shape[1]].copy()
        is_removed = np.isnan(around[:, self._middle])
        around[is_removed] = 0
        own = around[:, self._middle]
        saturation = None
        if model.aquifer and (table := model.aquifer.water_table):
            saturation, _ = table[cells].saturation(own - model.hydrostatic.reference_potential)
        density = model.hydrostatic.fluid.relative_density(own[:, None])
        mean, change = (
            in_saturated_part(part, saturation) for part in np.split(inputs[:, around.shape[1] :], 2, axis=1)
        )
        return np.where(is_removed, np.nan, points.pressure(around, mean / density, change / density, bounds, is_dry))


def _lower_points(case: Case, is_active: Callable[[Array], Array]) -> tuple[Array, Array]:
    """Return probes that name a cell, and points in other parts of it, each halfway from the last to its bottom."""
    named = np.flatnonzero([bool(probe.cell) for probe in case.probes])
    geometry = case.geometry
    if not (len(named) and case.model.water_table and geometry.base.dimension == 3):
        return np.empty(0, int), np.empty((0, geometry.base.dimension))
    cells = np.array([case.probes[n].cell for n in named]).T - 1
    parents = Cells.numbered(geometry.base, np.ravel_multi_index(tuple(cells), geometry.base.shapes[0], order="F"))
    upright = geometry.axes(parents)[:, 2]
    downwards = -np.sign(upright[:, 2:]) * upright
    points = geometry.centers(parents)[:, None] + (0.5 - _HEIGHTS)[:, None] * downwards[:, None]
    parts = case.grid.locate(geometry.to_grid(points.reshape(-1, 3))).reshape(len(named), -1)
    is_new = (parts != np.roll(parts, 1, axis=1)) & (_HEIGHTS < 0.5) & is_active(parts.ravel()).reshape(parts.shape)
    return named[np.nonzero(is_new)[0]], points[is_new]
