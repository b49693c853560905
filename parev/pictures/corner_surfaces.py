"""The layers and rows of a corner-point grid, and planes through it, as polygons of the true cells."""

from abc import abstractmethod
from functools import cached_property

import numpy as np

from parev.arrays import Array, divide, positions_in, sum_by
from parev.errors import CaseError
from parev.grid.block import AXES
from parev.grid.boxes import hull, touches
from parev.grid.cells import Cells
from parev.grid.corner_points import CornerPoints, batches
from parev.grid.sides import UNNAMED, Sides
from parev.pictures.scene import Scene
from parev.pictures.view import Features, View

_MARGIN = 0.02  # around the cells, as a fraction of the picture
_BEYOND = 0.501  # in widths from a cell's centre: just inside the next cell
_AROUND = ([0, 1, 1, 0], [0, 0, 1, 1])  # a quadrilateral's corners, by side along its two axes
_EDGES = np.array([(corner, corner + step) for step in (1, 2, 4) for corner in range(8) if not corner & step])


def on_map(scene: Scene, points: Array) -> Array:
    """Return the map coordinates (..., 2) of points in space, given the points of MAPAXES if there are any."""
    if not scene.description.get("map_axes"):
        return points[..., :2]
    on_y, origin, on_x = np.array(scene.description["map_axes"])
    axes = np.array([on_x, on_y]) - origin
    return origin + points[..., :2] @ (axes / np.linalg.norm(axes, axis=1, keepdims=True))


class _Surface(View):
    """What the views of corner points share. Each says how it cuts a cell, and faults and outlines follow from that."""

    def __init__(self, scene: Scene, geometry: CornerPoints, cells: Array, name: str, across: str) -> None:
        """`across` names the horizontal coordinate of a section, and is empty for a map."""
        if not len(cells):
            raise CaseError(f"{name} meets no active cell; choose another within the grid")
        self._scene = scene
        self._geometry = geometry
        self.cells = cells
        self.name = name
        self.is_map = not across
        prefix = "map " if scene.description.get("map_axes") else ""
        first, second = (across, scene.vertical) if across else (prefix + "x", prefix + "y")
        self.labels = (scene.label(first, "length"), scene.label(second, "length"))

    @abstractmethod
    def _shapes(self, cells: Cells, boxes: Array) -> Array:
        """Return the polygons in which it cuts a box of grid coordinates in each cell, and NaN where it misses one."""

    @abstractmethod
    def _shown(self, segments: Array) -> Array:
        """Return the parts of a well's segments that the view shows, as (n, 2, 2)."""

    @abstractmethod
    def _barrier(self, ends: Array) -> Array:
        """Return the line of a barrier as (points, 2), given its lower and upper corner. It may have no points."""

    @cached_property
    def polygons(self) -> Array:
        parts = [self._scene.cells[self.cells[part]] for part in batches(len(self.cells))]
        return np.concatenate([self._shapes(part, np.stack([part.lower(), part.upper()], axis=1)) for part in parts])

    @cached_property
    def limits(self) -> Array:
        features = self.features
        shapes = [
            self.polygons,
            *(lines for _, lines in features.wells),
            *(at[None, None] for _, at in features.probes),
        ]
        box = hull(np.array([hull(shape) for shape in shapes]))
        return box + _MARGIN * np.outer([-1, 1], box[1] - box[0])

    @cached_property
    def features(self) -> Features:
        scene = self._scene
        is_named = scene.faults.fault != UNNAMED
        wells = [(name, self._shown(segments)) for name, segments in scene.wells]
        probes = [(name, self._shown(np.array([[at, at]]))) for name, at in scene.probes]
        return Features(
            self._lines(self._outlines()),
            [(name, lines) for name, lines in wells if len(lines)],
            [(name, lines[0, 0]) for name, lines in probes if len(lines)],
            [line for ends in scene.description["barriers"] if len(line := self._barrier(np.array(ends)))],
            self._lines(scene.faults.sides[is_named]),
            self._lines(scene.faults.sides[~is_named]),
        )

    def _lines(self, sides: Sides) -> Array:
        """Return the lines in which the view cuts sides of cells."""
        sides = sides[positions_in(self.cells, sides.cell) >= 0]
        lines = self._shapes(self._scene.cells[sides.cell], sides.boxes(self._scene.cells))
        return lines[np.isfinite(lines).all(axis=(1, 2))]

    def _outlines(self) -> Sides:
        """Return the sides of its cells beyond which lies a coarser cell, or another block of the case."""
        cells = self._scene.cells[self.cells]
        grid = cells.grid
        index = cells.intervals.T - grid.first_interval[cells.block]
        at_end = np.stack([index == 0, index == grid.shapes[cells.block] - 1], axis=2)
        sides = Sides.numbered(np.flatnonzero(at_end))
        own = cells[sides.cell]
        step = (2 * sides.end[:, None] - 1) * (np.arange(3) == sides.axis[:, None])
        natural = grid.locate(own.centers() + _BEYOND * step * own.widths())
        beyond = Cells.numbered(grid, natural.clip(min=0))
        is_other_block = grid.parents[beyond.block] != grid.parents[own.block]
        is_coarser = (beyond.widths() > 1.01 * own.widths()).any(axis=1)
        is_split = (self._geometry.parents(own).widths() > 1.01 * own.widths()).any(axis=1)
        kept = (natural >= 0) & (is_other_block | (is_coarser & is_split))
        return Sides(self.cells[sides.cell], sides.axis, sides.end)[kept]


class _Slice(_Surface):
    """The cells at one `level` of a grid axis, each cut at that level."""

    def __init__(self, scene: Scene, geometry: CornerPoints, normal: int, level: float, name: str) -> None:
        self._normal = normal
        axis = scene.cells.grid.axes[normal]
        self._level = float(axis.snap(np.array(level)))
        is_cut = (axis.low <= self._level) & (self._level < axis.high)
        cells = np.flatnonzero(is_cut[scene.cells.intervals[normal]])
        super().__init__(scene, geometry, cells, name, "" if normal == 2 else "distance along the row")

    def _quadrilaterals(self, cells: Cells, boxes: Array) -> Array:
        """Return where the level cuts boxes, as (cells, 2, 2, 3) in space, and NaN for those that lie along it."""
        flat = boxes.copy()
        flat[:, :, self._normal] = self._level
        corners = self._geometry.corners(cells, flat).take(0, axis=1 + self._normal)
        corners[boxes[:, 0, self._normal] == boxes[:, 1, self._normal]] = np.nan
        return corners


class Layer(_Slice):
    """A layer seen from above."""

    def _shapes(self, cells: Cells, boxes: Array) -> Array:
        return on_map(self._scene, self._quadrilaterals(cells, boxes)[:, *_AROUND])

    def _shown(self, segments: Array) -> Array:
        return on_map(self._scene, segments)

    def _barrier(self, ends: Array) -> Array:
        return _barrier_on_map(self._scene, ends)


class Row(_Slice):
    """A row of columns, unrolled along the line through their middles. Pillars keep their lean along that line."""

    @property
    def trace(self) -> Array:
        return on_map(self._scene, self._path[1])

    @cached_property
    def _path(self) -> tuple[Array, Array]:
        """The grid coordinates along the row at which unrefined cells end, and the mean place there (n, 2)."""
        along = 1 - self._normal
        parents = self._geometry.parents(self._scene.cells[self.cells])
        boxes = np.stack([parents.lower(), parents.upper()], axis=1)
        places = self._quadrilaterals(parents, boxes).mean(axis=2).reshape(-1, 3)
        lines, line = np.unique(boxes[:, :, along].ravel(), return_inverse=True)
        totals = np.stack([sum_by(line, places[:, axis], len(lines)) for axis in (0, 1)], axis=1)
        return lines, totals / np.bincount(line)[:, None]

    def _unrolled(self, points: Array, coordinates: Array) -> Array:
        """Return the distance and the depth (..., 2) of points in space, given their grid coordinates along the row."""
        lines, places = self._path
        distances = np.append(0, np.cumsum(np.linalg.norm(np.diff(places, axis=0), axis=1)))
        tangents = np.gradient(places, axis=0)
        tangents = divide(tangents, np.linalg.norm(tangents, axis=1, keepdims=True))
        distance = np.interp(coordinates, lines, distances)
        for axis in (0, 1):
            offset = points[..., axis] - np.interp(coordinates, lines, places[:, axis])
            distance = distance + offset * np.interp(coordinates, lines, tangents[:, axis])
        return np.stack([distance, points[..., 2]], axis=-1)

    def _shapes(self, cells: Cells, boxes: Array) -> Array:
        return self._unrolled(self._quadrilaterals(cells, boxes), boxes[:, :, 1 - self._normal, None])[:, *_AROUND]

    @cached_property
    def _band(self) -> tuple[Array, Array]:
        """The range of the unrefined row in grid coordinates across it, and a box in plan around each column."""
        parents = self._geometry.parents(self._scene.cells[self.cells])
        band = np.array([parents.lower()[:, self._normal].min(), parents.upper()[:, self._normal].max()])
        return band, self._geometry.pillars.boxes[np.unique(self._geometry.pillars.columns(parents))]

    def _shown(self, segments: Array) -> Array:
        (low, high), columns = self._band
        if not touches(hull(segments[..., :2]), columns).any():
            return np.empty((0, 2, 2))
        pieces, coordinates = self._geometry.trace(segments)
        across = coordinates[:, :, self._normal].mean(axis=1)
        return self._unrolled(pieces, coordinates[:, :, 1 - self._normal])[(low <= across) & (across < high)]

    def _barrier(self, ends: Array) -> Array:
        lines, places = self._path
        flat = int((ends[0] == ends[1]).argmax())
        if flat == 2:
            is_under = touches(np.stack([places, places], axis=1), ends[:, :2])
            return self._unrolled(np.c_[places, np.full(len(places), ends[0, 2])], lines)[is_under]
        beyond = places[:, flat] - ends[0, flat]
        for n in np.flatnonzero(np.diff(beyond < 0))[:1]:
            share = beyond[n] / (beyond[n] - beyond[n + 1])
            place = places[n] + share * (places[n + 1] - places[n])
            if ends[0, 1 - flat] <= place[1 - flat] <= ends[1, 1 - flat]:
                points = np.c_[np.array([place, place]), ends[:, 2]]
                return self._unrolled(points, np.full(2, lines[n] + share * (lines[n + 1] - lines[n])))
        return np.empty((0, 2))


class Cut(_Surface):
    """The plane at `position` along the axis `normal` of space, before any map rotation."""

    def __init__(self, scene: Scene, geometry: CornerPoints, normal: int, position: float) -> None:
        self._normal = normal
        along = (geometry.corners(scene.cells[part])[..., normal].reshape(-1, 8) for part in batches(len(scene.cells)))
        low, high = np.concatenate([[values.min(axis=1), values.max(axis=1)] for values in along], axis=1)
        # A plane along faces shows the cells beyond it, or the last ones. Rounding must not decide that cell by cell.
        nudge = 1e-9 * (high.max() - low.min())
        self._position = position + (-nudge if abs(position - high.max()) <= nudge else nudge)
        cells = np.flatnonzero((low <= self._position) & (self._position < high))
        name = f"{AXES[normal]} = {position:.8g} {scene.units.label('length')}"
        super().__init__(scene, geometry, cells, name, "" if normal == 2 else AXES[1 - normal])
        self._range = np.array([low[cells], high[cells]]).mean(axis=1)

    def _flat(self, points: Array) -> Array:
        return on_map(self._scene, points) if self.is_map else points[..., [1 - self._normal, 2]]

    def _shapes(self, cells: Cells, boxes: Array) -> Array:
        """Join the points at which the plane cuts the edges, in the order of their angles around their middle."""
        start, end = self._geometry.corners(cells, boxes).reshape(-1, 8, 3)[:, _EDGES].transpose(2, 0, 1, 3)
        before = start[..., self._normal] - self._position
        after = end[..., self._normal] - self._position
        is_cut = (before > 0) != (after > 0)
        points = self._flat(start + divide(before, before - after)[..., None] * (end - start))
        count = is_cut.sum(axis=1, keepdims=True)
        offsets = points - divide((points * is_cut[..., None]).sum(axis=1), count)[:, None]
        order = np.argsort(np.where(is_cut, np.arctan2(offsets[..., 1], offsets[..., 0]), np.inf), axis=1)
        order = np.take_along_axis(order, np.minimum(np.arange(len(_EDGES)), count - 1), axis=1)
        return np.where(count[..., None] > 0, np.take_along_axis(points, order[..., None], axis=1), np.nan)

    def _shown(self, segments: Array) -> Array:
        along = segments[..., self._normal]
        is_near = self.is_map or (along.max() >= self._range[0] and along.min() <= self._range[1])
        return self._flat(segments if is_near else segments[:0])

    def _barrier(self, ends: Array) -> Array:
        if self.is_map:
            return _barrier_on_map(self._scene, ends)
        is_cut = ends[0, self._normal] <= self._position < ends[1, self._normal]
        return self._flat(ends if is_cut else ends[:0])


def _barrier_on_map(scene: Scene, ends: Array) -> Array:
    is_upright = (ends[0] == ends[1])[:2].any()
    return on_map(scene, ends if is_upright else ends[:0])
