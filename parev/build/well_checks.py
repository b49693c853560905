"""Refuses wells that cannot work in their cells, and warns of doubtful completions."""

from collections import Counter

import numpy as np

from parev.arrays import Array
from parev.build.local_data import LocalData
from parev.build.well_lines import Openings, WellLines, has_rows, times_finer
from parev.case.case import Case
from parev.case.input_file import KeyPath
from parev.flow.wells.completions import Completions
from parev.flow.wells.schedule import Schedule


def check_widths(
    case: Case, local: LocalData, lines: WellLines, openings: Openings, completions: Completions, schedule: Schedule
) -> None:
    """Raise CaseError if one of this rank's pieces is too wide for its cell to have a positive index."""
    settings = completions.settings
    skins = completions.skins(schedule.lowest_skins)
    resistance = settings.peaceman.resistance(settings.radius, skins)
    if not (resistance <= 0).any():
        return
    row = resistance.argmin()
    span = settings.span[row]
    axis = settings.peaceman.conductance[row].argmax()
    cell = completions.cell[settings.piece[row : row + 1]]
    is_across = np.arange(local.mesh.dimension) != axis
    widths = local.mesh.well_extents(cell)[0, is_across]
    well: KeyPath = ("well", int(openings.spans.well[span]))
    path: KeyPath = (*well, "radius")
    subject = f"the well, with skin {skins[row]:g},"
    cure = "refine less there"
    if openings.entry[span] >= 0:
        path = (*well, "completions", int(openings.entry[span]))
        unrefined = lines.cells(openings.line[span : span + 1])
        # Where it can be, a completion has been spread over all of its unrefined cell by now.
        if has_rows(case.geometry, unrefined)[0]:
            widths = widths * times_finer(case.geometry, unrefined, local.mesh.index_space.cells[cell])[0, is_across]
        if np.isfinite(openings.factor[span]):
            subject = "the well, with the skin that its connection factor implies,"
            cure += ", or lower connection_factor"
        else:
            cure = "raise the skin, lower the radius, or give connection_factor"
    actual, allowed = (
        " × ".join(case.units.show(width, "length") for width in size)
        for size in (widths, widths / np.exp(resistance.min()))
    )
    raise case.error(
        path,
        f"{subject} is too wide for its cell of {actual} at {case.units.show_point(local.mesh.centers(cell)[0])};"
        f" the smallest cell allowed is {allowed}, so {cure}",
    )


def check_rock(case: Case, local: LocalData, openings: Openings, is_active: Array, conducts: Array) -> None:
    """Raise CaseError if a well meets no permeable rock. The arrays are by opening, and the same on every rank.

    A well by cell that is never open to an active cell only draws a warning.
    """
    wells = openings.spans.well
    for n in np.setdiff1d(np.arange(len(case.wells)), wells[conducts]).tolist():
        has_cells = is_active[wells == n].any()
        problem = "its open cells have no permeability across it" if has_cells else "all its cells are inactive"
        if not case.wells[n].is_by_cell:
            raise case.error(("well", n), f"{problem}; move the well, or open it over other depths")
        if has_cells:
            raise case.error(
                ("well", n, "completions"), f"{problem}; open other cells, or give kh or connection_factor"
            )
        local.warnings.append(
            f"{case.input.place('well', n, 'completions')}: none is ever open in an active cell, so the well stays shut"
        )


def warn_of_completions(case: Case, local: LocalData) -> None:
    """Warn of entries that another replaces at once, and of a well's skin that given connection factors overrule."""
    for n, well in enumerate(case.wells):
        counts = Counter((*entry.cell, entry.time or 0.0) for entry in well.completions)
        if repeated := next((key for key, count in counts.items() if count > 1), None):
            local.warnings.append(
                f"{case.input.place('well', n, 'completions')}: the cell {list(repeated[:-1])} has several entries for"
                " one time, and only the last counts; remove the others, or give each its own time"
            )
        has_factors = any(entry.connection_factor for entry in well.completions)
        if has_factors and any(control.skin for control in (well, *well.schedule)):
            local.warnings.append(
                f"{case.input.place('well', n, 'skin')}: has no effect on the completions that have a"
                " connection_factor; remove those factors for the skin to apply"
            )
