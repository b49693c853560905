"""Views of a grid of boxes, all of which are planes along its axes."""

from functools import cached_property

import numpy as np

from parev.arrays import Array
from parev.errors import CaseError
from parev.grid.block import AXES
from parev.grid.cells import Cells
from parev.pictures.scene import Scene
from parev.pictures.view import Features, View, Views


class BoxViews(Views):
    def __init__(self, scene: Scene) -> None:
        self._scene = scene

    @cached_property
    def focus(self) -> int:
        cells = self._scene.cells
        centers = cells.centers()
        wanted = self._scene.central_feature(centers.mean(axis=0))[-1].mean(axis=0)
        # Shifted slightly, so that a point on an edge finds the cell that it belongs to.
        return int(np.abs((centers - wanted) / cells.widths() - 1e-6).max(axis=1).argmin())

    def through_focus(self, axis: int) -> View:
        if self._scene.cells.grid.dimension == 2:
            return _Plane(self._scene, None, 0.0, "")
        return self.cut(axis, self._scene.cells[np.array([self.focus])].center(axis)[0])

    def cut(self, axis: int, position: float) -> View:
        return self.at_level(axis, position, f"{AXES[axis]} = {position:.8g} {self._scene.units.label('length')}")

    def at_level(self, axis: int, level: float, name: str) -> View:
        return _Plane(self._scene, axis, level, name)

    def on_map(self, points: Array) -> Array:
        return points[..., :2]

    def plan_widths(self, cells: Array) -> Array:
        return self._scene.cells[cells].widths()[:, :2]


def _outlined_boxes(scene: Scene) -> Array:
    """Return the blocks as written and their refined parts, as (boxes, 2, dimension)."""
    grid = scene.cells.grid
    base = scene.geometry.base
    first = Cells.numbered(grid, np.cumsum([0, *grid.shapes.prod(axis=1)[:-1]]))
    is_refined = (Cells.numbered(base, base.locate(first.centers())).widths() > 1.01 * first.widths()).any(axis=1)
    return np.r_[np.stack([base.lower, base.upper], axis=1), np.stack([grid.lower, grid.upper], axis=1)[is_refined]]


class _Plane(View):
    """The cells cut by the plane at `position` along the axis `normal`, or all cells of a 2-D grid."""

    def __init__(self, scene: Scene, normal: int | None, position: float, name: str) -> None:
        grid = scene.cells.grid
        self._scene = scene
        self._normal = normal
        self._axes = [axis for axis in range(grid.dimension) if axis != normal]
        self.name = name
        self.is_map = self._axes[1] != 2
        self.labels = (
            scene.label(AXES[self._axes[0]], "length"),
            scene.label("y" if self.is_map else scene.vertical, "length"),
        )
        self.cells = np.arange(len(scene.cells))
        boxes = _outlined_boxes(scene)
        if normal is not None:
            along = grid.axes[normal]
            top = grid.upper[:, normal].max()
            snapped = along.snap(np.array(position))
            level = np.nextafter(top, -np.inf) if snapped == top else snapped
            self.cells = np.flatnonzero(((along.low <= level) & (level < along.high))[scene.cells.intervals[normal]])
            boxes = boxes[(boxes[:, 0, normal] <= level) & (level < boxes[:, 1, normal])]
            if not len(self.cells):
                raise CaseError(f"the plane {name} cuts no active cell; choose one within the grid")
        self._outlines = self._rectangles(boxes[:, 0], boxes[:, 1])[:, [0, 1, 2, 3, 0]]

    @property
    def polygons(self) -> Array:
        cells = self._scene.cells[self.cells]
        return self._rectangles(cells.lower(), cells.upper())

    @property
    def limits(self) -> Array:
        return np.array([self._outlines.min(axis=(0, 1)), self._outlines.max(axis=(0, 1))])

    @cached_property
    def features(self) -> Features:
        scene = self._scene
        axes = self._axes
        return Features(
            self._outlines,
            [(name, segments[..., axes]) for name, segments in scene.wells if self._is_shown(segments)],
            [(name, at[axes]) for name, at in scene.probes if self._is_shown(at)],
            [ends[:, axes] for ends in scene.barriers if self._is_shown(ends) and (ends[0] == ends[1])[axes].any()],
        )

    def _rectangles(self, lower: Array, upper: Array) -> Array:
        left, bottom = lower[:, self._axes].T
        right, top = upper[:, self._axes].T
        return np.stack([[left, bottom], [right, bottom], [right, top], [left, top]]).transpose(2, 0, 1)

    @cached_property
    def _normal_range(self) -> tuple[float, float]:
        """The lowest and highest coordinates of the plane's cells along its normal."""
        cells = self._scene.cells[self.cells]
        return cells.lower()[:, self._normal].min(), cells.upper()[:, self._normal].max()

    def _is_shown(self, points: Array) -> bool:
        """Return whether to draw a feature. A map shows all features, and a section only those within its cells."""
        if self.is_map:
            return True
        low, high = self._normal_range
        along = points.reshape(-1, 3)[:, self._normal]
        return bool(along.max() >= low and along.min() <= high)
