"""Refinement of prisms: whole columns are split in plan, and whole layers in depth."""

from dataclasses import replace

import numpy as np

from parev.arrays import Array
from parev.grid.block import SNAP
from parev.grid.boxes import touching_between
from parev.grid.cells import Cells
from parev.grid.plan import Edges, Plan, cross, norm
from parev.grid.prisms import Prisms
from parev.grid.split_columns import split_columns
from parev.grid.split_links import links_between_levels, links_between_parts


def mark(prisms: Prisms, segments: Array, reach: Array) -> tuple[Array, Array]:
    """Return the columns and the layers of the active cells that lie within `reach` (3,) of segments (n, 2, 3).

    The reach is measured along each axis. Columns with no active cell are among them wherever the map says so.
    """
    plan = prisms.plan
    size = np.abs(segments[:, 1] - segments[:, 0]) / 2 + reach
    # What has no width and lies on an edge belongs to the column north or east of it.
    middles = segments.mean(axis=1) + plan.tolerance * np.array([0.9, 0.7, 0]) * (size <= plan.tolerance)
    boxes = np.stack([middles - size, middles + size], axis=1)
    segment, column = touching_between(boxes[:, :, :2], plan.boxes)
    halves = (segments[segment, 1, :2] - segments[segment, 0, :2]) / 2
    is_near = _overlap(plan, column, middles[segment, :2], halves, reach[:2])
    segment = segment[is_near]
    column = column[is_near]
    # On the grid's northern or eastern rim there is no such column.
    missed = np.setdiff1d(np.arange(len(segments)), segment)
    point, beside, _ = plan.columns_at(segments[missed, :, :2].mean(axis=1))
    segment = np.append(segment, missed[point])
    column = np.append(column, beside)

    num_levels = len(prisms.levels) - 1
    cells = Cells.numbered(prisms.grid, (column[:, None] + len(plan) * np.arange(num_levels)).ravel())
    top, bottom = (values.reshape(-1, num_levels) for values in prisms.elevations(cells))
    is_active = prisms.of_parents(cells).presence.reshape(-1, num_levels) > 0
    slack = SNAP * (top - bottom)
    low, high = boxes[segment, :, 2].T[:, :, None]
    is_reached = is_active & (bottom + slack < high) & (np.where(high > low, top - slack, top + slack) > low)
    return np.unique(column[is_reached.any(axis=1) | ~is_active.any(axis=1)]), np.flatnonzero(is_reached.any(axis=0))


def mark_boxes(prisms: Prisms, boxes: Array) -> tuple[Array, Array]:
    """Return the columns and the layers whose middles lie in boxes (n, 2, 3), which count the layers from the top."""
    centers = prisms.plan.centers
    columns = np.unique(touching_between(boxes[:, :, :2], np.stack([centers, centers], axis=1))[1])
    middles = (prisms.levels[1:] + prisms.levels[:-1]) / 2
    is_inside = ((boxes[:, :1, 2] < middles) & (middles < boxes[:, 1:, 2])).any(axis=0)
    return columns, np.flatnonzero(is_inside & bool(len(columns)))


def _overlap(plan: Plan, columns: Array, middles: Array, halves: Array, reach: Array) -> Array:
    """Return whether each column overlaps the points within `reach` of a segment, which is middle ± half.

    Two convex shapes are apart if a line along a side of either separates them.
    """
    polygons = plan.polygons(columns)
    owner = polygons.owner
    points = polygons.points - middles[owner]
    reach = np.maximum(reach - SNAP * np.sqrt(plan.areas[columns])[:, None], 0)
    halves = halves * (1 - SNAP)

    def radius(direction: Array, which: Array | slice) -> Array:
        return np.abs(cross(direction, halves[which])) + (np.abs(direction[..., ::-1]) * reach[which]).sum(axis=1)

    sides = polygons.sides()
    corners = polygons.corners()
    turns_left = cross(corners.sides(), corners.sides()[corners.following()]) > 0
    is_convex = np.bincount(corners.owner[turns_left], minlength=len(columns)) == 0
    is_apart = np.bincount(owner[cross(points, sides) > radius(sides, owner)], minlength=len(columns)) * is_convex > 0
    for direction in (np.tile([1.0, 0.0], (len(columns), 1)), np.tile([0.0, 1.0], (len(columns), 1)), halves):
        beside = cross(direction[owner], points)
        limit = radius(direction, slice(None))[owner]
        for is_beyond in (beside > limit, beside < -limit):
            is_apart |= np.bincount(owner[~is_beyond], minlength=len(columns)) == 0
    return ~is_apart


def refine(prisms: Prisms, columns: Array, layers: Array, ratio: list[int]) -> Prisms:
    """Split some columns of the plan by the first two numbers, and some layers by the third. Raise SplitError."""
    counts = np.ones(len(prisms.levels) - 1, int)
    counts[layers] = ratio[2]
    levels = np.interp(np.arange(counts.sum() + 1), np.append(0, np.cumsum(counts)), prisms.levels)
    links = links_between_levels(prisms, levels) if ratio[2] > 1 else prisms.links
    plan, edges, origin = split_columns(prisms.plan, prisms.edges, columns, (ratio[0], ratio[1]))
    links = links_between_parts(prisms.plan, plan, origin, links)

    order = np.append(_centers_in_the_middle(prisms.base_plan, plan), -1)

    def moved(cells: Array) -> Array:
        return cells - cells % len(plan) + order[cells % len(plan)]

    return replace(
        prisms.refined(plan.picked(order[:-1]), levels),
        edges=Edges(order[edges.first], order[edges.second], edges.ends),
        links=links._replace(first=moved(links.first), second=moved(links.second)),
    )


def _centers_in_the_middle(base: Plan, plan: Plan) -> Array:
    """Return the order, which is its own inverse, in which the part at each column's centre is its middle one."""
    counts = np.bincount(plan.source)
    parts = np.flatnonzero(counts[plan.source] > 1)
    source = plan.source[parts]
    points = base.centers[source] + base.tolerance * np.array([0.9, 0.7])
    is_outside = ~plan.polygons(parts).hold(points)
    holders = parts[
        np.lexsort([norm(plan.centers[parts] - points), is_outside, source])[np.diff(source, prepend=-1) > 0]
    ]
    middles = (np.cumsum(counts) - counts + counts // 2)[counts > 1]
    order = np.arange(len(plan))
    order[middles] = holders
    order[holders] = middles
    return order
