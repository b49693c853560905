"""Finds leaky barriers whose resistance a refinement changes.

A multiplier scales a face's transmissibility, so the resistance that it adds is in proportion to the cells' length.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from parev.case import schema
from parev.case.input_errors import InputErrors
from parev.case.units import Units
from parev.grid.boxes import touching_between
from parev.grid.grid import Grid
from parev.grid.planes import normal_axes, spacing_across

_HARMLESS = 1.01  # a ratio of the cells' lengths before and after refinement


def rescaled_multiplier(multiplier: Any, ratio: Any) -> Any:
    """Return the multiplier that adds the same resistance between cells that are `ratio` times shorter."""
    return 1 / (1 + ratio * (1 / multiplier - 1))


def warn_of_refined_barriers(
    barriers: Sequence[schema.Barrier | None], written: Grid, refined: Grid, units: Units, errors: InputErrors
) -> None:
    """Warn of each leaky barrier across which the refined grid's cells are shorter than the written grid's."""
    leaky = [(n, barrier) for n, barrier in enumerate(barriers) if barrier and barrier.lower]
    leaky = [(n, barrier) for n, barrier in leaky if 0 < barrier.multiplier < 1 and not barrier.spacing]
    if not leaky:
        return
    planes = refined.snap(np.array([[barrier.lower, barrier.upper] for _, barrier in leaky], float))
    plane, block = touching_between(planes, np.stack([refined.lower, refined.upper], axis=1))
    lower = np.maximum(planes[plane, 0], refined.lower[block])
    upper = np.minimum(planes[plane, 1], refined.upper[block])
    # All cells of a block are refined alike, so one point will do for each block that a barrier meets.
    points = (lower + upper) / 2
    normal = normal_axes(planes)[plane]
    ratio = spacing_across(written, points, normal) / spacing_across(refined, points, normal)
    changed = np.flatnonzero((ratio > _HARMLESS) & ((lower == upper).sum(axis=1) == 1))
    changed = changed[np.argsort(-ratio[changed], kind="stable")]
    for worst in changed[np.unique(plane[changed], return_index=True)[1]]:
        n, barrier = leaky[plane[worst]]
        errors.warn(
            ("barrier", n),
            f"refinement makes the cells across this barrier {ratio[worst]:.3g} times shorter at"
            f" {units.show_point(points[worst])}, and its resistance as many times smaller; if the multiplier is meant"
            f" for the unrefined cells, use {rescaled_multiplier(barrier.multiplier, ratio[worst]):.4g} there, or keep"
            " [[refine]] off the barrier",
        )
