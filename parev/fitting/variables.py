"""The vector that an optimiser works on, and the parameters' values that it stands for."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from parev.arrays import Array
from parev.build.domain import Domain
from parev.case.case import Case
from parev.fitting.gradient import written_cells
from parev.fitting.parameters import Parameter
from parev.fitting.prior import Prior


class Variables:
    """It is zero at the start. A number has one entry, its `change`, and a field has the numbers of its prior.

    The constructor and the methods are collective.
    """

    def __init__(self, case: Case, domain: Domain, parameters: Sequence[Parameter]) -> None:
        self.parameters = parameters
        self._comm = domain.comm
        self._num_cells = case.grid.cell_count
        self._priors: dict[int, Prior] = {}
        if any(parameter.is_field for parameter in parameters):
            mesh = domain.mesh
            self._owned = written_cells(case, domain)[mesh.owned]
            centers = mesh.centers(mesh.owned)
            lower = np.min(self._comm.allgather_objects(centers.min(axis=0, initial=np.inf)), axis=0)
            upper = np.max(self._comm.allgather_objects(centers.max(axis=0, initial=-np.inf)), axis=0)
            for n, entry in enumerate(parameter.entry for parameter in parameters):
                if entry.correlation_length:
                    lengths = np.array(entry.correlation_length)
                    self._priors[n] = Prior(centers, np.array([lower, upper]), lengths, entry.spread)
        sizes = [self._priors[n].size if parameter.is_field else 1 for n, parameter in enumerate(parameters)]
        self._ends = np.cumsum(sizes)
        self.has_prior = np.repeat([parameter.is_field for parameter in parameters], sizes)
        limits = np.repeat([parameter.limits for parameter in parameters], sizes, axis=0)
        self.lower, self.upper = np.where(self.has_prior[:, None], [-np.inf, np.inf], limits).T

    def values(self, x: Array) -> list[Any]:
        """Return the parameters' values. A field's is a factor for each cell of the grid."""
        values: list[Any] = []
        for n, (parameter, own) in enumerate(zip(self.parameters, np.split(x, self._ends))):
            if parameter.is_field:
                logarithms = np.zeros(self._num_cells)
                logarithms[self._owned] = _within(parameter.limits, self._priors[n](own))[0]
                values.append(np.exp(self._comm.sum(logarithms)))
            else:
                values.append(parameter.value(own[0]))
        return values

    def in_owned_cells(self, factors: Array) -> Array:
        """Return this rank's part of a field's value. This is not collective."""
        return factors[self._owned]

    def gradient(self, x: Array, derivatives: Sequence[Any]) -> Array:
        """Return the derivatives by the vector, given those by each parameter's variable."""
        parts = []
        for n, (parameter, own, derivative) in enumerate(zip(self.parameters, np.split(x, self._ends), derivatives)):
            if parameter.is_field:
                _, slopes = _within(parameter.limits, self._priors[n](own))
                parts.append(self._comm.sum(self._priors[n].transposed(slopes * derivative)))
            else:
                parts.append(np.array([derivative * parameter.scale]))
        return np.concatenate(parts)


def _within(limits: tuple[float, float], values: Array) -> tuple[Array, Array]:
    """Bend values smoothly so that they stay between limits on either side of 0. Return them and their slopes."""
    reach = np.clip(np.where(values > 0, limits[1], -limits[0]), 1e-12, 1e6)
    bent = np.tanh(values / reach)
    return reach * bent, 1 - bent**2
