"""What Jupyter shows of an object."""

from collections.abc import Iterable, Mapping
from html import escape


def summary_html(title: str, rows: Mapping[str, object]) -> str:
    """Return a table of the rows that are not empty."""
    cells = (
        f"<tr><th>{key}</th><td style='text-align:left'>{escape(str(value))}</td></tr>"
        for key, value in rows.items()
        if value
    )
    return f"<table><caption><b>{escape(title)}</b></caption>{''.join(cells)}</table>"


def first_few(names: Iterable[str], most: int = 12) -> str:
    listed = list(names)
    return ", ".join(listed[:most]) + f" and {len(listed) - most} more" * (len(listed) > most)
