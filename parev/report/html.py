"""Functions that build fragments of HTML. They escape all text that they are given."""

import base64
import io
from collections.abc import Iterable, Sequence
from html import escape

from matplotlib.figure import Figure
from PIL import Image

from parev.pictures.text import save_quietly

_DPI = 100


def heading(text: str) -> str:
    """Return a heading within a section."""
    return f"<h3>{escape(text)}</h3>"


def paragraph(text: str, kind: str = "note") -> str:
    """Return a paragraph with the CSS class `kind`."""
    return f'<p class="{kind}">{escape(text)}</p>'


def table(rows: Iterable[Sequence[object]], headings: Sequence[str] = ()) -> str:
    """Return a table. Floats are shown to six significant digits, and NaN as an empty cell."""

    def cell(value: object) -> str:
        return escape(f"{value:.6g}".replace("nan", "") if isinstance(value, float) else str(value))

    lines = ["<tr>" + "".join(f"<th>{escape(text)}</th>" for text in headings) + "</tr>"] if headings else []
    lines += ["<tr>" + "".join(f"<td>{cell(value)}</td>" for value in row) + "</tr>" for row in rows]
    return "<table>\n" + "\n".join(lines) + "\n</table>"


def image(figure: Figure, alternative: str) -> str:
    """Return an image element with the figure embedded as a PNG, and `alternative` as its alt text."""
    full_colour = io.BytesIO()
    quantized = io.BytesIO()
    save_quietly(figure, full_colour, format="png", dpi=_DPI, pil_kwargs={"compress_level": 1})
    # A 256-colour palette cuts the file to about a third of its size.
    picture = Image.open(full_colour).convert("RGB")
    picture.quantize(256, dither=Image.Dither.NONE, method=Image.Quantize.MAXCOVERAGE).save(quantized, "png")
    encoded = base64.b64encode(quantized.getvalue()).decode()
    return f'<img alt="{escape(alternative)}" src="data:image/png;base64,{encoded}">'
