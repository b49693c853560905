"""The faces where cells overlap across a throw. Each is a non-matching interface, with one flux of its own.

Two columns meet on the surface between two pillars. With s running from one pillar to the other, each cell's top and
bottom are straight lines z(s) on it, and an overlap lies between the deeper top and the shallower bottom.
"""

import numpy as np

from parev.arrays import Array, divide, ragged_ranges
from parev.grid.cells import Cells
from parev.grid.corner_points import CornerPoints, batches
from parev.grid.faces import OuterFaces
from parev.grid.hexahedra import between
from parev.grid.pillars import on_lines
from parev.mesh.faces import Overlaps

_SLIVER = 1e-9  # of both pieces: a smaller overlap is rounding


def find_overlaps(geometry: CornerPoints, cells: Cells, pieces: OuterFaces, axis: int) -> Overlaps:
    """Return the overlaps of the pieces that face each other along one of the two horizontal axes."""
    chosen = np.flatnonzero(pieces.axis == axis)
    pieces = pieces[chosen]
    boxes = np.stack([pieces.lower, pieces.upper], axis=1)
    lines = np.empty((len(pieces), 2, 4))
    depths = np.empty((len(pieces), 2, 2))  # at each end of the piece, of its top and its bottom
    for part in batches(len(pieces)):
        lines[part], depths[part] = (
            values.take(0, axis + 1) for values in geometry.frames(cells[pieces.cell[part]], boxes[part])
        )
    spans = boxes[:, :, 1 - axis]
    pairs = _candidates(pieces, axis, spans, depths)
    found = Overlaps.joined([_overlaps(pairs[part], spans, lines, depths, axis) for part in batches(len(pairs))])
    found.pieces[...] = chosen[found.pieces]
    return found


def overlap_heights(edges: Array) -> Array:
    """Return the mean heights of overlaps, given depths as (pairs, side, end, top or bottom)."""
    return _area_and_centroid(*_polygon(edges[..., 0], edges[..., 1]))[0]


def _candidates(pieces: OuterFaces, axis: int, spans: Array, depths: Array) -> Array:
    """Return the pairs (n, 2) of a piece on the low side and one on the high side that may overlap."""
    # Complex numbers sort by their real part first, which makes them keys of two parts.
    ends = pieces.lower[:, axis, None] + 1j * spans
    piece, strip = ragged_ranges(*np.searchsorted(np.unique(ends), ends).T)
    order = np.lexsort([pieces.lower[piece, 2], strip])
    piece = piece[order]
    # On each side of a strip the pieces lie one below another, so both their tops and their bottoms are sorted.
    top = strip[order] + 1j * depths[piece, :, 0].min(axis=1)
    bottom = strip[order] + 1j * depths[piece, :, 1].max(axis=1)
    is_low = pieces.outward[piece] > 0
    first = np.searchsorted(bottom[~is_low], top[is_low], side="right")
    low, high = ragged_ranges(first, np.searchsorted(top[~is_low], bottom[is_low]))
    return np.column_stack(np.divmod(np.unique(piece[is_low][low] * len(pieces) + piece[~is_low][high]), len(pieces)))


def _overlaps(pairs: Array, spans: Array, lines: Array, depths: Array, axis: int) -> Overlaps:
    spans = spans[pairs]
    common = np.stack([spans[:, :, 0].max(axis=1), spans[:, :, 1].min(axis=1)], axis=1)
    within = (common[:, None] - spans[:, :, :1]) / np.diff(spans)  # (pairs, side, end)
    whole = depths[pairs]
    edges = between(whole[:, :, :1], whole[:, :, 1:], within[..., None])  # (pairs, side, end, top or bottom)
    s, z = _polygon(edges[..., 0], edges[..., 1])
    area, middle_s, middle_z = _area_and_centroid(s, z)
    thickness = np.diff(whole)[..., 0].mean(axis=2)
    shares = divide(area[:, None] * np.diff(within)[..., 0], thickness)
    kept = shares.max(axis=1) > _SLIVER

    own_lines = lines[pairs[:, 0]]
    pillars = between(own_lines[:, :1], own_lines[:, 1:], within[:, 0, :, None])
    corners = on_lines(between(pillars[:, :1], pillars[:, 1:], s[..., None]), z)
    corners -= corners[:, :1].copy()
    areas = sum(np.cross(corners[:, n], corners[:, n + 1]) for n in range(1, 5)) / 2
    centers = on_lines(between(pillars[:, 0], pillars[:, 1], middle_s[:, None]), middle_z)

    places = np.full((len(pairs), 2, 3), 0.5)
    places[..., 1 - axis] = between(within[..., 0], within[..., 1], middle_s[:, None])
    top, bottom = np.moveaxis(between(edges[:, :, 0], edges[:, :, 1], middle_s[:, None, None]), -1, 0)
    places[..., 2] = divide(middle_z[:, None] - top, bottom - top)
    return Overlaps(pairs, np.asarray(areas), centers, places, shares)[kept]


def _polygon(tops: Array, bottoms: Array) -> tuple[Array, Array]:
    """Return s and z (n, 6) of each overlap's corners, of which some may coincide. The lines are (n, side, end)."""
    start = np.zeros(len(tops))
    stop = np.ones(len(tops))
    for side in (0, 1):
        gap = bottoms[:, side] - tops[:, 1 - side]
        start = np.maximum(start, np.where(gap[:, 0] < 0, np.where(gap[:, 1] > 0, _zero(gap), 1), 0))
        stop = np.minimum(stop, np.where(gap[:, 1] < 0, np.where(gap[:, 0] > 0, _zero(gap), 0), 1))
    stop = np.maximum(start, stop)

    def outline(lines: Array) -> tuple[Array, Array]:
        s = np.c_[start, _zero(lines[:, 0] - lines[:, 1]).clip(start, stop), stop]
        return s, between(lines[:, :, :1], lines[:, :, 1:], s[:, None])

    top_s, top_z = outline(tops)
    bottom_s, bottom_z = outline(bottoms)
    s = np.c_[top_s, bottom_s[:, ::-1]]
    return s, np.where((stop > start)[:, None], np.c_[top_z.max(axis=1), bottom_z.min(axis=1)[:, ::-1]], 0.0)


def _zero(line: Array) -> Array:
    """Return the s at which lines, given at both ends, are zero; 0 for a level one."""
    return divide(line[:, 0], line[:, 0] - line[:, 1])


def _area_and_centroid(s: Array, z: Array) -> tuple[Array, Array, Array]:
    """Return each polygon's area in the plane of s and z, and its centroid's s and z."""
    area, moment_s, moment_z = np.zeros((3, len(s)))
    ds = s - s[:, :1]
    dz = z - z[:, :1]
    for n in range(1, 5):
        triangle = (ds[:, n] * dz[:, n + 1] - ds[:, n + 1] * dz[:, n]) / 2
        area += triangle
        moment_s += triangle * (ds[:, n] + ds[:, n + 1]) / 3
        moment_z += triangle * (dz[:, n] + dz[:, n + 1]) / 3
    return area, s[:, 0] + divide(moment_s, area), z[:, 0] + divide(moment_z, area)
