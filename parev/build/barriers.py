"""The multipliers that the case's barriers put on a rank's faces."""

import numpy as np

from parev.arrays import Array, sum_by
from parev.build.barrier_lines import cross_lines
from parev.case.case import Case
from parev.case.refined_barriers import rescaled_multiplier
from parev.mesh.mesh import Mesh


def barrier_planes(case: Case) -> Array:
    """Return the rectangular barriers' lower and upper corners in metres, shape (barriers, 2, dimension)."""
    corners = [[barrier.lower, barrier.upper] for barrier in case.barriers]
    return np.array(corners, float).reshape(-1, 2, case.grid.dimension)


def apply_barriers(case: Case, mesh: Mesh, multiplier: Array | None) -> tuple[Array | None, Array]:
    """Return the inner faces' multipliers with the barriers applied, and how many faces each barrier crosses.

    None stands for a multiplier of 1 on every face. Faces of ghosts are included. Not collective.
    """
    entries = case.entries("barrier")
    if not entries:
        return multiplier, np.zeros(0, int)
    barrier, face = barrier_crossings(case, mesh)
    faces, position = np.unique(face, return_inverse=True)
    written = np.array([entry.multiplier for entry in entries])[barrier]
    spacings = np.array([entry.spacing or 0.0 for entry in entries])[barrier]
    if len(kept := np.flatnonzero((spacings > 0) & (written > 0) & (written < 1))):
        written[kept] = rescaled_multiplier(written[kept], spacings[kept] / np.add(*mesh.half_lengths())[face[kept]])
    multiplier = np.ones(mesh.num_inner_faces) if multiplier is None else multiplier.copy()
    multiplier[faces] *= _in_series(written, position, len(faces))
    return multiplier, np.bincount(barrier, minlength=len(entries))


def barrier_crossings(case: Case, mesh: Mesh) -> tuple[Array, Array]:
    """Return the entry and the inner face of each pair in which the one crosses the other. Not collective."""
    entries = case.entries("barrier")
    plane, face = mesh.faces_across(barrier_planes(case)) if case.barriers else np.zeros((2, 0), int)
    barrier = np.flatnonzero([entry.lower is not None for entry in entries])[plane]
    for n, entry in enumerate(entries):
        if entry.shapes:
            crossed = cross_lines(case, mesh, entry).faces
            face = np.append(face, crossed)
            barrier = np.append(barrier, np.full(len(crossed), n))
    return barrier, face


def idle_barriers(case: Case, num_faces: list[int]) -> list[str]:
    """Return a warning for each rectangle that crosses no face on any rank. For a line, raise CaseError."""
    warnings = []
    for n, (entry, count) in enumerate(zip(case.entries("barrier"), num_faces)):
        if entry.shapes and not count:
            cure = "check its coordinates and their unit" + ", and its height" * bool(entry.layer or entry.elevations)
            raise case.error(("barrier", n), f"separates no two active cells; {cure}")
        if entry.lower and not count:
            warnings.append(f"{case.input.place('barrier', n)}: separates no two active cells, and does nothing")
    return warnings


def _in_series(multipliers: Array, face: Array, count: int) -> Array:
    """Return the joint multiplier of each of `count` faces, given the multiplier and the face of each crossing.

    A multiplier m below 1 adds 1/m - 1 times the rock's resistance. One above 1 divides the rock's resistance.
    """
    gain = np.ones(count)
    np.multiply.at(gain, face, np.maximum(multipliers, 1))
    with np.errstate(divide="ignore", over="ignore"):
        added = sum_by(face, 1 / np.minimum(multipliers, 1) - 1, count)
    return 1 / (1 / gain + added)
