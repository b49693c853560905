"""The ways in which MODFLOW averages two cells' conductivities and saturated thicknesses across a face."""

from dataclasses import dataclass

import numpy as np

from parev.arrays import Array, divide

_ALIKE = 0.005  # two values that differ by less than this share have their arithmetic mean as their logarithmic one


@dataclass(frozen=True)
class Average:
    """Arrays are (2, faces), for the low side and the high side."""

    method: str
    conductivity: Array
    length: Array  # from the cell's centre to the face

    def per_width(self, thickness: Array) -> Array:
        """Return each face's conductance per unit of its width, given the saturated thicknesses."""
        k = self.conductivity
        if self.method == "logarithmic":
            return _logarithmic_mean(k * thickness) / self.length.sum(axis=0)
        if self.method == "amt-lmk":
            return thickness.mean(axis=0) * _logarithmic_mean(k) / self.length.sum(axis=0)
        if self.method == "amt-hmk":
            return thickness.mean(axis=0) * in_series(k / self.length)
        return in_series(k * thickness / self.length)


def in_series(conductances: Array) -> Array:
    """Return the conductance of two (2, n) in series."""
    return divide(conductances[0] * conductances[1], conductances[0] + conductances[1])


def _logarithmic_mean(values: Array) -> Array:
    low, high = values
    with np.errstate(all="ignore"):
        mean = np.where(np.abs(high / low - 1) < _ALIKE, (low + high) / 2, (high - low) / np.log(high / low))
    return np.where(low * high > 0, mean, 0.0)
