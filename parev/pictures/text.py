"""Safe handling of user-supplied text in figures. Every run imports this, so it must not import matplotlib."""

import warnings
from typing import Any

from parev.terminal import printable


def plain(text: str) -> str:
    """Escape text so that matplotlib shows it literally, and does not read $...$ as a formula."""
    return printable(text).replace("$", r"\$")


def save_quietly(figure: Any, target: Any, **options: Any) -> None:
    """Save a figure with warnings suppressed, since a user's names may have characters that the font lacks."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        figure.savefig(target, **options)
