"""Errors without an exact solution, from the differences between levels (Richardson extrapolation)."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from parev.arrays import Array, divide, sum_by
from parev.results import Results

_ORDERS = (0.5, 4.0)  # an observed order outside these is taken for noise


def orders(errors: Sequence[float] | Array) -> Array:
    """Each level's order against the one before, whose cells or steps are twice as long."""
    errors = np.array(errors, float)
    with np.errstate(all="ignore"):
        found = np.append(np.nan, np.log2(errors[:-1] / errors[1:]))
    return np.where(np.isfinite(found), found, np.nan)


def _beyond(difference: Any, observed_order: float, expected_order: float) -> Any:
    """What all further levels would add to the last difference."""
    return difference / (2 ** np.clip(observed_order if np.isfinite(observed_order) else expected_order, *_ORDERS) - 1)


def extrapolated(differences: Sequence[float] | Array, expected_order: float) -> tuple[Array, Array]:
    """Each level's error and observed order, from its difference to the next. The finest one's error is inferred."""
    differences = np.array(differences, float)
    observed = np.append(np.nan, orders(differences))
    beyond = _beyond(differences[-1], observed[-1], expected_order)
    return np.append(np.cumsum(differences[::-1])[::-1], 0) + beyond, observed


def field_differences(coarse: Results, fine: Results) -> tuple[float, float]:
    """Like error_p and error_u, but between two levels, on the coarse cells and at the times that both store."""
    parent = coarse.cells_at(fine.centers)
    count = len(coarse.volumes)
    inside = parent >= 0
    volumes = sum_by(parent[inside], fine.volumes[inside], count)

    def gap(coarse_values: Array, fine_values: Array) -> float:
        averaged = divide(sum_by(parent[inside], (fine_values * fine.volumes)[inside], count), volumes)
        return float(volumes @ (coarse_values - averaged) ** 2)

    pressure_gap = velocity_gap = size = 0.0
    for n in range(len(coarse.times) > 1, len(coarse.times)):
        m = int(np.abs(fine.times - coarse.times[n]).argmin())
        if np.isclose(fine.times[m], coarse.times[n], rtol=1e-9, atol=0):
            velocity = fine.velocity(m)
            pressure_gap = max(pressure_gap, gap(coarse.pressure(n), fine.pressure(m)))
            velocity_gap += sum(gap(a, b) for a, b in zip(coarse.velocity(n).T, velocity.T))
            size += fine.volumes @ (velocity**2).sum(axis=1)
    return float(np.sqrt(pressure_gap)), float(np.sqrt(divide(velocity_gap, size)))


def series_errors(tables: Sequence[dict[str, Array]], key: str, expected_order: float) -> dict[str, float]:
    """For one column of one well or probe, at the case's own level: its last value and its estimated errors."""
    times = tables[0]["time"]
    values = np.array([np.interp(times, table["time"], table[key]) for table in tables])
    known = np.flatnonzero(np.isfinite(values).all(axis=0))
    if not len(known):
        return {}
    values = values[:, known]
    largest = np.abs(np.diff(values, axis=0)).max(axis=1)
    observed = orders(largest)[-1]
    limit = values[-1] + _beyond(values[-1] - values[-2], observed, expected_order)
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
