"""The report's section on a fit."""

from typing import Any

import numpy as np

from parev.arrays import Array
from parev.output.named_fields import MULTIPLIER, SENSITIVITY
from parev.pictures.charts import Chart, chart_row, interval_figure
from parev.pictures.panels import Panels
from parev.report import html
from parev.report.well_test import periods
from parev.results import Results

_PER_CHART = 8
_MAX_CHARTS = 9
_MAX_PARAMETERS = 24  # to draw, and to give the correlations of
_SMOOTHING = 0.4  # of a measured derivative, on either side, in the time's natural logarithm
_TEST_READINGS = 8
_TEST_SPAN = 20.0  # the last elapsed time over the first


def section(results: Results, panels: Panels) -> list[str]:
    """Return the parameters, the comparison with the readings, and the maps."""
    if not (fit := results.summary.get("fit")):
        return []
    ending = f"After {fit['runs']} runs, {fit['reason']}. " * fit["converged"]
    parts = [html.paragraph(f"{ending}The root mean square of the residuals is {fit['rmse']:.4g}.")]
    parts += [html.paragraph(f"Warning: {warning}.", "notice") for warning in fit["warnings"]]
    parts += _parameters(fit)
    if len((table := results.residuals).get("time", ())) == sum(each["readings"] for each in fit["observations"]):
        ends = np.cumsum([each["readings"] for each in fit["observations"]])
        series = []
        for each, rows in zip(fit["observations"], np.split(np.arange(ends[-1]), ends)):
            rows = rows[np.argsort(table["time"][rows], kind="stable")]
            series.append(each | {key: table[key][rows] for key in ("time", "observed", "simulated")})
        parts += [html.heading("Measured and simulated"), *_comparison(results, series), *_well_tests(results, series)]
    if len(results.times):
        names = [SENSITIVITY, *(MULTIPLIER.format(each["name"]) for each in fit["parameters"])]
        if fields := {name: values for name in names if (values := results._named(name)) is not None}:
            text = "The sensitivity is how much a unit of the rock's volume matters to the readings, by how easily it"
            text += " lets water through, as a share of the most. Where it is low, they say little about the rock."
            parts += [html.heading("Maps"), html.paragraph(text), html.image(panels.figure(fields), "Sensitivity")]
    return parts


def _parameters(fit: dict[str, Any]) -> list[str]:
    listed = fit["parameters"]
    kinds = {"number": "", "multiplier": " (multiplier)", "field": " (mean multiplier)"}
    rows: list[tuple[Any, ...]] = [
        (
            each["name"] + kinds[each["kind"]],
            each["start"],
            each["value"],
            "not known" if each["standard_error"] is None else f"{each['standard_error']:.3g}",
            " to ".join(f"{end:.5g}" for end in each["interval"] or ()),
        )
        for each in listed
    ]
    parts = [html.table(rows, ["parameter", "start", "value", "standard error", "95% interval"])]
    if 1 < len(fit["correlations"]) <= _MAX_PARAMETERS:
        rows = [
            (f"{n + 1} {each['name']}", *(f"{value:.3f}" for value in row))
            for n, (each, row) in enumerate(zip(listed, fit["correlations"]))
        ]
        parts.append(html.table(rows, ["correlation", *(str(n + 1) for n in range(len(rows)))]))
    if drawn := [each for each in listed if each["interval"]][:_MAX_PARAMETERS]:
        intervals = {each["name"]: (each["start"], each["value"], *each["interval"]) for each in drawn}
        figure = interval_figure(intervals, [each["logarithmic"] for each in drawn])
        parts.append(html.image(figure, "The parameters and their intervals"))
    return parts


def _comparison(results: Results, series: list[dict[str, Any]]) -> list[str]:
    label = results._scene.label
    time = label("time", "time")
    parts = []
    for quantity in dict.fromkeys(each["quantity"] for each in series):
        own = [each for each in series if each["quantity"] == quantity]
        kind = "volume/time" if quantity == "rate" else "pressure"
        residual = label("simulated − measured", kind)
        if max(len(np.unique(each["time"])) for each in own) < 3:
            observed, simulated = (np.concatenate([each[key] for each in own]) for key in ("observed", "simulated"))
            measured = label(f"measured {quantity}", kind)
            ends = np.array([observed.min(), observed.max()])
            charts = [
                Chart(measured, label("simulated", kind), {"": (ends, ends)}, points={"": (observed, simulated)}),
                Chart(measured, residual, {"": (ends, 0 * ends)}, points={"": (observed, simulated - observed)}),
            ]
            parts.append(html.image(chart_row(charts), f"Measured and simulated {quantity}"))
            continue
        for first in range(0, min(len(own), _PER_CHART * _MAX_CHARTS), _PER_CHART):
            group = {f"{each['name']}{' ' * n}": each for n, each in enumerate(own[first : first + _PER_CHART])}
            lines, points = ({k: (v["time"], v[key]) for k, v in group.items()} for key in ("simulated", "observed"))
            left = {name: (each["time"], each["simulated"] - each["observed"]) for name, each in group.items()}
            charts = [Chart(time, label(quantity, kind), lines, points=points), Chart(time, residual, left)]
            parts.append(html.image(chart_row(charts, shared_legend=True), f"Measured and simulated {quantity}"))
    return [html.paragraph("Circles are readings. The residuals are on the right."), *parts]


def _well_tests(results: Results, series: list[dict[str, Any]]) -> list[str]:
    """Return log-log charts of the readings that follow a change of rate closely, and for long."""
    label = results._scene.label
    charts = []
    for each in series:
        if each["quantity"] == "rate" or results._scene.description.get("has_steady_periods"):
            continue
        both = (periods(_as_well(results, each, key), _SMOOTHING) for key in ("observed", "simulated"))
        observed, simulated = ({period.start: period for period in found} for found in both)
        for start, period in observed.items():
            elapsed = period.elapsed
            if start in simulated and len(elapsed) >= _TEST_READINGS and elapsed[-1] > _TEST_SPAN * elapsed[0]:
                lines, points = (
                    {
                        name: (own.elapsed, np.where(values > 0, values, np.nan))
                        for name, values in ((f"{each['name']}: change", own.change), ("derivative", own.derivative))
                    }
                    for own in (simulated[start], period)
                )
                since = label(f"time since {start:.6g}", "time")
                charts.append(Chart(since, label("pressure change", "pressure"), lines, "xy", points))
    charts = charts[:_MAX_CHARTS]
    note = "On log-log axes. The derivative is by superposition time, and smoothed: it is level in radial flow."
    rows = [html.image(chart_row(charts[n : n + 3]), "The fit of the well test") for n in range(0, len(charts), 3)]
    return [html.paragraph(note), *rows] if rows else []


def _as_well(results: Results, each: dict[str, Any], key: str) -> dict[str, Array]:
    """Return readings like a well's table. The run gives the rates, and the pressure wherever they change."""
    own = results.wells[each["well"]] if "well" in each else results.probes[each["probe"]]
    time, pressure = own["time"], own["bhp" if "well" in each else "pressure"]
    rate = own["rate"] if "well" in each else sum(well["rate"] for well in results.wells.values()) + 0 * time
    if not rate.any():
        rate = np.sign(pressure[-1] - pressure[0]) * (time > 0)
    values = pressure[0] - each[key] if each["quantity"] == "drawdown" else each[key]
    is_change = np.append(True, np.append(np.diff(rate)[1:] != 0, False))[: len(time)]
    times, first = np.unique(np.append(each["time"], time[is_change]), return_index=True)
    rows = np.minimum(np.searchsorted(time, times * (1 - 1e-9)), len(time) - 1)
    return {"time": times, "rate": rate[rows], "bhp": np.append(values, pressure[is_change])[first]}
