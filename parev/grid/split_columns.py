"""Splits columns into quadrilaterals, and their edges with them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from parev.arrays import Array, ragged_ranges
from parev.grid.plan import STRAIGHT, Edges, Plan, Rings, cross, norm

_SLIVER = 1e-4  # of a part's side: an edge is not cut this near to its end


class SplitError(Exception):
    """A refinement that cannot be made. The message says why, and `column` is where."""

    def __init__(self, message: str, column: int) -> None:
        super().__init__(message)
        self.column = column


class Split(NamedTuple):
    plan: Plan
    edges: Edges
    origin: Array  # the old column of each new one. It never decreases


@dataclass(frozen=True)
class _Parts:
    """The parts of some polygons, listed polygon by polygon. Each side of a polygon is divided evenly among them."""

    owner: Array  # the polygon of each part
    corners: Array  # (parts, 4, 2), clockwise
    edges: Edges  # between the parts
    divisions: Array  # by side of the polygons: how many parts lie along it
    along: Array  # those parts, side by side and clockwise


def count_parts(plan: Plan, columns: Array, ratio: tuple[int, int]) -> int:
    """Return into how many parts `split_columns` would split some columns."""
    corners = plan.polygons(columns).corners()
    num_rectangles = int(plan.frames(columns)[0].sum())
    is_quad = _are_convex_quads(corners)
    quads = int(is_quad.sum()) - num_rectangles
    by_corner = 1 + _corner_quads(corners)[1]
    fanned = int(by_corner[~is_quad[corners.owner]].sum()) if max(ratio) > 1 else int((~is_quad).sum())
    return num_rectangles * ratio[0] * ratio[1] + quads * max(ratio) ** 2 + fanned * _half(max(ratio)) ** 2


def split_columns(plan: Plan, edges: Edges, columns: Array, ratio: tuple[int, int]) -> Split:
    """Split some columns, which are sorted. Raise SplitError if one has no centroid from which all of it is seen.

    A rectangle is split by the ratio along its two axes, and another quadrilateral by the larger number along both.
    Any other polygon becomes one quadrilateral for each corner, which halves its size, and these are split further.
    All parts are convex.
    """
    if max(ratio) == 1:
        return Split(plan, edges, np.arange(len(plan)))
    counts = np.ones((len(plan), 2), int)
    counts[columns] = np.where(plan.frames(columns)[0][:, None], ratio, max(ratio))
    fanned = columns[~_are_convex_quads(plan.polygons(columns).corners())]
    counts[fanned] = _half(max(ratio))
    corners = plan.polygons(fanned).corners()
    first = _replaced(plan, edges, fanned, corners, _fans(corners, fanned))

    counts = counts[first.origin]
    quads = np.flatnonzero(counts.prod(axis=1) > 1)
    corners = first.plan.polygons(quads)
    is_fan = np.isin(first.origin[quads], fanned)
    corners = _four_corners(corners, is_fan)
    second = _replaced(first.plan, first.edges, quads, corners, _lattices(corners, counts[quads]))
    return Split(second.plan, second.edges, first.origin[second.origin])


def _half(ratio: int) -> int:
    return (ratio + 1) // 2


def _are_convex_quads(corners: Rings) -> Array:
    sides = corners.sides()
    turns_left = cross(sides, sides[corners.following()]) > 0
    return (np.diff(corners.starts) == 4) & (np.bincount(corners.owner[turns_left], minlength=corners.count) == 0)


def _four_corners(polygons: Rings, is_fan: Array) -> Rings:
    """Return the corners of quadrilaterals. The part of a fan keeps its four points, even if one is no corner."""
    corners = polygons.corners()
    points = np.empty((polygons.count, 4, 2))
    points[is_fan] = polygons.points[is_fan[polygons.owner]].reshape(-1, 4, 2)
    points[~is_fan] = corners.points[~is_fan[corners.owner]].reshape(-1, 4, 2)
    return Rings(points.reshape(-1, 2), np.repeat(np.arange(polygons.count), 4), polygons.count)


def _corner_quads(corners: Rings) -> tuple[Array, Array]:
    """Return the quadrilateral (corners, 4, 2) from each corner to the centroid, and whether it is concave."""
    middles = corners.points + corners.sides() / 2
    quads = np.stack([corners.points, middles, corners.measure()[1][corners.owner], middles[corners.following(-1)]], 1)
    sides = np.roll(quads, -1, axis=1) - quads
    return quads, (cross(sides, np.roll(sides, -1, axis=1)) > 0).any(axis=1)


def _fans(corners: Rings, columns: Array) -> _Parts:
    """Join each polygon's centroid to the middles of its sides, and to any corner whose part would be concave.

    Such a corner has two triangles. Their fourth point is the middle of the side that they share.
    """
    quads, is_concave = _corner_quads(corners)
    sides = corners.sides()
    radii = quads[:, 2] - corners.points
    for n in np.flatnonzero(cross(radii, sides) <= STRAIGHT * norm(radii) * norm(sides))[:1]:
        raise SplitError("is too concave to be split about its centre", int(columns[corners.owner[n]]))
    counts = 1 + is_concave
    last = np.cumsum(counts) - 1  # of each corner's parts, clockwise
    first = last - is_concave
    before = first[is_concave]
    after = last[is_concave]
    parts = np.repeat(quads, counts, axis=0)
    parts[before, 1] = parts[after, 3] = (corners.points + radii / 2)[is_concave]
    following = first[corners.following()]
    halves = [Edges(before, after, parts[before, n : n + 2]) for n in range(2)]
    return _Parts(
        np.repeat(corners.owner, counts),
        parts,
        Edges.joined([Edges(last, following, quads[:, 1:3]), *halves]),
        np.full(len(sides), 2),
        np.c_[last, following].ravel(),
    )


def _lattices(corners: Rings, counts: Array) -> _Parts:
    """Divide quadrilaterals evenly. `counts` (polygons, 2) is for the sides nearer to x, and for the others."""
    points = corners.points.reshape(-1, 4, 2)
    first_side = np.abs(points[:, 1] - points[:, 0])
    across, down = np.where((first_side[:, 0] < first_side[:, 1])[:, None], counts[:, ::-1], counts).T
    owner, number = ragged_ranges(0 * across, across * down)
    j, i = np.divmod(number, across[owner])

    def at(i: Array, j: Array) -> Array:
        u = (i / across[owner])[:, None]
        v = (j / down[owner])[:, None]
        a, b, c, d = points[owner].transpose(1, 0, 2)
        return a + u * (b - a) + v * (d - a) + u * v * ((c - d) - (b - a))

    quads = np.stack([at(i, j), at(i + 1, j), at(i + 1, j + 1), at(i, j + 1)], axis=1)
    part = np.arange(len(owner))
    beside = Edges(part, part + 1, quads[:, 1:3])[i + 1 < across[owner]]
    beneath = Edges(part, part + across[owner], quads[:, 2:])[j + 1 < down[owner]]

    divisions = np.c_[across, down, across, down].ravel()
    starts = np.c_[0 * across, across - 1, across * down - 1, across * (down - 1)] + part[number == 0, None]
    strides = np.c_[np.ones_like(across), across, -np.ones_like(across), -across]
    side, step = ragged_ranges(0 * divisions, divisions)
    along = starts.ravel()[side] + step * strides.ravel()[side]
    return _Parts(owner, quads, Edges.joined([beside, beneath]), divisions, along)


def _replaced(plan: Plan, edges: Edges, columns: Array, corners: Rings, parts: _Parts) -> Split:
    """Put parts in the place of some columns, whose polygons are `corners`."""
    counts = np.ones(len(plan), int)
    counts[columns] = np.bincount(parts.owner, minlength=len(columns))
    origin = np.repeat(np.arange(len(plan)), counts)
    polygon = np.full(len(plan) + 1, -1)
    polygon[columns] = np.arange(len(columns))
    is_part = polygon[origin] >= 0
    number = np.flatnonzero(is_part)
    renumbered = np.append(np.cumsum(counts) - counts, -1)

    quads = Rings(parts.corners.reshape(-1, 2), np.repeat(np.arange(len(number)), 4), len(number))
    areas, centers = quads.measure()
    both = Plan(
        np.concatenate([plan.centers, centers]),
        np.append(plan.areas, areas),
        np.concatenate([plan.vertices, quads.points]),
        np.append(plan.ring_starts, len(plan.rings) + quads.starts[1:]),
        np.append(plan.rings, len(plan.vertices) + np.arange(len(quads.owner))),
        np.append(plan.source, plan.source[origin[number]]),
        np.append(plan.is_placed, plan.is_placed[origin[number]]),
    )
    order = origin.copy()
    order[number] = len(plan) + np.arange(len(number))

    for _ in range(2):  # at the first columns and then at the second ones
        is_cut = polygon[edges.first] >= 0
        whole = edges[~is_cut]
        cut = _cut(edges[is_cut], polygon[edges.first[is_cut]], corners, parts)
        first = np.append(renumbered[whole.first], number[cut.first])
        edges = Edges(np.append(whole.second, cut.second), first, np.concatenate([whole.ends, cut.ends])[:, ::-1])
    inner = Edges(number[parts.edges.first], number[parts.edges.second], parts.edges.ends)
    return Split(both.picked(order), Edges.joined([edges, inner]), origin)


def _cut(edges: Edges, polygon: Array, corners: Rings, parts: _Parts) -> Edges:
    """Cut edges where the parts of their first columns meet. The pieces have those parts as their first columns."""
    sides = corners.sides()
    edge, side = ragged_ranges(corners.starts[polygon], corners.starts[polygon + 1])
    reach = edges.middles()[edge] - corners.points[side]
    along = ((reach * sides[side]).sum(axis=1) / norm(sides[side]) ** 2).clip(0, 1)
    order = np.lexsort([norm(reach - along[:, None] * sides[side]), edge])
    side = side[order[np.diff(edge, prepend=-1) > 0]]

    divisions = parts.divisions[side]
    reach = edges.ends - corners.points[side, None]
    start, stop = np.einsum("enx,ex->ne", reach, sides[side]) * divisions / norm(sides[side]) ** 2
    first = np.floor(start + _SLIVER).astype(int).clip(0, divisions - 1)
    last = np.ceil(stop - _SLIVER).astype(int).clip(first + 1, divisions)
    edge, step = ragged_ranges(first, last)
    fractions = (np.c_[step, step + 1] - start[edge, None]) / (stop - start)[edge, None]
    fractions[step == first[edge], 0] = 0
    fractions[step + 1 == last[edge], 1] = 1
    ends = edges.ends[edge, :1] + fractions[:, :, None] * np.diff(edges.ends[edge], axis=1)
    offsets = np.cumsum(parts.divisions) - parts.divisions
    return Edges(parts.along[offsets[side[edge]] + step], edges.second[edge], ends)
