"""Faults and thin seals."""

import numpy as np

from parev.arrays import Array
from parev.case import schema
from parev.discretization.mesh import Mesh
from parev.grid.block import SNAP


def _normal(barrier: schema.Barrier) -> int:
    return int(np.equal(barrier.lower, barrier.upper).argmax())  # type: ignore[arg-type]


def separates(barrier: schema.Barrier, start: Array, end: Array) -> Array:
    """Whether each segment passes through the barrier. A point in its plane is on the higher side."""
    lower, upper, normal = np.array(barrier.lower), np.array(barrier.upper), _normal(barrier)
    slack = SNAP**2 * np.abs(end - start).max(axis=1) + 8 * np.spacing(np.abs([lower, upper]).max())
    crosses = (start[:, normal] < lower[normal] - slack) != (end[:, normal] < lower[normal] - slack)
    with np.errstate(all="ignore"):
        point = start + (end - start) * ((lower - start) / (end - start))[:, normal, None] + slack[:, None]
    return crosses & np.delete((lower <= point) & (point < upper), normal, axis=1).all(axis=1)


def crossed_faces(barrier: schema.Barrier, mesh: Mesh) -> Array:
    """The inner faces whose two cell centres the barrier separates."""
    normal, low, high = _normal(barrier), mesh.inner.low, mesh.inner.high
    # Only cells at or beside the plane can have such a face.
    near = np.abs(mesh.cells.center(normal) - np.array(barrier.lower)[normal]) <= mesh.cells.width(normal)
    faces = np.flatnonzero(near[low] | near[high])
    return faces[separates(barrier, mesh.cells[low[faces]].centers(), mesh.cells[high[faces]].centers())]
