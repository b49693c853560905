"""The well index of each piece of a well, from its cell and from what its completion gives."""

from dataclasses import dataclass, replace

import numpy as np

from parev.arrays import Array, divide, ragged_ranges, sum_by
from parev.build.local_data import LocalData
from parev.build.prism_wells import shares_of_axes
from parev.build.screens import screened_permeability
from parev.build.well_lines import Openings, WellLines, times_finer
from parev.build.well_pieces import WellPieces
from parev.case.case import Case
from parev.flow.wells.completions import Settings
from parev.flow.wells.peaceman import PeacemanIndex
from parev.grid.cells import Cells
from parev.grid.prisms import Prisms
from parev.parallel.communicator import Communicator

_HARMLESS = 1.1  # a ratio of the conductances that a well has in the rock at its screen and in its cells
_WORTH_A_WARNING = 2.0
_TRACE = 1e-40  # a permeability, with which Peaceman's radius takes its limit where the rock has none


@dataclass(frozen=True)
class Squares:
    """The square of equal parts of a cell that each piece shares its well with. Both are (pieces, dimension)."""

    counts: Array  # of parts along each axis
    scale: Array  # a part's widths, over those of the piece's own cell

    @classmethod
    def single(cls, num_pieces: int, dimension: int) -> "Squares":
        return cls(np.ones((num_pieces, dimension), int), np.ones((num_pieces, dimension)))

    def __getitem__(self, which: Array) -> "Squares":
        return Squares(self.counts[which], self.scale[which])


@dataclass(frozen=True)
class _Shapes:
    """The net sizes of some pieces and their cells, in metres, each of shape (pieces, dimension)."""

    widths: Array
    lengths: Array
    counts: Array  # of the cells that share the well
    thickness: Array  # by piece, of a 2-D grid

    def __getitem__(self, which: Array) -> "_Shapes":
        return _Shapes(self.widths[which], self.lengths[which], self.counts[which], self.thickness[which])

    def peaceman(self, permeability: Array) -> PeacemanIndex:
        """In 2-D, the pieces lie in one layer whose vertical permeability is the geometric mean of the others."""
        missing = 3 - self.widths.shape[1]
        if not missing:
            return PeacemanIndex.of(permeability, self.widths, self.lengths, self.counts)
        tensor = np.pad(permeability, ((0, 0), (0, missing), (0, missing)))
        tensor[:, 2, 2] = np.sqrt(tensor[:, 0, 0] * tensor[:, 1, 1])
        widths = np.c_[self.widths, np.tile(self.thickness[:, None], missing)]
        lengths = np.pad(self.lengths, ((0, 0), (0, missing)))
        lengths[:, 2] = self.thickness * ~lengths.any(axis=1)
        return PeacemanIndex.of(tensor, widths, lengths, np.pad(self.counts, ((0, 0), (0, missing)), constant_values=1))


def piece_settings(
    case: Case,
    local: LocalData,
    lines: WellLines,
    openings: Openings,
    pieces: WellPieces,
    squares: Squares,
    comm: Communicator,
) -> Settings:
    """Return the settings of this rank's pieces, which are in the order of their lines. Collective."""
    cell = local.mesh.find_owned(pieces.cell)
    cells = Cells.numbered(case.grid, pieces.cell)
    widths = local.mesh.well_extents(cell) * squares.scale
    if case.grid.dimension == 3:
        widths[:, 2] *= local.rock.net_to_gross[cell]
    if isinstance(case.geometry, Prisms):
        lengths = shares_of_axes(case.geometry, cells, pieces.in_space) * widths
    else:
        lengths = np.abs(pieces.ends[:, 1] - pieces.ends[:, 0]) * (widths / (cells.widths() * squares.scale))
    aquifer = local.rock.aquifer
    thickness = (aquifer["top"] - aquifer["bottom"])[cell] if "top" in aquifer else case.grid.cross_section
    shapes = _Shapes(widths, lengths, squares.counts, np.broadcast_to(thickness, len(cell)))
    permeability = local.rock.permeability[cell].matrices()
    if case.geometry.is_boxes:
        permeability = _at_screens(case, local, lines, pieces, shapes, permeability, comm)

    span, piece = ragged_ranges(pieces.line.searchsorted(openings.line), pieces.line.searchsorted(openings.line + 1))
    settings = Settings(
        piece,
        span,
        shapes.peaceman(permeability)[piece],
        openings.radius[span],
        openings.skin[span],
        np.isnan(openings.factor[span]),
        openings.multiplier[span],
        np.c_[openings.screen_bottom, openings.screen_top][span],
    )
    is_given = np.isfinite(openings.kh) | np.isfinite(openings.factor)
    if is_given.any():
        rows = np.flatnonzero(is_given[span])
        given = piece[rows]
        line = pieces.line[given]
        refinement = np.round(times_finer(case.geometry, lines.cells(line), cells[given]) / squares.scale[given], 9)
        _apply_given(settings, rows, openings, lines.axis[line], shapes[given], permeability[given], refinement, comm)
    return settings


def _apply_given(
    settings: Settings,
    rows: Array,
    openings: Openings,
    axis: Array,
    shapes: _Shapes,
    permeability: Array,
    refinement: Array,
    comm: Communicator,
) -> None:
    """Write the given Kh and connection factors into some rows of the settings. The arrays are by such row. Collective.

    A given Kh is shared by length. With r₀ the equivalent radius of the unrefined cell, a given factor implies the skin
    2πKh/factor − ln(r₀/radius). That is stored as a skin of 2πKh/factor at a radius of r₀, which loses no digits.
    """
    span = settings.span[rows]
    along = (np.arange(len(rows)), axis)

    def total(values: Array) -> Array:
        return comm.sum(sum_by(span, values, len(openings.line)))[span]

    permeability = permeability + _TRACE * np.eye(permeability.shape[1])
    own = shapes.peaceman(permeability)
    unrefined = replace(shapes, widths=shapes.widths * refinement, counts=np.ones_like(shapes.counts)).peaceman(
        permeability
    )
    length = shapes.lengths.sum(axis=1) if shapes.lengths.shape[1] == 3 else np.ones(len(rows))
    length = length / shapes.counts.prod(axis=1)
    shared = 2 * np.pi * openings.kh[span] * divide(length, total(length))
    conductance = np.where(np.isfinite(openings.kh[span]), shared, own.conductance[along])
    skin = total(conductance) / openings.factor[span]
    # Rock that conducts nothing implies no skin, and there the factor is only shared out.
    has_kh = np.isfinite(openings.kh[span]) | settings.peaceman.conductance[rows].any(axis=1)
    radius = np.where(has_kh, unrefined.equivalent_radius[along], own.equivalent_radius[along])

    settings.peaceman.conductance[rows, axis] = conductance
    settings.peaceman.equivalent_radius[rows] = own.equivalent_radius
    has_factor = np.isfinite(openings.factor[span])
    settings.radius[rows[has_factor]] = radius[has_factor]
    settings.skin[rows[has_factor]] = skin[has_factor]


def _at_screens(
    case: Case,
    local: LocalData,
    lines: WellLines,
    pieces: WellPieces,
    shapes: _Shapes,
    of_cells: Array,
    comm: Communicator,
) -> Array:
    """Return the permeability for each piece's index, given that of its cell. Collective.

    A well takes the rock at its screen in place of that of its upscaled cells if the two differ, with a warning if
    they differ by much. A completion is open to its whole cell.
    """
    well = lines.well[pieces.line]

    def conductance(permeability: Array) -> Array:
        by_piece = np.linalg.norm(shapes.peaceman(permeability).conductance, axis=1)
        return comm.sum(sum_by(well, by_piece, len(case.wells)))

    at_screen = of_cells.copy()
    has_screen = ~lines.is_by_cell[pieces.line]
    with comm.synchronize_errors():
        at_screen[has_screen] = screened_permeability(case, pieces[has_screen], of_cells[has_screen])
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = conductance(at_screen) / conductance(of_cells)
    differs = (ratio > _HARMLESS) | (ratio < 1 / _HARMLESS)
    for n in np.flatnonzero((ratio > _WORTH_A_WARNING) | (ratio < 1 / _WORTH_A_WARNING)):
        outcome = "the well index allows for that, but the flow around the well does not"
        local.warnings.append(
            f"{case.input.place('well', int(n))}: the rock at the well's screen conducts {ratio[n]:.3g} times as much"
            f" as its cells do after upscaling, and {outcome if ratio[n] else 'the well draws on the rest of them'};"
            " refine the cells at the well to the layers of the data"
        )
    takes_screen = (differs & (ratio > 0))[well]
    return np.where(takes_screen[:, None, None], at_screen, of_cells)
