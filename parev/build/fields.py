"""The values of a case's fields in a rank's cells. Nothing here is collective."""

import numpy as np

from parev.arrays import Array
from parev.build.local_data import LocalData
from parev.case.case import Case
from parev.case.field import Field
from parev.errors import CaseError
from parev.mesh.mesh import Index


def field_values(case: Case, local: LocalData, field: Field, places: Index, points: Array, time: float) -> Array:
    """Return a field's values in SI, at one point in each of some cells or, for a boundary's, outer faces."""
    values = field.formula(points, time)
    if field.data:
        values = values * local.data[field][places]
    for factors in field.by_cell:
        values = values * factors.at(local.mesh.index_space.cells[places])
    return require_finite(case, field, values, points, time)


def require_finite(case: Case, field: Field, values: Array, points: Array, time: float) -> Array:
    """Return the values, or raise a `CaseError` that names a point where the field has none."""
    if not np.isfinite(values).all():
        point = points[np.isfinite(values).argmin()]
        where = f"{case.units.show_point(point)} at time {case.units.show(time, 'time')}"
        cure = field.gap_at(point) or "; correct it, for example with where(...)"
        raise CaseError(f"{field.place}: has no finite value at {where}{cure}")
    return values


def potential_of(case: Case, field: Field, pressure: Array, points: Array, datum: float | None) -> Array:
    """Return the potential of a field's pressures, which hold at the points or, if there is one, at a datum depth."""
    fluid = case.fluid
    if np.any(fluid.compressibility * np.abs(pressure - fluid.reference_pressure) > 20):
        cure = "check the units of both, and of fluid.compressibility"
        raise CaseError(f"{field.place}: is so far from fluid.reference_pressure that the density is absurd; {cure}")
    gravity_potential = fluid.gravity_potential(points) if datum is None else fluid.gravity_potential_at_depth(datum)
    return fluid.potential(pressure, gravity_potential)
