"""Passes over an aquifer with a water table in the Newton form, each compiled and in numpy."""

import numpy as np

from parev.arrays import Array
from parev.compiled.library import kernels


def rounded_saturation(
    head: Array, bottom: Array, thickness: Array, is_convertible: Array, rounded: float
) -> tuple[Array, Array]:
    """Return the saturation and its derivative by the head. Within `rounded` of 0 and of 1 it is a parabola."""
    if compiled := kernels():
        saturation, slopes = np.empty(len(head)), np.empty(len(head))
        arrays = (np.ascontiguousarray(values, float) for values in (head, bottom, thickness))
        compiled.rounded_saturation(
            len(head), rounded, *arrays, np.ascontiguousarray(is_convertible), saturation, slopes
        )
        return saturation, slopes
    share = np.where(is_convertible, (head - bottom) / thickness, 1.0)
    saturation = share.clip(0, 1)
    slopes = np.zeros(len(share))
    is_partial = (share > 0) & (share < 1)
    share = share[is_partial]
    edge = np.minimum(share, 1 - share)
    slope = np.minimum(edge / rounded, 1) / (1 - rounded)
    from_edge = slope * np.where(edge < rounded, edge / 2, edge - rounded / 2)
    saturation[is_partial] = np.where(share < 0.5, from_edge, 1 - from_edge)
    slopes[is_partial] = slope / thickness[is_partial]
    return saturation, slopes


def scale_upstream(
    conductance: Array, ends: tuple[Array, Array, Array], differences: Array, cells: tuple[Array, Array], least: float
) -> tuple[Array, Array, Array]:
    """Multiply some faces' conductances by the saturation upstream, in place.

    `ends` has those faces and their low and high points, and `cells` the points' saturations and their slopes.
    Return, for those faces, the derivatives by the two heads, and what each lacks of `least` times its old value.
    """
    faces, low, high = ends
    saturation, slopes = cells
    if compiled := kernels():
        by_low, by_high, lack = np.empty((3, len(faces)))
        compiled.scale_upstream(len(faces), least, *ends, differences, *cells, conductance, by_low, by_high, lack)
        return by_low, by_high, lack
    is_forward = differences[faces] > 0
    upstream = np.where(is_forward, low, high)
    full = conductance[faces]
    slope = full * slopes[upstream]
    conductance[faces] = full * saturation[upstream]
    return slope * is_forward, slope * ~is_forward, full * np.maximum(least - saturation[upstream], 0)
