"""The text of the case that `parev init --from` writes for a deck."""

import json
import math
from pathlib import Path
from typing import Any

import numpy as np

from parev.case.import_schema import PARTS
from parev.errors import CaseError
from parev.formats.eclipse import open_deck
from parev.readers.eclipse.deck_import import DeckImport
from parev.readers.eclipse.parts import take_parts
from parev.readers.eclipse.typical_fluid import Liquid, typical_liquid
from parev.readers.eclipse.well_cells import WellCells
from parev.terminal import printable

_WELL_TEST_PARTS = ["grid", "rock", "completions"]
_DRAWDOWN = 0.05  # of the initial pressure, which the test's rate is chosen for
_NEAR_AND_FAR = 7.0  # a usual resistance between a well and the distance that a day's test reaches, as a logarithm


def starting_case(path: Path, written: str) -> str:
    """Return a case that imports the deck at `path` as `written`: whole if it can run, or else for a well test."""
    deck = open_deck(path)
    job = take_parts(deck, written, _WELL_TEST_PARTS)
    without_wells = take_parts(deck, written, _WELL_TEST_PARTS[:2])
    if len(without_wells.imported.refusals) < len(job.imported.refusals):
        job = without_wells
    if job.has_one_liquid:
        try:
            whole = take_parts(deck, written, PARTS).imported
        except CaseError as error:
            return _well_test(job, f"The deck cannot run as it is:\n{error}")
        if whole.refusals:
            return _well_test(job, "\n".join(["The deck cannot run as it is:", *map(str, whole.refusals)]))
        if "end" in whole.tables.get("time", {}):
            return _whole_deck(job)
        return _well_test(job, "The deck has no report steps.")
    return _well_test(job, f"The deck holds {job.phases_in_words}, and parev models one liquid.")


def _whole_deck(job: DeckImport) -> str:
    return f"""# The whole deck. Keys that you add override its own, and are in its units: {_units(job)}.

[import]
eclipse = {_quoted(job.written)}

{_refinement(job, '"all"')}
# Shorter and more accurate steps than one for each report step:
# [time]
# scheme = "tr-bdf2"
# max_error = {job.default("0.1 bar", "pressure"):.1g}
"""


def _well_test(job: DeckImport, why: str) -> str:
    pressure, initial = _initial_state(job)
    liquid = typical_liquid(job, pressure)
    pvt = liquid.pvt
    name, well = _tested_well(job, liquid, pressure)
    heading = "".join(f"# {line}\n" for line in printable(why).splitlines())
    return f"""{heading}# This case takes the parts below, for a day's drawdown and a build-up.
# Numbers are in the deck's units: {_units(job)}.
title = {_quoted(f"A well test in {job.title or job.deck.path.name}")}

[import]
eclipse = {_quoted(job.written)}
take = {json.dumps([part for part in _WELL_TEST_PARTS if part in job.parts])}
{_rock(job)}
[fluid]                    # {liquid.description}
density = {liquid.density:.6g}
reference_pressure = {pvt.reference_pressure:.6g}
compressibility = {pvt.compressibility:.6g}
viscosity = {pvt.viscosity:.6g}
formation_volume_factor = {pvt.formation_volume_factor:.6g}

[initial]                  # at rest, with this pressure at the datum depth
{initial}

[time]
end = 3
step = "1 min"             # the first step, and the first after each change
scheme = "tr-bdf2"
max_error = {pressure * _DRAWDOWN / 500:<14.1g} # steps grow as far as this allows
max_step = 0.25

[output]
times = [1]

{well}
{_refinement(job, f"[{_quoted(name)}]")}"""


def _rock(job: DeckImport) -> str:
    """Return the keys that stand in for what the deck's rock has and parev does not apply."""
    settling = {path for refusal in job.imported.refusals for path in refusal.settled_by}
    usual = {"compressibility": ("4.5e-5 1/bar", "1/pressure"), "reference_pressure": ("200 bar", "pressure")}
    keys = [key for key in usual if ("rock", key) in settling]
    if not keys:
        return ""
    taken = job.imported.tables.get("rock", {})
    lines = [f"{key} = {taken.get(key, job.default(*usual[key])):.6g}\n" for key in keys]
    return "\n[rock]                     # one value, in place of the deck's tables\n" + "".join(lines)


def _initial_state(job: DeckImport) -> tuple[float, str]:
    """Return a pressure of the reservoir, and the keys of [initial]."""
    equil = job.last("EQUIL")
    datum = sum(job.deck.depth_range) / 2 * WellCells(job).scale
    pressure = job.default(f"{max(datum * job.units.scale('length') / 10, 100):.0f} bar", "pressure")
    if equil and equil.records and equil.records[0].items:
        datum = equil.records[0].number(1, 0.0)
        pressure = equil.records[0].required_number(2)
    elif job.deck.has("PRESSURE"):
        values = job.in_live_cells("PRESSURE")
        pressure = float(np.median(values[values > 0])) if (values > 0).any() else pressure
    return pressure, f"pressure = {pressure:.6g}\ndatum = {datum:.8g}"


def _tested_well(job: DeckImport, liquid: Liquid, pressure: float) -> tuple[str, str]:
    """Return the name and the table of the first producer that can flow, or else of any well, or of a new one."""
    cells = WellCells(job)
    wells = sorted(job.imported.tables.get("well", []), key=lambda well: well["type"] != "producer")
    cells.read(tuple(entry["cell"][:2]) for well in wells for entry in well["completions"])
    well = next((well for well in wells if _kh(cells, well["completions"])), None)
    if well:
        name = well["name"]
        completions = well["completions"]
        text = f"""# A well named here keeps its completions. The others are gauges: shut, with a bhp in wells.csv.
[[well]]
name = {_quoted(name)}
"""
    else:
        name = "TEST"
        completions = _central_column(job, cells)
        listed = "".join(f"  {{ cell = {entry['cell']} }},\n" for entry in completions)
        text = f"""# No well that can flow is imported, so here is one near its middle.
[[well]]
name = "{name}"
radius = {job.default("0.1 m", "length"):.1g}
completions = [
{listed}]
"""
    scale = job.units.scale
    mobility = _kh(cells, completions) * scale("permeability") * scale("length") / scale("viscosity")
    productivity = 2 * math.pi * mobility / (liquid.pvt.viscosity * liquid.pvt.formation_volume_factor * _NEAR_AND_FAR)
    rate = productivity * _DRAWDOWN * pressure * scale("pressure") / scale("volume/time")
    rate = min(rate, job.default("3000 m3/day", "volume/time"))
    return name, (
        f"""{text}type = "producer"
rate = {float(f"{rate:.1g}"):g}
bhp = {float(f"{pressure / 2:.2g}"):<20g} # the lowest allowed
schedule = [{{ time = 1, status = "stopped" }}]
"""
    )


def _kh(cells: WellCells, completions: list[dict[str, Any]]) -> float:
    """Return the permeability-thickness of the completions that can flow."""
    return sum(
        entry.get("kh") or cells.kh(tuple(entry["cell"]), entry.get("direction", "z"))
        for entry in completions
        if "status" not in entry and entry.get("multiplier", 1) and cells.is_active(tuple(entry["cell"]))
    )


def _central_column(job: DeckImport, cells: WellCells) -> list[dict[str, Any]]:
    """Return completions in up to ten layers of a permeable column near the grid's middle."""
    nx, ny, nz = job.deck.shape
    columns = [(i, j) for i in range(1, nx + 1, nx // 20 + 1) for j in range(1, ny + 1, ny // 20 + 1)]
    cells.read(columns)
    for i, j in sorted(columns, key=lambda column: math.dist(column, ((nx + 1) / 2, (ny + 1) / 2))):
        layers = ({"cell": [i, j, k]} for k in range(1, nz + 1))
        if completions := [entry for entry in layers if _kh(cells, [entry])]:
            return completions[:10]
    raise CaseError(f"{job.deck.path}: no well and no permeable column was found; write a case with [import] by hand")


def _refinement(job: DeckImport, wells: str) -> str:
    nx, ny, _ = job.deck.shape
    cells = WellCells(job)
    middle = (nx // 2 + 1, ny // 2 + 1, 1)
    return f"""# Finer cells near the wells:
# [[refine]]
# wells = {wells}
# distance = {float(f"{1.5 * cells.width(middle):.1g}"):g}
# ratio = [3, 3, 1]
# [grid]
# keep_resistance = true       # faults and other multipliers resist as much as between the deck's own cells
"""


def _units(job: DeckImport) -> str:
    return ", ".join(map(job.units.label, ("length", "time", "pressure", "permeability", "viscosity", "volume")))


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")
