"""One level of the multigrid cycle within a rank, in single precision."""

import numpy as np
from scipy import sparse

from parev.arrays import Array
from parev.compiled.coarsening import as_record
from parev.compiled.library import LevelData, Sliced, kernels

LANES = 8
BUNDLE = np.dtype([("base", np.int32), ("offset", np.uint16, LANES), ("value", np.uint16, LANES)])
_WINDOW = 4096  # rows that are reordered among themselves
_SAFETY = 1 + 2e-7  # on the diagonal, so that rounding it to single precision cannot make a row's sum negative


class Places:
    """Where each row stands in a level's vectors, which are padded to whole slices."""

    def __init__(self, order: Array, of_row: Array) -> None:
        self.order = order  # the row at each place, or -1
        self.of_row = of_row
        self.right_side, self.solution = np.zeros((2, len(order)), np.float32)

    @classmethod
    def in_order(cls, rows: int) -> "Places":
        of_row = np.arange(rows, dtype=np.int32)
        return cls(np.pad(of_row, (0, -rows % LANES), constant_values=-1), of_row)

    @classmethod
    def coloured(cls, matrix: sparse.csr_matrix, coarse: Array) -> "Places":
        """Return places at which no two rows of a slice touch, and coarse points come before their fine neighbours."""
        order, of_row = np.empty(LANES * len(coarse), np.int32), np.empty(len(coarse), np.int32)
        count = kernels().arrange_rows(as_record(matrix), coarse, _WINDOW, order, of_row)
        return cls(order[:count].copy(), of_row)

    def set_right_side(self, by_row: Array, scale: float) -> None:
        kernels().to_places(len(self.of_row), self.of_row, scale, by_row, self.right_side)

    def get_solution(self, by_row: Array, scale: float) -> None:
        kernels().to_rows(len(self.of_row), self.of_row, scale, self.solution, by_row)


class Smoother:
    """Gauss-Seidel sweeps with scale × matrix, on the vectors of some places."""

    def __init__(self, matrix: sparse.csr_matrix, places: Places, scale: float) -> None:
        lower, upper = (_with_room(places, matrix.nnz) for _ in range(2))
        diagonal = np.empty(len(places.order))
        kernels().pack_triangles(as_record(matrix), places.order, places.of_row, scale, lower, upper, diagonal)
        self.inverse = np.zeros(len(diagonal), np.float32)  # of the diagonal
        with np.errstate(all="ignore"):
            np.divide(1 / _SAFETY, diagonal, out=self.inverse, where=diagonal > 0, casting="same_kind")
        self.residual = np.zeros_like(self.inverse)
        vectors = (self.inverse, places.right_side, places.solution, self.residual)
        self.data = LevelData(_trimmed(lower), _trimmed(upper), *vectors)

    def forward(self) -> None:
        """Sweep from a zero solution, and leave the residual."""
        kernels().smooth_forward(self.data)

    def backward(self) -> None:
        kernels().smooth_backward(self.data)


class Transfer:
    """An interpolation or its transpose, between the vectors of two levels."""

    def __init__(self, weights: sparse.csr_matrix, rows: Places, columns: Places) -> None:
        packed = _with_room(rows, weights.nnz)
        kernels().pack_weights(as_record(weights), rows.order, columns.of_row, packed)
        self._weights = _trimmed(packed)

    def apply(self, x: Array, result: Array, adds: bool = False) -> None:
        kernels().transfer(self._weights, x, adds, result)


def _with_room(places: Places, entries: int) -> Sliced:
    """Pages that are never written take no memory, so there can be room for the worst case."""
    slices = len(places.order) // LANES
    return Sliced(slices, np.empty(slices + 1, np.int32), np.empty(entries * BUNDLE.itemsize, np.uint8))


def _trimmed(packed: Sliced) -> Sliced:
    slices, start, bundles = packed.values
    bundles.resize(int(start[-1]) * BUNDLE.itemsize, refcheck=False)
    return Sliced(slices, start, bundles)
