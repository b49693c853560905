"""The shape that every part of the mass balance has."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from types import MappingProxyType

import numpy as np
from scipy import sparse

from parev.arrays import Array
from parev.flow.data import TimeSeries, When
from parev.solvers.jacobian import Jacobian


class Term(ABC):
    """Flow along a set of connections on one rank. A term never communicates.

    `x` always holds the unknowns in the order of `DofMap`, with up-to-date ghosts. Rates are volumes per second at
    the fluid's reference density.
    """

    #: The two points of each connection. Flow counts from the first to the second. A point past the last unknown
    #: lies outside the domain.
    ends: tuple[Array, Array]
    #: The connections to the outside that this rank books under each name.
    budget: Mapping[str, Array | slice] = MappingProxyType({})
    #: The series that `rates` reads. The model evaluates them first, so that an error reaches all ranks.
    data: Sequence[TimeSeries] = ()
    #: Whether the flow is between unknowns. Such flow sets the scale that the residual is measured against.
    is_internal = False
    #: Whether the derivative at the start of a step is good enough for the whole step.
    is_linear = True
    #: Whether it has given rates that vary with time. It is the same on every rank.
    has_varying_rates = False

    @cached_property
    def breakpoints(self) -> Array:
        """The times at which the term changes suddenly. Steps end on them. They are the same on every rank."""
        return np.unique(np.concatenate([[], *(series.breakpoints for series in self.data)]))

    @abstractmethod
    def rates(self, x: Array, when: When) -> Array:
        """Return the flow along each connection."""

    def add_jacobian(self, x: Array, when: When, jacobian: Jacobian) -> None:  # noqa: B027
        """Add the derivative of each unknown's outflow, less the part that `constant_matrix` gives."""

    def constant_matrix(self) -> sparse.csr_matrix | None:
        """Return the part of that derivative that never changes, as (owned unknowns, all unknowns)."""
        return None

    def pattern(self) -> list[tuple[Array, Array]]:
        """Return the rows and columns of the off-diagonal entries that `add_jacobian` gives, in its order."""
        return []

    def stencil(self) -> sparse.csr_matrix | None:
        """Return for each connection those whose ends its rate depends on, unless that is only itself."""
        return None

    def pullback(self, x: Array, when: When) -> Callable[[Array], Array] | None:
        """Return the function from weights on the rates to their sum's exact derivative by each unknown.

        Without one, the adjoint takes differences of `rates`, which costs a few calls of it.
        """
        return None

    def with_face_flux(self, rates: Array, flux: Array) -> Array:
        """Return the Darcy flux by connection, with this term's rates on any faces that it alone knows of."""
        return flux
