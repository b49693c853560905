"""Pictures of where the water goes: capture zones with their travel times, and the allocation."""

from collections.abc import Collection, Mapping

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from parev.arrays import Array
from parev.pictures.contours import label_contours, triangles_between
from parev.pictures.legends import legend_outside
from parev.pictures.maps import draw_view
from parev.pictures.scene import Scene
from parev.pictures.text import plain
from parev.pictures.view import View

_COLOURS = [colormaps["tab20"](n) for n in (1, 3, 5, 7, 9, 11, 13, 17, 19, 15, 0, 2, 4, 6, 8, 10, 12, 16)]
_LEVELS = 5
_MAX_BARS = 30


def zone_figure(scene: Scene, view: View, zones: Mapping[str, tuple[Array, Array]], timed: Collection[str]) -> Figure:
    """Return a map on which each cell has the colour of its largest share.

    `zones` has each name's shares and travel times in all cells. The zones of `timed` get contours of their times.
    """
    figure = Figure((9, 6), layout="constrained")
    ax = figure.subplots()
    shares, times = (np.array(part) for part in zip(*zones.values()))
    winner = shares.argmax(axis=0)
    is_claimed = shares.max(axis=0) > np.maximum(1 - shares.sum(axis=0), 1e-3)
    colours = {"cmap": ListedColormap(_COLOURS), "norm": Normalize(-0.5, len(_COLOURS) - 0.5)}
    draw_view(scene, view, ax, np.where(is_claimed, winner, np.nan), "", None, **colours)
    is_timed = is_claimed & np.isin(list(zones), list(timed))[winner]
    time = np.where(is_timed, np.take_along_axis(times, winner[None], axis=0)[0], np.nan)[view.cells]
    known = np.isfinite(time) & (time > 0)
    if mesh := triangles_between(view.polygons[known]):
        levels = _round_times(time[known], np.ptp(view.polygons[known], axis=1).prod(axis=1))
        limits = {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()}
        contours = ax.tricontour(mesh, time[known], levels, colors="0.1", linewidths=0.8)
        ax.set(**limits)
        label_contours(ax, contours, view.limits, shortest=0.03)
    ax.set_title(", ".join(filter(None, [view.name, f"contours of {scene.label('travel time', 'time')}"])), size=10)
    _add_legend(figure, list(zones))
    return figure


def allocation_figure(sources: Array, sinks: Array, rates: Array, label: str) -> Figure:
    """Return a bar for each place where water leaves, divided by where that water has entered."""
    rows, columns = (_largest(names, rates, most) for names, most in ((sinks, _MAX_BARS), (sources, len(_COLOURS))))
    figure = Figure((9, max(1.6 + 0.3 * len(rows), 0.25 * len(columns))), layout="constrained")
    ax = figure.subplots()
    left = np.zeros(len(rows))
    for source, colour in zip([*columns, None], [*_COLOURS[: len(columns)], "0.5"]):
        is_from = ~np.isin(sources, columns) if source is None else sources == source
        widths = np.array([rates[is_from & (sinks == sink)].sum() for sink in rows])
        ax.barh(np.arange(len(rows)), widths, left=left, color=colour, edgecolor="0.3", linewidth=0.4)
        left += widths
    ax.set_yticks(np.arange(len(rows)), [plain(name) for name in rows])
    ax.set(xlabel=label, ylabel="leaves at", ylim=(len(rows) - 0.4, -0.6))
    _add_legend(figure, columns, "enters at")
    return figure


def _largest(names: Array, rates: Array, most: int) -> list[str]:
    distinct, which = np.unique(names, return_inverse=True)
    return distinct[np.argsort(-np.bincount(which, rates), kind="stable")[:most]].tolist()


def _add_legend(figure: Figure, names: list[str], title: str = "") -> None:
    handles = [Patch(fc=colour, ec="0.4", lw=0.5) for colour in _COLOURS[: len(names)]]
    legend_outside(figure, "right", handles, [plain(name) for name in names], title=title)


def _round_times(times: Array, areas: Array) -> Array:
    """Return a few round times, which rise by factors of 2 or more across most of the area."""
    order = np.argsort(times)
    low, high = np.log10(np.interp([0.02, 0.9], np.cumsum(areas[order]) / areas.sum(), times[order]))
    candidates = np.outer(10.0 ** np.arange(np.floor(low) - 1, np.ceil(high) + 1), [1, 2, 5]).ravel()
    wanted = np.linspace(low, high, _LEVELS)
    return np.unique(candidates[np.abs(np.log10(candidates) - wanted[:, None]).argmin(axis=1)])
