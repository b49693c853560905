"""Evapotranspiration from the water table."""

from collections.abc import Mapping

import numpy as np

from parev.arrays import Array
from parev.flow.head_dependent import HeadDependent
from parev.flow.stresses.ramp import ramp, ramp_slope


class Evapotranspiration(HeadDependent):
    """The loss falls linearly from `rate`, with the head at `surface`, to nothing at `depth` below that.

    A curve of several segments is a sum of such ramps, with one site for each.
    """

    pressure_keys = ("surface",)
    conductance_keys = ("rate",)  # like a conductance, it can hold a steady head
    plain_keys = ("depth",)

    def inflow(self, p: Array, values: Mapping[str, Array]) -> Array:
        return -values["rate"] * ramp(p - values["surface"] + values["depth"], values["depth"])

    def slope(self, p: Array, values: Mapping[str, Array]) -> Array:
        return -values["rate"] * ramp_slope(p - values["surface"] + values["depth"], values["depth"])


def as_ramps(rate: Array, surface: Array, depth: Array, depths: Array, rates: Array) -> dict[str, Array]:
    """Return the values of one ramp for each segment, in the order (segments, sites).

    `depths` and `rates` are the shares of the depth and of the rate at the ends of the segments, from the surface
    down, as (segments + 1, sites) or (segments + 1, 1).
    """
    return {
        "rate": (rate * -np.diff(rates, axis=0)).ravel(),
        "surface": (surface - depth * depths[:-1]).ravel(),
        "depth": (depth * np.diff(depths, axis=0)).ravel(),
    }
