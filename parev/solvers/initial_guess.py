"""A first guess for each linear solve: the combination of earlier solutions with the least error in energy."""

from collections.abc import Callable

import numpy as np

from parev.arrays import Array
from parev.compiled.basis import Basis
from parev.parallel.communicator import Communicator

_CAPACITY = 12
_KEPT = 7  # when the basis is full, it shrinks to the span of this many latest solutions
_DEPENDENT = 1e-12  # an eigenvalue of the Gram matrix, relative to its diagonal, below which a direction is left out


class InitialGuess:
    """A basis of what earlier solves added to their guesses, under a symmetric matrix. The methods are collective.

    Those additions are small, so single precision holds them well enough. In place of making them orthogonal, which
    would round them again, their Gram matrix is kept. The guess is false while it has nothing to offer.
    """

    def __init__(self, comm: Communicator, size: int, multiply: Callable[[Array], Array]) -> None:
        """`multiply` gives the matrix times a vector with `size` entries on this rank."""
        self.size = size
        self._comm = comm
        self._multiply = multiply
        self._basis = Basis(_CAPACITY, size)
        self.forget()

    def __len__(self) -> int:
        return len(self._basis)

    def forget(self) -> None:
        """Empty the basis."""
        self._basis.clear()
        self._gram = np.empty((0, 0))
        self._solutions = np.empty((0, 0))  # the coordinates of the latest ones, one to a column
        self.begin()

    def begin(self) -> None:
        """Start on a new solution."""
        self._used = np.zeros(len(self))  # the coordinates of all that has been guessed of it

    def solve(self, right_side: Array, out: Array) -> None:
        """Put the best solution that the basis spans into `out`. It is taken to be subtracted from the new solution."""
        directions = self._directions()
        weights = directions @ (directions.T @ self._comm.sum(self._basis.products(right_side)))
        self._used -= weights
        out[:] = 0
        self._basis.add_combination(weights, out)

    def add(self, solution: Array, fixed_rows: Array) -> None:
        """Extend the basis by the part of the new solution that was not guessed."""
        fresh = solution.copy()
        self._basis.add_combination(-self._used, fresh)
        fresh[fixed_rows] = 0
        size = self._comm.allgather(max(fresh.max(initial=0), -fresh.min(initial=0))).max()
        if not size > 0:
            return
        if len(self) == _CAPACITY:
            self._shrink()
        self._basis.append(fresh, 1 / size)
        del fresh
        column = self._comm.sum(self._basis.products(self._multiply(self._basis.vectors[-1])))
        self._gram = np.block([[self._gram, column[:-1, None]], [column[None]]])
        earlier = np.pad(self._solutions, ((0, 1), (0, 0)))
        self._solutions = np.column_stack([earlier, np.append(self._used, size)])[:, 1 - _KEPT :]
        self.begin()

    def follow(self, change: Array) -> None:
        """Allow for a change in the matrix's diagonal."""
        if len(self):
            self._gram += self._comm.sum(self._basis.gram(change))

    def _directions(self) -> Array:
        """Return the coordinates of vectors that span the basis and are orthonormal under the matrix, as columns."""
        energy = self._gram.diagonal()
        scale = np.where(energy > 0, energy, np.inf) ** -0.5
        values, vectors = np.linalg.eigh(self._gram * scale * scale[:, None])
        is_independent = values > _DEPENDENT
        return scale[:, None] * vectors[:, is_independent] / np.sqrt(values[is_independent])

    def _shrink(self) -> None:
        directions = self._directions()
        latest = np.column_stack([self._used, self._solutions[:, ::-1]])
        mixing = directions @ np.linalg.qr(directions.T @ self._gram @ latest)[0]
        coordinates = mixing.T @ self._gram  # in the new basis, of each vector of the old one
        scale = 1 / np.abs(mixing).max(axis=0)  # so that the new vectors stay within the range of single precision
        self._basis.mix((mixing * scale).T)
        self._gram = np.diag(scale**2)
        self._solutions = coordinates @ self._solutions / scale[:, None]
        self._used = coordinates @ self._used / scale
