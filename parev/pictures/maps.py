"""Maps and vertical sections of the grid's cells, with outlines, faults, wells, probes and barriers."""

from typing import Any

import numpy as np
from matplotlib import patheffects
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import LogNorm, Normalize

from parev.arrays import Array
from parev.pictures.choice import VIEW_OPTIONS, chosen_view
from parev.pictures.groundwater import add_key, draw_contours, draw_stresses, draw_water_table
from parev.pictures.scene import HEADS, Scene
from parev.pictures.text import plain
from parev.pictures.view import Features, View

_MAX_OUTLINED_CELLS = 12_000  # with more cells than this, their edges would hide their colours
_FEW_CELLS = 1000
_MAX_LABELS = 40
_LONG_NUMBER = 1e5  # from here on, the labels of ticks do not fit side by side
_FAULT_COLOUR = "#d62728"
_LETTER_SIZE = np.array([0.025, 0.06])  # a letter's width and height, as fractions of the map's
# Candidate offsets of a label from its point, in label widths and heights, in order of preference.
_LABEL_OFFSETS = np.array([(side, line) for line in (0, -1, 1, -2) for side in (0, -1)])
_OUTLINE = [patheffects.withStroke(linewidth=2.5, foreground="white")]


def colour_scale(values: Array, name: str) -> Normalize:
    """Return a colour scale for the values: logarithmic for widely varying permeabilities or times."""
    finite = values[np.isfinite(values)]
    low = finite.min() if len(finite) else 0
    high = finite.max() if len(finite) else 1
    positive = finite[finite > 0]
    if (
        name.startswith(("permeability", "conductivity", "cell_width"))
        and low >= 0
        and len(positive)
        and high > 20 * positive.min()
    ):
        return LogNorm(positive.min(), high, clip=True)
    if "time_of_flight" in name and len(positive) and high > 20 * positive.min():
        return LogNorm(*np.percentile(positive, [0.5, 99]) * [0.99, 1.01], clip=True)
    if name in ("sensitivity", "error_share") and len(positive):
        return LogNorm(max(np.percentile(positive, 20), 1e-8 * high) * 0.99, high, clip=True)
    if name.startswith("multiplier:") and len(positive):
        reach = max(high, 1 / positive.min(), 1.01)
        return LogNorm(1 / reach, reach)
    margin = (0.05 * abs(high) or 1) if high - low <= 1e-12 * abs(high) else 0
    return Normalize(low - margin, high + margin)


def wet_only(values: Array, name: str, saturation: Array | None) -> Array:
    """Return a field with NaN in dry cells, if it is one that those lack."""
    is_of_water = name in HEADS or name.startswith("concentration:") or "time_of_flight" in name
    return np.where(saturation > 0, values, np.nan) if saturation is not None and is_of_water else values


def draw_view(
    scene: Scene, view: View, ax: Any, values: Array, name: str, saturation: Array | None, **options: Any
) -> PolyCollection:
    """Draw a view of a field on the matplotlib axes `ax`, and return the collection of coloured cells.

    `values`, and `saturation` if the water table is to be shown, cover the scene. `options` go to `PolyCollection`.
    """
    values = values[view.cells]
    is_outlined = len(values) <= _MAX_OUTLINED_CELLS
    weight = 1.0 if len(values) <= _FEW_CELLS else 0.6
    edges = {"edgecolors": (0, 0, 0, 0.25), "linewidths": weight / 3} if is_outlined else {"antialiased": False}
    drawn = PolyCollection(view.polygons, array=values, **{"rasterized": True, **edges, **options})
    ax.add_collection(drawn, autolim=False)
    lower, upper = view.limits
    ax.set_xlim(lower[0], upper[0])
    ax.set_ylim(*((lower[1], upper[1]) if view.is_map or scene.is_z_up else (upper[1], lower[1])))
    if saturation is not None:
        draw_water_table(view, ax, saturation[view.cells])
    draw_stresses(scene, view, ax)
    _draw_features(ax, view.features, weight)
    ax.set_xlabel(view.labels[0])
    ax.set_ylabel(view.labels[1])
    ax.ticklabel_format(useOffset=False, style="plain")
    ax.locator_params(nbins=5)
    if np.abs(view.limits[:, 0]).max() >= _LONG_NUMBER:
        ax.tick_params(axis="x", labelrotation=30)
    if view.is_map and 0.2 < (upper - lower)[0] / (upper - lower)[1] < 5:
        ax.set_aspect("equal")
    if view.is_map and scene.is_linear and name in HEADS:
        draw_contours(view, ax, values, drawn)
    return drawn


def _draw_features(ax: Any, features: Features, weight: float) -> None:
    """`weight` scales the lines of faults, which must not hide small cells."""
    styles: list[tuple[Array | None, dict[str, Any]]] = [
        (features.outlines, {"colors": "black", "linewidths": 0.5}),
        (features.throws, {"colors": _FAULT_COLOUR, "linewidths": 0.6 * weight, "label": "throw"}),
        (features.faults, {"colors": _FAULT_COLOUR, "linewidths": 1.2 * weight, "label": "faults"}),
    ]
    for lines, style in styles:
        if lines is not None and len(lines):
            ax.add_collection(LineCollection(list(lines), capstyle="round", joinstyle="round", **style), autolim=False)
    for line in features.barriers:
        ax.plot(*line.T, color=_FAULT_COLOUR, linewidth=2)
    if features.wells:
        paths = [line for _, lines in features.wells for line in lines]
        # The white rim goes under all pieces at once, or it would cut a well that is in many.
        ax.add_collection(LineCollection(paths, colors="white", linewidths=2.5, zorder=3))
        ax.add_collection(LineCollection(paths, colors="black", linewidths=1.3, zorder=3, label="wells"))
    heads = [(name, lines[0, 0]) for name, lines in features.wells]
    for marker, points in (("o", heads), ("^", features.probes)):
        if points:
            places = np.transpose([at for _, at in points])
            ax.plot(*places, marker, ms=4, mfc="white", mec="black", clip_on=False, zorder=5)
    if len(names := heads + features.probes) <= _MAX_LABELS:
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
        ax.annotate(plain(name), at, offset, textcoords="offset points", zorder=6, **style).set_in_layout(False)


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


def draw_field(
    scene: Scene, values: Array, name: str, ax: Any, time: float | None, saturation: Array | None, **options: Any
) -> Any:
    """Draw a field, shape (cells,), on `ax`, or on new axes if that is None. Return the axes.

    In 3-D, one of `VIEW_OPTIONS` chooses the view, and the default is the map through the scene's focus. The other
    options go to matplotlib.
    """
    view = chosen_view(scene, {key: options.pop(key) for key in VIEW_OPTIONS if key in options})
    own_figure = None
    if ax is None:
        from matplotlib import pyplot

        own_figure, ax = pyplot.subplots(layout="constrained")
    values = wet_only(values, name, saturation)
    titles = [] if time is None else [f"t = {time:g} {scene.units.label('time')}"]
    if view is None:
        draw_profile(scene, ax, values, name, **options)
    else:
        limits = (options.pop("vmin", None), options.pop("vmax", None))
        options = {"norm": colour_scale(values[view.cells], name), **options}
        drawn = draw_view(scene, view, ax, values, name, saturation, **options)
        add_key([ax], own_figure)
        drawn.set_clim(*limits)
        add_colour_bar(ax.figure, drawn, ax, scene.label(name))
        titles += [view.name] if view.name else []
    ax.set_title(", ".join(titles), size=10)
    return ax
