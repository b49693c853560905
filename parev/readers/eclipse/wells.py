"""The parts "wells" and "completions": goes through the schedule, and writes each well's history as a [[well]]."""

import math
from collections import Counter
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from parev.formats.eclipse import Record
from parev.readers.eclipse.completions import COMPLETION_KEYWORDS, set_default_depth
from parev.readers.eclipse.controls import CONTROL_KEYWORDS, WELL_TYPES
from parev.readers.eclipse.deck_import import DeckImport, location_of
from parev.readers.eclipse.times import STEP_KEYWORDS, timeline
from parev.readers.eclipse.well_cells import Cell
from parev.readers.eclipse.well_state import Connection, Wells, WellState

_CONNECTION_DEFAULTS = {"direction": "z", "skin": 0, "multiplier": 1, "status": "open"}


class _Entry(NamedTuple):
    time: float
    keys: dict[str, Any]
    source: Record


@dataclass
class _History:
    """What changed in one well, and when."""

    controls: list[_Entry] = field(default_factory=list)
    completions: list[_Entry] = field(default_factory=list)
    latest: dict[Cell, _Entry] = field(default_factory=dict)
    last_open: list[_Entry] = field(default_factory=list)  # the completions when it last had an open one
    first_type: str | None = None
    reference_depth: float | None = None
    has_flowed: bool = False


def take_wells(job: DeckImport) -> None:
    """Take the wells by cell. Without controls they are shut gauges, and those never open to the rock are left out."""
    wells = Wells(job)
    wells.cells.read(_columns(job))
    handlers = COMPLETION_KEYWORDS | (CONTROL_KEYWORDS if "wells" in job.parts else {})
    histories: dict[str, _History] = {}
    now = 0.0
    for time, keyword in timeline(job):
        if keyword.name in STEP_KEYWORDS:
            _record_changes(wells, histories, now)
            now = time
        for record in keyword.records:
            if keyword.name in handlers:
                handlers[keyword.name](wells, record)
            elif keyword.name in WELL_TYPES:
                for well in wells.named(record, keyword.name):
                    well.type = WELL_TYPES[keyword.name]
        for name in wells.recompleted if keyword.name == "COMPDAT" else ():
            set_default_depth(wells, wells.by_name[name])
    _record_changes(wells, histories, now)
    for well in wells.by_name.values():
        if "wells" in job.parts or histories[well.name].last_open:
            _add_well(job, well, histories[well.name])


def _columns(job: DeckImport) -> set[tuple[int, int]]:
    """Return the columns that the wells name, so that the deck's arrays are gone through once."""
    items = {"WELSPECS": 3, "COMPDAT": 2}
    return {
        (record.integer(items[keyword.name], 0), record.integer(items[keyword.name] + 1, 0))
        for keyword in job.deck.keywords
        if keyword.name in items
        for record in keyword.records
    }


def _record_changes(wells: Wells, histories: dict[str, _History], time: float) -> None:
    """Close the keywords of one report step, and add what they changed to the histories."""
    for name in sorted(wells.changed):
        well = wells.by_name[name]
        history = histories.setdefault(name, _History())
        if name in wells.recompleted:
            _record_completions(well, history, time)
        if not well.can_flow:
            well.status = "shut"  # and opening a connection later does not open the well
        history.first_type = history.first_type or well.type
        control = _control(wells, well)
        if not history.controls or history.controls[-1].keys != control:
            history.controls.append(_Entry(time, control, well.source))
        _record_depth(wells.job, well, history)
        history.has_flowed |= control["status"] != "shut"
    wells.changed.clear()
    wells.recompleted.clear()


def _record_completions(well: WellState, history: _History, time: float) -> None:
    for cell, connection in well.connections.items():
        connection.multiplier *= well.pending_multiplier
        keys = _completion(cell, connection)
        if cell not in history.latest or history.latest[cell].keys != keys:
            history.latest[cell] = _Entry(time, keys, connection.source)
            history.completions.append(history.latest[cell])
    well.pending_multiplier = 1.0
    if well.can_flow:
        history.last_open = list(history.latest.values())


def _record_depth(job: DeckImport, well: WellState, history: _History) -> None:
    old = history.reference_depth
    new = well.reference_depth
    if not history.has_flowed or old is None or new is None:
        history.reference_depth = new
    elif not math.isclose(old, new, rel_tol=1e-7) and "wells" in job.parts:
        reason = (
            f"well {well.name}: its reference depth changes from {old:.8g} to {new:.8g}, and parev keeps one for each"
            " well; give the same depth in item 5 each time"
        )
        job.refuse(well.defined_at, "WELSPECS", reason, ("well", well.name))


def _completion(cell: Cell, connection: Connection) -> dict[str, Any]:
    keys = {key: getattr(connection, key) for key in ("direction", "radius", "skin", "kh", "connection_factor")}
    keys |= {"multiplier": connection.multiplier, "status": "open" if connection.is_open else "shut"}
    return {"cell": list(cell)} | {key: value for key, value in keys.items() if value != _CONNECTION_DEFAULTS.get(key)}


def _control(wells: Wells, well: WellState) -> dict[str, Any]:
    rate = min(well.rates.values(), default=None)
    efficiency = wells.efficiency(well)
    status = "shut" if (well.status == "open" and well.type is None) or efficiency == 0 else well.status
    keys = {"type": well.type, "rate": rate, "bhp": well.bhp, "status": status, "efficiency": efficiency or None}
    return {key: value for key, value in keys.items() if value is not None}


def _add_well(job: DeckImport, well: WellState, history: _History) -> None:
    imported = job.imported
    tables = imported.tables.setdefault("well", [])
    path = ("well", len(tables))
    has_controls = "wells" in job.parts
    follows_time = has_controls or "time" in job.parts
    completions = history.completions if follows_time else history.last_open
    radii = Counter(entry.keys["radius"] for entry in completions)
    radius = radii.most_common(1)[0][0] if radii else job.default("0.5 ft", "length")

    well_type = history.first_type if has_controls else well.type
    table: dict[str, Any] = {"name": well.name, "type": well_type or "producer", "radius": radius}
    if history.reference_depth is not None:
        table["reference_depth"] = history.reference_depth
    imported.locations[path] = location_of(well.defined_at)
    if has_controls:
        _add_controls(job, table, path, history.controls)
    else:
        table |= {"status": "shut", "gauge": True}
    table["completions"] = []
    for n, (time, keys, source) in enumerate(completions):
        entry = {key: value for key, value in keys.items() if (key, value) != ("radius", radius)}
        table["completions"].append(entry | ({"time": time} if time and follows_time else {}))
        imported.locations[(*path, "completions", n)] = location_of(source)
    tables.append(table)

    if has_controls and well.crossflow_ban and len(well.active_cells) > 1:
        reason = f"well {well.name}: item 10 bans crossflow, which parev always allows; write YES"
        job.refuse(well.crossflow_ban, "WELSPECS", reason, ("well", well.name))


def _add_controls(job: DeckImport, table: dict[str, Any], path: tuple[str, int], controls: list[_Entry]) -> None:
    """Write the control at time 0 into a well's table, and the later ones into its schedule."""
    carried = {"type": table["type"], "efficiency": 1.0, "status": "open"}
    if controls[0].time:
        table["status"] = "shut"
    for time, keys, source in controls:
        entry = {key: value for key, value in keys.items() if carried.get(key) != value}
        carried |= {key: value for key, value in keys.items() if key in ("type", "efficiency")}
        location = location_of(source)
        if time:
            schedule = table.setdefault("schedule", [])
            job.imported.locations[(*path, "schedule", len(schedule))] = location
            schedule.append({"time": time, **entry})
        else:
            table |= entry
            job.imported.locations |= {(*path, key): location for key in entry}
