"""Safe handling of user-supplied text in figures."""

import warnings
from typing import Any

from matplotlib.figure import Figure

from parev.terminal import printable


def plain(text: str) -> str:
    """Escape text so that matplotlib shows it literally, and does not read $...$ as a formula."""
    return printable(text).replace("$", r"\$")


def save_quietly(figure: Figure, target: Any, **options: Any) -> None:
    """Save a figure with warnings suppressed, since a user's names may have characters that the font lacks."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        figure.savefig(target, **options)
