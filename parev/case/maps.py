"""The parts of a field that are functions of the place on the map: zones and rasters."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from parev.arrays import Array
from parev.case.context import ParseContext
from parev.case.shapes import Shapes, read_shapes
from parev.formats.rasters import Raster, read_raster
from parev.formats.spelling import unknown_key
from parev.formats.text import find_file

if TYPE_CHECKING:
    from parev.case.field import Field

_RASTER_KEYS = ("file", "interpolation", "default", "unit", "scale")
_ZONES_KEYS = ("zones", "default", "unit", "scale")
_LEVELS = ("length", "pressure")  # the kinds of quantity that vary smoothly


@dataclass(frozen=True, eq=False)
class RasterMap:
    raster: Raster
    length: float  # metres in the unit of its coordinates
    factor: float  # converts its values to SI
    is_bilinear: bool
    default: "Field | None"

    def __call__(self, points: Array, time: float) -> Array:
        values = self.factor * self.raster.sample(points[:, :2] / self.length, self.is_bilinear)
        return _filled(values, self.default, points, time)

    @property
    def fields(self) -> list["Field"]:
        return [self.default] if self.default else []

    @property
    def gap(self) -> str:
        """Why it may have no value at a point."""
        return f"{self.raster.path.name} has no data there"


@dataclass(frozen=True)
class Zone:
    shapes: Shapes
    value: "Field"
    by_feature: Array  # a factor on the value


@dataclass(frozen=True, eq=False)
class Zones:
    """A point takes the last zone that holds it or has it on its edge."""

    zones: list[Zone]
    default: "Field | None"

    gap = "no zone holds that point"

    def __call__(self, points: Array, time: float) -> Array:
        import shapely

        values = np.full(len(points), np.nan)
        by_x = np.argsort(points[:, 0], kind="stable")
        x, y = points[by_x, :2].T
        for zone in self.zones:
            shapely.prepare(zone.shapes.polygons)
            for polygon, feature in zip(zone.shapes.polygons, zone.shapes.feature):
                west, _, east, _ = polygon.bounds
                near = slice(np.searchsorted(x, west), np.searchsorted(x, east, "right"))
                held = by_x[near][shapely.intersects_xy(polygon, x[near], y[near])]
                values[held] = zone.by_feature[feature] * zone.value.formula(points[held], time)
        return _filled(values, self.default, points, time)

    @property
    def fields(self) -> list["Field"]:
        return [zone.value for zone in self.zones] + ([self.default] if self.default else [])


#: Reads a value, of a kind of quantity, as a field without gridded data.
FieldReader = Callable[[Any, str], "Field"]


def read_raster_map(table: dict[str, Any], kind: str, context: ParseContext, read: FieldReader) -> RasterMap:
    """Read a table whose file is a raster. Raise ValueError or CaseError."""
    _check_keys(table, _RASTER_KEYS)
    if context.dimension == 1:
        raise ValueError("a raster needs a grid in 2-D or 3-D; make the grid one cell wide in y")
    interpolation = str(table.get("interpolation", "bilinear" if kind in _LEVELS else "nearest")).lower()
    if interpolation not in ("nearest", "bilinear"):
        raise ValueError(f'interpolation {interpolation!r} is not a choice; write "nearest" or "bilinear"')
    units = context.units
    return RasterMap(
        read_raster(find_file(context.folder, table["file"])),
        units.scale("length"),
        units.unit_scale(table["unit"], kind) if "unit" in table else units.scale(kind),
        interpolation == "bilinear",
        _inner(table, "default", table.get("unit"), kind, read),
    )


def read_zones(table: dict[str, Any], kind: str, context: ParseContext, read: FieldReader) -> Zones:
    """Read a table of `zones`, each with a polygon and a value. Raise ValueError or CaseError."""
    _check_keys(table, _ZONES_KEYS)
    written = table["zones"]
    if not isinstance(written, list) or not written or not all(isinstance(zone, dict) for zone in written):
        raise ValueError("zones must be a list of tables; write [{ polygon = [[x1, y1], ...], value = ... }]")
    zones = []
    for n, zone in enumerate(written, 1):
        try:
            zones.append(_zone(zone, table.get("unit"), kind, context, read))
        except ValueError as error:
            raise ValueError(f"zone {n}: {error}") from None
    return Zones(zones, _inner(table, "default", table.get("unit"), kind, read))


def read_property(
    table: dict[str, Any], shapes: Shapes, kind: str, context: ParseContext, unit: str | None = None
) -> Array:
    """Return the values, in SI and by feature, that a table names with `property`. Its `scale` is left out."""
    _check_keys(table, ("property", "unit", "scale"))
    if wrong := [key for key in ("property", "unit") if not isinstance(table.get(key, ""), str)]:
        raise ValueError(f"{wrong[0]} must be text; put it in quotes")
    return shapes.property_values(table["property"], kind, context.units, table.get("unit", unit))


def _zone(table: dict[str, Any], unit: str | None, kind: str, context: ParseContext, read: FieldReader) -> Zone:
    _check_keys(table, ("polygon", "value"))
    if missing := [key for key in ("polygon", "value") if key not in table]:
        raise ValueError(f"{missing[0]} is missing; add it")
    shapes = read_shapes(table["polygon"], "polygon", context)
    value = table["value"]
    if isinstance(value, dict) and "property" in value:
        return Zone(shapes, read(value.get("scale", 1), "1"), read_property(value, shapes, kind, context, unit))
    field = _inner(table, "value", unit, kind, read)
    assert field
    return Zone(shapes, field, np.ones(len(shapes.parts)))


def _inner(table: dict[str, Any], key: str, unit: str | None, kind: str, read: FieldReader) -> "Field | None":
    """Read a key of a table whose `unit`, if it has one, is that of its plain numbers."""
    if key not in table:
        return None
    value = table[key]
    if unit and not isinstance(value, int | float):
        raise ValueError(f"unit goes only with plain numbers; make {key} one, or give each value its own unit")
    return read(f"{value} {unit}" if unit else value, kind)


def _check_keys(table: dict[str, Any], known: tuple[str, ...]) -> None:
    if unknown := [key for key in table if key not in known]:
        raise ValueError(unknown_key(unknown[0], known))


def _filled(values: Array, default: "Field | None", points: Array, time: float) -> Array:
    if default:
        gaps = np.isnan(values)
        values[gaps] = default.formula(points[gaps], time)
    return values
