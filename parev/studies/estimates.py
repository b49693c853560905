"""Error estimates from the differences between levels (Richardson extrapolation), in the case's units."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from parev.arrays import Array, divide, sum_by
from parev.grid.prisms import Prisms
from parev.results import Results

_ORDER_RANGE = (0.5, 4.0)  # extrapolation clips the order to this range, since one outside it is probably noise


def orders(errors: Sequence[float] | Array) -> Array:
    """Return each level's observed order of convergence, shape (levels,), or NaN where it is undefined.

    Each level is compared with the one before, whose cells or steps are twice as long.
    """
    errors = np.array(errors, float)
    with np.errstate(all="ignore"):
        found = np.append(np.nan, np.log2(errors[:-1] / errors[1:]))
    return np.where(np.isfinite(found), found, np.nan)


def _remaining_error(difference: Any, observed_order: float, expected_order: float) -> Any:
    """Return the sum of the differences between all further levels, as a geometric series after `difference`."""
    return difference / (
        2 ** np.clip(observed_order if np.isfinite(observed_order) else expected_order, *_ORDER_RANGE) - 1
    )


def extrapolated(differences: Sequence[float] | Array, expected_order: float) -> tuple[Array, Array]:
    """Return each level's estimated error and observed order, each of shape (levels,).

    `differences` are those between successive levels, shape (levels - 1,). The finest level's error is extrapolated,
    with `expected_order` if no order can be observed.
    """
    differences = np.array(differences, float)
    observed = np.append(np.nan, orders(differences))
    finest_error = _remaining_error(differences[-1], observed[-1], expected_order)
    return np.append(np.cumsum(differences[::-1])[::-1], 0) + finest_error, observed


def field_differences(coarse: Results, fine: Results) -> tuple[float, float]:
    """Return the differences in pressure and velocity between two levels, analogous to error_p and error_u.

    The fine level is averaged onto the coarse cells, at the times that both store. The first result is the largest L2
    norm over time, and the second is a relative L2 norm over all times.
    """
    # Grid coordinates nest exactly, even where each level samples a curved surface anew.
    # Those of prisms do not, since the order of a column's parts depends on their number.
    parent = coarse._grid.find(fine._cells.centers())
    if isinstance(fine._grid.geometry, Prisms):
        parent = coarse.cells_at(fine._grid.geometry.centers(fine._cells))
    count = len(coarse.volumes)
    inside = parent >= 0

    def squared_difference(coarse_values: Array, fine_values: Array) -> float:
        known = inside & ~np.isnan(fine_values)  # a cell that has dried may have no head
        volumes = sum_by(parent[known], fine.volumes[known], count)
        averaged = divide(sum_by(parent[known], (fine_values * fine.volumes)[known], count), volumes)
        return float(np.nansum(volumes * (coarse_values - averaged) ** 2))

    pressure_difference = 0.0
    velocity_difference = 0.0
    velocity_norm = 0.0
    for n in range(len(coarse.times) > 1, len(coarse.times)):
        m = int(np.abs(fine.times - coarse.times[n]).argmin())
        if np.isclose(fine.times[m], coarse.times[n], rtol=1e-9, atol=0):
            velocity = fine.velocity(m)
            pressure_difference = max(pressure_difference, squared_difference(coarse.pressure(n), fine.pressure(m)))
            velocity_difference += sum(squared_difference(a, b) for a, b in zip(coarse.velocity(n).T, velocity.T))
            velocity_norm += fine.volumes @ (velocity**2).sum(axis=1)
    return float(np.sqrt(pressure_difference)), float(np.sqrt(divide(velocity_difference, velocity_norm)))


def series_errors(tables: Sequence[dict[str, Array]], key: str, expected_order: float) -> dict[str, float]:
    """Estimate the error of level 0 in column `key` of one well or probe, given its table at each level.

    Return the columns of convergence-wells.csv from "last" to "order", or an empty dict if there is no time at which
    all levels have a value.
    """
    times = tables[0]["time"]
    values = np.array([np.interp(times, table["time"], table[key]) for table in tables])
    known = np.flatnonzero(np.isfinite(values).all(axis=0))
    if not len(known):
        return {}
    values = values[:, known]
    largest = np.abs(np.diff(values, axis=0)).max(axis=1)
    observed = orders(largest)[-1]
    limit = values[-1] + _remaining_error(values[-1] - values[-2], observed, expected_order)
    errors = np.abs(values[0] - limit)
    scale = np.abs(limit - (0 if key == "rate" or len(times) == 1 else limit[0])).max()
    return {
        "last": values[0, -1],
        "extrapolated": limit[-1],
        "error": errors[-1],
        "largest_error": errors.max(),
        "share": float(divide(errors.max(), scale)),
        "order": observed,
    }
