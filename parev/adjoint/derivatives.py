"""The derivatives of a weighted sum of a trial's samples, by differences of its Lagrangian.

Each difference needs a model to be set up, but nothing to be solved.
"""

from collections.abc import Callable

import numpy as np

from parev.adjoint.colouring import colours
from parev.adjoint.lagrangian import pieces, supports
from parev.adjoint.linearization import parities
from parev.adjoint.trial import Trial
from parev.arrays import Array, sum_by
from parev.build.domain import Domain
from parev.build.model import build_model
from parev.case.case import Case

#: The relative change of a parameter. Each piece is differenced by itself, so rounding leaves about 1e-9 of it.
STEP = 2e-7


class Derivatives:
    """The constructor and the methods are collective."""

    def __init__(self, trial: Trial, weights: Array) -> None:
        """`weights` are those of the trial's `samples`. It must have been recorded."""
        self._trial = trial
        self._adjoints = trial.adjoints(weights)
        self._pieces = pieces(trial.domain, trial.model, trial.tape, self._adjoints)

    def change(self, case: Case) -> float:
        """Return by how much the sum differs in a case that differs very little."""
        return float(self._trial.model.comm.sum(self._differences(case).sum()))

    def by_cell(self, case_with: Callable[[Array], Case]) -> Array:
        """Return the derivative by the logarithm of a factor in each owned cell.

        `case_with` gives the case with further factors in the mesh's cells. Each rank's may differ from the others'.
        """
        domain, model = self._trial.domain, self._trial.model
        support = supports(domain, model)
        colour = colours(support, parities(model))
        rows = np.repeat(np.arange(support.shape[0], dtype=support.indices.dtype), np.diff(support.indptr))
        found = np.zeros(domain.mesh.num_cells)
        for n in range(int(model.comm.allgather(colour.max(initial=-1)).max()) + 1):
            differences = self._differences(case_with(np.exp(STEP * (colour == n))))
            entries = np.flatnonzero(colour[support.indices] == n)
            found += sum_by(support.indices[entries], differences[rows[entries]] / STEP, len(found))
        return self._in_owned_cells(found)

    def by_conductance(self) -> Array:
        """Return roughly the derivative by the logarithm of each owned cell's permeability, with no further set-up."""
        domain, model = self._trial.domain, self._trial.model
        count = domain.mesh.num_cells
        faces = domain.connections.faces(np.arange(len(domain.connections)))
        low, high = (cells[faces] for cells in domain.mesh.face_cells())
        halves = (np.where(one < 0, other, one) for one, other in ((low, high), (high, low)))
        found = sum(sum_by(cells, self._pieces[0] / 2, count) for cells in halves)
        return self._in_owned_cells(found + sum_by(model.wells.perforations.ends[1], self._pieces[1], count))

    def _in_owned_cells(self, by_cell: Array) -> Array:
        dofs = self._trial.model.dofs
        return dofs.halo.accumulate(dofs.arrange(by_cell)[: dofs.size])[dofs.cells]

    def _differences(self, case: Case) -> Array:
        trial = self._trial
        comm = trial.model.comm
        domain = Domain(case.with_grid(trial.domain.case.grid), comm, may_split=False)
        model = build_model(domain, trial.model.hydrostatic.reference_potential)
        sizes = [len(term.ends[0]) for term in model.terms] + [model.dofs.num_rows, len(domain.probes.cells)]
        if comm.any(sizes != list(map(len, self._pieces))):
            problem = "the least change in it adds or removes cells, faces or completions, so it has no derivative"
            raise case.error(("fit", "parameter"), f"{problem}; start from another value, or fit another key")
        return np.concatenate(
            [new - old for new, old in zip(pieces(domain, model, trial.tape, self._adjoints), self._pieces)]
        )
