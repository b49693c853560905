"""A symmetric tensor in each cell, such as the permeability."""

from dataclasses import dataclass

import numpy as np

from parev.arrays import Array
from parev.grid.hexahedra import dot

_SQUARE = 1e-8  # a cross component that is this much smaller than the diagonal comes from rounding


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

    def in_skewed_cells(self, axes: Array) -> "Tensor":
        """Return the tensor that relates gradients and flows along the skewed axes (cells, 3, 3) of each cell.

        This tensor is taken to follow the layers: z is normal to the first two axes, and x and y are as near to them
        as a right angle allows.
        """
        first, second, third = (axis / np.linalg.norm(axis, axis=1, keepdims=True) for axis in axes.transpose(1, 0, 2))
        # The axes' components in that frame, written out since a general inverse costs far more.
        cosine = dot(first, second)
        wide, narrow = np.sqrt(1 + cosine), np.sqrt(1 - cosine)
        own, other = (1 / wide + 1 / narrow) / 2, (1 / wide - 1 / narrow) / 2
        lean_x = own * dot(third, first) + other * dot(third, second)
        lean_y = other * dot(third, first) + own * dot(third, second)
        height = np.abs(dot(third, np.cross(first, second))) / (wide * narrow)
        inverse = [
            [own, other, -(own * lean_x + other * lean_y) / height],
            [other, own, -(other * lean_x + own * lean_y) / height],
            [0.0, 0.0, 1 / height],
        ]

        def component(a: int, b: int) -> Array:
            total = sum(inverse[a][n] * inverse[b][n] * k for n, k in enumerate(self.diagonal))
            for (m, n), k in self.cross.items():
                total = total + (inverse[a][m] * inverse[b][n] + inverse[a][n] * inverse[b][m]) * k
            return np.asarray(total)

        diagonal = [component(a, a) for a in range(3)]
        cross = {(a, b): component(a, b) for a, b in ((0, 1), (0, 2), (1, 2))}
        for (a, b), k in cross.items():
            k[np.abs(k) <= _SQUARE * np.sqrt(diagonal[a] * diagonal[b])] = 0
        return Tensor(diagonal, cross)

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
