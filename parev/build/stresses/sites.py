"""The sites of one entry of a case, whether they come from a map or from a MODFLOW package."""

from dataclasses import dataclass

import numpy as np

from parev.arrays import Array
from parev.build.local_data import LocalData
from parev.flow.data import TimeSeries
from parev.flow.exchange import Exchange


@dataclass(frozen=True)
class EntrySites:
    """Only `places` and the values of `data` and `passes_down` differ between ranks."""

    term: type[Exchange] | None  # None for fixed heads and barriers
    places: Array  # owned cells or, for a barrier, inner faces. They may repeat
    data: dict[str, TimeSeries]  # by key, in SI and for the whole site
    passes_down: bool = False


def joined_series(series: list[TimeSeries]) -> TimeSeries:
    """Return the series whose values are those of several, end to end."""
    if len(series) == 1:
        return series[0]
    return TimeSeries(
        lambda when: np.concatenate([one.at(when) for one in series]),
        any(one.varies for one in series),
        np.unique(np.concatenate([one.breakpoints for one in series])),
    )


def constant(values: Array) -> TimeSeries:
    return TimeSeries(lambda when: values, False)


def fall_back_data(local: LocalData, cells: Array, fraction: float, length: float = 0.0) -> dict[str, Array]:
    """Return the bottom and the depth over which pumping falls back: a fraction of the thickness, plus a length.

    A confined cell never dries, so its depth is 0.
    """
    top = local.top
    bottom = local.bottom
    assert top is not None and bottom is not None
    is_convertible = np.broadcast_to(local.rock.aquifer.get("convertible", 1), len(top)) != 0
    return {"bottom": bottom[cells], "depth": (is_convertible * (fraction * (top - bottom) + length))[cells]}
