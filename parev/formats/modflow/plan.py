"""The columns of a simulation seen from above: their polygons, and the edges that they share."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from parev.arrays import Array, ragged_ranges, sum_by
from parev.formats.modflow.blocks import Package
from parev.formats.modflow.tables import read_counted


class Polygons(NamedTuple):
    """One model's columns. Column c has the vertices rings[ring_starts[c]:ring_starts[c + 1]], clockwise."""

    centers: Array
    areas: Array
    vertices: Array
    ring_starts: Array
    rings: Array


class Edges(NamedTuple):
    """Edges between two columns, of which `first` is the lower, or outer ones, whose `second` is -1.

    `ends` has shape (edges, 2, 2): the start and the end, clockwise round `first`, by x and y. MODFLOW joins two
    columns through only the first edge that they share. Any others count as outer edges of both.
    """

    first: Array
    second: Array
    ends: Array


class Placement(NamedTuple):
    """Where a model's own origin lies on the map, and its rotation in degrees, counterclockwise."""

    origin: tuple[float, float]
    rotation: float

    def seen_from(self, other: "Placement", points: Array) -> Array:
        """Return points of this model, shape (n, 2), in the coordinates of another."""
        shift = np.subtract(self.origin, other.origin) @ _turn(-other.rotation)
        return points if self == other else points @ _turn(self.rotation - other.rotation) + shift


def _turn(degrees: float) -> Array:
    cos = math.cos(math.radians(degrees))
    sin = math.sin(math.radians(degrees))
    matrix = np.array([[cos, sin], [-sin, cos]])
    return matrix if degrees % 90 else matrix.round()


def rectangles(widths: Array, heights: Array) -> Polygons:
    """Return the columns of a DIS grid from DELR and DELC, with row 0 in the north."""
    x = np.append(0, np.cumsum(widths))
    y = np.append(0, np.cumsum(heights[::-1]))[::-1]
    north_west = (np.arange(len(widths)) + len(x) * np.arange(len(heights))[:, None]).reshape(-1, 1)
    return Polygons(
        centers=np.stack(np.meshgrid((x[:-1] + x[1:]) / 2, (y[:-1] + y[1:]) / 2), axis=-1).reshape(-1, 2),
        areas=np.outer(heights, widths).ravel(),
        vertices=np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2),
        ring_starts=4 * np.arange(len(north_west) + 1),
        rings=(north_west + [0, 1, len(x) + 1, len(x)]).ravel(),
    )


def no_polygons(areas: Array) -> Polygons:
    """Return columns of which only the areas are known."""
    centers = np.full((len(areas), 2), np.nan)
    return Polygons(centers, areas, np.empty((0, 2)), np.zeros(len(areas) + 1, np.int64), np.empty(0, np.int64))


def _sides(ring_starts: Array, rings: Array) -> tuple[Array, Array]:
    """Return for each place in the rings its column, and the vertex that follows it."""
    counts = np.diff(ring_starts)
    following = np.roll(rings, -1)
    following[ring_starts[1:][counts > 0] - 1] = rings[ring_starts[:-1][counts > 0]]
    return np.repeat(np.arange(len(counts)), counts), following


def read_polygons(package: Package, count: int, num_vertices: int) -> Polygons:
    """Return the columns that the VERTICES and CELL2D blocks give."""
    table = read_counted(package.require("VERTICES"), ["IV", "XV", "YV"], "NVERT", num_vertices, 1)
    vertices = np.column_stack([table.numbers(1, "XV"), table.numbers(2, "YV")])[table.order("vertex", num_vertices)]
    dimension = "NCPL" if package.type == "DISV" else "NODES"
    table = read_counted(package.require("CELL2D"), ["ICELL2D", "XC", "YC", "NCVERT"], dimension, count)
    order = table.order("cell", count)
    centers = np.column_stack([table.numbers(1, "XC"), table.numbers(2, "YC")])[order]
    sizes = table.integers(3, "NCVERT", 3, 2 * num_vertices)
    table.check(table.counts < 4 + sizes, "this cell has fewer vertices than NCVERT says; make them agree")
    first = table.starts[order] + 4
    rings = table.integers_at(ragged_ranges(first, first + sizes[order])[1], "a vertex", 1, num_vertices) - 1
    column, following = _sides(np.append(0, np.cumsum(sizes[order])), rings)
    is_side = rings != following  # a ring may repeat its first vertex at its end
    start = vertices[rings] - centers[column]
    end = vertices[following] - centers[column]
    areas = sum_by(column, start[:, 1] * end[:, 0] - start[:, 0] * end[:, 1], count) / 2
    if package.type == "DISV":
        table.check((areas <= 0)[np.argsort(order)], "this cell has no positive area; list its vertices clockwise")
    ring_starts = np.append(0, np.cumsum(np.bincount(column[is_side], minlength=count)))
    rings = rings[is_side]
    # DISU only draws with its vertices, so MODFLOW takes them in either order.
    column = column[is_side]
    places = np.arange(len(rings))
    mirrored = ring_starts[column] + ring_starts[column + 1] - 1 - places
    return Polygons(centers, abs(areas), vertices, ring_starts, rings[np.where(areas[column] < 0, mirrored, places)])


def _shared_sides(polygons: "Polygons | Plan", column: Array, following: Array) -> tuple[Array, Array, Array]:
    """Return the pairs of places in the rings that have the same two vertices, and if each is its columns' first."""
    keys = np.minimum(polygons.rings, following) * len(polygons.vertices) + np.maximum(polygons.rings, following)
    order = np.argsort(keys, kind="stable")
    pairs = np.flatnonzero(np.diff(keys[order]) == 0)
    pairs = pairs[np.argsort(order[pairs])]
    own = order[pairs]
    twin = order[pairs + 1]
    is_first = np.zeros(len(own), bool)
    is_first[np.unique(column[own] * len(polygons.areas) + column[twin], return_index=True)[1]] = True
    return own, twin, is_first


def polygon_edges(polygons: "Polygons | Plan") -> Edges:
    """Return the edges. Columns share an edge if both list its two vertices, as in MODFLOW."""
    column, following = _sides(polygons.ring_starts, polygons.rings)
    own, twin, is_first = _shared_sides(polygons, column, following)
    second = np.full(len(column), -1)
    second[own[is_first]] = column[twin[is_first]]
    is_kept = np.ones(len(column), bool)
    is_kept[twin[is_first]] = False
    ends = polygons.vertices[np.column_stack([polygons.rings[is_kept], following[is_kept]])]
    return Edges(column[is_kept], second[is_kept], ends)


def twice_joined(polygons: Polygons) -> Array:
    """Return the pairs of columns that share more than one edge, shape (pairs, 2)."""
    column, following = _sides(polygons.ring_starts, polygons.rings)
    own, twin, is_first = _shared_sides(polygons, column, following)
    return np.column_stack([column[own], column[twin]])[~is_first]


@dataclass(eq=False)
class Plan:
    """The columns of all flow models end to end, in the unrotated coordinates of the first.

    `centers`, `areas`, `model` and `is_rectangle` are by column, and `has_vertices` and `has_edges` by model. Without
    vertices, centres are NaN and rings are empty. `origin` and `rotation` (in degrees) put the plan on the map.
    """

    centers: Array
    areas: Array
    model: Array
    vertices: Array
    ring_starts: Array
    rings: Array
    has_vertices: Array
    has_edges: Array
    origin: tuple[float, float]
    rotation: float

    @cached_property
    def edges(self) -> Edges:
        """The edges of the DIS and DISV models. No edge joins two models."""
        edges = polygon_edges(self)
        if self.has_edges.all():
            return edges
        return Edges(*(values[self.has_edges[self.model[edges.first]]] for values in edges))

    @cached_property
    def is_rectangle(self) -> Array:
        """Whether each column is a rectangle along x and y. It may have more than four vertices."""
        has_ring = np.diff(self.ring_starts) > 0
        starts = self.ring_starts[:-1][has_ring]
        boxes = np.full(len(has_ring), np.nan)
        if len(starts):
            corners = self.vertices[self.rings]
            boxes[has_ring] = (np.maximum.reduceat(corners, starts) - np.minimum.reduceat(corners, starts)).prod(axis=1)
        return abs(boxes - self.areas) <= 1e-7 * self.areas


def join_plans(parts: list[Polygons], placements: list[Placement], has_edges: list[bool]) -> Plan:
    """Return the plan of several models."""
    first = placements[0]
    first_vertices = np.cumsum([0] + [len(part.vertices) for part in parts])
    return Plan(
        centers=np.concatenate([at.seen_from(first, part.centers) for part, at in zip(parts, placements)]),
        areas=np.concatenate([part.areas for part in parts]),
        model=np.repeat(np.arange(len(parts)), [len(part.areas) for part in parts]),
        vertices=np.concatenate([at.seen_from(first, part.vertices) for part, at in zip(parts, placements)]),
        ring_starts=np.cumsum(np.concatenate([[0], *(np.diff(part.ring_starts) for part in parts)])),
        rings=np.concatenate([part.rings + offset for part, offset in zip(parts, first_vertices)]),
        has_vertices=np.array([len(part.vertices) > 0 for part in parts]),
        has_edges=np.array(has_edges),
        origin=first.origin,
        rotation=first.rotation,
    )
