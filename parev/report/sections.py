"""The sections of the report."""

from functools import cached_property

import numpy as np

from parev.arrays import Array
from parev.grid.prisms import Prisms
from parev.output.drawdown import initial_index
from parev.output.shortfalls import LOST, UNMET
from parev.pictures.charts import Chart, chart_row
from parev.pictures.panels import Panels, main_rock
from parev.report import html
from parev.report.well_test import is_well_test, periods
from parev.results import Results
from parev.results.shown_fields import saturation_to_draw
from parev.terminal import counted

_WELLS_PER_CHART = 12
_MAX_WELL_CHARTS = 4
_MAX_WELL_TESTS = 6


class Sections:
    """Builds the report's sections. Each method returns a list of HTML fragments, empty if there is nothing to show."""

    def __init__(self, results: Results) -> None:
        self._results = results
        self._scene = results._scene
        self._label = self._scene.label
        self._time = self._label("time", "time")
        self._is_steady = self._scene.description["scheme"] == "steady"
        self._unknown = "head" if self._scene.is_linear else "pressure"

    @cached_property
    def panels(self) -> Panels:
        return Panels(self._scene)

    def glance(self) -> list[str]:
        """Return the tables that summarize the case and the run."""
        summary = self._results.summary
        description = self._scene.description
        grid = self._scene.cells.grid
        units = self._scene.units
        size = " × ".join(f"{length:.6g}" for length in np.ptp(self._scene.bounds(), axis=0))
        amount = units.label("volume/time" if self._is_steady else "volume")
        case = [
            (
                "Model",
                f"{'linear' if description['linear'] else 'slightly compressible'}, {grid.dimension}-D,"
                f" {description['units']} units",
            ),
            ("Extent", f"{size} {units.label('length')}"),
            *self._grid_rows(),
            ("Interface faces", f"{summary['interface_faces']:,} ({description['interface']})"),
            ("Wells, probes", f"{len(description['wells'])}, {len(description['probes'])}"),
            *(
                [("Water table", f"{description['water_table'].capitalize()} form")]
                if "water_table" in description
                else []
            ),
            ("Time scheme", description["scheme"]),
        ]
        run = [
            ("Status", summary["status"]),
            ("Time reached", f"{summary['time']:.8g} {units.label('time')}, in {summary['steps']:,} steps"),
            *([("Limited interface faces", f"{summary['limited_faces']:,}")] if summary.get("limited_faces") else []),
            ("Mass balance error", f"{summary['mass_balance_error']:.1e}"),
            *(
                (name.replace("_", " ").capitalize(), f"{summary[name]:.6g} {amount}")
                for name in (UNMET, LOST)
                if summary.get(name)
            ),
            *((name, f"{summary[name]:.4e}") for name in ("error_p", "error_u") if name in summary),
            ("Clock time", f"{summary['seconds']['total']:.1f} s on {counted(summary['ranks'], 'rank')}"),
            ("Made by", f"parev {summary['versions']['parev']}"),
        ]
        return [html.table(case), html.table(run)]

    def _grid_rows(self) -> list[tuple[str, str]]:
        description = self._scene.description
        grid = self._scene.cells.grid
        base = self._scene.geometry.base
        cells = self._results.summary["cells"]
        refined = ", refined" * (grid.cell_count > base.cell_count)
        if "grid_file" in description:
            shape = " × ".join(map(str, base.shapes[0]))
            rows = [("Grid", f"{shape} from {description['grid_file']}{refined}"), ("Active cells", f"{cells:,}")]
        elif isinstance(prisms := self._scene.geometry, Prisms):
            columns, _, layers = base.shapes[0]
            schematic = "; it has no coordinates, so maps are schematic" * (not prisms.plan.is_placed.all())
            shape = f"{columns:,} columns in {counted(layers, 'layer')}"
            rows = [("Grid", f"{shape} from {description['simulation']}{refined}{schematic}")]
            rows.append(("Active cells", f"{cells:,}"))
        else:
            rows = [("Active cells", f"{cells:,}, in {counted(len(base.blocks), 'block')}{refined}")]
        if stresses := [f"{key.replace('_', ' ')} {marks.sum():,}" for key, marks in self._scene.stresses.items()]:
            rows.append(("Cells with a stress", ", ".join(stresses)))
        if description.get("faults"):
            rows.append(("Named faults", str(len(description["faults"]))))
        if counts := [f"{count:,} {kind}" for kind, count in description.get("connections", {}).items() if count]:
            rows.append(("Connections", ", ".join(counts)))
        return rows

    def pressure(self) -> list[str]:
        """Return maps of pressure or head at the last stored time."""
        results = self._results
        if not len(results.times):
            return [html.paragraph("No fields are stored.")]
        when = "steady state" if self._is_steady else f"{results.times[-1]:.6g} {self._scene.units.label('time')}"
        figure = self.panels.figure({"pressure": results.pressure()}, saturation=saturation_to_draw(results))
        text = f"At {when}."
        if any(len(view.trace) for view in self.panels.views):
            text += " Each section follows a dotted line on the map, from its square."
            text += " Faults are red, and thinner where they have no name." * bool(len(self._scene.faults.sides))
        return [html.paragraph(text), html.image(figure, f"{self._unknown.capitalize()} at {when}")]

    def drawdown(self) -> list[str]:
        """Return maps of the drawdown at the last stored time, for groundwater."""
        results = self._results
        initial = initial_index(self._scene.description, results.times)
        if not self._scene.is_linear or initial is None or initial == len(results.times) - 1:
            return []
        figure = self.panels.figure({"drawdown": results.drawdown()}, saturation=saturation_to_draw(results))
        when = f"{results.times[-1]:.6g} {self._scene.units.label('time')}"
        text = f"The head at time {results.times[initial]:.6g} less that at {when}."
        return [html.paragraph(text), html.image(figure, f"Drawdown at {when}")]

    def rock(self) -> list[str]:
        """Return maps of the main rock properties."""
        return [html.image(self.panels.figure(main_rock(self._results.rock)), "The rock")]

    def wells(self) -> list[str]:
        """Return charts of the wells' rates, pressures and cumulative volumes, and a table of their last values."""
        wells = self._results.wells
        if not wells:
            return []
        in_well = "head in the well" if self._scene.is_linear else "bottom-hole pressure"
        labels = {"rate": self._label("rate", "volume/time"), "bhp": self._label(in_well, "pressure")}
        labels["cumulative"] = self._label("cumulative volume", "volume")
        parts = [
            html.paragraph("Rates and volumes are positive into the rock. The table gives the last row of each well.")
        ]
        names = sorted(wells, key=lambda name: -abs(wells[name]["cumulative"][-1]))[
            : _WELLS_PER_CHART * _MAX_WELL_CHARTS
        ]
        names = [name for name in wells if name in names and not self._is_steady]
        for first in range(0, len(names), _WELLS_PER_CHART):
            group = {name: wells[name] for name in names[first : first + _WELLS_PER_CHART]}
            charts = [Chart(self._time, label, _lines(group, key)) for key, label in labels.items()]
            parts.append(html.image(chart_row(charts, shared_legend=True), "Wells against time"))
        if 0 < len(names) < len(wells):
            parts.append(html.paragraph(f"The {len(names)} wells that moved the most are drawn."))
        if "drawdown" in next(iter(wells.values())):
            labels["drawdown"] = self._label("drawdown")
        words = {"bhp": "head"} if self._scene.is_linear else {}
        rows = [
            (name, words.get(table["control"][-1], table["control"][-1]), *(table[key][-1] for key in labels))
            for name, table in wells.items()
        ]
        return [*parts, html.table(rows, ["well", "control", *labels.values()])]

    def well_tests(self) -> list[str]:
        """Return log-log charts of the pressure change and its derivative in periods of constant rate."""
        if self._scene.description.get("has_steady_periods"):
            return []
        found = [(name, period) for name, table in self._results.wells.items() for period in periods(table)]
        found = [(name, period) for name, period in found if is_well_test(period, self._scene.units.scale("time"))]
        charts = []
        units = self._scene.units
        for name, period in found[:_MAX_WELL_TESTS]:
            lines = {f"{name}: change": period.change, "derivative": period.derivative}
            since = f"time since {period.start:.6g}, at {period.rate:.6g} {units.label('volume/time')}"
            positive = {
                key: (period.elapsed[1:], np.where(values > 0, values, np.nan)[1:]) for key, values in lines.items()
            }
            charts.append(Chart(self._label(since, "time"), self._label("pressure change", "pressure"), positive, "xy"))
        note = (
            "Periods of constant rate, on log-log axes. The derivative is by superposition"
            " time: it is level in radial flow."
        )
        rows = [html.image(chart_row(charts[n : n + 3]), "Well test diagnostics") for n in range(0, len(charts), 3)]
        return [html.paragraph(note), *rows] if rows else []

    def probes(self) -> list[str]:
        """Return a chart of the probes' pressures, and a table of their last values."""
        probes = self._results.probes
        if not probes:
            return []
        labels = {key: self._label(key) for key in ("pressure", "drawdown") if key in next(iter(probes.values()))}
        rows = [(name, *(table[key][-1] for key in labels)) for name, table in probes.items()]
        last = html.table(rows, ["probe", *(f"last {label}" for label in labels.values())])
        if self._is_steady:
            return [last]
        charts = [Chart(self._time, label, _lines(probes, key)) for key, label in labels.items()]
        return [html.image(chart_row(charts, shared_legend=True), "Probes against time"), last]

    def budget(self) -> list[str]:
        """Return charts of the budget's terms, its error and the average pressure, and a table of the last terms."""
        budget = self._results.budget
        if not len(budget.get("time", ())):
            return []
        terms = {key: values for key, values in budget.items() if key not in ("time", "date", "average_pressure")}
        rate = self._label("rate", "volume/time")
        volume = self._label("cumulative volume", "volume")
        time = budget["time"]
        if self._is_steady or len(time) < 2:
            last = [(key, values[-1]) for key, values in terms.items()]
            return [html.table(last, ["term", rate if self._is_steady else volume])]
        rates = {key: np.diff(values) / np.diff(time) for key, values in terms.items()}
        last_rows = [(key, values[-1], rates[key][-1]) for key, values in terms.items()]
        drawn = _terms_to_draw(terms)
        flows = [
            Chart(self._time, volume, {key: (time, terms[key]) for key in drawn}),
            # Each step's mean rate holds throughout it, so that a steady period of one step is a level line.
            Chart(self._time, rate, {key: (np.repeat(time, 2)[1:-1], np.repeat(rates[key], 2)) for key in drawn}),
        ]
        checks = [
            Chart(self._time, self._label("unaccounted volume", "volume"), {"": (time, budget["error"])}),
            Chart(self._time, self._label("average pressure", "pressure"), {"": (time, budget["average_pressure"])}),
        ]
        return [
            html.paragraph("Flow into the model is positive, and so is a gain in what is stored."),
            html.image(chart_row(flows, shared_legend=True), "The budget against time"),
            html.image(chart_row(checks), f"The budget's error and the average {self._unknown} against time"),
            html.table(last_rows, ["term", volume, f"last {rate}"]),
        ]

    def solver(self) -> list[str]:
        """Return charts of step sizes and iterations, and tables of timings, counts and library versions."""
        steps = self._results.steps
        summary = self._results.summary
        phases = sorted(summary["seconds"].items(), key=lambda phase: -phase[1])
        counts = [
            (key.replace("_", " "), summary[key])
            for key in ("steps", "cut_steps", "newton_iterations", "linear_iterations", "linear_solver")
        ]
        tables = [
            html.table(
                [(name.replace("_", " "), f"{seconds:.2f}") for name, seconds in phases], ["phase", "clock time [s]"]
            ),
            html.table(counts, ["solver", ""]),
            html.table(summary["versions"].items(), ["library", "version"]),
        ]
        if len(steps.get("time", ())) < 2:
            return tables
        time = steps["time"][1:]
        iterations = {name: (time, np.diff(steps[f"{name.lower()}_iterations"])) for name in ("Newton", "linear")}
        lengths = np.diff(steps["time"])
        varies = lengths.max() > 5 * lengths.min()
        charts = [
            Chart(
                self._time,
                self._label("step", "time"),
                {"": (time, lengths if varies else lengths.astype(np.float32))},
                "y" * bool(varies),
            ),
            Chart(self._time, "iterations per step [–]", iterations),
        ]
        return [html.image(chart_row(charts), "Steps and iterations"), *tables]


def _lines(tables: dict[str, dict[str, Array]], key: str) -> dict[str, tuple[Array, Array]]:
    return {name: (table["time"], table[key]) for name, table in tables.items()}


def _terms_to_draw(terms: dict[str, Array]) -> list[str]:
    """Return the budget's terms that are not zero, without the sum of the boundaries if its parts make it up."""
    named = sum(values for key, values in terms.items() if key.startswith("boundary:"))
    size = max(np.abs(values).max() for values in terms.values())
    is_sum = np.abs(terms["boundaries"] - named).max() <= 1e-9 * size
    return [
        key for key, values in terms.items() if values.any() and key != "error" and (key != "boundaries" or not is_sum)
    ]
