"""Where the wells are open to the rock at each time, and with what index.

A well's completions at some moment are named by the time from which they have held, `Controls.completed_at`.
"""

from dataclasses import dataclass, replace

import numpy as np

from parev.arrays import Array, sum_by
from parev.discretization.regions import IsolatedRegions
from parev.flow.wells.peaceman import PeacemanIndex
from parev.parallel.communicator import Communicator


@dataclass(frozen=True)
class Spans:
    """The times for which parts of wells are open, in seconds. They are the same on every rank."""

    well: Array
    start: Array
    stop: Array  # infinite if the part stays open

    def hold(self, times: Array) -> Array:
        """Return whether each span holds, given a time for each well."""
        time = times[self.well]
        return (self.start <= time) & (time < self.stop)


@dataclass(frozen=True)
class Settings:
    """How some pieces of wells are open. A piece has one row for each span of time in which it is open."""

    piece: Array
    span: Array
    peaceman: PeacemanIndex
    radius: Array
    skin: Array
    takes_well_skin: Array  # false where the connection factor is given
    multiplier: Array
    screen: Array  # (rows, 2): the elevations of its bottom and top, or NaN for those of the cell


@dataclass(frozen=True)
class Completions:
    """The pieces of wells that lie in this rank's own cells. A well may pass through a cell more than once."""

    well: Array
    cell: Array
    settings: Settings
    spans: Spans
    first_times: Array  # by well: when it is first open to the rock, or 0 if it never is

    @property
    def num_wells(self) -> int:
        return len(self.first_times)

    def skins(self, well_skins: Array) -> Array:
        """Return the whole skin in each row of the settings, given each well's own."""
        settings = self.settings
        return settings.skin + np.where(settings.takes_well_skin, well_skins[self.well[settings.piece]], 0.0)

    def index(self, well_skins: Array, times: Array | None = None) -> Array:
        """Return each piece's well index, given a skin and a time for each well. The default is `first_times`."""
        settings = self.settings
        rows = self._rows(self.first_times if times is None else times)
        index = settings.peaceman[rows].index(settings.radius[rows], self.skins(well_skins)[rows])
        return sum_by(settings.piece[rows], settings.multiplier[rows] * index, len(self.cell))

    def are_open(self, times: Array) -> Array:
        """Return whether each piece is open, given a time for each well."""
        return np.bincount(self.settings.piece[self._rows(times)], minlength=len(self.cell)) > 0

    def screens(self, times: Array) -> Array:
        """Return the bottom and top (pieces, 2) of each piece's screen, or NaN, given a time for each well."""
        rows = self._rows(times)
        screens = np.full((len(self.cell), 2), np.nan)
        screens[self.settings.piece[rows]] = self.settings.screen[rows]
        return screens

    def contacts(self) -> Array:
        """Return the pairs of a span and a cell that fluid can pass between during that span, shape (pairs, 2)."""
        settings = self.settings
        return np.c_[settings.span, self.cell[settings.piece]][settings.peaceman.conductance.any(axis=1)]

    def sum_by_well(self, values: Array, comm: Communicator) -> Array:
        """Return each well's sum over its pieces on all ranks. Collective."""
        return comm.sum(sum_by(self.well, values, self.num_wells))

    def _rows(self, times: Array) -> Array:
        return np.flatnonzero(self.spans.hold(times)[self.settings.span])


@dataclass(frozen=True)
class WellRegions:
    """The isolated regions, and the wells that reach them over time. They are the same on every rank."""

    regions: IsolatedRegions  # whose contacts have spans in place of wells
    spans: Spans

    def at(self, times: Array) -> IsolatedRegions:
        """Return the regions with their contacts to the wells, given a time for each well."""
        if not len(self.regions.cells):
            return self.regions
        contacts = self.regions.contacts
        span, region = contacts[self.spans.hold(times)[contacts[:, 0]]].T
        return replace(self.regions, contacts=np.c_[self.spans.well[span], region])
