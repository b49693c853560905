"""The grid that a case's blocks and refinements make."""

import math
from collections.abc import Iterator
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from parev.arrays import Array
from parev.case import grid_schema, limits, schema
from parev.case.input_errors import InputErrors
from parev.case.refine_boxes import box_units, read_boxes
from parev.case.refined_barriers import warn_of_refined_barriers
from parev.case.surfaces import surface_geometry
from parev.case.units import Units
from parev.case.well_paths import well_pieces_in_grid, written_segments
from parev.case.well_schema import Well
from parev.grid import refine
from parev.grid.block import Block
from parev.grid.boxes import hull
from parev.grid.corner_shapes import place_points
from parev.grid.geometry import BlockGeometry, Boxes, Geometry
from parev.grid.grid import Grid
from parev.grid.prisms import Prisms


def block_name(blocks: list[grid_schema.Block], n: int) -> str:
    """Return a block's name, or its index if it has none."""
    return blocks[n].name or str(n)


def block_geometry(tables: dict[str, Any], cross_section: float, units: Units, errors: InputErrors) -> Geometry | None:
    """Return the geometry of the blocks as they are written, or None if they are invalid."""
    written: list[grid_schema.Block] = tables.get("block", [])
    if not written or not all(written) or len({len(block.cells) for block in written}) > 1:
        return None
    if (count := sum(math.prod(block.cells) for block in written)) > limits.CELLS:
        errors.add(("block", 0, "cells"), too_many(count))
        return None
    grid = Grid([block.block(n) for n, block in enumerate(written)], cross_section)
    for a, b in grid.overlaps()[:20]:
        names = f"'{block_name(written, a)}' and '{block_name(written, b)}'"
        problem = "overlap; move one, or use [[refine]] for finer cells in a block"
        if written[a].surfaces or written[b].surfaces:
            problem = (
                "overlap in plan, but blocks with surfaces can only stand side by side; give one block all the"
                " surfaces, and use [[refine]] for finer cells"
            )
        errors.add(("block", int(b)), f"blocks {names} {problem}")
    if len(grid.overlaps()):
        return None
    for a, b, width in grid.thin_gaps()[:20]:
        names = f"'{block_name(written, a)}' and '{block_name(written, b)}'"
        gap = units.show(width, "length")
        errors.warn(("block", int(b)), f"a gap of {gap} parts blocks {names}; close it if fluid should cross")
    if not any(block.surfaces for block in written):
        return Boxes(grid)
    return surface_geometry(written, grid, getattr(tables.get("model"), "z", "") == "up", errors)


def refined_grid(tables: dict[str, Any], geometry: Geometry, units: Units, errors: InputErrors) -> Grid:
    """Return the grid after refinement. Wells and probes outside it are errors."""
    paths = {well.name: well_pieces_in_grid(well, geometry)[1] for well in tables.get("well", []) if well}
    if isinstance(geometry, Prisms):
        _check_positions(tables, geometry, geometry.grid, paths, units, errors)
        return geometry.grid
    assert isinstance(geometry, BlockGeometry)
    unit = box_units(geometry, units, bool(tables.get("grid")))
    refined = _refined(list(_refinements(tables, geometry, paths, unit, errors)), geometry.base, errors)
    _check_positions(tables, geometry, refined, paths, units, errors)
    if refined is not geometry.base and geometry.is_boxes:
        warn_of_refined_barriers(tables.get("barrier", []), geometry.base, refined, units, errors)
    return refined


def too_many(count: int) -> str:
    return f"gives {count:.3g} cells, past the limit of {limits.CELLS:.0e} and any memory at hand; use fewer"


class _Refinement(NamedTuple):
    n: int  # the index of the [[refine]] entry
    entry: grid_schema.Refine
    marker: refine.Marker
    reach: Array  # a box around all that it may mark


def _refined(refinements: list[_Refinement], grid: Grid, errors: InputErrors) -> Grid:
    """Return the grid after all the [[refine]] entries that can be applied."""
    if not refinements:
        return grid
    tree = refine.BlockTree(grid.blocks, np.array([refinement.reach for refinement in refinements]))
    count = grid.cell_count
    for step, (n, entry, marker, _) in enumerate(refinements):
        blocks = tree.reached(step)
        parts = [refine.mark_parts(block, marker) for block in blocks]
        marked = [part for of_block in parts for part, is_marked in of_block if is_marked]
        if not marked and entry.wells is None:
            errors.add(("refine", n), "its box cuts no cell; move it into the grid")
        new_count = count + refine.added_cells(marked, entry.ratio)
        if problem := _ratio_problem(marked, entry.ratio, new_count):
            errors.add(("refine", n, "ratio"), problem)
            tree.divide(step, [[block] for block in blocks])
        else:
            tree.divide(step, [refine.split_marked(of_block, entry.ratio) for of_block in parts])
            count = new_count
    # Joining changes the cells' order, which the checkpoints of cases without `boxes` rely on.
    has_boxes = any(refinement.entry.boxes for refinement in refinements)
    return Grid(refine.joined(tree.blocks()) if has_boxes else tree.blocks(), grid.cross_section)


def _refinements(
    tables: dict[str, Any], geometry: BlockGeometry, paths: dict[str, Array], unit: Array, errors: InputErrors
) -> Iterator[_Refinement]:
    """Yield what each valid [[refine]] entry marks. `paths` has each well's pieces in grid coordinates."""
    for n, entry in enumerate(tables.get("refine", [])):
        if entry is None:
            continue
        if entry.boxes:
            boxes = read_boxes(entry.boxes, unit)
            yield _Refinement(n, entry, refine.in_boxes(boxes), hull(boxes))
            continue
        if entry.wells is None:
            yield _Refinement(n, entry, *geometry.mark_box(np.array([entry.lower, entry.upper])))
            continue
        wells, is_all = wells_to_refine(tables, n, errors)
        chosen = [_near_well(well, geometry, paths[well.name]) for well in wells if len(paths[well.name])]
        pumped = (_near_pumping(other, geometry) for other in tables.get("pumping", []) * is_all if other and other.at)
        chosen += [segments for segments in pumped if len(segments)]
        if not chosen:
            errors.warn(("refine", n), "names no well, and so refines nothing")
            continue
        yield _Refinement(n, entry, *geometry.mark_near(np.concatenate(chosen), entry.distance or 0.0))


def wells_to_refine(tables: dict[str, Any], n: int, errors: InputErrors) -> tuple[list[Well], bool]:
    """Return the valid wells that a [[refine]] entry names, and whether it says "all"."""
    wells = tables.get("well", [])
    by_name = {well.name: well for well in wells if well}
    names = tables["refine"][n].wells
    if [name.lower() for name in names] == ["all"] and names[0] not in by_name:
        return list(by_name.values()), True
    if (unknown := [name for name in names if name not in by_name]) and all(wells):
        known = ", ".join(islice(by_name, 20))
        errors.add(("refine", n, "wells"), f"there is no well '{unknown[0]}'; use \"all\" or {known}")
    return [by_name[name] for name in names if name in by_name], False


def _near_well(well: Well, geometry: Geometry, pieces: Array) -> Array:
    """Among boxes a well is measured from as it is written, which takes in any of it that is outside the grid."""
    return written_segments(well, geometry.bounds) if geometry.is_boxes and not well.is_by_cell else pieces


def _near_pumping(entry: schema.Pumping, geometry: Geometry) -> Array:
    """Return upright segments through the whole grid at an entry's points, in grid coordinates."""
    assert entry.at
    points = entry.at.points
    segments = np.stack([np.c_[points, np.tile(corner[2:], (len(points), 1))] for corner in geometry.bounds], axis=1)
    return geometry.trace(segments)[1]


def _ratio_problem(marked: list[Block], ratio: list[int], count: int) -> str | None:
    """Return why the marked blocks cannot be split to give `count` cells in all, or None if they can."""
    if count > limits.CELLS or any(np.multiply(part.shape, ratio).max() > limits.CELLS_ALONG_AXIS for part in marked):
        return too_many(count)
    if any(np.diff(e).min() < 1e-11 * r * np.abs(e).max() for part in marked for e, r in zip(part.edges, ratio)):
        return "makes cells too thin to tell apart at these coordinates; refine less"
    return None


def _check_positions(
    tables: dict[str, Any], geometry: Geometry, grid: Grid, paths: dict[str, Array], units: Units, errors: InputErrors
) -> None:
    extent = " to ".join(map(units.show_point, geometry.bounds))
    outside = (
        f"lies outside the grid, which is within {extent}; move it into a {'block' if geometry.is_boxes else 'cell'}"
    )
    for n, well in enumerate(tables.get("well", [])):
        if well and not well.is_by_cell and not len(paths[well.name]):
            errors.add(
                ("well", n, "path" if well.path else "at"),
                f"the well{' at these depths' * bool(well.depths)} {outside}",
            )
    for n, probe in enumerate(tables.get("probe", [])):
        if probe and probe.at and geometry.base.locate(place_points(geometry, grid, np.array([probe.at])))[0] < 0:
            errors.add(("probe", n, "at"), f"the probe {outside}")
