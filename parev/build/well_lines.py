"""The lines along which the wells are open, and when and how each is open. All is the same on every rank."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from parev.arrays import Array
from parev.case.case import Case
from parev.case.well_completions import Completion
from parev.case.well_paths import completion_lines
from parev.flow.wells.completions import Spans
from parev.grid.cells import Cells
from parev.grid.geometry import Geometry
from parev.grid.grid import Grid
from parev.grid.prisms import Prisms


@dataclass(frozen=True)
class WellLines:
    """Each is the whole path of a well, or the centre line of one unrefined cell. They are in the wells' order."""

    base: Grid  # the unrefined grid
    well: Array
    cell: Array  # the natural cell in `base`; -1 for a path
    axis: Array

    @property
    def is_by_cell(self) -> Array:
        return self.cell >= 0

    def cells(self, lines: Array) -> Cells:
        """Return the unrefined cells of some centre lines."""
        return Cells.numbered(self.base, self.cell[lines])


def times_finer(geometry: Geometry, unrefined: Cells, cells: Cells) -> Array:
    """Return the widths of unrefined cells over those of one cell in each, as (cells, dimension)."""
    if isinstance(geometry, Prisms):
        return np.linalg.norm(geometry.axes(unrefined), axis=2) / np.linalg.norm(geometry.axes(cells), axis=2)
    return unrefined.widths() / cells.widths()


def has_rows(geometry: Geometry, unrefined: Cells) -> Array:
    """Return whether the parts of each unrefined cell lie in rows, as those of a polygon with other sides do not."""
    if isinstance(geometry, Prisms):
        return geometry.base_plan.frames(unrefined.intervals[0])[0]
    return np.ones(len(unrefined), bool)


class _Opening(NamedTuple):
    line: int
    entry: int
    start: float
    stop: float
    radius: float
    skin: float = 0.0
    kh: float = math.nan
    factor: float = math.nan
    multiplier: float = 1.0
    screen_bottom: float = math.nan
    screen_top: float = math.nan


@dataclass(frozen=True)
class Openings:
    """Each is a line that is open in one way for a span of time. Arrays are by opening, in SI, in the wells' order."""

    spans: Spans
    line: Array
    entry: Array  # among the well's completions; -1 for a path
    radius: Array
    skin: Array  # besides the well's
    kh: Array  # NaN if it is not given
    factor: Array  # the connection factor; NaN if it is not given
    multiplier: Array
    screen_bottom: Array  # an elevation; NaN if the screen is the whole cell
    screen_top: Array


def find_lines(case: Case) -> tuple[WellLines, Openings]:
    """Return the lines of all wells and their openings. Raise CaseError if a completion names no cell of the grid."""
    base = case.geometry.base
    lines: list[tuple[int, int, int]] = []
    openings = []
    for n, well in enumerate(case.wells):
        if not well.is_by_cell:
            openings.append(_Opening(len(lines), -1, 0.0, math.inf, well.radius))
            lines.append((n, -1, -1))
            continue
        _check_cells(case, n)
        cells, axes, line = completion_lines(well, base)
        for k, start, stop in _spans(well.completions):
            entry = well.completions[k]
            given = (entry.kh or math.nan, entry.connection_factor or math.nan, entry.multiplier)
            screen = sorted(entry.screen or ())
            radius = entry.radius or well.radius
            openings.append(_Opening(len(lines) + line[k], k, start, stop, radius, entry.skin, *given, *screen))
        lines += [(n, cell, axis) for cell, axis in zip(cells.natural(), axes)]

    found = WellLines(base, *np.array(lines, int).reshape(-1, 3).T)
    table = np.array(openings, float).reshape(-1, len(_Opening._fields)).T
    line, entries = table[:2].astype(int)
    return found, Openings(Spans(found.well[line], table[2], table[3]), line, entries, *table[4:])


def _spans(completions: list[Completion]) -> list[tuple[int, float, float]]:
    """Return each entry that is open at some time, with when it starts and when another for its cell replaces it."""
    spans = []
    replaced_at: dict[tuple[int, ...], float] = {}
    for k in sorted(range(len(completions)), key=lambda k: (completions[k].time or 0.0, k), reverse=True):
        entry = completions[k]
        start = max(entry.time or 0.0, 0.0)
        stop = replaced_at.get(tuple(entry.cell), math.inf)
        replaced_at[tuple(entry.cell)] = start
        if entry.status == "open" and entry.multiplier > 0 and start < stop:
            spans.append((k, start, stop))
    return sorted(spans)


def _check_cells(case: Case, n: int) -> None:
    base = case.geometry.base
    if len(base.blocks) > 1:
        raise case.error(
            ("well", n, "completions"),
            "cells are counted only in a grid of one block, and this has several; give the well at or a path instead",
        )
    shape = base.blocks[0].shape
    for k, entry in enumerate(case.wells[n].completions):
        if any(index > count for index, count in zip(entry.cell, shape)):
            raise case.error(
                ("well", n, "completions", k, "cell"),
                f"{entry.cell} lies outside the grid of {' × '.join(map(str, shape))} cells; count from 1, in the"
                " cells before any refinement",
            )
