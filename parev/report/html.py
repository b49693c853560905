"""Pieces of HTML. All text passes through `escape`."""

import base64
import io
from collections.abc import Iterable, Sequence
from html import escape

from matplotlib.figure import Figure
from PIL import Image

from parev.pictures.text import save_quietly

_DPI = 100


def paragraph(text: str, kind: str = "note") -> str:
    return f'<p class="{kind}">{escape(text)}</p>'


def table(rows: Iterable[Sequence[object]], headings: Sequence[str] = ()) -> str:
    def cell(value: object) -> str:
        return escape(f"{value:.6g}".replace("nan", "") if isinstance(value, float) else str(value))

    lines = ["<tr>" + "".join(f"<th>{escape(text)}</th>" for text in headings) + "</tr>"] if headings else []
    lines += ["<tr>" + "".join(f"<td>{cell(value)}</td>" for value in row) + "</tr>" for row in rows]
    return "<table>\n" + "\n".join(lines) + "\n</table>"


def image(figure: Figure, alternative: str) -> str:
    drawn = io.BytesIO()
    packed = io.BytesIO()
    save_quietly(figure, drawn, format="png", dpi=_DPI, pil_kwargs={"compress_level": 1})
    # A palette makes the picture a third the size.
    Image.open(drawn).convert("RGB").quantize(256, dither=Image.Dither.NONE, method=Image.Quantize.MAXCOVERAGE).save(
        packed, "png"
    )
    return (
        f'<img alt="{escape(alternative)}" src="data:image/png;base64,{base64.b64encode(packed.getvalue()).decode()}">'
    )


def chooser(choices: Sequence[tuple[str, str]]) -> str:
    """Labelled pictures, of which one shows at a time, the last at first. It needs no script."""
    parts = [
        f'<input type="radio" name="time" id="time-{n}"{" checked" * (n == len(choices) - 1)}>'
        f'<label for="time-{n}">{escape(label)}</label><figure>{picture}</figure>'
        for n, (label, picture) in enumerate(choices)
    ]
    return '<div class="times">' + "\n".join(parts) + "</div>"
