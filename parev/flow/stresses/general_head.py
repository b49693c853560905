"""A given head behind a conductance, such as a distant lake or the aquifer beyond an aquitard."""

from collections.abc import Mapping

from parev.arrays import Array
from parev.flow.head_dependent import HeadDependent


class GeneralHead(HeadDependent):
    pressure_keys = ("head",)
    conductance_keys = ("conductance",)
    is_linear = True

    def inflow(self, p: Array, values: Mapping[str, Array]) -> Array:
        return values["conductance"] * (values["head"] - p)

    def slope(self, p: Array, values: Mapping[str, Array]) -> Array:
        return -values["conductance"]
