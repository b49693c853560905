"""The multipliers that the case's barriers put on a rank's faces."""

import numpy as np

from parev.arrays import Array, sum_by
from parev.case.case import Case
from parev.mesh.mesh import Mesh


def barrier_planes(case: Case) -> Array:
    """Return the barriers' lower and upper corners in metres, shape (barriers, 2, dimension)."""
    corners = [[barrier.lower, barrier.upper] for barrier in case.barriers]
    return np.array(corners, float).reshape(-1, 2, case.grid.dimension)


def apply_barriers(case: Case, mesh: Mesh, multiplier: Array | None) -> tuple[Array | None, Array]:
    """Return the inner faces' multipliers with the barriers applied, and how many faces each barrier crosses.

    None stands for a multiplier of 1 on every face. Faces of ghosts are included. Not collective.
    """
    crossed = np.ones(len(case.entries("barrier")), int)  # those that are no rectangles are checked elsewhere
    if not case.barriers:
        return multiplier, crossed
    barrier, face = mesh.faces_across(barrier_planes(case))
    faces, position = np.unique(face, return_inverse=True)
    written = np.array([entry.multiplier for entry in case.barriers])
    multiplier = np.ones(mesh.num_inner_faces) if multiplier is None else multiplier.copy()
    multiplier[faces] *= _in_series(written[barrier], position, len(faces))
    crossed[[bool(entry.lower) for entry in case.entries("barrier")]] = np.bincount(barrier, minlength=len(written))
    return multiplier, crossed


def _in_series(multipliers: Array, face: Array, count: int) -> Array:
    """Return the joint multiplier of each of `count` faces, given the multiplier and the face of each crossing.

    A multiplier m below 1 adds 1/m - 1 times the rock's resistance. One above 1 divides the rock's resistance.
    """
    gain = np.ones(count)
    np.multiply.at(gain, face, np.maximum(multipliers, 1))
    with np.errstate(divide="ignore", over="ignore"):
        added = sum_by(face, 1 / np.minimum(multipliers, 1) - 1, count)
    return 1 / (1 / gain + added)
