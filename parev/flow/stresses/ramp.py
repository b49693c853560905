"""The linear rise from 0 to 1 that several stresses share."""

import numpy as np

from parev.arrays import Array, divide


def ramp(height: Array, depth: Array) -> Array:
    """Return height/depth, kept between 0 and 1. Where the depth is 0, it is a step at a height of 0."""
    return np.where(height >= depth, 1.0, divide(np.maximum(height, 0), depth))


def ramp_slope(height: Array, depth: Array) -> Array:
    """Return the derivative of `ramp` by the height."""
    return divide(1.0 * ((height >= 0) & (height <= depth)), depth)
