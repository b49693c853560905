"""Users' text in figures."""

import warnings
from typing import Any

from matplotlib.figure import Figure

from parev.terminal import printable


def plain(text: str) -> str:
    """As matplotlib must get it, or it would read $...$ as a formula."""
    return printable(text).replace("$", r"\$")


def save_quietly(figure: Figure, target: Any, **options: Any) -> None:
    """A name may use glyphs that the font lacks; the tables show it whole."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        figure.savefig(target, **options)
