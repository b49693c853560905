"""The report's sections on solutes, and on where the water goes."""

from collections.abc import Collection

import numpy as np

from parev.arrays import Array
from parev.output.named_fields import CONCENTRATION
from parev.pictures.capture import allocation_figure, zone_figure
from parev.pictures.charts import Chart, chart_row
from parev.pictures.panels import Panels
from parev.report import html
from parev.results import Results
from parev.results.shown_fields import saturation_to_draw

_MAX_SOLUTES = 6
_MAX_LINES = 12
_MAX_ZONES = 18
_MAX_PACKAGE_WELLS = 14
_MAX_ROWS = 60


def solutes(results: Results, panels: Panels) -> list[str]:
    """Return each solute's breakthrough curves, maps and budget."""
    parts = []
    names = list(results.solutes)
    for name in names[:_MAX_SOLUTES]:
        parts.append(html.heading(name))
        parts += _breakthrough(results, name)
        if len(results.times):
            parts.append(_plume_maps(results, panels, name))
        last = [(key, values[-1]) for key, values in results.solutes[name].items() if key != "time"]
        parts.append(html.table(last, ["term", results._scene.label("concentration × volume", "volume")]))
    if len(names) > _MAX_SOLUTES:
        parts.append(html.paragraph(f"{_MAX_SOLUTES} of {len(names)} solutes are shown; results.xdmf has them all."))
    return parts


def destinations(results: Results, panels: Panels) -> list[str]:
    """Return the capture zones, the times of flight and the allocation of a trace."""
    if "traced" not in results.summary or not len(results.times):
        return []
    table = results.allocation
    if not len(table["rate"]):
        return [html.paragraph("No water moves.")]
    scene = results._scene
    wells = {well["name"] for well in scene.description["wells"]}
    parts = []
    for direction, key, text in (
        ("backward", "to", "Capture zones: where most of each cell's water ends, and the time until it gets there."),
        ("forward", "from", "Where most of each cell's water has come from, and the time since it entered."),
    ):
        totals = {str(name): table["rate"][table[key] == name].sum() for name in np.unique(table[key])}
        listed = _package_wells(results, totals, direction)
        names = sorted(totals, key=lambda name: (name not in wells, -totals[name]))
        names = [*listed, *(name for name in names if not any(own.startswith(f"{name}:") for own in listed))]
        names = names[:_MAX_ZONES]
        if panels.views:
            zones = {
                name: (results.capture(name, direction), results.time_of_flight(direction, name)) for name in names
            }
            timed = [name for name in names if name in wells or name in listed] or names
            parts += [html.paragraph(text), html.image(zone_figure(scene, panels.views[0], zones, timed), text)]
    times = {f"{way}_time_of_flight": results.time_of_flight(way) for way in ("forward", "backward")}
    saturation = saturation_to_draw(results)
    parts.append(html.image(panels.figure(times, saturation=saturation), "Times of flight"))
    rate = scene.label("rate", "volume/time")
    largest = np.argsort(-table["rate"], kind="stable")[:_MAX_ROWS]
    return [
        *parts,
        html.image(
            allocation_figure(table["from"], table["to"], table["rate"], rate), "What flows from where to where"
        ),
        html.table(zip(*(table[key][largest].tolist() for key in ("from", "to", "rate"))), ["from", "to", rate]),
    ]


def _package_wells(results: Results, names: Collection[str], direction: str) -> list[str]:
    """Return the wells with a zone in those WEL packages that have few enough to be drawn one by one."""
    found: list[str] = []
    for package, wells in results.summary.get("package_wells", {}).items():
        if package in names and len(found) + len(wells) <= _MAX_PACKAGE_WELLS:
            found += [well for well in wells if results.capture(well, direction).any()]
    return found


def _breakthrough(results: Results, name: str) -> list[str]:
    key = CONCENTRATION.format(name)
    time = results._scene.label("time", "time")
    producers = {
        well: table for well, table in results.wells.items() if (table["rate"] <= 0).all() or table["rate"].min() < 0
    }
    charts = []
    for kind, tables in (("in wells", producers), ("at probes", results.probes)):
        highest = sorted(tables, key=lambda place: -np.abs(tables[place][key]).max())[:_MAX_LINES]
        lines: dict[str, tuple[Array, Array]] = {
            place: (table["time"], table[key]) for place, table in tables.items() if place in highest
        }
        charts += [Chart(time, f"{name} {kind}", lines)] * bool(lines)
    return [html.image(chart_row(charts), f"Breakthrough of {name}")] if charts else []


def _plume_maps(results: Results, panels: Panels, name: str) -> str:
    when = f"{name} at {results.times[-1]:.6g} {results._scene.units.label('time')}"
    fields = {CONCENTRATION.format(name): results.concentration(name)}
    return html.image(panels.figure(fields, when, saturation_to_draw(results)), when)
