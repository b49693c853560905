"""What a grid file says about faces: multipliers, edited transmissibilities and explicit connections."""

import numpy as np

from parev.arrays import Array, divide, ragged_ranges
from parev.build.parts import Joined
from parev.build.refined_faces import area_shares, resistance_ratios
from parev.build.rock import Rock
from parev.case.case import Case
from parev.case.grid_file import GridFile
from parev.case.refined_barriers import rescaled_multiplier
from parev.discretization.connections import two_point_transmissibility
from parev.grid.boxes import overlapping_between
from parev.grid.cells import Cells
from parev.mesh.corner_point import CornerPointMesh

_NEGLIGIBLE = 1e-6  # in a deck's unit: OPM drops a smaller transmissibility, unless it is between neighbours
_HARMLESS = 1.01  # a ratio of resistances
_TIGHT = 0.5  # a smaller multiplier resists more than the rock beside it


def connected_plan(file: GridFile, plan: Array) -> Array:
    """Return a rectangle (2, 2) that also holds every column with an explicit connection to one under `plan`."""
    first, second, _ = file.deck.connections()
    nx, ny, _ = file.deck.shape
    columns = np.stack([np.c_[cells % nx, cells // nx % ny] for cells in (first, second)], axis=1)
    reached = columns[((columns + 1 > plan[0]) & (columns < plan[1])).all(axis=2).any(axis=1)].reshape(-1, 2)
    return np.array([np.vstack([plan[0], reached]).min(axis=0), np.vstack([plan[1], reached + 1]).max(axis=0)])


def apply_grid_file(case: Case, mesh: CornerPointMesh, rock: Rock) -> Joined:
    """Return the mesh with the file's explicit connections, and the multipliers of all its inner faces."""
    file = case.grid_file
    assert file
    cells = mesh.boxes.cells
    parents = mesh.geometry.parents(cells).natural()
    # A refined cell's own faces are plain rock.
    faces = np.flatnonzero(parents[mesh.inner_cells[0]] != parents[mesh.inner_cells[1]])
    low, high = (end[faces] for end in mesh.inner_cells)
    axis = mesh.boxes.inner.axis[faces]
    ends = (parents[low], parents[high], axis)
    factor = file.deck.multipliers(*ends, file.fault_multipliers)
    edits = file.deck.transmissibility_edits(*ends)
    is_whole = (cells.widths() == 1).all(axis=1)
    are_whole = is_whole[low] & is_whole[high]

    # The multipliers are first found for the cells whose resistance is kept, and then carried to the actual ones.
    to_parents = to_kept = np.ones(len(faces))
    if not are_whole.all():
        to_parents, to_kept = resistance_ratios(mesh, rock.mobility(1.0), faces, file.kept_length)
    # What PINCH adds is the resistance of real rock, which no refinement changes.
    between_parents = file.deck.pinched_rock(*ends)
    pinched = _shortened(between_parents, to_parents / to_kept)
    factor *= divide(pinched, between_parents)

    explicit = [_explicit_connections(file, cells, parents)]
    is_apart = np.abs(ends[1] - ends[0]) != np.cumprod([1, *file.deck.shape[:2]])[axis]
    if edits is not None or is_apart.any():
        plain = two_point_transmissibility(mesh, rock.mobility(1.0))[faces] / file.transmissibility_unit
        if edits is not None:
            scale, offset, lowest, highest = edits
            # A given transmissibility is shared by area, and grows as the cells' centres come closer.
            share = to_parents.copy()
            is_shared = ~are_whole & ((offset != 0) | np.isfinite(lowest) | np.isfinite(highest))
            share[is_shared] *= area_shares(mesh, faces[is_shared]).clip(min=np.finfo(float).tiny)
            scaled = scale * factor * plain
            edited = np.clip(scaled + offset * share, lowest * share, highest * share).clip(min=0)
            factor = np.where(edited == scaled, scale * factor, divide(edited, plain))
            opened = (plain == 0) & (edited > 0)
            explicit.append((low[opened], high[opened], edited[opened]))
            _refuse_without_fluid(case, "TRANX, TRANY or TRANZ", (edited != scaled).any())
        if file.deck.is_whole and not case.is_linear:
            factor[is_apart & are_whole & (factor * plain < _NEGLIGIBLE)] = 0
    weakened = divide(factor, pinched)[(factor > 0) & (to_parents > _HARMLESS * to_kept)]
    factor = _shortened(factor, to_kept)

    first, second, transmissibility = map(np.concatenate, zip(*explicit))
    _refuse_without_fluid(case, "NNC", len(first) > 0)
    multiplier = np.ones(mesh.num_inner_faces + len(first))
    multiplier[faces] = factor
    return Joined(
        mesh.with_explicit_faces(first, second) if len(first) else mesh,
        None if (factor == 1).all() else multiplier,
        transmissibility * file.transmissibility_unit,
        float(weakened.min(initial=1)),
    )


def about_weakened_multipliers(case: Case, least: float) -> tuple[list[str], list[str]]:
    """Return the warnings and the notes for a case whose refinement weakens multipliers as low as `least`."""
    if not case.grid_file or case.grid_file.keep_resistance is not None or least * _HARMLESS > 1:
        return [], []
    text = (
        f"the cells are shortened across the grid file's multipliers (as low as {least:.3g}), which then resist less;"
        " set keep_resistance = true in [grid] to keep their resistance, or false to accept this"
    )
    widths = np.array([(block.upper - block.lower) / block.shape for block in case.grid.blocks])
    if least < _TIGHT and not np.allclose(widths, widths[0]):
        return [f"{case.input.place('refine', 0)}: {text}"], []
    return [], [f"With [[refine]], {text}."]


def _shortened(factor: Array, ratio: Array) -> Array:
    """Return factors in which those between 0 and 1 add the same resistance to rock that has `ratio` times less."""
    leaky = (factor > 0) & (factor < 1) & (ratio != 1)
    shortened = factor.copy()
    shortened[leaky] = rescaled_multiplier(factor[leaky], ratio[leaky])
    return shortened


def _explicit_connections(file: GridFile, cells: Cells, parents: Array) -> tuple[Array, Array, Array]:
    """Return the two cells and the transmissibility of each connection between cells that this rank has.

    Between refined cells, each part joins the parts at the same place in the other cell, with its share by volume.
    """
    first, second, transmissibility = file.deck.connections()
    order = np.argsort(parents, kind="stable") if len(first) else np.empty(0, int)
    sides = []
    for wanted in (first, second):
        first_part = np.searchsorted(parents[order], wanted)
        connection, position = ragged_ranges(first_part, np.searchsorted(parents[order], wanted, "right"))
        parts = cells[order[position]]
        # The fourth coordinate keeps the connections apart.
        boxes = np.stack([parts.lower(), parts.upper()], axis=1) - np.floor(parts.centers())[:, None]
        sides.append((order[position], np.dstack([boxes, connection[:, None] + [0, 1]])))
    (low, low_boxes), (high, high_boxes) = sides
    one, other = overlapping_between(low_boxes, high_boxes)
    pairs = np.stack([low_boxes[one], high_boxes[other]])
    share = (pairs[:, :, 1].min(axis=0) - pairs[:, :, 0].max(axis=0)).prod(axis=1)
    kept = share > 1e-12
    return low[one][kept], high[other][kept], (transmissibility[low_boxes[one, 0, 3].astype(int)] * share)[kept]


def _refuse_without_fluid(case: Case, keywords: str, is_used: bool) -> None:
    if is_used and case.is_linear:
        raise case.error(
            ("grid", "file"),
            f"gives transmissibilities ({keywords}), which the linear model cannot turn into conductances; remove"
            " them, or give the case a [fluid] and permeabilities",
        )
