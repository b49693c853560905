"""Legends beside a figure's axes. matplotlib places them there by itself only from 3.7 on, and Debian 12 has 3.6."""

from typing import Any

_PLACES = {"right": "upper right", "top": "upper right", "bottom": "lower center"}


def legend_outside(figure: Any, side: str, handles: list[Any], labels: list[str], **style: Any) -> None:
    """Add a legend on one side of a figure with a constrained layout, and keep the axes clear of it."""
    # matplotlib would leave out a label that begins with an underscore.
    legend = figure.legend(handles, ["x"] * len(labels), loc=_PLACES[side], fontsize=8, frameon=False, **style)
    for text, label in zip(legend.get_texts(), labels):
        text.set_text(label)
    box = legend.get_window_extent().transformed(figure.transFigure.inverted())
    free = {"right": (0, 0, max(box.x0, 0.5), 1), "top": (0, 0, 1, box.y0), "bottom": (0, box.y1, 1, 1 - box.y1)}
    figure.get_layout_engine().set(rect=free[side])
