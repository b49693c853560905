"""A first guess for each linear solve: the best one, in energy, that earlier solutions span."""

from collections.abc import Callable

import numpy as np

from parev.arrays import Array
from parev.parallel.communicator import Communicator

_CAPACITY = 12
_KEPT = 6  # when the basis is full, it shrinks to the span of this many latest solutions
_CHUNK = 1 << 14


class Projection:
    """Holds a basis that is orthonormal under the matrix. All methods are collective."""

    def __init__(self, comm: Communicator, size: int, times_matrix: Callable[[Array], Array]) -> None:
        self._comm, self._times_matrix = comm, times_matrix
        self._store = np.empty((_CAPACITY, size))
        self._solutions = np.empty((0, 0))  # the latest ones, in the basis, one to a column

    def __len__(self) -> int:
        return len(self._solutions)

    def guess(self, right_side: Array) -> Array:
        return self._coordinates(right_side) @ self._store[: len(self)]

    def add(self, solution: Array) -> None:
        if len(self) == _CAPACITY:
            self._change_basis(np.linalg.qr(self._solutions)[0])
            self.refit()
        image = self._times_matrix(solution)
        known, fresh = self._coordinates(image), solution
        if len(self):
            fresh = solution - known @ self._store[: len(self)]
            image = self._times_matrix(fresh)
        # A second pass, since the first cancels most of the solution and the matrix drifts.
        sums = self._comm.sum(np.append(self._store[: len(self)] @ image, fresh @ image))
        left, energy = sums[:-1], sums[-1] - sums[:-1] @ sums[:-1]
        if energy > max(1e-24 * (known @ known), 1e-8 * sums[-1]):
            np.divide(fresh - left @ self._store[: len(self)], np.sqrt(energy), out=self._store[len(self)])
            earlier = np.vstack([self._solutions, np.zeros(self._solutions.shape[1])])
            self._solutions = np.column_stack([earlier, np.append(known + left, np.sqrt(energy))])[:, -_KEPT:]

    def forget(self) -> None:
        self._solutions = np.empty((0, 0))

    def refit(self) -> None:
        """Makes the basis orthonormal again after the matrix has changed."""
        if len(self):
            basis = self._store[: len(self)]
            gram = self._comm.sum(np.array([basis @ self._times_matrix(vector) for vector in basis]))
            values, vectors = np.linalg.eigh((gram + gram.T) / 2)
            sound = values > 1e-12 * values[-1]
            self._change_basis(vectors[:, sound] / np.sqrt(values[sound]))

    def _coordinates(self, image: Array) -> Array:
        return self._comm.sum(self._store[: len(self)] @ image)

    def _change_basis(self, mixing: Array) -> None:
        old, new = mixing.shape
        for start in range(0, self._store.shape[1], _CHUNK):
            part = self._store[:, start : start + _CHUNK]
            part[:new] = mixing.T @ part[:old]
        self._solutions = np.linalg.pinv(mixing) @ self._solutions
