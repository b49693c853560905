"""The seam between a grid's geometry and its pictures. A view is a surface through the cells, laid flat."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from parev.arrays import Array


@dataclass(frozen=True)
class Features:
    """What is drawn over the cells, in the picture's coordinates. Lines are (n, points, 2)."""

    outlines: Array  # lines around blocks and refined regions
    wells: list[tuple[str, Array]]  # names and lines
    probes: list[tuple[str, Array]]  # names and points
    barriers: list[Array]  # each (points, 2)
    faults: Array | None = None  # lines
    throws: Array | None = None  # lines of faults that have no name


class View(ABC):
    """A map or a section. Its constructor raises CaseError if it meets no active cell."""

    name: str  # such as "z = 10 m" or "layer 3"; empty for a 2-D grid
    cells: Array  # the indices of the scene's cells that it shows
    labels: tuple[str, str]  # of the picture's axes
    is_map: bool  # otherwise the second coordinate is z

    @property
    @abstractmethod
    def polygons(self) -> Array:
        """The shape of each of `cells`, as (cells, points, 2). A point may be repeated."""

    @property
    @abstractmethod
    def limits(self) -> Array:
        """The lower and upper corner of the picture, as (2, 2)."""

    @property
    @abstractmethod
    def features(self) -> Features:
        """What lies among these cells. A map shows all wells and probes."""

    @property
    def trace(self) -> Array:
        """Where a section runs on a map, as (points, 2). It is empty if its name says so already."""
        return np.empty((0, 2))


class Views(ABC):
    """The views that a scene offers. The *focus* is a cell at its most central well or probe, or else in its middle."""

    @property
    @abstractmethod
    def focus(self) -> int:
        """The index of the cell that the default views pass through."""

    @abstractmethod
    def through_focus(self, axis: int) -> View:
        """Return the default view across a grid axis: the map for 2, and otherwise a section."""

    @abstractmethod
    def cut(self, axis: int, position: float) -> View:
        """Return the plane at a position along an axis of space."""

    @abstractmethod
    def at_level(self, axis: int, level: float, name: str) -> View:
        """Return the layer or the row of cells at a level along a grid axis, in grid coordinates."""

    @abstractmethod
    def on_map(self, points: Array) -> Array:
        """Return where points (..., dimension) lie on a map, as (..., 2)."""

    @abstractmethod
    def plan_widths(self, cells: Array) -> Array:
        """Return the widths of some cells along the first two grid axes, as (cells, 2)."""
