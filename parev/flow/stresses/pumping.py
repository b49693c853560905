"""A given rate in a cell, which may fall back as the cell dries."""

from collections.abc import Mapping

import numpy as np

from parev.arrays import Array
from parev.flow.head_dependent import HeadDependent
from parev.flow.sources import Source
from parev.flow.stresses.ramp import ramp, ramp_slope


class Pumping(Source):
    """A source whose shortfall is reported, where its cell is dry or has a fixed head."""


class FallingPumping(HeadDependent):
    """Extraction falls smoothly to nothing over the last `depth` above `bottom`. With a depth of 0 it never falls."""

    rate_keys = ("rate",)
    pressure_keys = ("bottom",)
    plain_keys = ("depth",)

    def inflow(self, p: Array, values: Mapping[str, Array]) -> Array:
        x = ramp(p - values["bottom"], values["depth"])
        return values["rate"] * np.where(_falls(values), x * x * (3 - 2 * x), 1)

    def slope(self, p: Array, values: Mapping[str, Array]) -> Array:
        height = p - values["bottom"]
        x = ramp(height, values["depth"])
        return values["rate"] * _falls(values) * 6 * x * (1 - x) * ramp_slope(height, values["depth"])


def _falls(values: Mapping[str, Array]) -> Array:
    return (values["rate"] < 0) & (values["depth"] > 0)
