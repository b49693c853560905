"""The faces on which a barrier with a resistance acts, and its resistance on each."""

import numpy as np

from parev.arrays import Array
from parev.build.barrier_lines import cross_lines
from parev.build.local_data import LocalData
from parev.build.stresses.map_values import MapValues
from parev.build.stresses.sites import EntrySites, constant
from parev.case.case import Case
from parev.case.stress_schema import Barrier

_LEAST_COSINE = 1e-9


def barrier_sites(case: Case, local: LocalData, barrier: Barrier) -> EntrySites:
    """Return the faces whose cell centres a barrier separates. Not collective.

    A slanting barrier becomes a staircase, whose area is larger than its own. Each face's resistance is therefore
    divided by the cosine between the two normals, which gives the same head loss for the same flow on any grid.
    """
    assert barrier.resistance
    faces, values, normals = (_across_lines if barrier.shapes else _across_rectangle)(case, local, barrier)
    cosines = np.abs((local.mesh.face_normals(faces) * normals).sum(axis=1)).clip(min=_LEAST_COSINE)
    factor = 1 / cosines / barrier.scale
    resistance = values.series(barrier.resistance, may_be_negative=False).map(lambda given: given * factor)
    return EntrySites(None, faces, {"resistance": resistance, "multiplier": constant(np.ones(len(faces)))})


def _across_rectangle(case: Case, local: LocalData, barrier: Barrier) -> tuple[Array, MapValues, Array]:
    """Return the faces, the values on them, and the barrier's unit normal."""
    mesh = local.mesh
    corners = np.array([barrier.lower, barrier.upper], float)
    faces = mesh.faces_across(corners[None])[1]
    nothing = np.zeros(len(faces), int)
    values = MapValues(case, local, None, mesh.inner_cells[0][faces], mesh.face_centers(faces), nothing, nothing)
    return faces, values, 1.0 * (corners[0] == corners[1])


def _across_lines(case: Case, local: LocalData, barrier: Barrier) -> tuple[Array, MapValues, Array]:
    assert barrier.shapes
    mesh = local.mesh
    segments = barrier.shapes.segments
    crossings = cross_lines(case, mesh, barrier)
    faces = crossings.faces
    segment = crossings.segment
    along = np.diff(segments.ends[segment], axis=1)[:, 0]
    points = np.c_[segments.ends[segment, 0] + crossings.fraction[:, None] * along, mesh.face_centers(faces)[:, 2:]]
    position = segment + crossings.fraction.clip(max=1 - 1e-9)
    cells = mesh.inner_cells[0][faces]
    normals = np.zeros((len(faces), mesh.dimension))
    normals[:, :2] = along[:, ::-1] * [-1, 1] / segments.lengths[segment, None]
    return faces, MapValues(case, local, barrier.shapes, cells, points, segments.feature[segment], position), normals
