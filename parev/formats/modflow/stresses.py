"""A boundary package's sites, and their values in any time step."""

from typing import NamedTuple

import numpy as np

from parev.arrays import Array
from parev.formats.modflow.blocks import Package
from parev.formats.modflow.series import Series
from parev.formats.modflow.timing import period_index


class Column(NamedTuple):
    """One quantity by entry: numbers, and the index of each entry's time series (-1 if none), or None."""

    values: Array
    series: Array | None = None

    def take(self, rows: Array | slice) -> "Column":
        """Return some of the entries."""
        return Column(self.values[rows], None if self.series is None else self.series[rows])


class Listing(NamedTuple):
    """The entries that hold from a period on. `cells` has shape (entries,), or (entries, 2) for barriers."""

    period: int
    cells: Array
    columns: dict[str, Column]


class Quantities(NamedTuple):
    """The columns of a package's entries, and the one that the column "multiplier" scales, if there is that."""

    names: tuple[str, ...]
    scaled: str


def _occurrences(keys: Array) -> Array:
    """Return for each key how many equal ones come before it."""
    order = np.argsort(keys, kind="stable")
    counts = np.empty(len(keys), np.int64)
    counts[order] = np.arange(len(keys)) - np.searchsorted(keys[order], keys[order])
    return counts


def _merge_sites(lists: list[Array]) -> tuple[Array, list[Array]]:
    """Return the union of lists of cells, in the order of first mention, and each list's places in it."""
    distinct: list[Array] = []
    which = []
    for cells in lists:
        if not distinct or not np.array_equal(cells, distinct[-1]):
            distinct.append(cells)
        which.append(len(distinct) - 1)
    if len(distinct) == 1:
        return lists[0], [np.arange(len(lists[0]))] * len(lists)
    cells = np.concatenate(distinct)
    splits = np.cumsum([len(part) for part in distinct])[:-1]
    keys = cells if cells.ndim == 1 else cells.min(axis=1) * (cells.max(initial=0) + 1) + cells.max(axis=1)
    keys = np.unique(keys, return_inverse=True)[1]
    repeats = np.concatenate([_occurrences(part) for part in np.split(keys, splits)])
    _, first, inverse = np.unique(keys + len(keys) * repeats, return_index=True, return_inverse=True)
    places = np.split(np.argsort(np.argsort(first))[inverse], splits)
    return cells[np.sort(first)], [places[index] for index in which]


class Stress:
    """A package of type CHD, WEL, RIV, DRN, GHB, RCH, EVT, HFB, CNC or SRC.

    `cells` holds the base cells of its sites, shape (sites,) or for HFB (sites, 2). They are the union over all
    periods, with a cell repeated as often as one period lists it. `change_times` are the starts of the periods that
    give new data, and `series_times` the points of the time series in use.
    """

    def __init__(
        self, package: Package, quantities: Quantities, listings: list[Listing], series: Series, bounds: Array
    ) -> None:
        self.type = package.type
        self.location = package.location
        self.options = package.options
        self._quantities = quantities
        self._listings = listings
        self._series = series
        self.cells = np.empty((0, 2) if self.type == "HFB" else 0, np.int64)
        self._places: list[Array] = []
        if listings:
            self.cells, self._places = _merge_sites([listing.cells for listing in listings])
        self.change_times = bounds[[listing.period for listing in listings]]
        used = [
            series.times(column.series, start, end)
            for listing, start, end in zip(listings, self.change_times, [*self.change_times[1:], bounds[-1]])
            for column in listing.columns.values()
            if column.series is not None
        ]
        self.series_times = np.unique(np.concatenate([np.empty(0), *used]))
        self.varies = bool(used) or bool((self.change_times > 0).any())
        self._cached: tuple[tuple[float, ...], dict[str, Array]] = ((), {})

    def values(self, start: float, end: float) -> dict[str, Array]:
        """Return the values by site for a step within one period, or from a moment on if `start` equals `end`.

        "is_on" tells the sites that the period lists; the others have zeros. The arrays are shared and read-only.
        """
        index = period_index(self.change_times, start, end)
        columns = self._listings[index].columns if index >= 0 else {}
        has_series = any(column.series is not None for column in columns.values())
        key = (index, start, end) if has_series else (index,)
        if key != self._cached[0]:
            places = self._places[index] if index >= 0 else np.empty(0, np.int64)
            self._cached = (key, self._by_site(places, columns, self._series.over(start, end) if has_series else None))
        return dict(self._cached[1])

    def _by_site(self, places: Array, columns: dict[str, Column], series: Array | None) -> dict[str, Array]:
        count = len(self.cells)
        values = {name: np.zeros(count) for name in self._quantities.names}
        for name, column in columns.items():
            values[name][places] = column.values
            if column.series is not None and series is not None:
                has_series = column.series >= 0
                values[name][places[has_series]] = series[column.series[has_series]]
        if "multiplier" in values:
            values[self._quantities.scaled] *= values.pop("multiplier")
        if self.type == "EVT":
            for group in ("pxdp", "petm"):
                segments = [values.pop(name) for name in list(values) if name.startswith(group)]
                values[group] = np.column_stack([np.empty((count, 0)), *segments])
        values["is_on"] = np.zeros(count, bool)
        values["is_on"][places] = True
        for array in values.values():
            array.flags.writeable = False
        return values
