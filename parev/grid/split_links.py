"""Shares the listed faces of refined cells out among their parts."""

import numpy as np

from parev.arrays import Array, ragged_ranges, sum_by
from parev.grid.cells import Cells
from parev.grid.link_shapes import link_shapes
from parev.grid.plan import STRAIGHT, Plan, norm
from parev.grid.prisms import LATERAL, VERTICAL, Links, Prisms
from parev.grid.split_columns import SplitError

_SLIVER = 1e-6  # of a face


def links_between_parts(old: Plan, new: Plan, origin: Array, links: Links) -> Links:
    """Return the links between the columns of a finer plan, given the old column of each. Raise SplitError."""
    layers, columns = np.divmod(np.c_[links.first, links.second], len(old))
    starts = np.searchsorted(origin, np.arange(len(old) + 1))
    is_split = (np.diff(starts)[columns] > 1).any(axis=1)
    first, second = (layers * len(new) + starts[columns]).T
    whole = links._replace(first=first, second=second).picked(~is_split)
    links = links.picked(is_split)
    columns = columns[is_split]

    shapes = link_shapes(old, links)
    is_vertical = links.kind == VERTICAL
    axis = old.frames(columns[:, 0])[1][:, 0]
    normals = np.where(is_vertical[:, None], axis / norm(axis)[:, None], shapes.normals)
    directions = np.stack([normals, normals[:, ::-1] * [-1, 1]], axis=1)

    def spans(plan: Plan, column: Array, link: Array) -> Array:
        """Return columns as boxes (columns, 2, 2) along the normals and the tangents of their links."""
        is_rectangle, axes = plan.frames(column)
        projected = np.abs(np.einsum("lax,ldx->lda", axes, directions[link]))
        is_aligned = is_rectangle & (projected.min(axis=2) <= STRAIGHT * projected.max(axis=2)).all(axis=1)
        for n in link[~(is_aligned & shapes.fits[link])][:1]:
            problem = "has an exchange that can be shared out only between rectangles that touch on the map"
            raise SplitError(problem, int(columns[n, 0]))
        middles = np.einsum("lx,ldx->ld", plan.centers[column] - shapes.middles[link], directions[link])
        return middles[:, None] + projected.sum(axis=2)[:, None] * [[-0.5], [0.5]]

    each = np.arange(len(columns))
    parents = [spans(old, column, each) for column in columns.T]
    found = []
    for side in (0, 1):
        link, part = ragged_ranges(starts[columns[:, side]], starts[columns[:, side] + 1])
        boxes = spans(new, part, link)
        gap = np.abs(boxes[:, 1 - side, 0] - parents[side][link, 1 - side, 0])
        at_face = is_vertical[link] | (gap < 0.1 * (boxes[:, 1, 0] - boxes[:, 0, 0]))
        kept = at_face & (_shared(boxes, parents[1 - side][link], is_vertical[link]) > 0)
        found.append((link[kept], part[kept], boxes[kept]))
    (link, part, boxes), (other_link, other_part, other_boxes) = found
    one, other = ragged_ranges(other_link.searchsorted(link), other_link.searchsorted(link + 1))
    shared = _shared(boxes[one], other_boxes[other], is_vertical[link[one]])
    shares = shared / sum_by(link[one], shared, len(each))[link[one]]
    one, other, shares = (values[shares > _SLIVER / np.bincount(link)[link[one]]] for values in (one, other, shares))

    link = link[one]
    depths = np.c_[np.diff(boxes[one, :, 0]), np.diff(other_boxes[other, :, 0])]
    whole_depths = np.c_[np.diff(parents[0][link, :, 0]), np.diff(parents[1][link, :, 0])]
    parts = Links(
        layers[is_split][link, 0] * len(new) + part[one],
        layers[is_split][link, 1] * len(new) + other_part[other],
        links.kind[link],
        links.lengths[link] * depths / whole_depths,
        links.width[link] * shares,
        np.arctan2(normals[link, 1], normals[link, 0]),
    )
    return Links(*map(np.concatenate, zip(whole, parts)))


def _shared(first: Array, second: Array, is_vertical: Array) -> Array:
    """Return the area that boxes share where a link is vertical, and otherwise the length along the tangent."""
    lengths = np.maximum(np.minimum(first[:, 1], second[:, 1]) - np.maximum(first[:, 0], second[:, 0]), 0)
    return lengths[:, 1] * np.where(is_vertical, lengths[:, 0], 1)


def links_between_levels(old: Prisms, levels: Array) -> Links:
    """Return the links between the cells that finer levels make of the same plan. Raise SplitError."""
    links = old.links
    count = len(old.plan)
    layers, columns = np.divmod(np.c_[links.first, links.second], count)
    starts = np.searchsorted(levels, old.levels)
    numbers = np.diff(starts)[layers]
    for n in np.flatnonzero((links.kind == LATERAL) & (numbers[:, 0] != numbers[:, 1]))[:1]:
        raise SplitError("has an exchange with a layer that is not split with its own", int(columns[n, 0]))
    link, pair = ragged_ranges(0 * numbers[:, 0], numbers.prod(axis=1))
    parts = np.stack(np.divmod(pair, numbers[link, 1]), axis=1)
    cells = Cells.numbered(old.grid, np.c_[links.first, links.second].ravel())
    top, bottom = (values.reshape(-1, 2)[link] for values in old.elevations(cells))
    thickness = (top - bottom) / numbers[link]
    tops = top - parts * thickness
    overlap = tops.min(axis=1) - (tops - thickness).max(axis=1)
    is_upper = (np.diff(top + bottom, axis=1) <= 0) == [True, False]
    joins = np.select(
        [links.kind[link] == VERTICAL, links.kind[link] == LATERAL],
        [(parts == is_upper * (numbers[link] - 1)).all(axis=1), parts[:, 0] == parts[:, 1]],
        overlap > _SLIVER * thickness.min(axis=1),
    )
    first, second = ((starts[layers[link]] + parts) * count + columns[link])[joins].T
    return links.picked(link[joins])._replace(first=first, second=second)
