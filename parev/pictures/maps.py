"""Maps and vertical sections of the grid's cells, with block outlines, wells, probes and barriers."""

from functools import cached_property
from typing import Any

import numpy as np
from matplotlib import patheffects
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import LogNorm, Normalize

from parev.arrays import Array
from parev.errors import CaseError
from parev.grid.block import AXES
from parev.pictures.scene import Scene
from parev.pictures.text import plain

_MAX_OUTLINED_CELLS = 12_000  # with more cells than this, their edges would hide their colours
_MAX_LABELS = 40
_LETTER_SIZE = np.array([0.025, 0.06])  # a letter's width and height, as fractions of the map's
# Candidate offsets of a label from its point, in label widths and heights, in order of preference.
_LABEL_OFFSETS = np.array([(side, line) for line in (0, -1, 1, -2) for side in (0, -1)])
_OUTLINE = [patheffects.withStroke(linewidth=2.5, foreground="white")]


def colour_scale(values: Array, name: str) -> Normalize:
    """Return a colour scale for the values: logarithmic for a widely varying permeability, and otherwise linear."""
    finite = values[np.isfinite(values)]
    low = finite.min() if len(finite) else 0
    high = finite.max() if len(finite) else 1
    positive = finite[finite > 0]
    if name.startswith(("permeability", "conductivity")) and low >= 0 and len(positive) and high > 20 * positive.min():
        return LogNorm(positive.min(), high, clip=True)
    margin = (0.05 * abs(high) or 1) if high - low <= 1e-12 * abs(high) else 0
    return Normalize(low - margin, high + margin)


class Plane:
    """The cells cut by the plane at `position` along the axis `normal`, or all cells of a 2-D grid.

    `position` is in the case's length unit. The attribute `cells` holds indices into the scene's cells.
    """

    def __init__(self, scene: Scene, normal: int | None = None, position: float = 0.0) -> None:
        self._scene = scene
        self._normal = normal
        grid = scene.cells.grid
        self._axes = [axis for axis in range(grid.dimension) if axis != normal]
        self.cells = np.arange(len(scene.cells))
        self._blocks = np.arange(len(grid.blocks))
        if normal is not None:
            along = grid.axes[normal]
            top = grid.upper[:, normal].max()
            self._position = position
            snapped = along.snap(np.array(position))
            level = np.nextafter(top, -np.inf) if snapped == top else snapped
            self.cells = np.flatnonzero(((along.low <= level) & (level < along.high))[scene.cells.intervals[normal]])
            self._blocks = np.flatnonzero((grid.lower[:, normal] <= level) & (level < grid.upper[:, normal]))
            if not len(self.cells):
                raise CaseError(f"the plane {self.name} cuts no active cell; choose one within the grid")

    @property
    def name(self) -> str:
        """The plane's equation, such as "z = 10 m". It is empty for a 2-D grid."""
        if self._normal is None:
            return ""
        return f"{AXES[self._normal]} = {self._position:.8g} {self._scene.units.label('length')}"

    def draw(self, ax: Any, values: Array, **options: Any) -> PolyCollection:
        """Draw the plane on the matplotlib axes `ax`, and return the collection of coloured cells.

        `values` has one entry for each of this plane's cells. `options` go to `PolyCollection`.
        """
        scene = self._scene
        cells = self._scene.cells[self.cells]
        grid = self._scene.cells.grid
        edges = (
            {"edgecolors": (0, 0, 0, 0.25), "linewidths": 0.2}
            if len(cells) <= _MAX_OUTLINED_CELLS
            else {"antialiased": False}
        )
        drawn = PolyCollection(
            self._rectangles(cells.lower(), cells.upper()), array=values, **{"rasterized": True, **edges, **options}
        )
        ax.add_collection(drawn)
        outlines = self._rectangles(grid.lower[self._blocks], grid.upper[self._blocks])
        ax.add_collection(PolyCollection(outlines, facecolors="none", edgecolors="black", linewidths=0.5))
        lower = outlines.min(axis=(0, 1))
        upper = outlines.max(axis=(0, 1))
        depth_down = self._axes[1] == 2
        ax.set_xlim(lower[0], upper[0])
        ax.set_ylim(*((upper[1], lower[1]) if depth_down else (lower[1], upper[1])))
        self._draw_features(ax)
        ax.set_xlabel(scene.label(AXES[self._axes[0]], "length"))
        ax.set_ylabel(scene.label("depth" if depth_down else "y", "length"))
        ax.ticklabel_format(useOffset=False, style="plain")
        ax.locator_params(nbins=5)
        if not depth_down and 0.2 < (upper - lower)[0] / (upper - lower)[1] < 5:
            ax.set_aspect("equal")
        return drawn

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
        if self._normal in (None, 2):
            return True
        low, high = self._normal_range
        along = points.reshape(-1, 3)[:, self._normal]
        return bool(along.max() >= low and along.min() <= high)

    def _draw_features(self, ax: Any) -> None:
        description = self._scene.description
        names = []
        for corners in map(np.array, description["barriers"]):
            if self._is_shown(corners) and (corners[0] == corners[1])[self._axes].any():
                ax.plot(*corners[:, self._axes].T, color="#d62728", linewidth=2)
        wells = [(well["name"], np.array(well["segments"])) for well in description["wells"]]
        wells = [(name, segments[:, :, self._axes]) for name, segments in wells if self._is_shown(segments)]
        if wells:
            paths = np.concatenate([segments for _, segments in wells])
            ax.add_collection(LineCollection(paths, colors="black", linewidths=1.3, path_effects=_OUTLINE))
        probes = [(probe["name"], np.array(probe["at"])) for probe in description["probes"]]
        points_by_marker = {"o": [(name, segments[0, 0]) for name, segments in wells]}
        points_by_marker["^"] = [(name, at[self._axes]) for name, at in probes if self._is_shown(at)]
        for marker, points in points_by_marker.items():
            if points:
                ax.plot(
                    *np.transpose([at for _, at in points]),
                    marker,
                    ms=4,
                    mfc="white",
                    mec="black",
                    clip_on=False,
                    zorder=5,
                )
            names += points
        if len(names) <= _MAX_LABELS:
            _draw_labels(ax, names)


def _draw_labels(ax: Any, names: list[tuple[str, Array]]) -> None:
    """Label each point, at the offset that best avoids other points, earlier labels and the map's border."""
    points = [ax.transLimits.transform(at) for _, at in names]
    occupied = [(point, point) for point in points]
    for (name, at), point in zip(names, points):
        size = _LETTER_SIZE * [len(name), 1]
        lower = point + _LABEL_OFFSETS * size
        upper = lower + size
        overlaps = sum(((lower + 1e-9 < high) & (low < upper - 1e-9)).all(axis=1) for low, high in occupied)
        best = np.argmin(2 * overlaps + ((lower < 0) | (upper > 1)).any(axis=1))
        occupied.append((lower[best], upper[best]))
        left, line = _LABEL_OFFSETS[best]
        style = {"ha": "right" if left else "left", "size": 8, "path_effects": _OUTLINE}
        offset = (-3 if left else 3, 3 + 11 * line)
        ax.annotate(plain(name), at, offset, textcoords="offset points", **style).set_in_layout(False)


def planes_through(scene: Scene, point: Array) -> list[Plane]:
    """Return the map through a point, shape (dimension,), followed in 3-D by the two vertical sections."""
    if len(point) == 2:
        return [Plane(scene)]
    return [Plane(scene, normal, point[normal]) for normal in (2, 1, 0)]


def draw_profile(scene: Scene, ax: Any, values: Array, name: str, **options: Any) -> None:
    """Plot a field on a 1-D grid, shape (cells,), against x, and mark the ends of the blocks."""
    centers = scene.cells.center(0)
    grid = scene.cells.grid
    order = np.argsort(centers)
    ax.plot(centers[order], values[order], **{"marker": "." if len(order) < 200 else "", **options})
    for end in np.unique([grid.lower, grid.upper]):
        ax.axvline(end, color="0.7", linewidth=0.6, zorder=0)
    ax.set(xlabel=scene.label("x", "length"), ylabel=scene.label(name))


def add_colour_bar(figure: Any, drawn: Any, axes: Any, label: str) -> None:
    """Add a labelled colour bar beside `axes` for the collection `drawn`."""
    bar = figure.colorbar(drawn, ax=axes, label=label, shrink=0.9)
    if not isinstance(drawn.norm, LogNorm):
        bar.ax.ticklabel_format(useOffset=False)


def draw_field(scene: Scene, values: Array, name: str, ax: Any, time: float | None, **options: Any) -> Any:
    """Draw a field, shape (cells,), on `ax`, or on new axes if that is None. Return the axes.

    In 3-D, one of the options x, y and z chooses the plane, and the default is the map through the scene's focus. The
    other options go to matplotlib.
    """
    dimension = scene.cells.grid.dimension
    cuts = [(AXES.index(axis), options.pop(axis)) for axis in AXES if axis in options]
    if len(cuts) > (dimension == 3):
        raise CaseError("give one of x=, y= and z= to choose a plane of a 3-D grid, and none for other grids")
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    titles = [] if time is None else [f"t = {time:g} {scene.units.label('time')}"]
    if dimension == 1:
        draw_profile(scene, ax, values, name, **options)
    else:
        plane = Plane(scene, *cuts[0]) if cuts else planes_through(scene, scene.focus())[0]
        values = values[plane.cells]
        limits = (options.pop("vmin", None), options.pop("vmax", None))
        drawn = plane.draw(ax, values, **{"norm": colour_scale(values, name), **options})
        drawn.set_clim(*limits)
        add_colour_bar(ax.figure, drawn, ax, scene.label(name))
        titles += [plane.name] if plane.name else []
    ax.set_title(", ".join(titles), size=10)
    return ax
