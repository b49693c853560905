"""Maps and sections on the true cells, with block outlines, wells, probes and barriers."""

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

_EDGES_UP_TO = 12_000  # cells; beyond this their edges would hide their colours
_MOST_NAMES = 40
_LETTER_SHARE = np.array([0.025, 0.06])  # of a map's width and height, that a letter takes
_PLACES = np.array([(side, line) for line in (0, -1, 1, -2) for side in (0, -1)])  # from a point, in names; best first
_OUTLINE = [patheffects.withStroke(linewidth=2.5, foreground="white")]


def colour_scale(values: Array, name: str) -> Normalize:
    """Logarithmic for a permeability that spans decades."""
    finite = values[np.isfinite(values)]
    low, high, positive = (finite.min(), finite.max(), finite[finite > 0]) if len(finite) else (0, 1, finite)
    if name.startswith(("permeability", "conductivity")) and low >= 0 and len(positive) and high > 20 * positive.min():
        return LogNorm(positive.min(), high, clip=True)
    margin = (0.05 * abs(high) or 1) if high - low <= 1e-12 * abs(high) else 0
    return Normalize(low - margin, high + margin)


class Plane:
    """The cells that one plane cuts, or all of a 2-D grid."""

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
            level = np.nextafter(top, -np.inf) if (snapped := along.snap(np.array(position))) == top else snapped
            self.cells = np.flatnonzero(((along.low <= level) & (level < along.high))[scene.cells.intervals[normal]])
            self._blocks = np.flatnonzero((grid.lower[:, normal] <= level) & (level < grid.upper[:, normal]))
            if not len(self.cells):
                raise CaseError(f"the plane {self.name} cuts no active cell; choose one within the grid")

    @property
    def name(self) -> str:
        if self._normal is None:
            return ""
        return f"{AXES[self._normal]} = {self._position:.8g} {self._scene.units.label('length')}"

    def draw(self, ax: Any, values: Array, **options: Any) -> PolyCollection:
        """`values` are those of this plane's cells."""
        scene = self._scene
        cells = self._scene.cells[self.cells]
        grid = self._scene.cells.grid
        edges = (
            {"edgecolors": (0, 0, 0, 0.25), "linewidths": 0.2} if len(cells) <= _EDGES_UP_TO else {"antialiased": False}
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
        (left, bottom) = lower[:, self._axes].T
        (right, top) = upper[:, self._axes].T
        return np.stack([[left, bottom], [right, bottom], [right, top], [left, top]]).transpose(2, 0, 1)

    @cached_property
    def _reach(self) -> tuple[float, float]:
        """How far a section's cells extend to either side of it."""
        cells = self._scene.cells[self.cells]
        return cells.lower()[:, self._normal].min(), cells.upper()[:, self._normal].max()

    def _is_shown(self, points: Array) -> bool:
        """A map shows everything from above; a section, only what reaches its own cells."""
        if self._normal in (None, 2):
            return True
        (low, high) = self._reach
        along = points.reshape(-1, 3)[:, self._normal]
        return bool(along.max() >= low and along.min() <= high)

    def _draw_features(self, ax: Any) -> None:
        about = self._scene.description
        names = []
        for corners in map(np.array, about["barriers"]):
            if self._is_shown(corners) and (corners[0] == corners[1])[self._axes].any():
                ax.plot(*corners[:, self._axes].T, color="#d62728", linewidth=2)
        wells = [(well["name"], np.array(well["segments"])) for well in about["wells"]]
        wells = [(name, segments[:, :, self._axes]) for name, segments in wells if self._is_shown(segments)]
        if wells:
            paths = np.concatenate([segments for _, segments in wells])
            ax.add_collection(LineCollection(paths, colors="black", linewidths=1.3, path_effects=_OUTLINE))
        probes = [(probe["name"], np.array(probe["at"])) for probe in about["probes"]]
        heads = {"o": [(name, segments[0, 0]) for name, segments in wells]}
        heads["^"] = [(name, at[self._axes]) for name, at in probes if self._is_shown(at)]
        for marker, points in heads.items():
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
        if len(names) <= _MOST_NAMES:
            _write_names(ax, names)


def _write_names(ax: Any, names: list[tuple[str, Array]]) -> None:
    """Each at the first place beside its point that is on the map and covers no point or earlier name."""
    points = [ax.transLimits.transform(at) for _, at in names]
    taken = [(point, point) for point in points]
    for (name, at), point in zip(names, points):
        size = _LETTER_SHARE * [len(name), 1]
        lower = point + _PLACES * size
        upper = lower + size
        clashes = sum(((lower + 1e-9 < high) & (low < upper - 1e-9)).all(axis=1) for low, high in taken)
        best = np.argmin(2 * clashes + ((lower < 0) | (upper > 1)).any(axis=1))
        taken.append((lower[best], upper[best]))
        left, line = _PLACES[best]
        style = {"ha": "right" if left else "left", "size": 8, "path_effects": _OUTLINE}
        offset = -3 if left else 3, 3 + 11 * line
        ax.annotate(plain(name), at, offset, textcoords="offset points", **style).set_in_layout(False)


def planes_through(scene: Scene, point: Array) -> list[Plane]:
    """A map and, in 3-D, two sections."""
    if len(point) == 2:
        return [Plane(scene)]
    return [Plane(scene, normal, point[normal]) for normal in (2, 1, 0)]


def draw_profile(scene: Scene, ax: Any, values: Array, name: str, **options: Any) -> None:
    """A field on a 1-D grid, with the blocks' ends marked."""
    centers = scene.cells.center(0)
    grid = scene.cells.grid
    order = np.argsort(centers)
    ax.plot(centers[order], values[order], **{"marker": "." if len(order) < 200 else "", **options})
    for end in np.unique([grid.lower, grid.upper]):
        ax.axvline(end, color="0.7", linewidth=0.6, zorder=0)
    ax.set(xlabel=scene.label("x", "length"), ylabel=scene.label(name))


def add_colour_bar(figure: Any, drawn: Any, axes: Any, label: str) -> None:
    bar = figure.colorbar(drawn, ax=axes, label=label, shrink=0.9)
    if not isinstance(drawn.norm, LogNorm):
        bar.ax.ticklabel_format(useOffset=False)


def draw_field(scene: Scene, values: Array, name: str, ax: Any, time: float | None, **options: Any) -> Any:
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
