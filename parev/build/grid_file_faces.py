"""What a grid file says about faces: multipliers, edited transmissibilities and explicit connections."""

import numpy as np

from parev.arrays import Array, divide, ragged_ranges
from parev.build.parts import Joined
from parev.build.rock import Rock
from parev.case.case import Case
from parev.case.grid_file import GridFile
from parev.case.refined_barriers import rescaled_multiplier
from parev.discretization.connections import two_point_transmissibility
from parev.grid.boxes import overlapping_between
from parev.grid.cells import Cells
from parev.mesh.corner_point import CornerPointMesh

_NEGLIGIBLE = 1e-6  # in a deck's unit: OPM drops a smaller transmissibility, unless it is between neighbours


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
    widths = cells.widths()
    distance = (widths[low, axis] + widths[high, axis]) / 2
    if file.keeps_resistance:
        leaky = (factor > 0) & (factor < 1)
        factor[leaky] = rescaled_multiplier(factor[leaky], 1 / distance[leaky])

    explicit = [_explicit_connections(file, cells, parents)]
    edits = file.deck.transmissibility_edits(*ends)
    is_apart = np.abs(ends[1] - ends[0]) != np.cumprod([1, *file.deck.shape[:2]])[axis]
    if edits is not None or is_apart.any():
        plain = two_point_transmissibility(mesh, rock.mobility(1.0))[faces] / file.transmissibility_unit
        if edits is not None:
            # A given transmissibility is shared by area, and grows as the cells' centres come closer.
            share = np.minimum(widths[low], widths[high]).prod(axis=1, where=np.arange(3) != axis[:, None]) / distance
            scale, offset, lowest, highest = edits
            scaled = scale * factor * plain
            edited = np.clip(scaled + offset * share, lowest * share, highest * share).clip(min=0)
            factor = np.where(edited == scaled, scale * factor, divide(edited, plain))
            opened = (plain == 0) & (edited > 0)
            explicit.append((low[opened], high[opened], edited[opened]))
            _refuse_without_fluid(case, "TRANX, TRANY or TRANZ", (edited != scaled).any())
        if file.deck.is_whole and not case.is_linear:
            is_whole = (widths == 1).all(axis=1)
            factor[is_apart & is_whole[low] & is_whole[high] & (factor * plain < _NEGLIGIBLE)] = 0

    first, second, transmissibility = map(np.concatenate, zip(*explicit))
    _refuse_without_fluid(case, "NNC", len(first) > 0)
    multiplier = np.ones(mesh.num_inner_faces + len(first))
    multiplier[faces] = factor
    return Joined(
        mesh.with_explicit_faces(first, second) if len(first) else mesh,
        None if (factor == 1).all() else multiplier,
        transmissibility * file.transmissibility_unit,
    )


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
