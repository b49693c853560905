"""The prisms that a case's simulation and its [[refine]] entries make."""

from typing import Any

import numpy as np

from parev.arrays import Array
from parev.case import limits
from parev.case.geometry import wells_to_refine
from parev.case.input_errors import InputErrors
from parev.case.refine_boxes import box_units, read_boxes
from parev.case.simulation_grid import check_needs_no_map, simulation_geometry, simulation_length
from parev.case.units import Units
from parev.case.well_paths import well_pieces_in_grid
from parev.formats.modflow import Simulation
from parev.grid import prism_refine
from parev.grid.cells import Cells
from parev.grid.prisms import Prisms
from parev.grid.split_columns import SplitError, count_parts

_BYTES_PER_COLUMN = 1000  # on every rank, while the plan is split


def refined_prisms(tables: dict[str, Any], simulation: Simulation, units: Units, errors: InputErrors) -> Prisms | None:
    """Return the prisms after all the [[refine]] entries that can be applied, or None if no cell is active."""
    unrefined = simulation_geometry(simulation, simulation_length(simulation, units))
    if not np.isfinite(unrefined.elevation_range).all():
        errors.add(("grid", "file"), "no cell is active; correct IDOMAIN")
        return None
    if not check_needs_no_map(tables, unrefined, errors):
        return None
    prisms = unrefined
    for n, entry in enumerate(tables.get("refine", [])):
        if entry is None:
            continue
        if entry.boxes:
            columns, layers = prism_refine.mark_boxes(prisms, read_boxes(entry.boxes, box_units(prisms, units, True)))
        elif entry.wells is None:
            box = np.array([entry.lower, entry.upper])
            columns, layers = prism_refine.mark(prisms, np.tile(box.mean(axis=0), (1, 2, 1)), (box[1] - box[0]) / 2)
        elif len(segments := _wells(tables, n, simulation, unrefined, errors)):
            columns, layers = prism_refine.mark(prisms, segments, np.full(3, entry.distance))
        else:
            errors.warn(("refine", n), "names no well, and so refines nothing")
            continue
        if not len(layers):
            if entry.wells is None:
                errors.add(("refine", n), "its box cuts no active cell; move it into the grid, where z is elevation")
        elif problem := _problem(simulation, prisms, columns, layers, entry.ratio):
            errors.add(("refine", n), problem)
        else:
            try:
                prisms = prism_refine.refine(prisms, columns, layers, entry.ratio)
            except SplitError as error:
                model = simulation.models[simulation.plan.model[prisms.plan.source[error.column]]]
                cell = f"the cell of model {model.name} at {units.show_point(prisms.plan.centers[error.column])}"
                errors.add(("refine", n), f"{cell} {error}; keep the refinement away from it")
    return prisms


def _wells(tables: dict[str, Any], n: int, simulation: Simulation, prisms: Prisms, errors: InputErrors) -> Array:
    """Return the segments (segments, 2, 3) of the wells that an entry names. "all" takes in [[pumping]] too."""
    wells, is_all = wells_to_refine(tables, n, errors)
    parts = [np.empty((0, 2, 3)), *(well_pieces_in_grid(well, prisms)[0] for well in wells)]
    for entry in filter(None, tables.get("pumping", []) * is_all):
        if entry.package and (stress := simulation.stresses.get(entry.package.name.upper())):
            centers = prisms.centers(Cells.numbered(prisms.base, np.unique(stress.cells)))
            parts.append(np.stack([centers, centers], axis=1))
        elif entry.at:
            parts.append(_pumped(prisms, entry))
    segments = np.concatenate(parts)
    return segments[np.isfinite(segments).all(axis=(1, 2))]


def _pumped(prisms: Prisms, entry: Any) -> Array:
    """Return upright segments at an entry's points, through its layers or elevations, or else through all."""
    points = entry.at.points
    spans = np.tile(entry.elevations or prisms.elevation_range, (len(points), 1))
    if entry.layer:
        point, column, _ = prisms.plan.columns_at(points)
        top, bottom, _ = prisms.layers(column)
        layers = np.minimum(entry.layer, top.shape[1]) - 1
        points = points[point]
        spans = ((top + bottom) / 2)[:, [layers.min(), layers.max()]]
    return np.stack([np.c_[points, z] for z in spans.T], axis=1)


def _problem(simulation: Simulation, prisms: Prisms, columns: Array, layers: Array, ratio: list[int]) -> str | None:
    """Return why some columns and layers cannot be split, or None if nothing is known against it."""
    reached = simulation.plan.model[prisms.plan.source[columns]] if ratio[2] == 1 else simulation.plan.model
    for model in reached[~simulation.plan.has_edges[reached]][:1]:
        return (
            f"the model {simulation.models[model].name} has a DISU grid, whose faces have no place on the map, so it"
            " cannot be refined; remove this entry, or give the model a DISV grid"
        )
    num_columns = len(prisms.plan) - len(columns) + count_parts(prisms.plan, columns, (ratio[0], ratio[1]))
    num_layers = len(prisms.levels) - 1 + len(layers) * (ratio[2] - 1)
    count = num_columns * num_layers
    is_too_long = max(num_columns, num_layers) > limits.CELLS_ALONG_AXIS
    if is_too_long or count > limits.CELLS or num_columns * _BYTES_PER_COLUMN > limits.memory_at_hand():
        return f"gives {count:.3g} cells in {num_columns:.3g} columns, more than the memory holds; lower its ratio"
    smallest = np.sqrt(prisms.plan.areas[columns].min()) / max(ratio[:2])
    if smallest < 1e-9 * np.abs(prisms.bounds[:, :2]).max() or np.diff(prisms.levels)[layers].min() < 1e-4 * ratio[2]:
        return "makes cells too thin to tell apart at these coordinates; refine less"
    return None
