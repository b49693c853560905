"""The grid that a case's blocks and refinements make."""

import math
from collections.abc import Iterator
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from parev.arrays import Array
from parev.case import limits, schema
from parev.case.input_errors import InputErrors
from parev.case.refined_barriers import warn_of_refined_barriers
from parev.case.units import Units
from parev.case.well_paths import well_segments
from parev.grid import refine
from parev.grid.block import Block
from parev.grid.boxes import hull
from parev.grid.grid import Grid
from parev.grid.paths import trace


def block_name(blocks: list[schema.Block], n: int) -> str:
    """Return a block's name, or its index if it has none."""
    return blocks[n].name or str(n)


def build_grid(tables: dict[str, Any], cross_section: float, units: Units, errors: InputErrors) -> Grid | None:
    """Return the refined grid, or None if the blocks are invalid. Wells and probes outside it are errors too."""
    written: list[schema.Block] = tables.get("block", [])
    if not written or not all(written) or len({len(block.cells) for block in written}) > 1:
        return None
    if (count := sum(math.prod(block.cells) for block in written)) > limits.CELLS:
        errors.add(("block", 0, "cells"), _too_many(count))
        return None
    grid = Grid([block.block(n) for n, block in enumerate(written)], cross_section)
    for a, b in grid.overlaps()[:20]:
        names = f"'{block_name(written, a)}' and '{block_name(written, b)}'"
        errors.add(("block", int(b)), f"blocks {names} overlap; move one, or use [[refine]] for finer cells in a block")
    if len(grid.overlaps()):
        return None
    for a, b, width in grid.thin_gaps()[:20]:
        names = f"'{block_name(written, a)}' and '{block_name(written, b)}'"
        gap = units.show(width, "length")
        errors.warn(("block", int(b)), f"a gap of {gap} parts blocks {names}; close it if fluid should cross")
    _check_positions(tables, grid, units, errors)

    refined = _refined(tables, grid, errors)
    if refined is not grid:
        warn_of_refined_barriers(tables.get("barrier", []), grid, refined, units, errors)
    return refined


def _too_many(count: int) -> str:
    return f"gives {count:.3g} cells, past the limit of {limits.CELLS:.0e} and any memory at hand; use fewer"


class _Refinement(NamedTuple):
    n: int  # the index of the [[refine]] entry
    entry: schema.Refine
    marker: refine.Marker
    reach: Array  # a box around all that it may mark


def _refined(tables: dict[str, Any], grid: Grid, errors: InputErrors) -> Grid:
    """Return the grid after all the [[refine]] entries that can be applied."""
    refinements = list(_refinements(tables, grid, errors))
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
    return Grid(tree.blocks(), grid.cross_section)


def _refinements(tables: dict[str, Any], grid: Grid, errors: InputErrors) -> Iterator[_Refinement]:
    """Yield what each valid [[refine]] entry marks."""
    wells = tables.get("well", [])
    by_name = {well.name: well for well in wells if well}
    for n, entry in enumerate(tables.get("refine", [])):
        if entry is None:
            continue
        if entry.wells is None:
            box = np.array([entry.lower, entry.upper])
            yield _Refinement(n, entry, refine.in_box(*box), box)
            continue
        all_wells = [name.lower() for name in entry.wells] == ["all"] and entry.wells[0] not in by_name
        names = list(by_name) if all_wells else entry.wells
        if (unknown := [name for name in names if name not in by_name]) and all(wells):
            known = ", ".join(islice(by_name, 20))
            errors.add(("refine", n, "wells"), f"there is no well '{unknown[0]}'; use \"all\" or {known}")
        chosen = [well_segments(by_name[name], grid) for name in names if name in by_name]
        if not chosen:
            errors.warn(("refine", n), "names no well, and so refines nothing")
            continue
        segments = grid.snap(np.concatenate(chosen))
        distance = entry.distance or 0.0
        reach = hull(segments) + np.array([[-distance], [distance]])
        yield _Refinement(n, entry, refine.near_segments(segments, distance), reach)


def _ratio_problem(marked: list[Block], ratio: list[int], count: int) -> str | None:
    """Return why the marked blocks cannot be split to give `count` cells in all, or None if they can."""
    if count > limits.CELLS or any(np.multiply(part.shape, ratio).max() > limits.CELLS_ALONG_AXIS for part in marked):
        return _too_many(count)
    if any(np.diff(e).min() < 1e-11 * r * np.abs(e).max() for part in marked for e, r in zip(part.edges, ratio)):
        return "makes cells too thin to tell apart at these coordinates; refine less"
    return None


def _check_positions(tables: dict[str, Any], grid: Grid, units: Units, errors: InputErrors) -> None:
    extent = f"{units.show_point(grid.lower.min(axis=0))} to {units.show_point(grid.upper.max(axis=0))}"
    outside = f"lies outside the grid, which is within {extent}; move it into a block"
    for n, well in enumerate(tables.get("well", [])):
        if well and not len(trace(grid, well_segments(well, grid))[0]):
            errors.add(
                ("well", n, "path" if well.path else "at"),
                f"the well{' at these depths' * bool(well.depths)} {outside}",
            )
    for n, probe in enumerate(tables.get("probe", [])):
        if probe and grid.locate(np.array([probe.at]))[0] < 0:
            errors.add(("probe", n, "at"), f"the probe {outside}")
