"""Cuts shapes on the map into the pieces that lie in each column."""

from dataclasses import dataclass, fields, replace

import numpy as np

from parev.arrays import Array, divide
from parev.build.stresses.columns import Columns
from parev.case.shapes import Shapes
from parev.parallel.communicator import Communicator

_NO_AREA = 1e-18  # of a column's
_SLIVER = 100  # margins: a shorter piece of a line only touches the column


@dataclass(frozen=True)
class Pieces:
    column: Array
    points: Array  # (pieces, 2): the middle of each, in metres
    size: Array  # its area or length, or 1 for a point
    feature: Array
    # (pieces, 2): where it starts and ends, as the number of its segment plus a fraction. Point n spans n to n + 1.
    span: Array

    def __len__(self) -> int:
        return len(self.column)

    def __getitem__(self, which: Array) -> "Pieces":
        return Pieces(*(getattr(self, entry.name)[which] for entry in fields(self)))

    def counted_once(self, own: Array, comm: Communicator) -> "Pieces":
        """Return the pieces of points or lines, with what lies on an edge shared among its columns. Collective.

        `own` lists the pieces that count. One that several ranks know must be listed on one of them only.
        """
        spans = np.concatenate(comm.allgather_objects(self.span[own]))
        if not len(spans):
            return self
        ends = np.unique(spans)
        starts, stops = np.sort(spans, axis=0).T
        count = np.searchsorted(starts, ends[:-1], "right") - np.searchsorted(stops, ends[:-1], "right")
        shared = np.interp(self.span, ends, np.append(0, np.cumsum(divide(np.diff(ends), count))))
        return replace(self, size=self.size * divide(np.diff(shared), np.diff(self.span))[:, 0])


def whole_columns(columns: Columns, which: Array, feature: Array | int = 0) -> Pieces:
    """Return some columns as pieces."""
    features = np.broadcast_to(feature, len(which))
    return Pieces(which, columns.centroids[which], columns.areas[which], features, np.broadcast_to(0, (len(which), 2)))


def cut(shapes: Shapes | None, columns: Columns) -> Pieces:
    """Return the pieces of some shapes, or of the whole map. What lies on an edge comes once for each side."""
    if shapes is None or not len(columns):
        return whole_columns(columns, np.arange(len(columns)))
    return {"point": _of_points, "line": _of_lines, "polygon": _of_polygons}[shapes.kind](shapes, columns)


def columns_within(shapes: Shapes, columns: Columns) -> Pieces:
    """Return the columns whose centroids lie in some polygons, or on their edges."""
    import shapely

    part, column = columns.tree.query(shapes.polygons)
    shapely.prepare(shapes.polygons)
    is_held = shapely.intersects_xy(shapes.polygons[part], *columns.centroids[column].T)
    return whole_columns(columns, column[is_held], shapes.feature[part[is_held]])


def _near(geometries: Array, columns: Columns) -> tuple[Array, Array]:
    """Return the pairs of a geometry and a column that may touch."""
    found, column = columns.tree.query(geometries, "dwithin", 2 * columns.margins.max())
    is_solid = columns.areas[column] > 0
    return found[is_solid], column[is_solid]


def _of_points(shapes: Shapes, columns: Columns) -> Pieces:
    import shapely

    points = shapes.points
    point, column = _near(shapely.points(points), columns)
    is_held = shapely.intersects_xy(columns.polygons(column, with_margin=True), *points[point].T)
    point = point[is_held]
    return Pieces(column[is_held], points[point], np.ones(len(point)), shapes.feature[point], point[:, None] + [0.0, 1])


def _of_lines(shapes: Shapes, columns: Columns) -> Pieces:
    import shapely

    segments = shapes.segments
    lines = shapely.linestrings(segments.ends)
    segment, column = _near(lines, columns)
    stretches = shapely.intersection(lines[segment], columns.polygons(column, with_margin=True))
    stretches, pair = shapely.get_parts(stretches, return_index=True)
    is_long = (
        shapely.length(stretches) > np.minimum(_SLIVER * columns.margins[column], segments.lengths[segment] / 2)[pair]
    )
    pair = pair[is_long]
    segment = segment[pair]
    ends = np.stack([shapely.get_coordinates(shapely.get_point(stretches[is_long], n)) for n in (0, -1)], axis=1)
    start, end = segments.ends[segment].transpose(1, 0, 2)
    length = segments.lengths[segment]
    fractions = np.sort(np.einsum("pex,px->pe", ends - start[:, None], end - start) / length[:, None] ** 2).clip(0, 1)
    size = length * np.diff(fractions)[:, 0]
    return Pieces(column[pair], ends.mean(axis=1), size, segments.feature[segment], segment[:, None] + fractions)


def _of_polygons(shapes: Shapes, columns: Columns) -> Pieces:
    import shapely

    part, column = columns.tree.query(shapes.polygons, "intersects")
    pieces = whole_columns(columns, column, shapes.feature[part])
    outlines = columns.tree.geometries[column]
    shapely.prepare(shapes.polygons)
    partly = np.flatnonzero(~shapely.contains_properly(shapes.polygons[part], outlines))
    overlaps = shapely.intersection(shapes.polygons[part[partly]], outlines[partly])
    pieces.size[partly] = shapely.area(overlaps)
    is_kept = pieces.size > _NO_AREA * columns.areas[column]
    pieces.points[partly[is_kept[partly]]] = shapely.get_coordinates(shapely.centroid(overlaps[is_kept[partly]]))
    return pieces[is_kept]
