"""Leakage through a thin layer on the boundary, such as a river bed or an aquitard."""

from collections.abc import Mapping

from parev.arrays import Array
from parev.flow.head_dependent import HeadDependent


class Leakage(HeadDependent):
    """The inflow is proportional to the pressure difference across the layer."""

    pressure_keys = ("pressure",)
    conductance_keys = ("leakance",)
    is_linear = True

    def inflow(self, p: Array, values: Mapping[str, Array]) -> Array:
        return values["leakance"] * (values["pressure"] - p)

    def slope(self, p: Array, values: Mapping[str, Array]) -> Array:
        return -values["leakance"]
