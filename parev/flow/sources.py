"""A given flow into the cells, such as recharge."""

from parev.arrays import Array
from parev.flow.budget import SOURCES
from parev.flow.data import When
from parev.flow.exchange import Exchange
from parev.solvers.jacobian import Jacobian


class Source(Exchange):
    rate_keys = ("rate",)
    budget_entry = SOURCES

    def rates(self, x: Array, when: When) -> Array:
        return self.shared(x, self.values(when)["rate"])

    def add_jacobian(self, x: Array, when: When, jacobian: Jacobian) -> None:
        if self.sharing:
            self.sharing.add_jacobian(x, self.values(when)["rate"], jacobian)
