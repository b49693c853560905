"""The base of the terms whose flow depends on the pressure, or head, where they act."""

from abc import abstractmethod
from collections.abc import Mapping

from parev.arrays import Array
from parev.flow.data import When
from parev.flow.exchange import Exchange
from parev.solvers.jacobian import Jacobian


class HeadDependent(Exchange):
    """A subclass gives the inflow and its slope as functions of the pressure `p` and of its keys' values.

    The pressure and the pressure keys are measured from the same level, so only their differences have a meaning.
    """

    is_linear = False

    @abstractmethod
    def inflow(self, p: Array, values: Mapping[str, Array]) -> Array:
        """Return the flow into the domain at each site."""

    @abstractmethod
    def slope(self, p: Array, values: Mapping[str, Array]) -> Array:
        """Return the derivative of the inflow by the pressure. It must not be positive."""

    def rates(self, x: Array, when: When) -> Array:
        p = self.hydrostatic.excess_pressure(x[self.sites.unknowns])
        return self.shared(x, self.inflow(p, self.values(when)))

    def add_jacobian(self, x: Array, when: When, jacobian: Jacobian) -> None:
        at_sites = x[self.sites.unknowns]
        p = self.hydrostatic.excess_pressure(at_sites)
        values = self.values(when)
        slope = self.shared(x, self.slope(p, values))
        jacobian.add_diagonal(self.sites.unknowns, -slope * self.hydrostatic.pressure_slope(at_sites))
        if self.sharing:
            self.sharing.add_jacobian(x, self.inflow(p, values), jacobian)
