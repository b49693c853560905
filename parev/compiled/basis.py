"""A few long vectors, and sums over them in double precision."""

import numpy as np

from parev.arrays import Array
from parev.compiled.library import kernels

_CHUNK = 1 << 13


class Basis:
    """With the compiled kernels, the vectors are stored in single precision, which halves the time of each pass."""

    def __init__(self, capacity: int, size: int) -> None:
        self._kernels = kernels()
        self._room = np.empty((capacity, size), np.float32 if self._kernels else float)
        self.vectors = self._room[:0]

    def __len__(self) -> int:
        return len(self.vectors)

    def clear(self) -> None:
        self.vectors = self._room[:0]

    def append(self, vector: Array, scale: float) -> None:
        self.vectors = self._room[: len(self) + 1]
        np.multiply(vector, scale, out=self.vectors[-1], casting="same_kind")

    def products(self, x: Array) -> Array:
        """Return vectors·x."""
        if not self._kernels:
            return self.vectors @ x
        products = np.zeros(len(self))
        self._kernels.basis_products(*self.vectors.shape, self.vectors, x, products)
        return products

    def add_combination(self, weights: Array, x: Array) -> None:
        """Add weights·vectors to x."""
        if self._kernels:
            self._kernels.basis_combination(*self.vectors.shape, self.vectors, weights, x)
        else:
            x += weights @ self.vectors

    def gram(self, diagonal: Array) -> Array:
        """Return vectors·diag(diagonal)·vectorsᵀ."""
        gram = np.zeros((len(self), len(self)))
        if self._kernels:
            self._kernels.basis_gram(*self.vectors.shape, self.vectors, diagonal, gram)
            return gram + np.tril(gram, -1).T
        for part in self._chunks():
            gram += (self.vectors[:, part] * diagonal[part]) @ self.vectors[:, part].T
        return gram

    def mix(self, mixing: Array) -> None:
        """Replace the vectors by mixing·vectors, with no second copy of them."""
        for part in self._chunks():
            self._room[: len(mixing), part] = mixing @ self.vectors[:, part]
        self.vectors = self._room[: len(mixing)]

    def _chunks(self) -> list[slice]:
        return [slice(start, start + _CHUNK) for start in range(0, self._room.shape[1], _CHUNK)]
