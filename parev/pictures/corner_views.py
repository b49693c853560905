"""Chooses the views of a corner-point grid."""

from functools import cached_property

import numpy as np

from parev.arrays import Array, sum_by
from parev.grid.corner_points import CornerPoints
from parev.pictures.corner_surfaces import Cut, Layer, Row, on_map
from parev.pictures.scene import Scene
from parev.pictures.view import View, Views

_SAMPLE = 20_000  # cells, which are enough to find the middle of the grid
_NEARLY_AS_FULL = 0.9
_FULL_ENOUGH = 0.5  # of the fullest layer


class CornerViews(Views):
    def __init__(self, scene: Scene, geometry: CornerPoints) -> None:
        self._scene = scene
        self._geometry = geometry

    @cached_property
    def focus(self) -> int:
        """Of the well's cells it is the middle one of those whose layers have the most active cells."""
        scene = self._scene
        sample = np.unique(np.random.default_rng(0).integers(len(scene.cells), size=_SAMPLE))
        centers = self._geometry.centers(scene.cells[sample])
        segments = scene.central_feature(np.average(centers, axis=0, weights=scene.cells[sample].volumes()))
        points = np.linspace(segments[:, 0], segments[:, 1], 2 * 8 + 1, axis=1)[:, 1::2].reshape(-1, 3)
        cells = scene.find(self._geometry.to_grid(points))
        cells = cells[cells >= 0]
        if not len(cells):
            return int(sample[np.linalg.norm(centers - points.mean(axis=0), axis=1).argmin()])
        areas = self._layer_areas[self._index(cells, 2)]
        cells = cells[areas >= _NEARLY_AS_FULL * areas.max()]
        return int(cells[len(cells) // 2])

    def through_focus(self, axis: int) -> View:
        focus = np.array([self.focus])
        index = self._index(focus, axis)[0]
        level = self._scene.cells[focus].center(axis)[0]
        if axis == 2 and self._layer_areas[index] < _FULL_ENOUGH * self._layer_areas.max():
            index = self._layer_areas.argmax()
            level = self._geometry.base.axes[2].lines[index : index + 2].mean()
        return self.at_level(axis, level, self._scene.slice_name(axis, index))

    def cut(self, axis: int, position: float) -> View:
        return Cut(self._scene, self._geometry, axis, position)

    def at_level(self, axis: int, level: float, name: str) -> View:
        return (Layer if axis == 2 else Row)(self._scene, self._geometry, axis, level, name)

    def on_map(self, points: Array) -> Array:
        return on_map(self._scene, points)

    def plan_widths(self, cells: Array) -> Array:
        return np.linalg.norm(self._geometry.axes(self._scene.cells[cells])[:, :2], axis=2)

    def _index(self, cells: Array | slice, axis: int) -> Array:
        """Return the unrefined layer or row that each cell is in, from 0."""
        return np.searchsorted(self._geometry.base.axes[axis].lines, self._scene.cells[cells].center(axis)) - 1

    @cached_property
    def _layer_areas(self) -> Array:
        """The active area of each unrefined layer, in grid coordinates."""
        thickness = np.diff(self._geometry.base.axes[2].lines)
        return sum_by(self._index(slice(None), 2), self._scene.cells.volumes(), len(thickness)) / thickness
