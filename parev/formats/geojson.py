"""Reads the points, lines and polygons of a GeoJSON file. Coordinates are taken as they stand."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from parev.formats.text import open_text

_KINDS = {"Point": "point", "LineString": "line", "Polygon": "polygon"}


@dataclass(frozen=True)
class Feature:
    number: int  # in the file, from 1
    parts: list[tuple[str, Any]]  # "point", "line" or "polygon", with its unchecked coordinates
    properties: dict[str, Any]


def read_geojson(path: Path) -> list[Feature]:
    """Return the features of a collection, or the one feature or geometry that a file holds. Raise ValueError."""
    with open_text(path) as file:
        try:
            content = json.loads(file.read())
        except json.JSONDecodeError as error:
            raise ValueError(f"{path}:{error.lineno}: is not JSON ({error.msg}); export it again as GeoJSON") from None
        except RecursionError:
            raise ValueError(f"{path}: nests too deeply for GeoJSON; export it again") from None
    try:
        items = content["features"] if content["type"] == "FeatureCollection" else [content]
        return [_feature(number, item) for number, item in enumerate(items, 1)]
    except (KeyError, TypeError, ValueError):
        raise ValueError(f"{path}: is not laid out as GeoJSON; export it again as a FeatureCollection") from None


def _feature(number: int, item: Any) -> Feature:
    if item["type"] != "Feature":
        return Feature(number, _parts(item), {})
    return Feature(number, _parts(item["geometry"]), dict(item.get("properties") or {}))


def _parts(geometry: Any) -> list[tuple[str, Any]]:
    if geometry is None:
        return []
    name = geometry["type"]
    if name == "GeometryCollection":
        return [part for inner in geometry["geometries"] for part in _parts(inner)]
    if name in _KINDS:
        return [(_KINDS[name], geometry["coordinates"])]
    return [(_KINDS[str(name).removeprefix("Multi")], part) for part in geometry["coordinates"]]
