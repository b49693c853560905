"""The faces on which a barrier acts, if it is a line on the map or has a resistance."""

import numpy as np

from parev.arrays import Array, divide
from parev.build.local_data import LocalData
from parev.build.stresses.columns import layer_numbers
from parev.build.stresses.map_sites import require_coordinates
from parev.build.stresses.map_values import MapValues
from parev.build.stresses.sites import EntrySites, constant
from parev.case.case import Case
from parev.case.stress_schema import Barrier
from parev.grid.plan import cross
from parev.mesh.mesh import NO_AXIS
from parev.parallel.communicator import Communicator

# Of the model's width. It moves a line off the cell centres that it passes through, all to the same side.
_NUDGE = 1e-9 * np.array([0.618034, 0.786151])
_LEAST_COSINE = 1e-9


def barrier_on_map(case: Case, local: LocalData, n: int, comm: Communicator) -> EntrySites:
    """Return the faces whose cell centres barrier `n` separates. Collective.

    A slanting barrier becomes a staircase, whose area is larger than its own. Each face's resistance is therefore
    divided by the cosine between the two normals, which gives the same head loss for the same flow on any grid.
    """
    entry: Barrier = case.entries("barrier")[n]
    mesh = local.mesh
    with comm.synchronize_errors():
        require_coordinates(case, ("barrier", n), entry)
        faces, values, normals = _across_shapes(case, local, entry) if entry.shapes else _across_box(case, local, entry)
    if entry.shapes and not comm.any(len(faces)):
        cure = "check its coordinates and their unit" + ", and its layers or elevations" * (mesh.dimension == 3)
        raise case.error(("barrier", n), f"separates no two active cells; {cure}")
    if entry.resistance is None:
        resistance = constant(np.full(len(faces), 0.0 if entry.multiplier else np.inf))
    else:
        cosines = np.abs((mesh.face_normals(faces) * normals).sum(axis=1)).clip(min=_LEAST_COSINE)
        factor = 1 / cosines / entry.scale
        resistance = values.series(entry.resistance, may_be_negative=False).map(lambda given: given * factor)
    multiplier = constant(np.full(len(faces), entry.multiplier or 1.0))
    return EntrySites(None, faces, {"resistance": resistance, "multiplier": multiplier})


def _across_box(case: Case, local: LocalData, entry: Barrier) -> tuple[Array, MapValues, Array]:
    """Return the faces, the values on them, and the barrier's unit normal."""
    mesh = local.mesh
    corners = np.array([entry.lower, entry.upper], float)
    faces = mesh.faces_across(corners[None])[1]
    nothing = np.zeros(len(faces), int)
    values = MapValues(case, local, None, mesh.inner_cells[0][faces], mesh.face_centers(faces), nothing, nothing)
    return faces, values, 1.0 * (corners[0] == corners[1])


def _across_shapes(case: Case, local: LocalData, entry: Barrier) -> tuple[Array, MapValues, Array]:
    import shapely

    assert entry.shapes
    mesh = local.mesh
    segments = entry.shapes.segments
    bounds = case.geometry.bounds[:, :2]
    ends = segments.ends + _NUDGE * (np.ptp(bounds, axis=0).max() + 1e-4 * np.abs(bounds).max())
    centers = mesh.centers()
    faces = _candidates(case, local, entry, centers, ends)
    low, high = (centers[cells[faces], :2] for cells in mesh.inner_cells)
    joins = shapely.linestrings(np.stack([low, high], axis=1))
    segment, join = shapely.STRtree(joins).query(shapely.linestrings(ends))
    start = ends[segment, 0]
    end = ends[segment, 1]
    # The signed distances of each one's ends from the other, times the other's length.
    of_centers = [cross(end - start, center[join] - start) for center in (low, high)]
    of_ends = [cross((high - low)[join], point - low[join]) for point in (start, end)]
    crosses = ((of_centers[0] > 0) != (of_centers[1] > 0)) & ((of_ends[0] > 0) != (of_ends[1] > 0))
    fraction = divide(of_ends[0], of_ends[0] - of_ends[1])[crosses]
    segment = segment[crosses]
    faces = faces[join[crosses]]

    cells = mesh.inner_cells[0][faces]
    along = np.diff(segments.ends[segment], axis=1)[:, 0]
    points = np.c_[segments.ends[segment, 0] + fraction[:, None] * along, mesh.face_centers(faces)[:, 2:]]
    position = segment + fraction.clip(max=1 - 1e-9)
    values = MapValues(case, local, entry.shapes, cells, points, segments.feature[segment], position)
    normals = np.zeros((len(faces), mesh.dimension))
    normals[:, :2] = along[:, ::-1] * [-1, 1] / segments.lengths[segment, None]
    return faces, values, normals


def _candidates(case: Case, local: LocalData, entry: Barrier, centers: Array, ends: Array) -> Array:
    """Return the inner faces near a barrier's segments that lie within its layers or elevations."""
    mesh = local.mesh
    low, high = mesh.inner_cells
    is_near = mesh.face_axes()[: len(low)] != NO_AXIS
    is_apart = np.zeros(len(low), bool)
    for axis in range(2):
        first = centers[low, axis]
        second = centers[high, axis]
        is_near &= np.maximum(first, second) >= ends[..., axis].min()
        is_near &= np.minimum(first, second) <= ends[..., axis].max()
        is_apart |= first != second
    faces = np.flatnonzero(is_near & is_apart)
    if entry.layer:
        cells = mesh.index_space.cells
        in_layers = [np.isin(layer_numbers(case, cells[side[faces]]), entry.layer) for side in (low, high)]
        return faces[in_layers[0] | in_layers[1]]
    if entry.elevations:
        elevation = mesh.face_centers(faces)[:, 2] * (1 if case.is_z_up else -1)
        return faces[(elevation >= min(entry.elevations)) & (elevation <= max(entry.elevations))]
    return faces
