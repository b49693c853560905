"""A given flow into the cells, such as recharge."""

from parev.arrays import Array
from parev.flow.budget import SOURCES
from parev.flow.data import When
from parev.flow.exchange import Exchange


class Source(Exchange):
    rate_keys = ("rate",)
    budget_entry = SOURCES

    def rates(self, x: Array, when: When) -> Array:
        return self.values(when)["rate"]
