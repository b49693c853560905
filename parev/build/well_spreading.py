"""Spreads a completion over several parts of its refined cell, where the one on its centre line is too small for it."""

import numpy as np

from parev.arrays import Array, ragged_ranges
from parev.build.local_data import LocalData
from parev.build.well_indices import Squares, piece_settings
from parev.build.well_lines import Openings, WellLines, has_rows, times_finer
from parev.build.well_pieces import WellPieces
from parev.build.well_schedule import build_schedule
from parev.case.case import Case
from parev.grid.cells import Cells
from parev.grid.prisms import Prisms
from parev.parallel.communicator import Communicator

LEAST_RESISTANCE = 0.1  # ln(equivalent radius/radius) + skin; towards zero, the index grows without bound


def spread_completions(
    case: Case, local: LocalData, lines: WellLines, openings: Openings, pieces: WellPieces, comm: Communicator
) -> tuple[WellPieces, Squares]:
    """Return the pieces with each completion in the smallest square that holds it, and those squares. Collective.

    A square is centred, lies across the well, and grows no larger than the unrefined cell. All ranks get the same.
    """
    grid = case.grid
    is_by_cell = lines.is_by_cell[pieces.line]
    if not is_by_cell.any() or grid.cell_count == lines.base.cell_count:
        return pieces, Squares.single(len(pieces.line), grid.dimension)
    well_skins = build_schedule(case, lines, openings, np.ones(len(openings.line), bool)).lowest_skins

    def too_tight(spread: WellPieces, squares: Squares, origin: Array) -> Array:
        mine = np.flatnonzero(is_by_cell[origin] & (local.mesh.find_owned(spread.cell) >= 0))
        settings = piece_settings(case, local, lines, openings, spread[mine], squares[mine], comm)
        skins = settings.skin + settings.takes_well_skin * well_skins[openings.spans.well[settings.span]]
        is_tight = settings.peaceman.resistance(settings.radius, skins) < LEAST_RESISTANCE
        return comm.sum(np.bincount(origin[mine[settings.piece[is_tight]]], minlength=len(is_by_cell))) > 0

    parts = _parts(case, lines, pieces)
    sides = np.ones(len(parts), int)
    while True:
        spread, squares, origin = _over_squares(case, lines, pieces, parts, sides)
        # Where refinements are nested, a square is made of parts as large as the largest that it meets.
        coarsest = parts.copy()
        np.minimum.at(coarsest, origin, _parts(case, lines, spread))
        if (coarsest < parts).any():
            sides[(coarsest < parts).any(axis=1)] = 3
            parts = coarsest
            continue
        grows = too_tight(spread, squares, origin) & (sides < parts.max(axis=1))
        if not grows.any():
            return spread, squares
        sides[grows] += 2


def _parts(case: Case, lines: WellLines, pieces: WellPieces) -> Array:
    """Return how many of each piece's cells span its unrefined cell, as (pieces, dimension).

    It is 1 along the well, for the pieces of a path, and in a polygon that has no rows of parts.
    """
    parts = np.ones((len(pieces.line), case.grid.dimension), int)
    by_cell = np.flatnonzero(lines.is_by_cell[pieces.line])
    line = pieces.line[by_cell]
    ratios = np.round(times_finer(case.geometry, lines.cells(line), Cells.numbered(case.grid, pieces.cell[by_cell])))
    ratios[~has_rows(case.geometry, lines.cells(line))] = 1
    parts[by_cell] = np.where(np.arange(case.grid.dimension) == lines.axis[line, None], 1, ratios)
    return parts


def _over_squares(
    case: Case, lines: WellLines, pieces: WellPieces, parts: Array, sides: Array
) -> tuple[WellPieces, Squares, Array]:
    """Repeat each piece in a square of up to `sides` of its `parts` each way. Also return which each repeats."""
    counts = np.minimum(parts, sides[:, None])
    origin, place = ragged_ranges(np.zeros(len(counts), int), counts.prod(axis=1))
    spread = pieces[origin]
    parts = parts[origin]
    counts = counts[origin]
    moved = np.flatnonzero(counts.prod(axis=1) > 1)

    # With an even number of parts, the centre line takes the one on its higher side.
    index = (parts - counts + 1) // 2 + place[:, None] // (counts.cumprod(axis=1) // counts) % counts
    parents = lines.cells(spread.line[moved])
    across = parents.lower() + parents.widths() * ((index + 0.5) / parts)[moved]
    middles = np.where(parts[moved] > 1, across, spread.ends[moved].mean(axis=1))
    if isinstance(case.geometry, Prisms):
        in_space = case.geometry.to_space(parents, middles)
        middles = case.geometry.to_grid(np.where(parts[moved] > 1, in_space, spread.in_space[moved].mean(axis=1)))
    spread.cell[moved] = case.grid.locate(middles)
    return spread, Squares(counts, _parts(case, lines, spread) / parts), origin
