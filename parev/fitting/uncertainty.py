"""How well the readings determine a few parameters, from the residuals' derivatives."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csgraph

from parev.arrays import Array, divide

_UNRESOLVED = 3e-4  # a singular value, for columns of length 1, that the error of the differences could explain
_INVOLVED = 0.02  # a parameter's part in a direction of length 1
_TWINS = 0.999  # correlation


class Resolution:
    """Splits the variables' directions into those that the residuals depend on, and the others."""

    def __init__(self, jacobian: Array) -> None:
        lengths = np.linalg.norm(jacobian, axis=0)
        count = len(lengths)
        self.has_effect = lengths > 0
        self._lengths = np.where(self.has_effect, lengths, lengths.max(initial=0) or 1.0)
        scaled = np.vstack([jacobian * self.has_effect / self._lengths, np.zeros((count, count))])
        _, sizes, directions = np.linalg.svd(scaled, full_matrices=False)
        is_resolved = sizes > _UNRESOLVED
        self.rank = int(is_resolved.sum())
        self._unresolved = directions[~is_resolved]
        roots = directions[is_resolved] / sizes[is_resolved, None] / self._lengths
        #: Within the resolved directions.
        self.covariance = roots.T @ roots
        self.is_determined = np.linalg.norm(self._unresolved, axis=0) < _INVOLVED

    def restraints(self) -> Array:
        """Return rows that keep a step out of the unresolved directions, as many as there are variables."""
        return np.pad(self._unresolved * self._lengths, ((0, self.rank), (0, 0)))

    def standard_errors(self) -> Array:
        return np.where(self.is_determined, np.sqrt(np.diag(self.covariance)), np.inf)

    def correlations(self) -> Array:
        """Return the variables' correlations, in the limit of no knowledge about the unresolved directions."""
        free = self._unresolved * ~self.is_determined / self._lengths
        covariance = np.where(np.outer(self.is_determined, self.is_determined), self.covariance, free.T @ free)
        sizes = np.sqrt(np.diag(covariance))
        return np.clip(divide(covariance, np.outer(sizes, sizes)), -1, 1)

    def findings(self, names: Sequence[str]) -> list[str]:
        """Name the parameters that the readings leave open."""
        own = np.array(names)
        found = [
            f"{name} has no effect on the readings; remove it, or measure nearer to where it acts"
            for name in own[~self.has_effect]
        ]
        is_tied = np.abs(self._unresolved.T @ self._unresolved) > _INVOLVED**2
        cure = "give one of them a known value, or add readings of another kind or place"
        for group in _groups(is_tied, ~self.is_determined & self.has_effect):
            problem = "cannot be told apart: only a combination of them is fitted"
            found.append(f"{_listed(own[group])} {problem}; {cure}")
        correlations = np.abs(self.correlations())
        for group in _groups(correlations > _TWINS, self.is_determined):
            if len(group) > 1:
                problem = f"cannot be told apart well: their correlation is above {_TWINS}"
                found.append(f"{_listed(own[group])} {problem}; {cure}")
        return found


def _groups(is_linked: Array, is_counted: Array) -> list[Array]:
    _, labels = csgraph.connected_components(is_linked & np.outer(is_counted, is_counted), directed=False)
    return [np.flatnonzero(labels == label) for label in np.unique(labels[is_counted])]


def _listed(names: Array) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
