"""The layers of a grid of prisms, and planes through it."""

from functools import cached_property

import numpy as np

from parev.arrays import Array, divide, sum_by
from parev.errors import CaseError
from parev.grid.block import AXES
from parev.grid.boxes import hull
from parev.grid.plan import Plan
from parev.grid.prisms import Prisms
from parev.pictures.corner_surfaces import on_map
from parev.pictures.scene import Scene
from parev.pictures.view import Features, View, Views

_MARGIN = 0.02  # around the cells, as a fraction of the picture
_FULL_ENOUGH = 0.5  # of the fullest layer


class PrismViews(Views):
    def __init__(self, scene: Scene, geometry: Prisms) -> None:
        self.scene = scene
        self.plan = geometry.plan
        self.columns = geometry.columns(scene.cells)
        self.top, self.bottom = geometry.elevations(scene.cells)
        self.centers = np.c_[self.plan.centers[self.columns], (self.top + self.bottom) / 2]
        self._geometry = geometry

    @cached_property
    def focus(self) -> int:
        middle = np.average(self.centers, axis=0, weights=self.plan.areas[self.columns])
        wanted = self.scene.central_feature(middle)[-1].mean(axis=0)
        apart = np.linalg.norm(self.centers[:, :2] - wanted[:2], axis=1)
        height = np.maximum(self.bottom - wanted[2], wanted[2] - self.top).clip(min=0)
        return int((apart + height).argmin())

    def through_focus(self, axis: int) -> View:
        if axis < 2:
            return self.cut(axis, self.centers[self.focus, axis])
        levels = self.scene.cells.center(2)
        areas = sum_by(self.scene.cells.intervals[2], self.plan.areas[self.columns], len(self._geometry.levels))
        level = levels[self.focus]
        if areas[self.scene.cells.intervals[2][self.focus]] < _FULL_ENOUGH * areas.max():
            level = self._geometry.levels[areas.argmax() : areas.argmax() + 2].mean()
        return self.at_level(2, level, self.scene.slice_name(2, int(level)))

    def cut(self, axis: int, position: float) -> View:
        name = f"{AXES[axis]} = {position:.6g} {self.scene.units.label('length')}"
        if axis < 2:
            return _Section(self, axis, position, name)
        position = np.nextafter(position, -np.inf) if position == self.top.max() else position
        return _Map(self, (self.bottom <= position) & (position < self.top), name)

    def at_level(self, axis: int, level: float, name: str) -> View:
        """Prisms have only layers."""
        own = np.searchsorted(self._geometry.levels, level, "right") - 1
        return _Map(self, self.scene.cells.intervals[2] == own, name)

    def on_map(self, points: Array) -> Array:
        return on_map(self.scene, points)

    def plan_widths(self, cells: Array) -> Array:
        return np.linalg.norm(self.plan.frames(self.columns[cells])[1], axis=2)


def outlines(plan: Plan, columns: Array) -> Array:
    """Return the polygons of some columns as (columns, points, 2). The shorter ones repeat their last point."""
    starts = plan.ring_starts[columns, None]
    sizes = plan.ring_starts[columns + 1, None] - starts
    return plan.vertices[plan.rings[starts + np.minimum(np.arange(sizes.max()), sizes - 1)]]


class _PrismView(View):
    def __init__(self, views: PrismViews, is_shown: Array, name: str) -> None:
        if not is_shown.any():
            raise CaseError(f"{name} meets no active cell; choose another within the grid")
        self._views = views
        self._scene = views.scene
        self.cells = np.flatnonzero(is_shown)
        self.name = name

    def _label(self, axis: str) -> str:
        return self._scene.label(axis if self._views.plan.is_placed.all() else f"schematic {axis}", "length")

    @cached_property
    def limits(self) -> Array:
        box = hull(self.polygons)
        return box + _MARGIN * np.outer([-1, 1], box[1] - box[0])


class _Map(_PrismView):
    """Some cells seen from above. Where columns overlap, the higher cell hides the lower."""

    def __init__(self, views: PrismViews, is_shown: Array, name: str) -> None:
        super().__init__(views, is_shown, name)
        self.is_map = True
        prefix = "map " if self._scene.description.get("map_axes") else ""
        self.labels = (self._label(prefix + "x"), self._label(prefix + "y"))
        if self._scene.description["connections"].get("listed"):
            self.cells = self._uppermost()
            if len(self.cells) < is_shown.sum():
                self.name += ", uppermost cells"

    def _uppermost(self) -> Array:
        """Return the cells whose centres no other covers, from the lowest up."""
        views = self._views
        elevation = np.full(len(views.plan), -np.inf)
        elevation[views.columns[self.cells]] = views.centers[self.cells, 2]
        cell, column, _ = views.plan.columns_at(views.centers[self.cells, :2])
        visible = np.delete(self.cells, cell[elevation[column] >= views.top[self.cells[cell]]])
        return visible[np.argsort(views.top[visible], kind="stable")]

    @cached_property
    def polygons(self) -> Array:
        return self._views.on_map(outlines(self._views.plan, self._views.columns[self.cells]))

    @cached_property
    def features(self) -> Features:
        flat = self._views.on_map
        return Features(
            np.empty((0, 2, 2)),
            [(name, flat(segments)) for name, segments in self._scene.wells],
            [(name, flat(at)) for name, at in self._scene.probes],
            [flat(ends) for ends in self._scene.barriers if (ends[0] == ends[1])[:2].any()],
        )


class _Section(_PrismView):
    """The upright plane at `position` along x or y, before any map rotation."""

    def __init__(self, views: PrismViews, normal: int, position: float, name: str) -> None:
        low, high = views.plan.boxes[views.columns, :, normal].T
        # A plane along faces shows the cells beyond it, or the last ones. Rounding must not decide that cell by cell.
        nudge = 1e-9 * (high.max() - low.min())
        self._position = position + (-nudge if abs(position - high.max()) <= nudge else nudge)
        self._normal = normal
        super().__init__(views, (low <= self._position) & (self._position < high), name)
        self.is_map = False
        self.labels = (self._label(AXES[1 - normal]), self._scene.label("elevation", "length"))

    @cached_property
    def polygons(self) -> Array:
        start = outlines(self._views.plan, self._views.columns[self.cells])
        end = np.roll(start, -1, axis=1)
        before = start[..., self._normal] - self._position
        after = end[..., self._normal] - self._position
        along = (start + divide(before, before - after)[..., None] * (end - start))[..., 1 - self._normal]
        is_cut = (before > 0) != (after > 0)
        left = along.min(axis=1, where=is_cut, initial=along.max())
        right = np.maximum(left, along.max(axis=1, where=is_cut, initial=-np.inf))
        top = self._views.top[self.cells]
        bottom = self._views.bottom[self.cells]
        return np.stack([[left, bottom], [right, bottom], [right, top], [left, top]]).transpose(2, 0, 1)

    @property
    def trace(self) -> Array:
        ends = np.full((2, 2), self._position)
        ends[:, 1 - self._normal] = hull(self.polygons)[:, 0]
        return self._views.on_map(ends)

    @cached_property
    def features(self) -> Features:
        axes = [1 - self._normal, 2]
        return Features(
            np.empty((0, 2, 2)),
            [(name, segments[..., axes]) for name, segments in self._scene.wells if self._is_near(segments)],
            [(name, at[axes]) for name, at in self._scene.probes if self._is_near(at)],
            [
                ends[:, axes]
                for ends in self._scene.barriers
                if ends[0, self._normal] <= self._position < ends[1, self._normal]
            ],
        )

    def _is_near(self, points: Array) -> bool:
        """Return whether some points lie on both sides of the plane, or any in a column that it cuts."""
        points = points.reshape(-1, 3)
        columns = self._views.plan.columns_at(points[:, :2])[1]
        is_crossed = points[:, self._normal].min() <= self._position <= points[:, self._normal].max()
        return bool(is_crossed or np.isin(columns, self._views.columns[self.cells]).any())
