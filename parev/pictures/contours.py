"""What all contours on a map share: the triangles between cells' centres, and the places of labels."""

from typing import Any

import numpy as np
from matplotlib import tri

from parev.arrays import Array

_MAX_CELLS = 200_000
_MAX_LABELS = 30
_LONGEST_SIDE = 1.1  # of a triangle that is contoured, over the sum of the radii of the two cells that it joins


def radii_of(polygons: Array) -> tuple[Array, Array]:
    """Return the middle of each polygon, and the distance from there to its furthest point."""
    centers = (polygons.min(axis=1) + polygons.max(axis=1)) / 2
    return centers, np.linalg.norm(polygons - centers[:, None], axis=2).max(axis=1)


def triangles_between(polygons: Array, most: int | None = _MAX_CELLS) -> Any:
    """Return the triangles that join the centres of neighbouring cells, or None if they cannot be contoured."""
    if not 12 <= len(polygons) <= (most or len(polygons)):
        return None
    centers, radii = radii_of(polygons)
    spread = np.linalg.svd(centers - centers.mean(axis=0), compute_uv=False)
    if spread[1] <= 1e-6 * spread[0]:
        return None
    try:
        mesh = tri.Triangulation(*centers.T)
    except RuntimeError:  # the points are too close together for their distance from the origin
        return None
    first = mesh.triangles
    second = np.roll(first, 1, axis=1)
    lengths = np.linalg.norm(centers[first] - centers[second], axis=2)
    is_gap = (lengths > _LONGEST_SIDE * (radii[first] + radii[second])).any(axis=1)
    mesh.set_mask(is_gap)
    return None if is_gap.all() else mesh


def label_contours(ax: Any, contours: Any, limits: Array, shortest: float = 0.16) -> None:
    """Label each contour that spans a share of the picture, far from the other labels and from the edges."""
    places: list[Array] = []
    size = limits[1] - limits[0]
    lines = [(line - limits[0]) / size for level in contours.allsegs for line in level if len(line)]
    for line in [line for line in lines if np.ptp(line, axis=0).max() > shortest][:_MAX_LABELS]:
        distances = [np.linalg.norm(line - place, axis=1) / 2 for place in (*places, *line[[0, -1]])]
        room = np.min([*distances, *line.T, *(1 - line.T)], axis=0)
        if room.max() > max(shortest / 4, 0.015):
            places.append(line[room.argmax()])
    if places:
        manual = [limits[0] + place * size for place in places]
        for label in ax.clabel(contours, fontsize=7, fmt="%.8g", inline_spacing=2, manual=manual):
            label.set(in_layout=False, clip_on=True)
