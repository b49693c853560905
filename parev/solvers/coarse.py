"""A direct solve on groups of unknowns, around a multigrid cycle."""

from typing import Any

import numpy as np
from petsc4py import PETSc

from parev.solvers.jacobian import Aggregates
from parev.solvers.options import coarse_options, defaults

_PREFIX = "coarse_"


class CoarseSolve:
    """The preconditioner Q + (I − QA)·C·(I − AQ) with Q = P·(PᵀAP)⁻¹·Pᵀ, as the context of a PETSc Python PC.

    A is symmetric, C is the cycle, and P holds the groups' indicator vectors. All methods are collective.
    """

    def __init__(self, cycle: Any, mat: Any, aggregates: Aggregates) -> None:
        comm = mat.getComm()
        num_rows = mat.getLocalSize()[0]
        groups = np.pad(aggregates.groups, (0, num_rows - len(aggregates.groups)), constant_values=-1)
        columns = groups[groups >= 0]
        starts = np.append(0, np.cumsum(groups >= 0))
        csr = (starts.astype(PETSc.IntType), columns.astype(PETSc.IntType), np.ones(len(columns)))
        self._cycle = cycle
        self._p = PETSc.Mat().createAIJ(((num_rows, None), (aggregates.num_owned, None)), csr=csr, comm=comm)
        self._ap: Any = None
        self._coarse_matrix: Any = None
        self._restricted, self._correction, self._solution = (self._p.createVecRight() for _ in range(3))
        self._residual = self._p.createVecLeft()
        self._options = coarse_options(comm.size)
        self._direct = PETSc.PC().create(comm)
        self._direct.setOptionsPrefix(_PREFIX)
        with defaults(self._options, _PREFIX):
            self._direct.setFromOptions()

    def setUp(self, pc: Any) -> None:
        mat = pc.getOperators()[1]
        self._cycle.setOperators(mat, mat)
        self._cycle.setReusePreconditioner(False)
        self._cycle.setUp()
        self._cycle.setReusePreconditioner(True)
        self._ap = mat.matMult(self._p, result=self._ap)
        self._coarse_matrix = self._p.transposeMatMult(self._ap, result=self._coarse_matrix)
        self._direct.setOperators(self._coarse_matrix, self._coarse_matrix)
        with defaults(self._options, _PREFIX):
            self._direct.setUp()

    def apply(self, pc: Any, right_side: Any, result: Any) -> None:
        self._p.multTranspose(right_side, self._restricted)
        self._direct.apply(self._restricted, self._solution)
        self._ap.mult(self._solution, self._residual)
        self._residual.aypx(-1, right_side)
        self._cycle.apply(self._residual, result)
        self._ap.multTranspose(result, self._correction)
        self._correction.aypx(-1, self._restricted)
        self._direct.apply(self._correction, self._solution)
        self._p.multAdd(self._solution, result, result)

    def destroy(self, pc: Any) -> None:
        vectors = (self._restricted, self._correction, self._solution, self._residual)
        for item in (self._direct, self._cycle, self._coarse_matrix, self._ap, self._p, *vectors):
            if item is not None:
                item.destroy()
