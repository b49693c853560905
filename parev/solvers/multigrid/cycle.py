"""A V-cycle in single precision, as the context of a PETSc Python preconditioner.

Each rank coarsens its own block of the matrix. PETSc solves the coarsest level, directly or by its own multigrid.
"""

from functools import cached_property
from typing import Any

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from parev.arrays import Array
from parev.compiled.coarsening import coarse_matrix, interpolation, strong_couplings
from parev.compiled.level import Places, Smoother, Transfer
from parev.memory import make_room
from parev.parallel.communicator import Communicator
from parev.solvers.matrix import Matrix
from parev.solvers.multigrid.border import Border, block_diagonal
from parev.solvers.options import defaults, preconditioner_options

_PREFIX = "bottom_"
_COARSEST = 400  # rows
_MOST_LEVELS_IN_PARALLEL = 4  # below these, too much of a rank's block is border
_LEAST_COARSENING = 0.75  # a level that keeps more of its rows is the last
# What a fall of the diagonal must leave, of a smoother's diagonal and of a column's sum on the coarsest level.
_LEAST_DIAGONAL = 0.25
_LEAST_SUM = 0.05


class Multigrid:
    """All methods are collective."""

    def __init__(self, matrix: Matrix, can_follow: bool) -> None:
        """`can_follow` keeps what `follow` needs."""
        self._matrix = matrix
        self._can_follow = can_follow
        self._comm = matrix.halo.comm
        self._levels: list[_Level] = []
        self._bottom: _Bottom | None = None
        self._scale = 1.0

    def setUp(self, pc: Any) -> None:
        self.destroy(pc)
        comm = self._comm
        matrix = self._matrix.near
        border = Border.of(comm, self._matrix.far)
        # Single precision has a short range, so a typical coupling is scaled to 1.
        typical = comm.allgather([_typical_coupling(matrix)])
        self._scale = 1 / float(np.median(typical[typical > 0])) if (typical > 0).any() else 1.0
        rows = self._matrix.halo.global_size
        transfers = None
        while True:
            far = border.far_entries(matrix.shape[0]) if border else None
            weights, coarse = interpolation(strong_couplings(matrix, far))
            make_room(matrix.shape[0])
            self._append(_Level(matrix, coarse, border, self._scale), transfers)
            transfers = weights, weights.T.tocsr()
            make_room(matrix.shape[0])
            matrix = coarse_matrix(transfers[1], matrix, weights)
            border = border and border.coarsened(weights)
            rows, rows_above = comm.sum([matrix.shape[0]])[0], rows
            is_deep = comm.size > 1 and len(self._levels) == _MOST_LEVELS_IN_PARALLEL
            if rows <= _COARSEST or rows > _LEAST_COARSENING * rows_above or is_deep:
                break
        if rows:
            self._bottom = _Bottom(comm, matrix, border, self._scale)
            self._levels[-1].join(self._bottom.places, *transfers)
        if self._can_follow:
            self._sums_at_set_up = self._sums_on_top = self._column_sums()

    def follow(self, repack: bool) -> None:
        """Add the change of the column sums since the set-up to every level's diagonal, for an iteration's cost.

        Fluxes cancel in those sums, and leave storage and exchanges such as drains, which switch on and off.
        With `repack`, the finest level takes the whole matrix as it now is, for a tenth of a set-up.
        """
        sums = self._column_sums()
        top = self._levels[0]
        if repack:
            top.take_matrix(self._matrix.near)
            self._sums_on_top = sums
        top.shift_diagonal(sums - self._sums_on_top)
        change = sums - self._sums_at_set_up
        coarser: list[_Level | _Bottom | None] = [*self._levels[1:], self._bottom]
        for above, below in zip(self._levels, coarser):
            if below:
                change = above.lumped_below(change)
                below.shift_diagonal(change)

    def apply(self, pc: Any, right_side: Any, result: Any) -> None:
        top = self._levels[0].places
        size = right_side.norm() or 1.0  # which PETSc has usually kept from its test of convergence
        top.set_right_side(right_side.array_r, 1 / size)
        with np.errstate(all="ignore"):
            for level in self._levels:
                level.descend()
            if self._bottom:
                self._bottom.solve()
            for level in reversed(self._levels):
                level.ascend()
        top.get_solution(result.array_w, size * self._scale)

    def destroy(self, pc: Any) -> None:
        while self._levels:
            self._levels.pop().destroy()
        if self._bottom:
            self._bottom.destroy()
            self._bottom = None

    def _column_sums(self) -> Array:
        """Return those of the scaled matrix, by place."""
        top = self._levels[0].places
        top.set_right_side(_column_sums(self._matrix.mat), self._scale)
        return top.right_side.copy()

    def _append(self, level: "_Level", transfers: tuple[sparse.csr_matrix, sparse.csr_matrix] | None) -> None:
        if transfers:
            self._levels[-1].join(level.places, *transfers)
        self._levels.append(level)


class _Level:
    """The sweeps take the values on other ranks from before the sweep."""

    def __init__(self, matrix: sparse.csr_matrix, coarse: Any, border: Border | None, scale: float) -> None:
        self.places = Places.coloured(matrix, coarse)
        self._border = border
        self._scale = scale
        self._below: Places | None = None
        self.take_matrix(matrix)

    def take_matrix(self, matrix: sparse.csr_matrix) -> None:
        self._smoother = Smoother(matrix, self.places, self._scale)
        self._unshifted: Array | None = None  # the smoother's inverse diagonal
        if border := self._border:
            # Rows that hang mostly on other ranks are damped, as in hypre's l1 smoother, or the sweep could diverge.
            self._at_border = self.places.of_row[border.rows]
            inverse = self._smoother.inverse[self._at_border]
            damping = self._scale * border.absolute_sums() / 2
            self._damping = np.where(damping * inverse < 1 / 3, 0, damping)
            self._smoother.inverse[self._at_border] = inverse / (1 + self._damping * inverse)

    def join(self, below: Places, weights: sparse.csr_matrix, restriction: sparse.csr_matrix) -> None:
        self._below = below
        self._interpolation = Transfer(weights, self.places, below)
        self._restriction = Transfer(restriction, below, self.places)

    def shift_diagonal(self, change: Array) -> None:
        """Smooth with the diagonal of the last matrix plus a change, by place."""
        if self._unshifted is None:
            self._unshifted = self._smoother.inverse.copy()
        with np.errstate(all="ignore"):
            self._smoother.inverse[:] = self._unshifted / np.fmax(1 + change * self._unshifted, _LEAST_DIAGONAL)

    def lumped_below(self, diagonal: Array) -> Array:
        """Return the row sums of a diagonal matrix's Galerkin product."""
        assert self._below
        lumped = np.zeros_like(self._below.solution)
        self._restriction.apply(diagonal * self._weight_sums, lumped)
        return lumped

    def descend(self) -> None:
        self._smoother.forward()
        if self._below:
            self._subtract_other_ranks(self._smoother.residual)
            self._restriction.apply(self._smoother.residual, self._below.right_side)

    def ascend(self) -> None:
        if self._below:
            self._interpolation.apply(self._below.solution, self.places.solution, adds=True)
        self._subtract_other_ranks(self.places.right_side)
        self._smoother.backward()

    def destroy(self) -> None:
        if self._border:
            self._border.destroy()

    @cached_property
    def _weight_sums(self) -> Array:
        assert self._below
        sums = np.zeros_like(self.places.solution)
        self._interpolation.apply(np.ones_like(self._below.solution), sums)
        return sums

    def _subtract_other_ranks(self, vector: Any) -> None:
        if self._border:
            x = self.places.solution[self._at_border]
            vector[self._at_border] -= self._scale * self._border.times(x) - self._damping * x


class _Bottom:
    def __init__(self, comm: Communicator, matrix: sparse.csr_matrix, border: Border | None, scale: float) -> None:
        self.places = Places.in_order(matrix.shape[0])
        self._mat = block_diagonal(comm, matrix)
        if border:
            border.add_to(self._mat)
            border.destroy()
        self._mat.scale(scale)
        self._right_side, self._solution = self._mat.createVecs()
        self._mat.getDiagonal(self._right_side)
        self._diagonal = self._right_side.array_r.copy()
        self._greatest_fall = (1 - _LEAST_SUM) * _column_sums(self._mat).clip(min=0)
        self._pc = PETSc.PC().create(comm.mpi)
        self._pc.setOptionsPrefix(_PREFIX)
        self._pc.setOperators(self._mat, self._mat)
        with defaults(preconditioner_options(self._mat.getSize()[0], 3, comm.size, symmetric=False), _PREFIX):
            self._pc.setFromOptions()
            self.solve()  # nested solvers read their options only when they are first used

    def shift_diagonal(self, change: Array) -> None:
        """Solve with the first diagonal plus a change. PETSc sets its solver up again when it is next applied."""
        self._right_side.array[:] = self._diagonal + np.fmax(change[: len(self._diagonal)], -self._greatest_fall)
        self._mat.setDiagonal(self._right_side)

    def solve(self) -> None:
        rows = slice(len(self.places.of_row))
        self._right_side.array[:] = self.places.right_side[rows]
        self._pc.apply(self._right_side, self._solution)
        self.places.solution[rows] = self._solution.array_r

    def destroy(self) -> None:
        for item in (self._pc, self._mat, self._right_side, self._solution):
            item.destroy()


def _column_sums(mat: Any) -> Array:
    sums, ones = mat.createVecs()
    ones.set(1)
    mat.multTranspose(ones, sums)
    values = sums.array_r.copy()
    for vector in (sums, ones):
        vector.destroy()
    return values


def _typical_coupling(matrix: sparse.csr_matrix) -> float:
    """Return the median coupling in a sample of rows. Diagonals would not do, since those of fixed rows are huge."""
    sample = matrix[:: max(matrix.shape[0] // 1000, 1)]
    couplings = -sample.data[sample.data < 0]
    return float(np.median(couplings)) if len(couplings) else 0.0
