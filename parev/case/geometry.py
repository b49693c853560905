"""The grid that a case's blocks and refinements make."""

import math
from typing import Any

import numpy as np

from parev.case import limits, schema
from parev.case.input_errors import InputErrors
from parev.case.units import Units
from parev.case.well_paths import well_segments
from parev.grid import refine
from parev.grid.block import Block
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

    blocks = grid.blocks
    for n, entry in enumerate(tables.get("refine", [])):
        if entry is not None:
            blocks = _refined(blocks, entry, tables.get("well", []), grid, n, errors)
    return grid if blocks is grid.blocks else Grid(blocks, cross_section)


def _too_many(count: int) -> str:
    return f"gives {count:.3g} cells, past the limit of {limits.CELLS:.0e} and any memory at hand; use fewer"


def _refined(
    blocks: list[Block], entry: schema.Refine, wells: list[Any], grid: Grid, n: int, errors: InputErrors
) -> list[Block]:
    """Return the blocks after the n-th [[refine]] entry, or unchanged if it cannot be applied."""
    if entry.wells is None:
        marker = refine.in_box(np.array(entry.lower), np.array(entry.upper))
    else:
        names = [well.name for well in wells if well]
        all_wells = [name.lower() for name in entry.wells] == ["all"] and entry.wells[0] not in names
        if not all_wells and all(wells) and (unknown := [name for name in entry.wells if name not in names]):
            errors.add(
                ("refine", n, "wells"), f"there is no well '{unknown[0]}'; use \"all\" or {', '.join(names[:20])}"
            )
        chosen = [well_segments(well, grid) for well in wells if well and (all_wells or well.name in entry.wells)]
        if not chosen:
            errors.warn(("refine", n), "names no well, and so refines nothing")
            return blocks
        marker = refine.near_segments(grid.snap(np.concatenate(chosen)), entry.distance or 0.0)
    parts = refine.mark_parts(blocks, marker)
    marked = [part for part, is_marked in parts if is_marked]
    if not marked and entry.wells is None:
        errors.add(("refine", n), "its box cuts no cell; move it into the grid")
    count = refine.cell_count(parts, entry.ratio)
    if count > limits.CELLS or any(
        np.multiply(part.shape, entry.ratio).max() > limits.CELLS_ALONG_AXIS for part in marked
    ):
        errors.add(("refine", n, "ratio"), _too_many(count))
        return blocks
    if any(np.diff(e).min() < 1e-11 * r * np.abs(e).max() for part in marked for e, r in zip(part.edges, entry.ratio)):
        errors.add(("refine", n, "ratio"), "makes cells too thin to tell apart at these coordinates; refine less")
        return blocks
    return refine.split_marked(parts, entry.ratio)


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
