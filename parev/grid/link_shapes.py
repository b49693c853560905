"""Where the faces lie that the input lists only by their cells and sizes."""

from typing import NamedTuple

import numpy as np

from parev.arrays import Array, divide
from parev.grid.plan import Plan, norm
from parev.grid.prisms import VERTICAL, Links

_MISFIT = 0.01  # of a link's length


class LinkShapes(NamedTuple):
    normals: Array  # (links, 2), out of the first column; zero for a vertical link
    middles: Array  # (links, 2)
    fits: Array  # whether the two columns lie on the map as the link says


def link_shapes(plan: Plan, links: Links) -> LinkShapes:
    """Return the links' faces on the map. A face lies in the middle of the stretch that its two columns share."""
    first = links.first % len(plan)
    second = links.second % len(plan)
    is_rectangle, axes = plan.frames(first)
    other_axes = plan.frames(second)[1]
    apart = plan.centers[second] - plan.centers[first]
    length = links.lengths.sum(axis=1)
    is_vertical = links.kind == VERTICAL
    is_placed = plan.is_placed[first] & plan.is_placed[second]

    units = axes / norm(axes)[:, :, None]
    along = np.einsum("lax,lx->la", units, apart)
    side = (np.arange(len(first)), np.abs(np.abs(along) - length[:, None]).argmin(axis=1))
    normals = np.where((is_rectangle & is_placed)[:, None], units[side] * along[side][:, None], apart)
    normals[norm(normals) == 0] = [1, 0]
    normals /= norm(normals)[:, None]
    is_given = np.isfinite(links.angle)
    normals[is_given] = np.c_[np.cos(links.angle[is_given]), np.sin(links.angle[is_given])]
    normals[is_vertical] = units[is_vertical, 0]
    gap = (apart * normals).sum(axis=1)

    def shared(direction: Array) -> tuple[Array, Array]:
        """Return the middle, from the first centre, and the length of what the two columns share along a direction."""
        own, other = (np.abs(np.einsum("lax,lx->la", a, direction)).sum(axis=1) / 2 for a in (axes, other_axes))
        distance = (apart * direction).sum(axis=1)
        low = np.maximum(-own, distance - other)
        high = np.minimum(own, distance + other)
        return (low + high) / 2, high - low

    tangents = normals[:, ::-1] * [-1, 1]
    sideways, width = shared(tangents)
    forwards, depth = shared(normals)
    forwards = np.where(is_vertical, forwards, gap * divide(links.lengths[:, 0], length))
    middles = plan.centers[first] + forwards[:, None] * normals + sideways[:, None] * tangents
    meet = np.where(is_vertical, depth > 0, np.abs(gap - length) <= _MISFIT * length)
    return LinkShapes(normals * ~is_vertical[:, None], middles, is_placed & meet & (width > 0))
