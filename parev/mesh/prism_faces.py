"""Finds the faces of some columns of prisms. No loop runs over columns or layers."""

from dataclasses import dataclass, fields, replace

import numpy as np

from parev.arrays import Array, divide, positions_in, sum_by
from parev.grid.link_shapes import link_shapes
from parev.grid.prisms import STAGGERED, VERTICAL, Prisms

NO_EDGE = -1
_SHORTEST = 1e-6  # of a face's width. A centre may lie on its cell's outline, but its distance must not be zero
_COVERED = 1 - 1e-4


@dataclass(frozen=True)
class PrismFaces:
    """Each array has one row for each face. An outer face has -1 for one cell, and its cell's sizes on both sides."""

    cells: Array  # (faces, 2): on the low side and on the high side
    normals: Array  # (faces, 3), from low to high, which is the positive direction of their largest component
    centers: Array
    half_areas: Array  # (faces, 2): the width times the thickness that each cell conducts through
    lengths: Array  # (faces, 2): from each centre to the face's plane
    edge: Array  # of the plan, or NO_EDGE
    is_exposed: Array  # whether an inactive cell lies beyond an outer face
    is_staggered: Array
    is_linked: Array  # whether the input lists the face, and the map agrees with it

    def __len__(self) -> int:
        return len(self.edge)

    def __getitem__(self, which: Array | slice) -> "PrismFaces":
        return PrismFaces(*(getattr(self, field.name)[which] for field in fields(self)))

    @classmethod
    def joined(cls, parts: list["PrismFaces"]) -> "PrismFaces":
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))

    def axes(self) -> Array:
        """Return the axis that is nearest to each normal."""
        return np.abs(self.normals).argmax(axis=1).astype(np.int8)


@dataclass(frozen=True)
class Columns:
    """Some columns of the refined plan, which are sorted, and their cells as (layers, columns)."""

    numbers: Array
    cell: Array  # the number in the mesh, or -1
    presence: Array  # as in `Layers`
    exists: Array  # False where a model has fewer layers than the grid
    top: Array
    bottom: Array


def find_prism_faces(prisms: Prisms, columns: Columns) -> tuple[PrismFaces, int]:
    """Return the faces, and how many of them, which come first, are inner ones.

    Those that lead to other columns than these are left out.
    """
    lateral, lateral_outer = _lateral(prisms, columns)
    vertical, vertical_outer = _vertical(prisms, columns)
    listed = _listed(prisms, columns)
    outer = _uncovered(PrismFaces.joined([lateral_outer, vertical_outer]), listed)
    return PrismFaces.joined([lateral, vertical, listed, outer]), len(lateral) + len(vertical) + len(listed)


def _faces(
    cells: Array, normals: Array, centers: Array, half_areas: Array, lengths: Array, **more: Array
) -> PrismFaces:
    """Make faces of normals that point from the first cell to the second, and swap the two where that is downhill."""
    is_reversed = normals[np.arange(len(normals)), np.abs(normals).argmax(axis=1)] < 0
    normals[is_reversed] *= -1
    for pairs in (cells, half_areas, lengths):
        pairs[is_reversed] = pairs[is_reversed, ::-1]
    flags = {name: np.zeros(len(cells), bool) for name in ("is_exposed", "is_staggered", "is_linked")}
    defaults = {"edge": np.full(len(cells), NO_EDGE, np.int32), **flags}
    return PrismFaces(cells, normals, centers, half_areas, lengths, **(defaults | more))


def _lateral(prisms: Prisms, columns: Columns) -> tuple[PrismFaces, PrismFaces]:
    """Return the inner and the outer faces on the plan's edges."""
    position = np.full(len(prisms.plan) + 1, -1)
    position[columns.numbers] = np.arange(len(columns.numbers))
    edges = prisms.edges
    near = np.flatnonzero((position[edges.first] >= 0) & ((position[edges.second] >= 0) | (edges.second < 0)))
    edges = edges[near]
    is_rim = edges.second < 0
    sides = np.c_[edges.first, np.where(is_rim, edges.first, edges.second)]
    normals = edges.normals()
    middles = edges.middles()
    widths = edges.widths()
    lengths = np.abs(np.einsum("esx,ex->es", middles[:, None] - prisms.plan.centers[sides], normals))
    lengths = np.maximum(lengths, _SHORTEST * widths[:, None])
    cells = columns.cell[:, position[sides]]
    cells[:, is_rim, 1] = -1

    def with_active(count: int) -> PrismFaces:
        layer, edge = np.nonzero((cells >= 0).sum(axis=2) == count)
        pair = cells[layer, edge]
        side = np.where(pair >= 0, [0, 1], [1, 0])
        place = (layer[:, None], position[sides[edge[:, None], side]])
        top = columns.top[place]
        bottom = columns.bottom[place]
        return _faces(
            pair,
            np.c_[normals[edge], np.zeros(len(edge))],
            np.c_[middles[edge], (top + bottom).sum(axis=1) / 4],
            widths[edge, None] * (top - bottom),
            lengths[edge[:, None], side],
            edge=near[edge].astype(np.int32),
            is_exposed=~is_rim[edge] & (count == 1),
        )

    return with_active(2), with_active(1)


def _vertical(prisms: Prisms, columns: Columns) -> tuple[PrismFaces, PrismFaces]:
    """Return the inner and the outer faces between the layers of each column."""
    column, layer = np.nonzero((columns.exists & (columns.presence >= 0)).T)
    cell = columns.cell[layer, column]
    top = columns.top[layer, column]
    bottom = columns.bottom[layer, column]
    has_next = np.diff(column, append=-1) == 0
    has_previous = np.roll(has_next, 1)
    below = np.where(has_next, np.roll(cell, -1), -1)
    above = np.where(has_previous, np.roll(cell, 1), -1)
    half = (top - bottom) / 2

    def upwards(which: Array, cells: Array, elevation: Array, lengths: Array, is_exposed: Array) -> PrismFaces:
        number = columns.numbers[column[which]]
        return _faces(
            cells[which],
            np.tile([0.0, 0.0, 1.0], (len(number), 1)),
            np.c_[prisms.plan.centers[number], elevation[which]],
            np.repeat(prisms.plan.areas[number, None], 2, axis=1),
            lengths[which],
            is_exposed=is_exposed[which],
        )

    is_active = cell >= 0
    own = np.c_[half, half]
    inner = upwards(is_active & (below >= 0), np.c_[below, cell], bottom, np.c_[np.roll(half, -1), half], ~is_active)
    roofs = upwards(is_active & (above < 0), np.c_[cell, above], top, own, has_previous)
    floors = upwards(is_active & (below < 0), np.c_[below, cell], bottom, own, has_next)
    return inner, PrismFaces.joined([roofs, floors])


def _listed(prisms: Prisms, columns: Columns) -> PrismFaces:
    """Return the faces of the links between active cells."""
    links = prisms.links
    layer, column = np.divmod(np.c_[links.first, links.second], len(prisms.plan))
    column = positions_in(columns.numbers, column.ravel()).reshape(-1, 2)
    is_near = (column >= 0).all(axis=1)
    is_near[is_near] = (columns.cell[layer[is_near], column[is_near]] >= 0).all(axis=1)
    links = links.picked(is_near)
    place = (layer[is_near], column[is_near])
    shapes = link_shapes(prisms.plan, links)
    top = columns.top[place]
    bottom = columns.bottom[place]
    is_vertical = links.kind == VERTICAL
    is_staggered = links.kind == STAGGERED

    lower_top = top.min(axis=1)
    higher_bottom = bottom.max(axis=1)
    heights = np.where(is_staggered[:, None], np.maximum(lower_top - higher_bottom, 0)[:, None], top - bottom)
    heights[is_vertical] = 1
    rise = np.diff(top + bottom, axis=1)[:, 0]
    # Between cells at one elevation, the one that comes first counts as the upper.
    upwards = np.where(rise == 0, np.sign(links.first - links.second), np.sign(rise))
    return _faces(
        columns.cell[place],
        np.c_[shapes.normals, upwards * is_vertical],
        np.c_[shapes.middles, (lower_top + higher_bottom) / 2],
        links.width[:, None] * heights,
        np.where(is_vertical[:, None], (top - bottom) / 2, np.maximum(links.lengths, _SHORTEST * links.width[:, None])),
        is_staggered=is_staggered,
        is_linked=shapes.fits,
    )


def _uncovered(outer: PrismFaces, listed: PrismFaces) -> PrismFaces:
    """Return what is left of the outer faces where listed ones cover a share of the same side of a cell."""
    if not len(listed):
        return outer
    end = 1 * (outer.cells[:, 0] < 0)
    sides, side = np.unique(6 * outer.cells.max(axis=1).astype(np.int64) + 2 * outer.axes() + end, return_inverse=True)
    covering = positions_in(sides, (6 * listed.cells.astype(np.int64) + 2 * listed.axes()[:, None] + [0, 1]).ravel())
    covered = sum_by(covering[covering >= 0], listed.half_areas.ravel()[covering >= 0], len(sides))
    share = divide(covered, sum_by(side, outer.half_areas[:, 0], len(sides)))[side]
    return replace(outer, half_areas=outer.half_areas * (1 - share[:, None]))[share < _COVERED]
