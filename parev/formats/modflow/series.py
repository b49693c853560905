"""Time series (TS6) and series of arrays (TAS6), and their values over a time step."""

from dataclasses import dataclass

import numpy as np

from parev.arrays import Array
from parev.formats.eclipse.records import Location
from parev.formats.modflow.arrays import read_bare_array
from parev.formats.modflow.blocks import Package
from parev.formats.modflow.source import NO_DATA, Line, error_at, shown
from parev.formats.modflow.tables import read_table

_METHODS = ("STEPWISE", "LINEAR", "LINEAREND")
_ATTRIBUTES = ("NAME", "NAMES", "METHOD", "METHODS", "SFAC", "SFACS")


@dataclass
class _SeriesFile:
    """Series on common times. `values` has shape (times, series), and `spans` each one's first and last time."""

    names: list[str]
    methods: Array
    times: Array
    values: Array
    spans: Array
    location: Location

    def __post_init__(self) -> None:
        self._is_stepwise = self.methods == "STEPWISE"
        self._is_end = self.methods == "LINEAREND"

    def at(self, times: Array) -> Array:
        """Return the values from some moments on, shape (moments, series)."""
        before = (np.searchsorted(self.times, times, side="right") - 1).clip(min=0)
        after = (before + 1).clip(max=len(self.times) - 1)
        fraction = np.interp(times, self.times, np.arange(len(self.times))) - before
        return self.values[before] + fraction[:, None] * ~self._is_stepwise * (self.values[after] - self.values[before])

    def over(self, start: float, end: float) -> Array:
        """Return the averages over a step, or the values at its end for LINEAREND. Shape (series,)."""
        if end <= start:
            return self.at(np.array([start * (1 + 1e-14)]))[0]
        inner = self.times[np.searchsorted(self.times, start, side="right") : np.searchsorted(self.times, end)]
        points = np.concatenate([[start], inner, [end]])
        values = self.at(np.append((points[:-1] + points[1:]) / 2, end))
        return np.where(self._is_end, values[-1], np.diff(points) / (end - start) @ values[:-1])


def _read_attributes(package: Package) -> tuple[Line, list[str], Array]:
    """Return the line of names, and the method and the factor of each series."""
    block = package.require("ATTRIBUTES")
    lines = {line.choice(0, "the attribute", _ATTRIBUTES).rstrip("S"): line for line in block.text().lines()}
    if "NAME" not in lines:
        raise block.header.error("the series have no names; add NAMES")
    if "METHOD" not in lines:
        raise block.header.error(f"the series have no method; add METHOD with one of {', '.join(_METHODS)}")
    lines["NAME"].word(1, "the series' name")
    count = len(lines["NAME"].words) - 1

    def places(line: Line) -> list[int]:
        return list(range(1, count + 1)) if line.key().endswith("S") else [1] * count

    methods = [lines["METHOD"].choice(place, "a series' method", _METHODS) for place in places(lines["METHOD"])]
    line = lines.get("SFAC")
    factors = np.array([line.number(place, "a series' factor") for place in places(line)]) if line else np.ones(count)
    return lines["NAME"], methods, factors


def _read_time_series(package: Package) -> _SeriesFile:
    package.check_blocks(("ATTRIBUTES", "TIMESERIES"))
    line, methods, factors = _read_attributes(package)
    names = [word.upper() for word in line.words[1:]]
    block = package.require("TIMESERIES")
    table = read_table(block, ["time", *names])
    times = table.numbers(0, "the time")
    table.check(np.diff(times, prepend=-np.inf) <= 0, "this time is not after the one before; put the times in order")
    values = table.numbers_at((table.starts[:, None] + 1 + np.arange(len(names))).ravel(), "a value")
    values = values.reshape(len(times), len(names))
    spans = np.empty((len(names), 2))
    for index, column in enumerate(values.T):
        given = np.flatnonzero(column != NO_DATA)
        if not len(given):
            raise block.header.error(f"the series {names[index]} has no values; add some")
        spans[index] = times[given[[0, -1]]]
        if methods[index] == "STEPWISE":
            column[:] = column[given[(np.searchsorted(times[given], times, side="right") - 1).clip(min=0)]]
        else:
            column[:] = np.interp(times, times[given], column[given])
    return _SeriesFile(names, np.array(methods), times, values * factors, spans, line.location)


def _read_array_series(package: Package, size: int) -> _SeriesFile:
    package.check_blocks(("ATTRIBUTES", "TIME"))
    line, methods, factors = _read_attributes(package)
    blocks = [block for block in package.blocks if block.name == "TIME"] or [package.require("TIME")]
    times = np.array([block.header.number(2, "the time") for block in blocks])
    for place in np.flatnonzero(np.diff(times) <= 0)[:1]:
        raise blocks[place + 1].header.error("this time is not after the one before; put the blocks in order")
    values = np.array([read_bare_array(block, line.key(1), size) for block in blocks]) * factors[0]
    spans = np.broadcast_to(times[[0, -1]], (size, 2))
    return _SeriesFile([line.key(1)], np.full(size, methods[0]), times, values, spans, line.location)


class Series:
    """All series of a package. `index` numbers them by name; an array series takes one number for each column."""

    def __init__(self, package: Package, array_size: int = 0) -> None:
        if array_size:
            self._files = [_read_array_series(file, array_size) for file in package.included("TAS6")]
        else:
            self._files = [_read_time_series(file) for file in package.included("TS6")]
        self._starts = np.cumsum([0] + [len(file.methods) for file in self._files])
        self.index: dict[str, int] = {}
        for file, start in zip(self._files, self._starts):
            for place, name in enumerate(file.names):
                if name in self.index:
                    raise error_at(file.location, f"two series are named {shown(name)}; rename one")
                self.index[name] = int(start) + place

    def over(self, start: float, end: float) -> Array:
        """Return the value of every series for a step."""
        return np.concatenate([file.over(start, end) for file in self._files])

    def times(self, used: Array, start: float, end: float) -> Array:
        """Return the points within a span of the series with these numbers, and check that they cover it."""
        times = [np.empty(0)]
        slack = 1e-12 * end
        for file, first, stop in zip(self._files, self._starts, self._starts[1:]):
            own = used[(used >= first) & (used < stop)] - first
            is_late = file.spans[own, 0] > start + slack
            is_short = (file.spans[own, 1] < end - slack) & (file.methods[own] != "STEPWISE")
            for place in own[is_late | is_short][:1]:
                raise error_at(
                    file.location,
                    f"the series {file.names[min(place, len(file.names) - 1)]} runs from {file.spans[place, 0]:g} to "
                    f"{file.spans[place, 1]:g}, but is used from {start:g} to {end:g}; extend it",
                )
            if len(own):
                times.append(file.times[(file.times >= start) & (file.times <= end)])
        return np.unique(np.concatenate(times))
