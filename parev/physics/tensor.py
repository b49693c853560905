"""A symmetric tensor in each cell, such as the permeability."""

from dataclasses import dataclass

import numpy as np

from parev.arrays import Array


@dataclass(frozen=True)
class Tensor:
    """Each component is an array over cells."""

    diagonal: list[Array]
    cross: dict[tuple[int, int], Array]  # by (a, b) with a < b; absent components are zero

    def __getitem__(self, cells: Array | slice) -> "Tensor":
        return Tensor([k[cells] for k in self.diagonal], {pair: k[cells] for pair, k in self.cross.items()})

    def __truediv__(self, divisor: float) -> "Tensor":
        return Tensor([k / divisor for k in self.diagonal], {pair: k / divisor for pair, k in self.cross.items()})

    def scaled(self, factors: list[Array]) -> "Tensor":
        """Return the tensor with each component (a, b) multiplied by the factors of both axes."""
        diagonal = [k * factor**2 for k, factor in zip(self.diagonal, factors)]
        return Tensor(diagonal, {(a, b): k * factors[a] * factors[b] for (a, b), k in self.cross.items()})

    def along(self, axis: Array, cell: Array) -> Array:
        """Return the diagonal component of each given cell along each given axis."""
        return np.choose(axis, [k[cell] for k in self.diagonal])

    def is_full(self) -> Array:
        """Return whether each cell has a cross component that is not zero."""
        return np.any([np.zeros(len(self.diagonal[0])), *self.cross.values()], axis=0)

    def matrices(self) -> Array:
        """Return the tensors as (cells, dimension, dimension)."""
        matrices = np.zeros((len(self.diagonal[0]), len(self.diagonal), len(self.diagonal)))
        for a, k in enumerate(self.diagonal):
            matrices[:, a, a] = k
        for (a, b), k in self.cross.items():
            matrices[:, a, b] = k
            matrices[:, b, a] = k
        return matrices
