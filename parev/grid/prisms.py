"""The geometry of upright prisms, which are the layers of polygonal columns. z is elevation.

In grid coordinates the first axis counts the columns, the second has one cell, and the third counts the layers from
the top. The parts of a refined column c are equal intervals of [c, c + 1).
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from parev.arrays import Array, divide, positions_in
from parev.grid import prism_search
from parev.grid.block import Block
from parev.grid.cells import Cells
from parev.grid.grid import Grid
from parev.grid.plan import Edges, Plan


class Layers(NamedTuple):
    """The unrefined cells of some columns. Each array is (columns, layers)."""

    top: Array
    bottom: Array
    presence: Array  # above 0 for an active cell, 0 for an inactive one, and below 0 if flow passes down through it


class Links(NamedTuple):
    """Faces that the input lists one by one, such as those between two models."""

    first: Array  # natural cells
    second: Array
    kind: Array  # VERTICAL, LATERAL or STAGGERED
    lengths: Array  # (links, 2): from each cell's centre to the face
    width: Array  # or the area, of a vertical one
    angle: Array  # of the normal out of the first cell, in radians from x; NaN if it is not given

    @classmethod
    def none(cls) -> "Links":
        cells = np.empty(0, int)
        return cls(cells, cells, cells, np.empty((0, 2)), np.empty(0), np.empty(0))

    def picked(self, which: Array) -> "Links":
        return Links(*(values[which] for values in self))


VERTICAL = 0
LATERAL = 1  # each cell counts with its whole thickness
STAGGERED = 2  # both count with the thickness that they have in common


def _no_edges() -> Edges:
    return Edges(np.empty(0, int), np.empty(0, int), np.empty((0, 2, 2)))


@dataclass(frozen=True)
class Prisms:
    """A `Geometry`. Its methods take cells of `base` or of `grid`, and none is collective.

    It holds only what grows with the columns and the links. `layers` gives the cells of some unrefined columns.
    """

    base: Grid
    base_plan: Plan
    grid: Grid  # after refinement; without any, it is `base` itself
    plan: Plan  # after refinement
    layers: Callable[[Array], Layers]
    elevation_range: tuple[float, float]
    edges: Edges = field(default_factory=_no_edges)  # of `plan`. Their faces join cells of the same layer
    links: Links = field(default_factory=Links.none)  # between cells of `grid`

    @classmethod
    def unrefined(
        cls, plan: Plan, num_layers: int, layers: Callable[[Array], Layers], elevation_range: tuple[float, float]
    ) -> "Prisms":
        """Return the prisms of a plan, still without edges and links."""
        base = Grid([Block(tuple(np.arange(count + 1.0) for count in (len(plan), 1, num_layers)))])
        return cls(base, plan, base, plan, layers, elevation_range)

    @classmethod
    def from_arrays(cls, plan: Plan, levels: Array, natural: Array, top: Array, bottom: Array) -> "Prisms":
        """Rebuild a geometry from its refined `plan`, its `levels`, and the numbers and elevations of its active cells.

        An unrefined column that was split gets its area and centroid back, and the polygon of one of its parts.
        """
        count = int(plan.source[-1]) + 1
        areas = np.bincount(plan.source, plan.areas)
        first = np.searchsorted(plan.source, np.arange(count))
        centers = np.stack([np.bincount(plan.source, plan.areas * x) / areas for x in plan.centers.T], axis=1)
        rings = plan.polygons(first)
        whole = Plan(
            centers,
            areas,
            rings.points,
            rings.starts,
            np.arange(len(rings.owner)),
            np.arange(count),
            plan.is_placed[first],
        )
        level, column = np.divmod(natural, len(plan))
        cell = (plan.source[column], levels[level].astype(int))
        tops = np.full((count, round(levels[-1])), -np.inf)
        bottoms = np.full(tops.shape, np.inf)
        np.maximum.at(tops, cell, top)
        np.minimum.at(bottoms, cell, bottom)
        is_active = np.isfinite(tops)
        stored = Layers(np.where(is_active, tops, np.nan), np.where(is_active, bottoms, np.nan), 1 * is_active)
        unrefined = cls.unrefined(
            plan if len(plan) == count else whole,
            tops.shape[1],
            lambda columns: Layers(*(values[columns] for values in stored)),
            (float(bottom.min()), float(top.max())),
        )
        return unrefined.refined(plan, levels)

    def refined(self, plan: Plan, levels: Array) -> "Prisms":
        """Return the same prisms with a finer plan and finer `levels`. The edges and links are left as they are."""
        if len(plan) == len(self.base_plan) and len(levels) == self.base.shapes[0, 2] + 1:
            return self
        edges = (column_lines(plan.source), np.array([0.0, 1.0]), np.asarray(levels, float))
        return replace(self, grid=Grid([Block(edges)]), plan=plan)

    def within(self, parents: Array) -> "Prisms":
        """Return the same geometry for some unrefined columns only, which are sorted. It is fast, as it holds them."""
        held = self.layers(parents)
        return replace(self, layers=lambda columns: Layers(*(part[positions_in(parents, columns)] for part in held)))

    @property
    def is_boxes(self) -> bool:
        return False

    @cached_property
    def bounds(self) -> Array:
        boxes = self.base_plan.boxes if self.plan is self.base_plan else self.plan.boxes
        return np.c_[np.array([boxes[:, 0].min(axis=0), boxes[:, 1].max(axis=0)]), self.elevation_range]

    @property
    def levels(self) -> Array:
        """The third grid coordinate of the refined layers' tops, and of the last one's bottom."""
        return self.grid.blocks[0].edges[2]

    def columns(self, cells: Cells) -> Array:
        """Return each cell's column of `plan`. For a cell of `base` that was split, it is the one at its centre."""
        if cells.grid is self.grid:
            return cells.intervals[0]
        return self.grid.axes[0].place(cells.center(0))[0]

    def parents(self, cells: Cells) -> Cells:
        """Return the cell of `base` that each cell is or lies in."""
        if cells.grid is self.base:
            return cells
        return Cells(self.base, np.zeros(len(cells), int), cells.centers().T.astype(np.int64))

    def elevations(self, cells: Cells) -> tuple[Array, Array]:
        """Return the cells' tops and bottoms."""
        top, bottom, _ = self.of_parents(cells)
        if cells.grid is self.base:
            return top, bottom
        axis = cells.grid.axes[2]
        layer = np.floor(cells.center(2))
        fractions = (axis.low[cells.intervals[2]] - layer, axis.high[cells.intervals[2]] - layer)
        upper, lower = (top * (1 - fraction) + bottom * fraction for fraction in fractions)
        return upper, lower

    def of_parents(self, cells: Cells) -> Layers:
        """Return the top, the bottom and the presence of each cell's parent, each as (cells,)."""
        column, _, layer = self.parents(cells).intervals
        columns, position = np.unique(column, return_inverse=True)
        return Layers(*(values[position, layer] for values in self.layers(columns)))

    def areas(self, cells: Cells) -> Array:
        """Return the cells' areas on the map."""
        plan, columns = self._in_plan(cells)
        return plan.areas[columns]

    def volumes(self, cells: Cells) -> Array:
        """Return the cells' bulk volumes."""
        top, bottom = self.elevations(cells)
        return self.areas(cells) * (top - bottom)

    def centers(self, cells: Cells) -> Array:
        plan, columns = self._in_plan(cells)
        top, bottom = self.elevations(cells)
        return np.c_[plan.centers[columns], (top + bottom) / 2]

    def axes(self, cells: Cells) -> Array:
        """The first two are those of `Plan.frames`, and the third points down, as the layers count."""
        plan, columns = self._in_plan(cells)
        top, bottom = self.elevations(cells)
        axes = np.zeros((len(cells), 3, 3))
        axes[:, :2, :2] = plan.frames(columns)[1]
        axes[:, 2, 2] = bottom - top
        return axes

    def to_space(self, cells: Cells, points: Array) -> Array:
        fractions = divide(points - cells.centers(), cells.widths())
        return self.centers(cells) + np.einsum("ca,cax->cx", fractions, self.axes(cells))

    def to_grid(self, points: Array) -> Array:
        """A point keeps its elevation and its column of `plan`, but not its place within the column."""
        return prism_search.to_grid(self, points)

    def trace(self, segments: Array) -> tuple[Array, Array]:
        """The segments are cut at the faces of `grid`."""
        return prism_search.trace(self, segments)

    def _in_plan(self, cells: Cells) -> tuple[Plan, Array]:
        return (self.base_plan, cells.intervals[0]) if cells.grid is self.base else (self.plan, self.columns(cells))


def column_lines(source: Array) -> Array:
    """Return the first grid coordinate at which each refined column begins, and then the number of unrefined ones."""
    part = np.arange(len(source)) - np.searchsorted(source, source)
    return np.append(source + part / np.bincount(source)[source], source[-1] + 1.0)
