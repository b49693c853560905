"""Boundary values and sources as time goes by."""

from collections.abc import Callable

import numpy as np

from parev.arrays import Array
from parev.build.boundaries import Boundaries
from parev.build.division import Share
from parev.build.exact import ExactSolution
from parev.case.case import Case
from parev.case.field import Field
from parev.discretization.balance import Forcing
from parev.errors import CaseError
from parev.parallel.communicator import Communicator


def field_values(case: Case, share: Share, field: Field, cells: Array | slice, points: Array, time: float) -> Array:
    """A field at points in or on some cells."""
    values = field.formula(points, time)
    if field.data:
        values = values * share.data[field][cells]
    return finite(case, field, values, points, time)


def finite(case: Case, field: Field, values: Array, points: Array, time: float) -> Array:
    if not np.isfinite(values).all():
        where = f"{case.units.show_point(points[np.isfinite(values).argmin()])} at time {case.units.show(time, 'time')}"
        raise CaseError(f"{field.place}: has no finite value at {where}; correct it, for example with where(...)")
    return values


def potential_of(case: Case, field: Field, pressure: Array, points: Array, datum: float | None) -> Array:
    fluid = case.fluid
    if np.any(fluid.compressibility * np.abs(pressure - fluid.reference_pressure) > 20):
        cure = "check the units of both, and of fluid.compressibility"
        raise CaseError(f"{field.place}: is so far from fluid.reference_pressure that the density is absurd; {cure}")
    return fluid.potential(pressure, fluid.column(points) if datum is None else fluid.column_to_depth(datum))


class Forcings:
    def __init__(self, case: Case, share: Share, boundaries: Boundaries, comm: Communicator) -> None:
        self._case, self._share, self._boundaries, self._comm = case, share, boundaries, comm
        mesh = share.mesh
        own = mesh.outer.cell < mesh.own_cells
        self.fixed = np.flatnonzero(boundaries.fixed)
        self.inflow, self.leaky = np.flatnonzero(boundaries.inflow & own), np.flatnonzero(boundaries.leaky & own)
        self._centers, self._areas = mesh.outer.centers(), mesh.outer.areas(case.grid.cross_section)
        self.exact = ExactSolution(case, share) if case.exact else None
        timed = [field for field in (*case.other_fields(), case.exact) if field and field.varies_in_time]
        self.vary_in_time = bool(timed)
        self._latest: tuple[float, float, Forcing] | None = None

    def at(self, time: float, level: float) -> Forcing:
        """Collective. Gives the same object for as long as nothing changes."""
        if self._latest is None or self._latest[1] != level or (self.vary_in_time and self._latest[0] != time):
            with self._comm.synchronize_errors():
                forcing = Forcing(
                    fixed_potential=self._on_faces(self.fixed, self._potential, time) - level,
                    inflow=self._on_faces(self.inflow, self._inflow, time) * self._areas[self.inflow],
                    leak_potential=self._on_faces(self.leaky, self._potential, time) - level,
                    leak_conductance=self._on_faces(self.leaky, self._leakance, time) * self._areas[self.leaky],
                    source=self._source(time),
                )
            self._latest = time, level, forcing
        return self._latest[2]

    def _on_faces(self, faces: Array, read: Callable[[int, Array, float], Array], time: float) -> Array:
        values, entry = np.empty(len(faces)), self._boundaries.entry[faces]
        for n in range(len(self._boundaries.entries)):
            if (ruled := entry == n).any():
                values[ruled] = read(n, faces[ruled], time)
        return values

    def _values(self, field: Field | None, faces: Array, time: float) -> Array:
        assert field
        return field_values(
            self._case, self._share, field, self._share.mesh.outer.cell[faces], self._centers[faces], time
        )

    def _potential(self, n: int, faces: Array, time: float) -> Array:
        entry = self._boundaries.entries[n]
        assert entry.pressure
        pressure = self._values(entry.pressure, faces, time)
        return potential_of(self._case, entry.pressure, pressure, self._centers[faces], entry.datum)

    def _inflow(self, n: int, faces: Array, time: float) -> Array:
        return self._values(self._boundaries.entries[n].inflow, faces, time)

    def _leakance(self, n: int, faces: Array, time: float) -> Array:
        leakance = self._values(self._boundaries.entries[n].leakance, faces, time)
        if (leakance < 0).any():
            where = self._case.units.show_point(self._centers[faces[leakance.argmin()]])
            raise self._case.error(("boundary", n, "leakance"), f"is negative at {where}; make it 0 or more")
        return leakance

    def _source(self, time: float) -> Array | None:
        case, mesh = self._case, self._share.mesh
        if not (field := case.source_rate or case.exact):
            return None
        own = slice(mesh.own_cells)
        centers = mesh.cells[own].centers()
        if self.exact and field is case.exact:
            rate = finite(case, field, self.exact.source(centers, time), centers, time)
        else:
            rate = field_values(case, self._share, field, own, centers, time)
        return rate * mesh.cells[own].volumes()
