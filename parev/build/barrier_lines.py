"""Finds the faces whose two cell centres a line on the map separates."""

from dataclasses import dataclass

import numpy as np

from parev.arrays import Array, divide
from parev.build.layers import layer_numbers
from parev.case.case import Case
from parev.case.stress_schema import Barrier
from parev.grid.plan import cross
from parev.mesh.mesh import NO_AXIS, Mesh

# Of the model's width. It moves a line off the cell centres that it passes through, all to the same side.
_NUDGE = 1e-9 * np.array([0.618034, 0.786151])


@dataclass(frozen=True)
class Crossings:
    """A face comes once for each time that the line passes between its centres."""

    faces: Array
    segment: Array  # of the barrier's shapes
    fraction: Array  # of the segment


def nudged_ends(case: Case, barrier: Barrier) -> Array:
    """Return the segments (n, 2, 2) of a line or a polygon, moved off the cell centres that they pass through."""
    assert barrier.shapes
    bounds = case.geometry.bounds[:, :2]
    return barrier.shapes.segments.ends + _NUDGE * (np.ptp(bounds, axis=0).max() + 1e-4 * np.abs(bounds).max())


def cross_lines(case: Case, mesh: Mesh, barrier: Barrier) -> Crossings:
    """Return the inner faces that a barrier with a line or a polygon acts on, with those of ghosts. Not collective."""
    import shapely

    ends = nudged_ends(case, barrier)
    centers = mesh.centers()
    faces = _candidates(case, mesh, barrier, centers, ends)
    low, high = (centers[cells[faces], :2] for cells in mesh.inner_cells)
    joins = shapely.linestrings(np.stack([low, high], axis=1))
    segment, join = shapely.STRtree(joins).query(shapely.linestrings(ends))
    start = ends[segment, 0]
    end = ends[segment, 1]
    # The signed distances of each one's ends from the other, times the other's length.
    of_centers = [cross(end - start, center[join] - start) for center in (low, high)]
    of_ends = [cross((high - low)[join], point - low[join]) for point in (start, end)]
    crosses = ((of_centers[0] > 0) != (of_centers[1] > 0)) & ((of_ends[0] > 0) != (of_ends[1] > 0))
    return Crossings(faces[join[crosses]], segment[crosses], divide(of_ends[0], of_ends[0] - of_ends[1])[crosses])


def _candidates(case: Case, mesh: Mesh, barrier: Barrier, centers: Array, ends: Array) -> Array:
    """Return the inner faces near a barrier's segments that lie within its layers or elevations."""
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
    if barrier.layer:
        cells = mesh.index_space.cells
        in_layers = [np.isin(layer_numbers(case, cells[side[faces]]), barrier.layer) for side in (low, high)]
        return faces[in_layers[0] | in_layers[1]]
    if barrier.elevations:
        elevation = mesh.face_centers(faces)[:, 2] * (1 if case.is_z_up else -1)
        return faces[(elevation >= min(barrier.elevations)) & (elevation <= max(barrier.elevations))]
    return faces
