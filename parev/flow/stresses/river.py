"""A river, which exchanges water with the aquifer through its bed."""

from collections.abc import Mapping

import numpy as np

from parev.arrays import Array
from parev.flow.head_dependent import HeadDependent


class River(HeadDependent):
    """Once the head is below the bed, the river leaks at a constant rate."""

    pressure_keys = ("stage", "bed")
    conductance_keys = ("conductance",)

    def inflow(self, p: Array, values: Mapping[str, Array]) -> Array:
        return values["conductance"] * (values["stage"] - np.maximum(p, values["bed"]))

    def slope(self, p: Array, values: Mapping[str, Array]) -> Array:
        return -values["conductance"] * (p >= values["bed"])
