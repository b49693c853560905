"""Cells with eight corners, and the trilinear shapes that these span.

Corners have shape (cells, 2, 2, 2, 3): by side along each grid axis, then by coordinate. Every result for a cell comes
from element-wise arithmetic on that cell alone, so that all ranks get the same bits.
"""

from dataclasses import dataclass

import numpy as np

from parev.arrays import Array

_NEWTON_STEPS = 12
_EDGE = 1e-6  # Newton's iterates stay this far inside the cube, since a wedge's map is singular at its edge


def between(low: Array, high: Array, fraction: Array) -> Array:
    """Interpolate linearly. The ends are reproduced exactly, so cells that share a corner agree on it."""
    return low * (1 - fraction) + high * fraction


def dot(first: Array, second: Array) -> Array:
    """Return the scalar products of vectors with three components."""
    return first[..., 0] * second[..., 0] + first[..., 1] * second[..., 1] + first[..., 2] * second[..., 2]


def length(vectors: Array) -> Array:
    """Return the lengths of vectors with three components."""
    return np.sqrt(dot(vectors, vectors))


def side_area(side: Array) -> Array:
    """Return the vector areas of quadrilaterals (n, 2, 2, 3), up to their sign."""
    return np.cross(side[:, 1, 1] - side[:, 0, 0], side[:, 0, 1] - side[:, 1, 0]) / 2


@dataclass(frozen=True)
class Hexahedra:
    """The coefficients of each cell's trilinear map from the cube [-½, ½]³, as (2, 2, 2, cells, 3) by power."""

    terms: Array

    @classmethod
    def of(cls, corners: Array) -> "Hexahedra":
        terms = np.ascontiguousarray(np.moveaxis(corners, 0, 3))
        for axis in range(3):
            low, high = np.moveaxis(terms, axis, 0)
            change = high - low
            low += change / 2
            high[...] = change
        return cls(terms)

    def centers(self) -> Array:
        """Return the means of the corners."""
        return self.terms[0, 0, 0]

    def axes(self) -> Array:
        """Return the vectors between the centres of opposite faces, as (cells, grid axis, 3)."""
        return np.stack([self.terms[1, 0, 0], self.terms[0, 1, 0], self.terms[0, 0, 1]], axis=1)

    def fractions_of_origin(self, start: Array) -> tuple[Array, Array]:
        """Return the fractions (cells, 3) along each cell's axes that it maps to the origin, and if they are exact.

        Newton's method begins at the fractions `start`. For a cell that does not hold the origin, they are an estimate.
        """
        found = start - 0.5
        is_exact = np.zeros(len(start), bool)
        going = np.arange(len(start))
        for _ in range(_NEWTON_STEPS):
            at = found[going].clip(_EDGE - 0.5, 0.5 - _EDGE)
            step = _newton_step(self.terms[:, :, :, going], at)
            is_regular = np.isfinite(step).all(axis=1)
            found[going] = np.where(is_regular[:, None], at - step, at)
            is_exact[going] = (np.abs(step) < 100 * _EDGE).all(axis=1)
            going = going[(np.abs(found[going].clip(_EDGE - 0.5, 0.5 - _EDGE) - at) > _EDGE / 100).any(axis=1)]
            if not len(going):
                break
        return found + 0.5, is_exact

    def volumes(self) -> Array:
        """Return the exact volumes, which are positive on left-handed grids too."""
        u, v, w = self.terms[1, 0, 0], self.terms[0, 1, 0], self.terms[0, 0, 1]
        uv, uw, vw = self.terms[1, 1, 0], self.terms[1, 0, 1], self.terms[0, 1, 1]
        twist = dot(u, np.cross(uv, uw)) + dot(uv, np.cross(v, vw)) + dot(uw, np.cross(vw, w))
        return np.abs(dot(u, np.cross(v, w)) + twist / 12)


def _newton_step(terms: Array, at: Array) -> Array:
    """Return the inverse Jacobian times the map, at one place (cells, 3) in each cube. It is not finite if singular."""
    u, v, w = at.T[:, :, None]
    at_w = terms[:, :, 0] + terms[:, :, 1] * w
    along_u = at_w[1, 0] + at_w[1, 1] * v
    along_v = at_w[0, 1] + at_w[1, 1] * u
    along_w = terms[0, 0, 1] + terms[0, 1, 1] * v + (terms[1, 0, 1] + terms[1, 1, 1] * v) * u
    miss = at_w[0, 0] + at_w[0, 1] * v + along_u * u
    normals = np.stack([np.cross(along_v, along_w), np.cross(along_w, along_u), np.cross(along_u, along_v)], axis=1)
    with np.errstate(all="ignore"):
        return dot(normals, miss[:, None]) / dot(normals[:, 0], along_u)[:, None]
