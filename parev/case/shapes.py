"""Points, lines and polygons on the map, as a case writes them or takes them from GeoJSON."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from parev.arrays import Array
from parev.case.context import ParseContext
from parev.case.units import Units
from parev.errors import CaseError
from parev.formats.geojson import Feature, read_geojson
from parev.formats.spelling import unknown_key
from parev.formats.text import find_file

_EXAMPLES = {"point": "[x, y]", "line": "[[x1, y1], [x2, y2], ...]", "polygon": "[[x1, y1], [x2, y2], [x3, y3], ...]"}


@dataclass(frozen=True)
class Segments:
    """The straight stretches of lines or outlines, in order. Each array has one entry for each."""

    ends: Array  # (segments, 2, 2)
    lengths: Array
    feature: Array
    vertex: Array  # the number of its first end among its feature's vertices
    progress: Array  # (segments, 2): the share of its feature's length that comes before each end


@dataclass(frozen=True, eq=False)
class Shapes:
    """Shapes of one kind, in metres. A *feature* has one set of values, and may consist of several *parts*."""

    kind: str  # "point", "line" or "polygon"
    parts: list[list[Array]]  # each part's vertices (n, 2); a polygon's holes follow its outline
    feature: Array  # of each part, ascending
    path: Path | None = None  # the GeoJSON file
    features: tuple[Feature, ...] = ()  # those chosen from the file

    @property
    def points(self) -> Array:
        """The vertices of all parts without their holes, as (n, 2). For points, that is one for each part."""
        return np.concatenate([part[0] for part in self.parts])

    @cached_property
    def polygons(self) -> Array:
        """The parts as shapely's polygons."""
        import shapely

        return np.array([shapely.Polygon(rings[0], rings[1:]) for rings in self.parts])

    @cached_property
    def segments(self) -> Segments:
        """The segments of the lines, or of the polygons' outlines and holes. Those without length are left out."""
        paths = [
            np.vstack([path, path[:1]]) if self.kind == "polygon" else path for part in self.parts for path in part
        ]
        points = np.concatenate(paths)
        path = np.repeat(np.arange(len(paths)), list(map(len, paths)))
        feature = np.repeat(self.feature, list(map(len, self.parts)))[path]
        first = np.flatnonzero((np.diff(path) == 0) & np.diff(points, axis=0).any(axis=1))
        vertex = first - np.searchsorted(feature, feature[first])
        feature = feature[first]
        lengths = np.hypot(*(points[first + 1] - points[first]).T)
        before = np.cumsum(lengths) - lengths
        before -= before[np.searchsorted(feature, feature)]
        progress = np.c_[before, before + lengths] / np.bincount(feature, lengths)[feature, None]
        return Segments(points[first[:, None] + [0, 1]], lengths, feature, vertex, progress)

    def property_values(self, name: str, kind: str, units: Units, unit: str | None) -> Array:
        """Return a property of each feature in SI. Plain numbers are in `unit`, or the case's. Raise ValueError."""
        if self.path is None:
            raise ValueError('a property needs shapes from a file; write them as { file = "shapes.geojson" }')
        key = _property_key(name, list(self.features), self.path)
        values = []
        for feature in self.features:
            value = feature.properties.get(key)
            try:
                if value is None:
                    raise ValueError("has no value; give it one, or leave the feature out with where")
                if isinstance(value, bool) and kind == "1":
                    value = int(value)
                values.append(units.to_si(f"{value} {unit}" if unit else value, kind))
            except ValueError as error:
                raise ValueError(f"{self.path}: feature {feature.number}: {key}: {error}") from None
        return np.array(values)


def read_shapes(value: Any, kind: str, context: ParseContext) -> Shapes:
    """Read coordinates, or a table with a GeoJSON `file` and an optional `where`. Raise ValueError."""
    if context.dimension == 1:
        raise ValueError("a place on the map needs a grid in 2-D or 3-D; remove it")
    if isinstance(value, dict):
        return _from_file(value, kind, context)
    value = value.tolist() if isinstance(value, np.ndarray) else value
    is_several = kind == "point" and _depth(value) == 2
    if kind == "polygon" and _depth(value) == 2:
        value = [value]
    parts = [_part(part, kind, context.units) for part in (value if is_several else [value])]
    return Shapes(kind, parts, np.arange(len(parts)))


def _from_file(table: dict[str, Any], kind: str, context: ParseContext) -> Shapes:
    if unknown := [key for key in table if key not in ("file", "where")]:
        raise ValueError(unknown_key(unknown[0], ("file", "where")))
    if not isinstance(table.get("file"), str):
        raise ValueError('name a GeoJSON file, as in { file = "shapes.geojson" }')
    path = find_file(context.folder, table["file"])
    try:
        chosen = _chosen(read_geojson(path), table.get("where", {}), path)
    except CaseError as error:
        raise ValueError(str(error)) from None
    features = [feature for feature in chosen if any(found == kind for found, _ in feature.parts)]
    if not features:
        raise ValueError(
            f"{path}: has no {kind}{' that where chooses' * ('where' in table)}; check the file and the key"
        )
    parts = []
    numbers = []
    for n, feature in enumerate(features):
        for coordinates in (coordinates for found, coordinates in feature.parts if found == kind):
            try:
                parts.append(_part(coordinates, kind, context.units, may_have_height=True))
            except ValueError as error:
                raise ValueError(f"{path}: feature {feature.number}: {error}") from None
            numbers.append(n)
    return Shapes(kind, parts, np.array(numbers), path, tuple(features))


def _chosen(features: list[Feature], where: Any, path: Path) -> list[Feature]:
    """Return the features in which each property of `where` has the given value, or one of a list of them."""
    if not isinstance(where, dict):
        raise ValueError('where must be a table of properties and values, such as { name = "Avon" }')
    chosen = features
    for name, wanted in where.items():
        key = _property_key(name, features, path)
        wanted = wanted if isinstance(wanted, list) else [wanted]
        present = [feature.properties.get(key) for feature in features]
        if absent := [value for value in wanted if value not in present]:
            known = ", ".join(list(dict.fromkeys(map(repr, present)))[:12])
            raise ValueError(f"{path}: no feature has {key} = {absent[0]!r}; write one of {known}")
        chosen = [feature for feature in chosen if feature.properties.get(key) in wanted]
    return chosen


def _property_key(name: str, features: list[Feature], path: Path) -> str:
    """Return a property's name as the file spells it, in any letter case."""
    names = list(dict.fromkeys(key for feature in features for key in feature.properties))
    matches = [name] if name in names else [key for key in names if key.lower() == name.lower()]
    if len(matches) != 1:
        cure = f"write one of {', '.join(names[:20])}" if names else "add it to the file"
        raise ValueError(f"{path}: the features have no property '{name}'; {cure}")
    return matches[0]


def _depth(value: Any) -> int:
    return 1 + _depth(value[0]) if isinstance(value, list) and value else 0


def _part(value: Any, kind: str, units: Units, may_have_height: bool = False) -> list[Array]:
    paths = {"point": [[value]], "line": [value], "polygon": value}[kind]
    lengths = (2, 3, 4) if may_have_height else (2,)
    if _depth(paths) != 3 or not all(
        isinstance(path, list) and all(isinstance(point, list) and len(point) in lengths for point in path)
        for path in paths
    ):
        raise ValueError(f"a {kind} lies in plan; write it as {_EXAMPLES[kind]}")
    rings = [np.array([[units.to_si(x, "length") for x in point[:2]] for point in path]) for path in paths]
    if kind == "line" and not np.ptp(rings[0], axis=0).any():
        raise ValueError("the line has no length; give two different points")
    if kind == "polygon":
        _check_polygon(rings, units)
    return rings


def _check_polygon(rings: list[Array], units: Units) -> None:
    import shapely

    if any(len(np.unique(ring, axis=0)) < 3 for ring in rings):
        raise ValueError("a polygon, and each hole in it, needs three different corners; add some")
    as_written = [ring / units.scale("length") for ring in rings]
    polygon = shapely.Polygon(as_written[0], as_written[1:])
    if not polygon.is_valid:
        cure = "list its corners in order around it, and keep its holes inside it"
        raise ValueError(f"the polygon is not valid ({shapely.is_valid_reason(polygon)}); {cure}")
