"""The grid of prisms that [grid] gives when it names a MODFLOW 6 simulation."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import PurePath
from typing import Any

import numpy as np

from parev.arrays import Array
from parev.case import grid_schema
from parev.case.context import ParseContext
from parev.case.field import Field
from parev.case.input_errors import InputErrors
from parev.case.table import fields_in
from parev.case.units import Units
from parev.errors import CaseError
from parev.formats.arrays import on_lattice
from parev.formats.modflow import Simulation, open_simulation
from parev.formats.text import find_file
from parev.grid.layout import made_up_centers
from parev.grid.plan import Edges, Plan
from parev.grid.prisms import Layers, Links, Prisms

_METRES = {"meters": 1.0, "feet": 0.3048, "centimeters": 0.01}
_COLUMNS_AT_ONCE = 2**16
_ON_THE_MAP = ("at", "path", "line", "polygon", "lower", "upper")
_SQUARE = np.array([[-0.5, 0.5], [0.5, 0.5], [0.5, -0.5], [-0.5, -0.5]])


def names_simulation(table: grid_schema.GridTable) -> bool:
    """Return whether [grid] names a MODFLOW simulation, and not a deck."""
    return PurePath(table.file).suffix.lower() == ".nam"


def read_simulation(table: grid_schema.GridTable, context: ParseContext, errors: InputErrors) -> Simulation | None:
    """Return the simulation, or None after adding what is wrong with it to `errors`."""
    if table.faults:
        errors.add(("grid", "faults"), "a MODFLOW grid has no named faults; use [[barrier]]")
    if not (context.is_linear and context.is_z_up):
        errors.add(("grid", "file"), 'a MODFLOW grid needs kind = "linear" and z = "up" in [model]; set both')
        return None
    try:
        simulation = open_simulation(find_file(context.folder, table.file))
    except (ValueError, CaseError) as error:
        errors.add_failure(("grid", "file"), error)
        return None
    errors.warnings += simulation.warnings
    return simulation


def simulation_length(simulation: Simulation, units: Units) -> float:
    """Return the metres in a simulation's unit of length, which is the case's if it names none."""
    return _METRES.get(simulation.length_unit or "", units.scale("length"))


def simulation_geometry(simulation: Simulation, length: float) -> Prisms:
    """Return the unrefined prisms of all flow models, given the metres in their unit of length."""
    count, _, num_layers = map(int, simulation.shape)

    def layers(columns: Array) -> Layers:
        top, bottom, presence = (simulation.values(name, columns) for name in ("TOP", "BOTTOM", "IDOMAIN"))
        return Layers(top * length, bottom * length, presence)

    low = np.inf
    high = -np.inf
    for start in range(0, count, _COLUMNS_AT_ONCE):
        top, bottom, presence = layers(np.arange(start, min(start + _COLUMNS_AT_ONCE, count)))
        low = min(low, bottom[presence > 0].min(initial=np.inf))
        high = max(high, top[presence > 0].max(initial=-np.inf))

    listed = simulation.connections
    links = Links(
        np.asarray(listed.first, np.int64),
        np.asarray(listed.second, np.int64),
        listed.ihc,
        np.c_[listed.first_length, listed.second_length] * length,
        listed.width * np.where(listed.ihc == 0, length**2, length),
        np.radians(listed.angle),
    )
    written = simulation.plan.edges
    edges = Edges(written.first, written.second, written.ends * length)
    prisms = Prisms.unrefined(_plan(simulation, length, links), num_layers, layers, (float(low), float(high)))
    return replace(prisms, edges=edges, links=links)


def check_needs_no_map(tables: dict[str, Any], prisms: Prisms, errors: InputErrors) -> bool:
    """Refuse all that needs x and y in a grid that has no coordinates. Return whether nothing was refused."""
    plan = prisms.plan
    if plan.is_placed.any():
        return True
    count = len(errors.messages)
    problem = "needs x and y, but the DISU grid has no vertices; give it VERTICES and CELL2D"
    for name, entries in tables.items():
        for n, entry in enumerate(entries if isinstance(entries, list) and name != "block" else ()):
            keys = [key for key in _ON_THE_MAP if getattr(entry, key, None)]
            if keys and name != "block":
                cure = {"well": ", or give the well by its cells", "probe": ", or give the probe by its cell"}
                errors.add((name, n, keys[0]), problem + cure.get(name, ""))
    for _, field in fields_in(list(tables.values())):
        if field.expression and field.expression.variables & {"x", "y"}:
            errors.messages.append(f"{field.place}: {problem}")
    return len(errors.messages) == count


def _plan(simulation: Simulation, length: float, links: Links) -> Plan:
    """Return the simulation's plan, in which a column without vertices is a square at a made-up place."""
    written = simulation.plan
    count = len(written.areas)
    is_placed = np.diff(written.ring_starts) > 0
    plan = Plan(
        written.centers * length,
        written.areas * length**2,
        written.vertices * length,
        written.ring_starts,
        written.rings,
        np.arange(count),
        is_placed,
    )
    if is_placed.all():
        return plan
    unplaced = np.flatnonzero(~is_placed)
    number = np.cumsum(~is_placed) - 1
    among = links.picked(~is_placed[links.first % count] & ~is_placed[links.second % count])
    among = among._replace(first=number[among.first % count], second=number[among.second % count])
    sides = np.sqrt(plan.areas[unplaced])[:, None]
    centers = made_up_centers(len(unplaced), among)
    centers -= (centers - sides / 2).min(axis=0)
    if is_placed.any():
        centers += plan.vertices.max(axis=0) + sides.max()
    with_squares = Plan(
        np.concatenate([plan.centers, centers]),
        np.append(plan.areas, plan.areas[unplaced]),
        np.concatenate([plan.vertices, (centers[:, None] + sides[:, None] * _SQUARE).reshape(-1, 2)]),
        np.append(plan.ring_starts, len(plan.rings) + 4 * np.arange(1, len(unplaced) + 1)),
        np.append(plan.rings, len(plan.vertices) + np.arange(4 * len(unplaced))),
        np.append(plan.source, unplaced),
        np.append(is_placed, is_placed[unplaced]),
    )
    return with_squares.picked(np.where(is_placed, plan.source, count + number))


def put_on_lattice(fields: Iterable[Field], simulation: Simulation) -> None:
    """Let the fields' data have rows and columns, if the simulation is one DIS grid."""
    lattice = tuple(simulation.models[0].grid.sizes.values())
    for field in fields if len(simulation.models) == 1 and len(lattice) == 3 else ():
        field.data = tuple(on_lattice(data, lattice) for data in field.data)
