"""What a picture of an aquifer has besides its cells: dry cells, the water table, contours, and rivers and the like."""

from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from parev.arrays import Array
from parev.pictures.contours import label_contours, radii_of, triangles_between
from parev.pictures.corner_surfaces import on_map
from parev.pictures.legends import legend_outside
from parev.pictures.scene import Scene
from parev.pictures.view import View

_DRY_COLOUR = "0.86"
_LINE_STYLES: dict[str, dict[str, Any]] = {
    "water table": {"color": "#0b4fd6", "linewidth": 1.6, "zorder": 2.5},
    "barrier": {"color": "black", "linewidth": 2.0, "zorder": 2.8},
}
_STRESS_COLOURS = {
    "general_head": "#9b4dff",
    "drain": "#ff9d2e",
    "river": "#45d0ff",
    "fixed_head": "#ffa3d7",
    "pumping": "#e8232a",
}
_MARK_SIZE = 0.5  # of its cell
_AREAL = 0.4  # a stress in a greater share of the cells of a map is not drawn, since it would hide them
_LUMINANCE = np.array([0.3, 0.6, 0.1])  # of red, green and blue


def draw_water_table(view: View, ax: Any, saturation: Array) -> None:
    """Grey out what is dry, and draw the water table in a section. `saturation` is that of the view's cells."""
    is_shown = saturation <= 0 if view.is_map else saturation < 1
    polygons = view.polygons[is_shown].copy()
    share = saturation[is_shown]
    if not len(share):
        return
    if not view.is_map:
        x, z = polygons.transpose(2, 0, 1)
        is_left = x <= x.mean(axis=1, keepdims=True)
        bottom = sum(z.min(axis=1, where=side, initial=z.max()) for side in (is_left, ~is_left)) / 2
        top = sum(z.max(axis=1, where=side, initial=z.min()) for side in (is_left, ~is_left)) / 2
        level = bottom + share * (top - bottom)
        z[share > 0] = np.maximum(z, level[:, None])[share > 0]
        lines = np.array([[x.min(axis=1), level], [x.max(axis=1), level]]).transpose(2, 0, 1)[share > 0]
        ax.add_collection(
            LineCollection(list(lines), label="water table", **_LINE_STYLES["water table"]), autolim=False
        )
    edges: dict[str, Any] = {"edgecolors": "0.7", "linewidths": 0.3 * (len(view.cells) < 12_000), "rasterized": True}
    ax.add_collection(PolyCollection(polygons, facecolors=_DRY_COLOUR, label="dry", **edges), autolim=False)


def draw_contours(view: View, ax: Any, values: Array, drawn: PolyCollection) -> None:
    """Draw labelled contours on a map, between the centres of neighbouring cells that have a value and are `drawn`."""
    known = np.isfinite(values)
    mesh = triangles_between(view.polygons[known])
    if not mesh or np.ptp(values[known]) <= 1e-7 * np.abs(values[known]).max():
        return
    values = values[known]
    _, radii = radii_of(view.polygons[known])
    # A cone of depression is narrow, and must not take most of the levels.
    by_value = np.argsort(values)
    area = np.cumsum(radii[by_value] ** 2)
    low, high = np.interp([0.01, 0.99], area / area[-1], values[by_value])
    if high - low < 0.1 * np.ptp(values):
        low, high = np.percentile(values, [0, 100])
    levels = np.asarray(ticker.MaxNLocator(9, steps=[1, 2, 5, 10]).tick_values(low, high))
    levels = levels[(values.min() < levels) & (levels < values.max())]
    if not len(levels):
        return
    colours = ["0.15" if brightness > 0.6 else "white" for brightness in drawn.to_rgba(levels)[:, :3] @ _LUMINANCE]
    limits = {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()}
    contours = ax.tricontour(mesh, values, levels, colors=colours, linewidths=0.7, linestyles="solid")
    ax.set(**limits)
    label_contours(ax, contours, view.limits)


def draw_stresses(scene: Scene, view: View, ax: Any) -> None:
    """Mark the cells of rivers, drains and so on. A map has dots for those in other layers, and shows barriers."""
    if view.is_map and (walls := scene.description.get("walls")):
        lines = list(on_map(scene, np.array(walls)))
        ax.add_collection(LineCollection(lines, label="barrier", **_LINE_STYLES["barrier"]), autolim=False)
    for key, colour in _STRESS_COLOURS.items():
        if key not in scene.stresses:
            continue
        is_marked = scene.stresses[key][view.cells]
        label = key.replace("_", " ")
        others = np.setdiff1d(np.flatnonzero(scene.stresses[key]), view.cells) if view.is_map else np.empty(0, int)
        dots = (
            np.unique(on_map(scene, scene.geometry.centers(scene.cells[others])), axis=0)
            if len(others)
            else np.empty((0, 2))
        )
        if max(is_marked.sum(), len(dots)) > _AREAL * len(view.cells):
            continue
        if len(dots):
            size = 4.5 if key == "pumping" else 2.8
            ax.plot(*dots.T, "o", ms=size, color=colour, mew=0, label=label, zorder=2.6, scalex=False, scaley=False)
        if is_marked.any():
            polygons = view.polygons[is_marked]
            centers = (polygons.min(axis=1, keepdims=True) + polygons.max(axis=1, keepdims=True)) / 2
            marks = centers + _MARK_SIZE * (polygons - centers)
            style: dict[str, Any] = {"color": colour, "linewidths": 2.0 if key == "pumping" else 0.6, "zorder": 2.7}
            ax.add_collection(PolyCollection(marks, label=label, **style), autolim=False)


def add_key(axes: Any, figure: Any = None) -> None:
    """Add a legend for what this module has drawn on some axes: below their `figure`, or else in the first."""
    drawn = {artist.get_label() for ax in axes for artist in (*ax.collections, *ax.lines)}
    colours = {key.replace("_", " "): colour for key, colour in _STRESS_COLOURS.items()} | {"dry": _DRY_COLOUR}
    handles: list[Any] = [Patch(fc=colour, ec="0.4", lw=0.5, label=name) for name, colour in colours.items()]
    handles += [Line2D([], [], label=name, **style) for name, style in _LINE_STYLES.items()]
    if handles := [handle for handle in handles if handle.get_label() in drawn]:
        style = {"handlelength": 1.2, "columnspacing": 1.2}
        if figure:
            legend_outside(figure, "bottom", handles, [own.get_label() for own in handles], ncols=len(handles), **style)
        else:
            axes[0].legend(handles=handles, loc="upper right", fontsize=8, **style)
