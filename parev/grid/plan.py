"""The columns of a grid of prisms, as polygons on a map."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from parev.arrays import Array, divide, ragged_ranges, sum_by
from parev.grid.boxes import touching_between

# The sine of an angle that counts as none. Files often give vertices to only eight or nine digits.
STRAIGHT = 1e-4
SKEWED = 1e-6  # the same for the angle between a face's normal and the line between its cells' centres


def cross(first: Array, second: Array) -> Array:
    """Return the cross products of vectors (..., 2), which are positive where the second is to the first's left."""
    return first[..., 0] * second[..., 1] - first[..., 1] * second[..., 0]


def norm(vectors: Array) -> Array:
    """Return the lengths of vectors (..., 2)."""
    return np.hypot(vectors[..., 0], vectors[..., 1])


@dataclass(frozen=True)
class Rings:
    """Clockwise polygons, whose points are listed one polygon after another."""

    points: Array  # (points, 2)
    owner: Array  # the polygon of each point
    count: int

    @cached_property
    def starts(self) -> Array:
        """Each polygon's first point, and then the number of points."""
        return np.append(0, np.cumsum(np.bincount(self.owner, minlength=self.count)))

    def following(self, step: int = 1) -> Array:
        """Return the point that comes `step` places after each, around its polygon."""
        first = self.starts[self.owner]
        return first + (np.arange(len(first)) - first + step) % np.diff(self.starts)[self.owner]

    def sides(self) -> Array:
        """Return the vector from each point to the next."""
        return self.points[self.following()] - self.points

    def corners(self) -> "Rings":
        """Return the same polygons without repeated points, and without those in the middle of a straight side."""
        lengths = norm(self.sides())
        is_distinct = lengths > 1e-9 * sum_by(self.owner, lengths, self.count)[self.owner]
        rings = Rings(self.points[is_distinct], self.owner[is_distinct], self.count)
        after = rings.sides()
        before = after[rings.following(-1)]
        turns = np.abs(cross(before, after)) > STRAIGHT * norm(before) * norm(after)
        return Rings(rings.points[turns], rings.owner[turns], self.count)

    def measure(self) -> tuple[Array, Array]:
        """Return the polygons' areas and centroids. None may be empty."""
        origins = self.points[self.starts[:-1]]
        start = self.points - origins[self.owner]
        end = start[self.following()]
        triangles = cross(end, start) / 2
        areas = sum_by(self.owner, triangles, self.count)
        moments = np.stack([sum_by(self.owner, triangles * x / 3, self.count) for x in (start + end).T], axis=1)
        return areas, origins + divide(moments, areas[:, None])

    def hold(self, points: Array) -> Array:
        """Return whether each polygon holds the point (polygons, 2) of the same number."""
        start = self.points - points[self.owner]
        end = start[self.following()]
        rises = end[:, 1] > 0
        crosses = ((start[:, 1] > 0) != rises) & ((cross(start, end) > 0) == rises)
        return np.bincount(self.owner[crosses], minlength=self.count) % 2 == 1


@dataclass(frozen=True)
class Plan:
    """Each array has one entry for each column, except `vertices` and `rings`. Columns may overlap."""

    centers: Array  # (columns, 2)
    areas: Array
    vertices: Array  # (vertices, 2)
    ring_starts: Array  # where each column begins in `rings`, and then the length of `rings`
    rings: Array  # vertex numbers, clockwise around each column
    source: Array  # the unrefined column that each is or lies in. It never decreases
    is_placed: Array  # False where the input has no coordinates, so that the centre and the polygon are made up

    def __len__(self) -> int:
        return len(self.areas)

    def polygons(self, columns: Array) -> Rings:
        """Return the polygons of some columns."""
        owner, entries = ragged_ranges(self.ring_starts[columns], self.ring_starts[columns + 1])
        return Rings(self.vertices[self.rings[entries]], owner, len(columns))

    def picked(self, columns: Array) -> "Plan":
        """Return the plan of some columns, in the given order."""
        owner, entries = ragged_ranges(self.ring_starts[columns], self.ring_starts[columns + 1])
        used, rings = np.unique(self.rings[entries], return_inverse=True)
        starts = np.searchsorted(owner, np.arange(len(columns) + 1))
        by_column = (self.source[columns], self.is_placed[columns])
        return Plan(self.centers[columns], self.areas[columns], self.vertices[used], starts, rings, *by_column)

    @cached_property
    def boxes(self) -> Array:
        """A rectangle around each column and its centre, as (columns, 2, 2)."""
        points = self.vertices[self.rings]
        ends = [end(end.reduceat(points, self.ring_starts[:-1]), self.centers) for end in (np.minimum, np.maximum)]
        return np.stack(ends, axis=1)

    @cached_property
    def tolerance(self) -> float:
        """A distance that is below any size that matters, and above rounding."""
        return float(1e-7 * np.sqrt(self.areas.min()) + 16 * np.spacing(np.abs(self.vertices).max()))

    def frames(self, columns: Array) -> tuple[Array, Array]:
        """Return whether some columns are rectangles, and their two axes as vectors, (columns, axis, 2).

        A rectangle's axes are its sides, of which the first is the nearer to x. Any other column has the axes of a
        square of its area.
        """
        columns, position = np.unique(columns, return_inverse=True)
        corners = self.polygons(columns).corners()
        quads = np.flatnonzero(np.diff(corners.starts) == 4)
        sides = corners.sides()[corners.starts[quads, None] + np.arange(4)]
        lengths = norm(sides)
        cosines = (sides * np.roll(sides, 1, axis=1)).sum(axis=2) / (lengths * np.roll(lengths, 1, axis=1))
        is_square = (np.abs(cosines) < STRAIGHT).all(axis=1)
        pairs = ((sides[:, :2] - sides[:, 2:]) / 2)[is_square]
        is_swapped = np.abs(pairs[:, 0, 0]) < np.abs(pairs[:, 0, 1])
        pairs[is_swapped] = pairs[is_swapped, ::-1]
        axes = np.sqrt(self.areas[columns])[:, None, None] * np.eye(2)
        axes[quads[is_square]] = pairs * np.sign(pairs[:, [0, 1], [0, 1]])[:, :, None]
        is_rectangle = np.zeros(len(columns), bool)
        is_rectangle[quads[is_square]] = True
        return is_rectangle[position], axes[position]

    def columns_at(self, points: Array) -> tuple[Array, Array, Array]:
        """Return the point and the column of every pair in which the column holds or touches the point (points, 2).

        The third array ranks the pairs of one point. It is 0 at a column's centre, and 1 in the column that holds the
        point or has it on its western or southern edge.
        """
        point, column = touching_between(points[:, None] + [[-self.tolerance], [self.tolerance]], self.boxes)
        rank = np.where(norm(points[point] - self.centers[column]) <= self.tolerance, 0, -1)
        for n, nudge in enumerate(product((0.9, -0.9), (0.7, -0.7)), 1):
            left = np.flatnonzero(rank < 0)
            rank[left[self.polygons(column[left]).hold(points[point[left]] + self.tolerance * np.array(nudge))]] = n
        return point[rank >= 0], column[rank >= 0], rank[rank >= 0]


@dataclass(frozen=True)
class Edges:
    """Straight stretches of the columns' outlines. Each has one column on either side, or is on the outside."""

    first: Array  # the column on the right, going from the first end to the second
    second: Array  # the column on the left, or -1
    ends: Array  # (edges, 2, 2)

    def __len__(self) -> int:
        return len(self.first)

    def __getitem__(self, which: Array) -> "Edges":
        return Edges(self.first[which], self.second[which], self.ends[which])

    @classmethod
    def joined(cls, parts: list["Edges"]) -> "Edges":
        return cls(*(np.concatenate([getattr(part, name) for part in parts]) for name in ("first", "second", "ends")))

    def widths(self) -> Array:
        return norm(self.ends[:, 1] - self.ends[:, 0])

    def middles(self) -> Array:
        return (self.ends[:, 0] + self.ends[:, 1]) / 2

    def tangents(self) -> Array:
        """Return the unit vectors from the first end to the second."""
        return (self.ends[:, 1] - self.ends[:, 0]) / self.widths()[:, None]

    def normals(self) -> Array:
        """Return the unit normals that point out of the first column."""
        return self.tangents()[:, ::-1] * [-1, 1]
