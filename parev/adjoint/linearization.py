"""The exact derivative of the net inflow, applied in reverse.

The matrix that the flow is solved with is only close to that derivative. A term that has no `pullback` of its own is
differenced, for many unknowns at once.
"""

from collections.abc import Callable
from functools import partial, reduce

import numpy as np
from scipy import sparse

from parev.adjoint.colouring import colours, marks
from parev.arrays import Array
from parev.compiled.passes import weighted_differences
from parev.flow.data import When
from parev.flow.model import Model
from parev.flow.term import Term

_AQUIFER_STEP = 1e-8  # of its scale: well within the rounded corners of the saturation
_STEP = 1e-6  # of the largest unknown


def along_connections(model: Model, term: Term, by_row: Array) -> Array:
    """Return the weight of each of a term's rates in this rank's weighted sum of net inflows."""
    low, high = (np.ascontiguousarray(end) for end in term.ends)
    return weighted_differences(high, low, np.pad(by_row, (0, model.dofs.num_points - len(by_row))), None)


def parities(model: Model) -> Array:
    """Return 0 or 1 for each of the mesh's cells, like the squares of a checkerboard."""
    return model.mesh.index_space.cells.intervals.sum(axis=0) % 2


class Linearization:
    """Stands for one state at a time. The methods are collective."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._supports: dict[Term, tuple[sparse.csr_matrix, Array]] = {}
        self._pullbacks: list[Callable[[Array], Array]] = []

    def move_to(self, x: Array, when: When) -> None:
        """Take a state. The wells' controls and the limits on interfaces must be its own."""
        self._model.prepare_terms(x, when)
        self._pullbacks = [term.pullback(x, when) or self._differenced(term, x, when) for term in self._model.terms]

    def __call__(self, by_row: Array, by_connection: Array | float = 0.0) -> Array:
        """Return the derivative by each row's unknown of a weighted sum of net inflows and of Darcy fluxes."""
        model = self._model
        weights = [along_connections(model, term, by_row) for term in model.terms]
        weights[0] += by_connection
        return model.dofs.halo.accumulate(reduce(np.add, (pull(own) for pull, own in zip(self._pullbacks, weights))))

    def _differenced(self, term: Term, x: Array, when: When) -> Callable[[Array], Array]:
        aquifer = self._model.aquifer
        support, colour = self._support(term)
        steps = np.full(len(x), _AQUIFER_STEP * aquifer.scale if aquifer else _STEP * np.abs(x).max(initial=1))
        size = steps[:1].sum()
        if aquifer and aquifer.water_table:
            steps[aquifer.water_table.is_removed(x)] = 0
        rows = np.repeat(np.arange(support.shape[0]), np.diff(support.indptr))
        of_entries = colour[support.indices]
        slopes = np.zeros(support.nnz)
        for n in range(colour.max(initial=-1) + 1):
            change = steps * (colour == n)
            entries = np.flatnonzero(of_entries == n)
            slopes[entries] = (term.rates(x + change, when) - term.rates(x - change, when))[rows[entries]] / (2 * size)
        return partial(sparse.csc_matrix((slopes, support.indices, support.indptr), support.shape[::-1]).dot)

    def _support(self, term: Term) -> tuple[sparse.csr_matrix, Array]:
        """Return the unknowns that each of a term's rates depends on, and their colours."""
        if term not in self._supports:
            dofs = self._model.dofs
            support = marks(dofs.size, *term.ends)
            if (stencil := term.stencil()) is not None:
                support = stencil @ support
            parity = dofs.arrange(parities(self._model) * (term is self._model.darcy))[: dofs.size]
            parity[dofs.shared] = 1
            self._supports[term] = support, colours(support, parity)
        return self._supports[term]
