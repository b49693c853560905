"""A first guess for each linear solve: the combination of earlier solutions with the least error in energy."""

from collections.abc import Callable

import numpy as np

from parev.arrays import Array
from parev.parallel.communicator import Communicator

_CAPACITY = 12
_KEPT = 6  # when the basis is full, it shrinks to the span of this many latest solutions
_CHUNK = 1 << 14


class InitialGuess:
    """A basis of earlier solutions that is orthonormal under a symmetric matrix. The methods are collective.

    Its length is the size of the basis, so it is false while it has nothing to offer.
    """

    def __init__(self, comm: Communicator, size: int, multiply: Callable[[Array], Array]) -> None:
        """`multiply` gives the matrix times a vector with `size` entries on this rank."""
        self.size = size
        self._comm = comm
        self._multiply = multiply
        self._vectors = np.empty((_CAPACITY, size))
        self._solutions = np.empty((0, 0))  # the coordinates of the latest ones, one to a column

    def __len__(self) -> int:
        return len(self._solutions)

    def solve(self, right_side: Array) -> Array:
        """Return the best solution that the basis spans."""
        return self._coordinates(right_side) @ self._basis

    def add(self, solution: Array) -> None:
        """Extend the basis by the part of a solution that it does not span yet."""
        if len(self) == _CAPACITY:
            self._change_basis(np.linalg.qr(self._solutions)[0])
            self.refit()
        image = self._multiply(solution)
        coordinates = self._coordinates(image)
        remainder = solution
        if len(self):
            remainder = solution - coordinates @ self._basis
            image = self._multiply(remainder)
        # Orthogonalize twice, since the first pass cancels most of the solution and the matrix drifts.
        sums = self._comm.sum(np.append(self._basis @ image, remainder @ image))
        correction = sums[:-1]
        energy = sums[-1] - correction @ correction
        if energy > max(1e-24 * (coordinates @ coordinates), 1e-8 * sums[-1]):
            np.divide(remainder - correction @ self._basis, np.sqrt(energy), out=self._vectors[len(self)])
            earlier = np.vstack([self._solutions, np.zeros(self._solutions.shape[1])])
            latest = np.append(coordinates + correction, np.sqrt(energy))
            self._solutions = np.column_stack([earlier, latest])[:, -_KEPT:]

    def forget(self) -> None:
        """Empty the basis."""
        self._solutions = np.empty((0, 0))

    def refit(self) -> None:
        """Make the basis orthonormal again after the matrix has changed."""
        if len(self):
            gram = self._comm.sum(np.array([self._basis @ self._multiply(vector) for vector in self._basis]))
            values, vectors = np.linalg.eigh((gram + gram.T) / 2)
            independent = values > 1e-12 * values[-1]
            self._change_basis(vectors[:, independent] / np.sqrt(values[independent]))

    @property
    def _basis(self) -> Array:
        return self._vectors[: len(self)]

    def _coordinates(self, image: Array) -> Array:
        return self._comm.sum(self._basis @ image)

    def _change_basis(self, transform: Array) -> None:
        old, new = transform.shape
        for start in range(0, self.size, _CHUNK):  # in chunks, so that there is never a second copy of the basis
            part = self._vectors[:, start : start + _CHUNK]
            part[:new] = transform.T @ part[:old]
        self._solutions = np.linalg.pinv(transform) @ self._solutions
