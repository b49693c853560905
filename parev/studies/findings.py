"""The tables and the plot that a convergence study writes."""

import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from parev.build.timing import scheme_of
from parev.case.case import Case
from parev.output.files import write_whole
from parev.output.named_fields import CONCENTRATION
from parev.output.tables import text_cell
from parev.pictures.charts import Chart, chart_row
from parev.results import Results
from parev.studies.estimates import extrapolated, field_differences, orders, series_errors
from parev.terminal import say, table

FILES = ("convergence.csv", "convergence-wells.csv", "convergence.png")


def write_findings(cases: Sequence[Case], runs: Sequence[Results], folder: Path, in_space: bool, in_time: bool) -> None:
    """Print a study's tables of errors, and write them and their plot into `folder`. Call it on one rank only.

    `cases` and `runs` have one entry for each level, coarsest first. `in_space` and `in_time` say what the levels
    halve.
    """
    case = cases[0]
    units = cases[0].units
    in_space_order = 2 if case.model.interface == "consistent" else 1
    expected_order = min([in_space_order] * in_space + [scheme_of(case.time).order] * in_time)
    if case.exact:
        error_p = np.array([run.summary["error_p"] for run in runs])
        error_u = np.array([run.summary["error_u"] for run in runs])
        order_p = orders(error_p)
        order_u = orders(error_u)
    else:
        differences = np.transpose([field_differences(*pair) for pair in zip(runs, runs[1:])])
        error_p, order_p = extrapolated(differences[0], expected_order)
        error_u, order_u = extrapolated(differences[1], expected_order)
    h = np.array([run.widths.max() for run in runs])
    dt = np.array([_step_size(level, run) for level, run in zip(cases, runs)])
    columns = {
        "level": range(len(runs)),
        "cells": [run.summary["cells"] for run in runs],
        f"h [{units.label('length')}]": h,
        f"dt [{units.label('time')}]": dt,
        "error_p": error_p,
        "order_p": order_p,
        "error_u": error_u,
        "order_u": order_u,
    }
    say(
        "\nErrors against the exact solution:"
        if case.exact
        else "\nErrors at the stored times, estimated from level to level:"
    )
    _write_and_print(folder / FILES[0], list(columns), list(zip(*columns.values())), {})
    if case.is_linear:
        errors = error_p / np.sqrt([run.volumes.sum() for run in runs])
        by_level = ", ".join(f"{error:.3g} {units.label('pressure')} at level {n}" for n, error in enumerate(errors))
        say(f"The root mean square error of the head is {by_level}.")

    if not case.exact and (rows := _well_and_probe_rows(case, runs, expected_order)):
        change = "change of head" if case.is_linear else "pressure change"
        say(f"\nThe case as written (level 0). `share` is the largest error over the largest rate, or {change}:")
        _write_and_print(
            folder / FILES[1],
            ["name", "quantity", "unit", "last", "extrapolated", "error", "largest_error", "share", "order"],
            rows,
            {"bhp": "head", "pressure": "head"} if case.is_linear else {},
        )

    x = h if in_space else dt
    x_label = f"largest cell width [{units.label('length')}]" if in_space else f"step [{units.label('time')}]"
    labels = (f"error_p [{units.label('pressure')}·{units.label('length')}^1.5]", "error_u [–]")
    charts = [Chart(x_label, label, _with_slopes(x, values), "xy") for label, values in zip(labels, (error_p, error_u))]
    picture = io.BytesIO()
    chart_row(charts).savefig(picture, format="png", dpi=110)
    write_whole(folder / FILES[2], picture.getvalue())
    say(f"\nThe tables and {FILES[2]} are in {folder}.")


def _step_size(case: Case, run: Results) -> float:
    """Return the time step in the case's units: the mean if steps adapt, and NaN if the case gives none."""
    if case.time.steady or not case.time.step:
        return np.nan
    return (
        run.summary["time"] / run.summary["steps"]
        if case.time.max_error
        else case.units.as_written(case.time.step, "time")
    )


def _with_slopes(x: Any, errors: Any) -> dict[str, Any]:
    """Return the line of the errors, with reference lines of first and second order."""
    return {"error": (x, errors)} | {f"order {n}": (x[[0, -1]], errors[0] * (x[[0, -1]] / x[0]) ** n) for n in (1, 2)}


def _well_and_probe_rows(case: Case, runs: Sequence[Results], expected_order: float) -> list[list[Any]]:
    series = [(name, [run.wells[name] for run in runs], key) for name in runs[0].wells for key in ("rate", "bhp")]
    series += [(name, [run.probes[name] for run in runs], "pressure") for name in runs[0].probes]
    for key in (CONCENTRATION.format(solute.name) for solute in case.solutes):
        series += [(name, [run.wells[name] for run in runs], key) for name in runs[0].wells]
        series += [(name, [run.probes[name] for run in runs], key) for name in runs[0].probes]
    units = {
        key: case.units.label("volume/time" if key == "rate" else "pressure") for key in ("rate", "bhp", "pressure")
    }
    return [
        [name, key, units.get(key, ""), *estimates.values()]
        for name, tables, key in series
        if (estimates := series_errors(tables, key, expected_order))
    ]


def _write_and_print(path: Path, headings: list[str], rows: Sequence[Sequence[Any]], words: dict[str, str]) -> None:
    """Write a table to a CSV file at full precision, and print it rounded, with other `words` in its second column."""

    def cell(value: Any, for_file: bool) -> str:
        if isinstance(value, float):
            return "" if np.isnan(value) else repr(float(value)) if for_file else f"{value:.5g}"
        return text_cell(str(value)) if for_file else str(value)

    write_whole(path, "".join(",".join(cell(value, True) for value in row) + "\n" for row in [headings, *rows]))
    rows = [[first, words.get(second, second), *others] for first, second, *others in rows]
    say(table([[cell(value, False) for value in row] for row in [headings, *rows]]))
