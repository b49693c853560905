"""The sites of one entry of a case, whether they come from a map or from a MODFLOW package."""

from dataclasses import dataclass

import numpy as np

from parev.arrays import Array
from parev.build.local_data import LocalData
from parev.case.case import Case
from parev.flow.aquifer.saturation import WaterTable
from parev.flow.data import TimeSeries
from parev.flow.exchange import Exchange
from parev.flow.stresses.stacks import Stacks


@dataclass(frozen=True)
class EntrySites:
    """Only `places` and the values of `data` and `stacks` differ between ranks."""

    term: type[Exchange] | None  # None for fixed heads and barriers
    places: Array  # owned cells or, for a barrier, inner faces. They may repeat
    data: dict[str, TimeSeries]  # by key, in SI and for the whole site
    passes_down: bool = False
    stacks: Stacks | None = None


def joined_series(series: list[TimeSeries]) -> TimeSeries:
    """Return the series whose values are those of several, end to end."""
    if len(series) == 1:
        return series[0]
    return TimeSeries(
        lambda when: np.concatenate([one.at(when) for one in series]),
        any(one.varies for one in series),
        np.unique(np.concatenate([one.breakpoints for one in series])),
    )


def joined_stacks(parts: list[Stacks]) -> Stacks:
    """Return the stacks of several lists of sites, end to end."""
    firsts = np.cumsum([0, *(len(part.stack) for part in parts)])
    cells = WaterTable(
        np.concatenate([part.cells.top for part in parts]),
        np.concatenate([part.cells.bottom for part in parts]),
        np.concatenate([part.cells.is_convertible for part in parts]),
        parts[0].cells.is_standard,
    )
    stack = np.concatenate([first + part.stack for first, part in zip(firsts, parts)])
    return Stacks(stack, np.concatenate([part.share for part in parts]), cells)


def constant(values: Array) -> TimeSeries:
    return TimeSeries(lambda when: values, False)


def stacks_of(case: Case, local: LocalData, cells: Array, share: Array, *labels: Array) -> Stacks:
    """Return the stacks of some sites. Those that agree in all labels form one."""
    _, stack = np.unique(np.c_[labels], axis=0, return_inverse=True)
    return Stacks(stack.ravel(), share, water_table_of(case, local, cells))


def water_table_of(case: Case, local: LocalData, cells: Array) -> WaterTable:
    """Return the elevations of some cells, and whether they can drain."""
    top = local.top
    bottom = local.bottom
    assert top is not None and bottom is not None
    is_convertible = np.broadcast_to(local.rock.aquifer.get("convertible", 1), len(top)) != 0
    return WaterTable(top, bottom, is_convertible, case.model.water_table == "standard")[cells]


def fall_back_data(cells: WaterTable, fraction: float, length: float = 0.0) -> dict[str, TimeSeries]:
    """Return the bottom and the depth over which pumping falls back: a fraction of the thickness, plus a length.

    A confined cell never dries, so its depth is 0.
    """
    depth = cells.is_convertible * (fraction * cells.thickness + length)
    return {"bottom": constant(cells.bottom), "depth": constant(depth)}
