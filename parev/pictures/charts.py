"""Lines against time."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from parev.arrays import Array
from parev.pictures.text import plain

_MOST_POINTS = 4000
_FEW_POINTS = 6  # on a log axis these get a tick each, since a short range has no round numbers
_MOST_NAMED = 20
_STYLES = ("-", "--", ":", "-.")


@dataclass(frozen=True)
class Chart:
    x_label: str
    y_label: str
    lines: Mapping[str, tuple[Array, Array]]
    logarithmic: str = ""  # "y" or "xy"


def _thinned(x: Array, y: Array) -> tuple[Array, Array]:
    """Keeps each stretch's lowest and highest point, so that no spike is lost."""
    if len(x) <= _MOST_POINTS:
        return x, y
    size = 2 * len(x) // _MOST_POINTS + 1
    stretches = np.nan_to_num(y[: len(y) // size * size]).reshape(-1, size)
    starts = np.arange(len(stretches)) * size
    kept = np.unique(np.r_[0, starts + stretches.argmin(axis=1), starts + stretches.argmax(axis=1), len(x) - 1])
    return x[kept], y[kept]


def chart_row(charts: list[Chart], shared_legend: bool = False) -> Figure:
    figure = Figure((max(4.4 * len(charts), 7), 3.7), layout="constrained")
    for ax, chart in zip(figure.subplots(1, len(charts), squeeze=False)[0], charts):
        handles = []
        for n, (x, y) in enumerate(chart.lines.values()):
            style = {"color": f"C{n % 10}", "linestyle": _STYLES[n // 10 % 4], "marker": "." if len(x) <= 60 else ""}
            handles += ax.plot(*((x, y) if chart.logarithmic == "xy" else _thinned(x, y)), linewidth=1.2, **style)
        ax.set(xlabel=chart.x_label, ylabel=chart.y_label)
        ax.ticklabel_format(useOffset=False)
        if chart.logarithmic and any((y > 0).any() for _, y in chart.lines.values()):
            ax.set(**{f"{axis}scale": "log" for axis in chart.logarithmic})
        if "x" in chart.logarithmic and len(ticks := next(iter(chart.lines.values()))[0]) <= _FEW_POINTS:
            ax.set_xticks(ticks, [f"{value:.3g}" for value in ticks])
            ax.set_xticks([], minor=True)
        ax.grid(alpha=0.3)
        if not shared_legend and any(chart.lines):
            _add_legend(ax, handles, chart)
    if shared_legend:
        _add_legend(ax, handles, chart, loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False)
    return figure


def _add_legend(ax: Any, handles: list[Any], chart: Chart, **placing: Any) -> None:
    """The names are set afterwards, since matplotlib drops a label that starts with an underscore."""
    if len(handles) <= _MOST_NAMED:
        legend = ax.legend(handles, ["x"] * len(handles), fontsize=8, **placing)
        for text, name in zip(legend.get_texts(), chart.lines):
            text.set_text(plain(name))
