"""The errors against an exact solution, gathered step by step."""

from collections.abc import Sequence

import numpy as np

from parev.build.forcing import finite
from parev.stepping.state import Totals
from parev.stepping.stepper import Moment
from parev.stepping.system import System


class Accuracy:
    def __init__(self, system: System) -> None:
        self._system, domain = system, system.domain
        assert domain.forcings.exact
        self._exact, mesh = domain.forcings.exact, domain.mesh
        self._faces = faces = mesh.own_faces()
        self._axis, self._areas, self._home = (
            mesh.face_axes()[faces],
            mesh.face_areas()[faces],
            mesh.home_cells()[faces],
        )
        widths = [
            (side[faces] >= 0) * mesh.cells[side[faces]].widths()[np.arange(len(faces)), self._axis]
            for side in mesh.face_cells()
        ]
        self._measure = self._areas * (widths[0] + widths[1]) / 2
        # Just inside the cell, so that where the rock jumps at a face, the rock and the slope are of the same side.
        centers = mesh.face_centers(faces)
        inward = np.sign(mesh.cells[self._home].centers() - centers)
        self._points = centers + inward * 16 * np.spacing(np.abs(centers).max(initial=0))

    def add(self, totals: Totals, weights: Sequence[float], moments: Sequence[Moment]) -> None:
        """Collective."""
        domain, last = self._system.domain, moments[-1]
        case, cells, exact = domain.case, domain.own_cells, self._exact
        velocity, wanted = np.zeros((2, len(self._faces)))
        with domain.comm.synchronize_errors():
            for weight, moment in zip(weights, moments):
                if weight:
                    density = self._system.balance.link_densities(moment.unknown, moment.flows.forcing, self._faces)
                    velocity += weight * moment.flows.flux[self._faces] / (self._areas * density)
                    wanted += weight * exact.velocity(self._home, self._points, self._axis, moment.time)
            finite(case, exact.pressure, wanted, self._points, last.time)
            pressure = finite(
                case, exact.pressure, exact.pressure.formula(cells.centers(), last.time), cells.centers(), last.time
            )
        gap = self._system.rest[: len(cells)].pressure(last.unknown[: len(cells)]) - pressure
        sums = domain.comm.sum(
            [cells.volumes() @ gap**2, self._measure @ (velocity - wanted) ** 2, self._measure @ wanted**2]
        )
        totals.error_p = max(
            totals.error_p, np.sqrt(sums[0] / case.units.scale("bulk volume")) / case.units.scale("pressure")
        )
        totals.velocity_error += sums[1]
        totals.velocity_size += sums[2]
