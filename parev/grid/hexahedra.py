"""Cells with eight corners, and the trilinear shapes that these span.

Corners have shape (cells, 2, 2, 2, 3): by side along each grid axis, then by coordinate. Every result for a cell comes
from element-wise arithmetic on that cell alone, so that all ranks get the same bits.
"""

from dataclasses import dataclass

import numpy as np

from parev.arrays import Array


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

    def volumes(self) -> Array:
        """Return the exact volumes, which are positive on left-handed grids too."""
        u, v, w = self.terms[1, 0, 0], self.terms[0, 1, 0], self.terms[0, 0, 1]
        uv, uw, vw = self.terms[1, 1, 0], self.terms[1, 0, 1], self.terms[0, 1, 1]
        twist = dot(u, np.cross(uv, uw)) + dot(uv, np.cross(v, vw)) + dot(uw, np.cross(vw, w))
        return np.abs(dot(u, np.cross(v, w)) + twist / 12)
