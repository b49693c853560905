"""The errors against an exact solution, gathered step by step."""

from collections.abc import Sequence

import numpy as np

from parev.build.domain import Domain
from parev.build.fields import require_finite
from parev.flow.model import Model
from parev.mesh.mesh import NO_AXIS
from parev.stepping.state import Totals
from parev.stepping.step import StageSolution


class Accuracy:
    """Compares pressures at cell centres and velocities at face centres with the case's [exact] solution."""

    def __init__(self, domain: Domain, model: Model) -> None:
        assert domain.exact
        self._exact = domain.exact
        self._case = domain.case
        self._model = model
        mesh = domain.mesh
        faces = mesh.owned_faces()
        faces = faces[mesh.face_axes()[faces] != NO_AXIS]
        self._faces = faces
        axis = mesh.face_axes()[faces]
        self._normals = mesh.face_normals(faces)
        self._areas = mesh.face_areas()[faces]
        self._home = mesh.home_cells()[faces]
        low_width, high_width = (
            (side[faces] >= 0) * mesh.extents(side[faces])[np.arange(len(faces)), axis] for side in mesh.face_cells()
        )
        self._face_volumes = self._areas * (low_width + high_width) / 2
        # Just inside the cell, so that where the rock jumps at a face, the rock and the slope are of the same side.
        centers = mesh.face_centers(faces)
        inward = np.sign(mesh.centers(self._home) - centers)
        self._points = centers + inward * 16 * np.spacing(np.abs(centers).max(initial=0))

    def add(self, totals: Totals, weights: Sequence[float], stages: Sequence[StageSolution]) -> None:
        """Add a step's errors to the totals. Velocities are averaged with the scheme's weights. Collective."""
        model = self._model
        exact = self._exact
        units = self._case.units
        last = stages[-1]
        time = last.when.time
        cells = model.dofs.cells
        centers = model.mesh.centers(cells)
        velocity, exact_velocity = np.zeros((2, len(self._faces)))
        with model.comm.synchronize_errors():
            for weight, stage in zip(weights, stages):
                if weight:
                    density = model.darcy.densities(stage.unknowns, stage.when, self._faces)
                    velocity += weight * model.face_flux(stage.flows)[self._faces] / (self._areas * density)
                    exact_velocity += weight * exact.velocity(self._home, self._points, self._normals, stage.when.time)
            require_finite(self._case, exact.pressure, exact_velocity, self._points, time)
            pressure = require_finite(self._case, exact.pressure, exact.pressure.formula(centers, time), centers, time)
        difference = model.hydrostatic[cells].pressure(last.unknowns[cells]) - pressure
        pressure_error, velocity_error, velocity_size = model.comm.sum(
            [
                model.mesh.volumes(cells) @ difference**2,
                self._face_volumes @ (velocity - exact_velocity) ** 2,
                self._face_volumes @ exact_velocity**2,
            ]
        )
        error_p = np.sqrt(pressure_error / units.scale("bulk volume")) / units.scale("pressure")
        totals.error_p = max(totals.error_p, error_p)
        totals.velocity_error += velocity_error
        totals.velocity_size += velocity_size
