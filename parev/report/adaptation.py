"""The report's section on an adapted grid."""

import numpy as np

from parev.output.named_fields import ERROR_SHARE
from parev.pictures.charts import Chart, chart_row
from parev.pictures.panels import Panels
from parev.report import html
from parev.results import Results


def section(results: Results, panels: Panels) -> list[str]:
    """Return the stated error, its fall with the cells, and maps of the cells' size and of the error's sources."""
    if not (found := results.summary.get("adaptation")):
        return []
    error, grid, time = (
        100 * share for share in (results.summary["estimated_error"], found["grid_error"], found["time_error"])
    )
    parts = [
        html.paragraph(
            f"The error is about {error:.2g}%, and is largest in {found['worst']}: {grid:.2g}% comes from the grid, and"
            f" {time:.2g}% from the time steps. The accuracy asked for was {100 * found['accuracy']:g}%."
        )
    ]
    if not found["reached"]:
        parts.append(html.paragraph(f"That accuracy was not reached: {found['reason']}.", "notice"))
    lines = {}
    for name, key in (("adapted", "passes"), ("every cell split", "uniform")):
        cells, errors = np.transpose(found[key])
        lines[name] = cells, 100 * errors
    parts.append(html.image(chart_row([Chart("cells", "error of the grid [%]", lines, "xy")]), "Error against cells"))
    fields = {"cell_width": results.widths[:, :2].prod(axis=1) ** (1 / min(results.widths.shape[1], 2))}
    if len(results.times) and (shares := results._named(ERROR_SHARE)) is not None:
        fields[ERROR_SHARE] = shares
        parts.append(html.paragraph("The cells' widths in plan, and each cell's share of the error that is left."))
    return [*parts, html.image(panels.figure(fields), "The adapted grid")]
