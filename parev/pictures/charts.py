"""Line charts, such as those of rates against time."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from parev.arrays import Array
from parev.pictures.legends import legend_outside
from parev.pictures.text import plain

_MAX_POINTS = 4000
_MAX_TICKED_POINTS = 6  # up to this many points get a tick each on a log axis, which may span no round number
_MAX_LEGEND_ENTRIES = 20
_STYLES = ("-", "--", ":", "-.")


@dataclass(frozen=True)
class Chart:
    """The contents of one chart. `lines` maps each line's name to its x and y values, each of shape (points,)."""

    x_label: str
    y_label: str
    lines: Mapping[str, tuple[Array, Array]]
    logarithmic: str = ""  # the logarithmic axes: "", "y" or "xy"
    points: Mapping[str, tuple[Array, Array]] = field(default_factory=dict)  # circles, in the colours of the lines


def _downsample(x: Array, y: Array) -> tuple[Array, Array]:
    """Downsample a long line. Keep the lowest and highest point of each bin, so that spikes stay visible."""
    if len(x) <= _MAX_POINTS:
        return x, y
    size = 2 * len(x) // _MAX_POINTS + 1
    bins = np.nan_to_num(y[: len(y) // size * size]).reshape(-1, size)
    starts = np.arange(len(bins)) * size
    kept = np.unique(np.r_[0, starts + bins.argmin(axis=1), starts + bins.argmax(axis=1), len(x) - 1])
    return x[kept], y[kept]


def chart_row(charts: list[Chart], shared_legend: bool = False) -> Figure:
    """Return a figure with the charts side by side. With `shared_legend`, the last chart's legend serves all."""
    figure = Figure((max(4.4 * len(charts) + 1.5 * (shared_legend and len(charts) == 2), 7), 3.7), layout="constrained")
    for ax, chart in zip(figure.subplots(1, len(charts), squeeze=False)[0], charts):
        handles = []
        for n, (x, y) in enumerate(chart.lines.values()):
            style = {
                "color": f"C{n % 10}",
                "linestyle": _STYLES[n // 10 % 4],
                "marker": "." * (len(x) <= 60 and not chart.points),
            }
            handles += ax.plot(*((x, y) if chart.logarithmic == "xy" else _downsample(x, y)), linewidth=1.2, **style)
        for n, (x, y) in enumerate(chart.points.values()):
            ax.plot(*_downsample(x, y), "o", color=f"C{n % 10}", markerfacecolor="none", markersize=4, mew=0.8)
        ax.set(xlabel=chart.x_label, ylabel=chart.y_label)
        ax.ticklabel_format(useOffset=False)
        if chart.logarithmic and any((y > 0).any() for _, y in chart.lines.values()):
            ax.set(**{f"{axis}scale": "log" for axis in chart.logarithmic})
        if "x" in chart.logarithmic and len(ticks := next(iter(chart.lines.values()))[0]) <= _MAX_TICKED_POINTS:
            ax.set_xticks(ticks, [f"{value:.3g}" for value in ticks])
            ax.set_xticks([], minor=True)
        ax.grid(alpha=0.3)
        if not shared_legend and any(chart.lines):
            _add_legend(ax, handles, chart)
    if shared_legend:
        _add_legend(ax, handles, chart, loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False)
    return figure


def interval_figure(intervals: Mapping[str, tuple[float, ...]], is_logarithmic: list[bool]) -> Figure:
    """Return a figure with a scale for each name. It has a start, a value, and the two ends of an interval."""
    figure = Figure((8, 0.5 + 0.55 * len(intervals)), layout="constrained")
    axes = figure.subplots(len(intervals), squeeze=False)[:, 0]
    for ax, (name, (start, value, low, high)), is_log in zip(axes, intervals.items(), is_logarithmic):
        ax.plot([low, high], [0, 0], "|-", linewidth=2, markersize=10, label="95% interval")
        ax.plot(value, 0, "o", color="C0", markersize=4, label="fitted")
        ax.plot(start, 0, "x", color="0.4", label="start")
        ax.set_yticks([0], [plain(name)])
        ax.tick_params(labelsize=8)
        ax.spines[["left", "top", "right"]].set_visible(False)
        if is_log and max(start, high) > 30 * min(start, low):
            ax.set_xscale("log")
    lines = list(axes[0].lines)
    legend_outside(figure, "top", lines, [line.get_label() for line in lines], ncols=3)
    return figure


def _add_legend(ax: Any, handles: list[Any], chart: Chart, **placement: Any) -> None:
    """Add a legend, unless there are too many lines.

    The names are set afterwards, because matplotlib drops a label that starts with an underscore.
    """
    if len(handles) <= _MAX_LEGEND_ENTRIES:
        legend = ax.legend(handles, ["x"] * len(handles), fontsize=8, **placement)
        for text, name in zip(legend.get_texts(), chart.lines):
            text.set_text(plain(name))
