"""Solves with an operator that the linear solver's transposed matrix is only close to."""

from collections.abc import Callable

import numpy as np

from parev.arrays import Array
from parev.errors import SolverError
from parev.solvers.krylov import StoppingRule
from parev.solvers.linear import LinearSolver

_MAX_ITERATIONS = 300
_KEPT = 40  # directions
_DEEPEST = 1e-7  # reduction that one inner solve aims for, since the matrix is seldom closer than that
_NEAR_ENOUGH = 1e3  # times the tolerance, if the iterations stall at rounding


def solve_transposed(
    linear: LinearSolver, apply: Callable[[Array], Array], offset: Array, is_fixed: Array, tolerance: float
) -> tuple[Array, Array]:
    """Return the x with offset + apply(x) = 0 in the rows that are not fixed, and that sum in all rows. Collective.

    Arrays are by row, and x is 0 in the fixed ones. The method is GCR, with the linear solver as its preconditioner.
    """
    halo = linear.matrix.halo
    solved = slice(halo.num_solved)
    is_free = ~is_fixed[solved]

    def dot(first: Array, second: Array) -> float:
        return float(halo.comm.sum((first[solved] * is_free) @ second[solved]))

    x = np.zeros(len(offset))
    left = offset.copy()
    size = first_size = dot(left, left) ** 0.5
    directions: list[tuple[Array, Array]] = []
    stalls = 0
    for _ in range(_MAX_ITERATIONS):
        if size <= tolerance * first_size or stalls > 5:
            break
        reduction = min(max(0.5 * tolerance * first_size / size, _DEEPEST), 0.3)
        direction = np.zeros(halo.size)
        direction[solved] = linear.solve_from_guess(left[solved] * is_free, StoppingRule(reduction)) * is_free
        halo.update(direction)
        direction = direction[: len(x)]
        image = apply(direction)
        for earlier, earlier_image in directions:
            overlap = dot(image, earlier_image)
            direction, image = direction - overlap * earlier, image - overlap * earlier_image
        length = dot(image, image) ** 0.5
        if not length > 0:
            break
        directions = [*directions[1 - _KEPT :], (direction / length, image / length)]
        weight = dot(left, image) / length**2
        x -= weight * direction
        left -= weight * image
        before, size = size, dot(left, left) ** 0.5
        stalls = stalls + 1 if size > 0.999 * before else 0
    if not size <= max(_NEAR_ENOUGH * tolerance, 1e-6) * first_size:
        raise SolverError("the adjoint could not be solved; check the PETSc options, or raise solver.tolerance")
    return x, left
