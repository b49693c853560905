"""Drains, which take water out and never give any."""

from collections.abc import Mapping

import numpy as np

from parev.arrays import Array
from parev.flow.head_dependent import HeadDependent
from parev.flow.stresses.ramp import ramp, ramp_slope


class Drain(HeadDependent):
    pressure_keys = ("elevation",)
    conductance_keys = ("conductance",)

    def inflow(self, p: Array, values: Mapping[str, Array]) -> Array:
        return values["conductance"] * np.minimum(values["elevation"] - p, 0)

    def slope(self, p: Array, values: Mapping[str, Array]) -> Array:
        return -values["conductance"] * (p >= values["elevation"])


class GradualDrain(Drain):
    """A drain whose conductance grows linearly from nothing at its elevation to all of it `depth` higher."""

    plain_keys = ("depth",)

    def share(self, x: Array) -> tuple[Array, Array | float]:
        """Return the share of the conductance at a fraction of the depth, and its derivative."""
        return x, 1.0

    def inflow(self, p: Array, values: Mapping[str, Array]) -> Array:
        share, _ = self.share(ramp(p - values["elevation"], values["depth"]))
        return share * super().inflow(p, values)

    def slope(self, p: Array, values: Mapping[str, Array]) -> Array:
        height = p - values["elevation"]
        share, growth = self.share(ramp(height, values["depth"]))
        growth = growth * ramp_slope(height, values["depth"])
        return share * super().slope(p, values) + growth * super().inflow(p, values)


class CubicDrain(GradualDrain):
    """The same with the cubic that MODFLOW 6 uses under NEWTON."""

    def share(self, x: Array) -> tuple[Array, Array | float]:
        return x * x * (2 - x), x * (4 - 3 * x)
