"""From one multigrid level's matrix to the next, within a rank."""

import numpy as np
from scipy import sparse

from parev.arrays import Array
from parev.compiled.library import NO_ROOM, Csr, Strength, kernels

THRESHOLD = 0.25  # of a row's strongest coupling, from which another is strong
DOMINANCE = 0.9  # a row's sum over its diagonal, above which it needs no coarse level
MOST_WEIGHTS = 3
LEAST_WEIGHT = 0.3  # of a row's largest
DROP = 3e-4  # of the smaller diagonal, below which a coarse coupling is lumped; at 3e-3 convergence suffers
_CHUNK = 4096
_MOST_ENTRIES = np.iinfo(np.int32).max


def as_record(matrix: sparse.csr_matrix) -> Csr:
    start, column = (np.ascontiguousarray(part, np.int32) for part in (matrix.indptr, matrix.indices))
    return Csr(matrix.shape[0], start, column, np.ascontiguousarray(matrix.data, float))


def strong_couplings(matrix: sparse.csr_matrix, far: Array | None = None) -> Strength:
    """`far` (rows, 2) has the least and the sum of each row's entries on other ranks."""
    rows = matrix.shape[0]
    room = matrix.nnz + 1
    arrays = (np.empty(rows + 1, np.int32), np.empty(room, np.int32), np.empty(room, np.float32))
    strong = Strength(rows, *arrays, np.empty(rows), np.empty(rows, bool))
    kernels().find_strong(as_record(matrix), far, THRESHOLD, DOMINANCE, strong)
    return strong


def interpolation(strong: Strength) -> tuple[sparse.csr_matrix, Array]:
    """Return the interpolation from the coarse points, and each row's number among them, or -1."""
    coarse = np.empty(strong.rows, np.int32)
    num_coarse = kernels().choose_coarse(strong, _CHUNK, coarse)
    weights = _with_room(strong.rows, MOST_WEIGHTS * strong.rows)
    kernels().interpolate(strong, coarse, num_coarse, MOST_WEIGHTS, LEAST_WEIGHT, weights)
    return _trimmed(weights, num_coarse), coarse


def coarse_matrix(
    restriction: sparse.csr_matrix, matrix: sparse.csr_matrix, weights: sparse.csr_matrix, drop: float = DROP
) -> sparse.csr_matrix:
    """Return restriction·matrix·weights, with its weakest couplings lumped onto the diagonal."""
    rows = restriction.shape[0]
    room = min(4 * matrix.nnz + rows, _MOST_ENTRIES)
    while True:
        product = _with_room(rows, room)
        if kernels().galerkin_product(*map(as_record, (restriction, matrix, weights)), room, product) != NO_ROOM:
            break
        if room == _MOST_ENTRIES:
            raise MemoryError
        room = min(4 * room, _MOST_ENTRIES)
    kernels().lump_weak(product, drop)
    return _trimmed(product, rows)


def _with_room(rows: int, room: int) -> Csr:
    """Pages that are never written take no memory, so the room may be generous."""
    return Csr(rows, np.empty(rows + 1, np.int32), np.empty(room, np.int32), np.empty(room))


def _trimmed(record: Csr, num_columns: int) -> sparse.csr_matrix:
    rows, start, column, value = record.values
    column.resize(start[-1], refcheck=False)
    value.resize(start[-1], refcheck=False)
    return sparse.csr_matrix((value, column, start), shape=(rows, num_columns))
