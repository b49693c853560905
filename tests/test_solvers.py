"""The linear solver on matrices of its own, against scipy."""

from contextlib import contextmanager

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve
from support import ROOT, finish, start, warm_python

from parev.parallel import runtime
from parev.parallel.communicator import Communicator
from parev.parallel.halo import Halo
from parev.solvers.jacobian import Jacobian, Pattern
from parev.stopwatch import Stopwatch


def laplacian(n):
    line = sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (n, n))
    return sparse.kronsum(sparse.kronsum(line, line), line).tocsr()


@contextmanager
def solver_of(constant, pattern=None, **options):
    comm = Communicator(runtime.world())
    runtime.start_petsc(comm.mpi)
    from parev.solvers.linear import LinearSolver
    from parev.solvers.matrix import Matrix

    size = constant.shape[0]
    halo = Halo(comm, size, 0, np.arange(size), np.empty(0, int))
    matrix = Matrix(halo, constant, pattern or Pattern(np.empty(0, int), np.empty(0, int)))
    solver = LinearSolver(matrix, 3, Stopwatch(), **options)
    yield solver
    solver.destroy()
    matrix.destroy()


def solution(solver, right_side, **options):
    from parev.solvers.krylov import StoppingRule

    return solver.solve(right_side, StoppingRule(1e-11), **options)


def test_two_live_solvers_choose_their_own_preconditioners():
    with solver_of(laplacian(4)) as small, solver_of(laplacian(30)) as large, solver_of(laplacian(5)) as later:
        assert small.description == later.description == "cg with cholesky"
        assert large.description in ("cg with parev's multigrid", "cg with hypre", "cg with gamg")
        assert "pc_type" not in runtime.start_petsc(runtime.world()).Options().getAll()


@pytest.mark.parametrize("n", [6, 16])
def test_changing_unsymmetric_and_transposed_systems(n):
    constant = laplacian(n)
    size = n**3
    first, second = np.arange(size - 1), np.arange(1, size)
    random = np.random.default_rng(n)
    right_side = random.normal(size=size)
    with solver_of(constant, Pattern(np.r_[first, second], np.r_[second, first])) as solver:
        for upwind in (0, 1, 3, 0):
            by_first, by_second = 1 + upwind * random.random(size - 1), -np.ones(size - 1)
            jacobian = Jacobian(constant.diagonal(), symmetric=not upwind)
            jacobian.add_connections((first, second), by_first, by_second)
            solver.update(jacobian)
            difference = sparse.diags([1.0, -1.0], [0, 1], (size - 1, size))
            whole = constant + difference.T @ sparse.diags([by_first, by_second], [0, 1], (size - 1, size))
            np.testing.assert_allclose(solution(solver, right_side), spsolve(whole.tocsc(), right_side), atol=1e-8)
            wanted = spsolve(whole.T.tocsc(), right_side)
            np.testing.assert_allclose(solution(solver, right_side, transpose=True), wanted, atol=1e-8)
            assert solver.description.startswith("gmres" if upwind else "cg")


@pytest.mark.parametrize("drains", [(0.0, 0.5), (0.5, 0.0)])
def test_a_patient_cycle_follows_drains_that_switch_without_being_rebuilt(drains):
    """They change the diagonal by a tenth, but decide the smooth errors. A cycle that ignored them would be slow."""
    constant = laplacian(24)
    right_side = np.random.default_rng(0).normal(size=24**3)
    jacobians = [Jacobian(constant.diagonal() + drain * (np.arange(24**3) < 24**3 / 2)) for drain in drains]

    def effort(*updates):
        with solver_of(constant, is_patient=True) as solver:
            if not solver.krylov.own_cycle:
                pytest.skip("the kernels are not compiled")
            for jacobian in updates:
                solver.iterations = 0
                solver.update(jacobian)
                found = solution(solver, right_side)
            whole = constant + sparse.diags(jacobian.diagonal - constant.diagonal())
            np.testing.assert_allclose(whole @ found, right_side, atol=1e-8)
            assert solver.preconditioner_builds == 1
            return solver.iterations

    assert effort(*jacobians) <= 1.6 * effort(jacobians[1])


def test_the_preconditioner_outlives_small_changes_of_step_but_not_a_fixed_row():
    constant = laplacian(16)
    builds = []
    with solver_of(constant) as solver:
        for length, fixed in [(1, []), (2, []), (0.5, []), (4, []), (4, [7]), (5, [7])]:
            solver.update(Jacobian(constant.diagonal() + 1 / length, [], np.array(fixed, int), step_length=length))
            solution(solver, np.ones(16**3))
            builds.append(solver.preconditioner_builds)
    assert builds == [1, 1, 1, 2, 3, 3]


def test_the_preconditioner_follows_a_diagonal_that_changes_by_much():
    constant = laplacian(10)
    drains = 10 ** np.random.default_rng(0).uniform(0, 6, 1000)
    with solver_of(constant) as solver:
        for diagonal in (constant.diagonal(), constant.diagonal() + drains):
            solver.update(Jacobian(diagonal))
            solution(solver, np.ones(1000))
        assert solver.iterations <= 4  # a direct solver needs one or two for each


ON_RANKS = """
import numpy as np
from scipy import sparse
from parev.parallel import runtime
from parev.parallel.communicator import Communicator
from parev.parallel.halo import Halo
from parev.stopwatch import Stopwatch
comm = Communicator(runtime.world())
runtime.start_petsc(comm.mpi)
from parev.solvers.jacobian import Jacobian, Pattern
from parev.solvers.krylov import StoppingRule
from parev.solvers.linear import LinearSolver
from parev.solvers.matrix import Matrix

# Each rank owns two unknowns, and all of them are joined to one shared unknown.
halo = Halo(comm, 2, 1, np.arange(3) + 2 * comm.rank, np.empty(0, int))
owned, shared = np.arange(2), np.full(2, 2)
matrix = Matrix(halo, sparse.eye(2, 3, format="csr"), Pattern(np.r_[owned, shared], np.r_[shared, owned]))
solver = LinearSolver(matrix, 3, Stopwatch())
slopes = 1.0 + np.arange(2 * comm.size)
jacobian = Jacobian(matrix.constant_diagonal.copy(), symmetric=False)
jacobian.add_connections((owned, shared), slopes[2 * comm.rank + owned], np.full(2, -0.5))
jacobian.diagonal[2] = comm.sum(jacobian.diagonal[2:])[0]
solver.update(jacobian)
whole = np.diag(np.append(1 + slopes, comm.size))
whole[:-1, -1], whole[-1, :-1] = -0.5, -slopes
for transpose in (False, True):
    mine = solver.solve(np.ones(halo.num_solved), StoppingRule(1e-12), transpose)
    wanted = np.linalg.solve(whole.T if transpose else whole, np.ones(len(whole)))
    np.testing.assert_allclose(np.concatenate(comm.allgather_objects(mine)), wanted)
print("agrees")
"""


def test_an_unsymmetric_system_with_a_shared_row_on_three_ranks():
    assert finish(start([*warm_python(), "-c", ON_RANKS], ranks=3, cwd=ROOT), timeout=60).count("agrees") == 3


def test_a_damped_iteration_outlasts_a_lucky_start_but_not_a_cycle():
    runtime.start_petsc(runtime.world())
    from parev.solvers.damped import _has_stalled

    draining = [40, 4, *np.linspace(35, 6, 200)]
    cycling = [40, 4, *np.tile([9, 6], 100)]
    assert not any(_has_stalled(draining[:n]) for n in range(1, 200))
    assert _has_stalled(cycling[:70]) and not _has_stalled(cycling[:50])
