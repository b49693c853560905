"""A quantity that varies in space: a product of a number, expressions, maps and gridded data."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from parev.arrays import Array
from parev.case.context import ParseContext
from parev.case.derivative import derivative
from parev.case.expression import Expression, parse
from parev.case.maps import read_raster_map, read_zones
from parev.case.stated_units import unit_of_array
from parev.case.time_table import TimeTable, is_time_table, read_time_table
from parev.case.unit_parser import split_quantity
from parev.case.units import Units
from parev.errors import CaseError
from parev.formats.arrays import Data, File, InFlopyOrder, InMemory, Layers
from parev.formats.rasters import is_raster
from parev.formats.spelling import unknown_key
from parev.formats.text import find_file
from parev.grid.block import AXES
from parev.grid.cells import Cells
from parev.grid.grid import Grid


class Map(Protocol):
    """A factor of a field that is known at any point."""

    def __call__(self, points: Array, time: float) -> Array: ...

    @property
    def fields(self) -> list["Field"]:
        """The fields that it holds."""

    @property
    def gap(self) -> str:
        """Why it may have no value at a point."""


@dataclass(frozen=True, eq=False)
class CellFactors:
    """A factor for each cell of a refined grid, active or not, in natural order."""

    grid: Grid
    values: Array

    def at(self, cells: Cells) -> Array:
        """Return the factors of some cells of that grid, or of a finer one."""
        is_same = cells.grid.cell_count == self.grid.cell_count
        return self.values[cells.natural() if is_same else self.grid.locate(cells.centers())]


@dataclass(eq=False)
class Field:
    """The product of `factor`, `expression`, `maps`, `tables` and `data`. Fields compare and hash by identity."""

    factor: float  # converts the product to SI
    units: Units = Units()
    expression: Expression | None = None
    data: tuple[Data, ...] = ()
    place: str = ""  # the file, line and key that wrote it
    may_be_map: bool = False  # whether its key may stand on a boundary, where data need not have the side's own axis
    may_lack_depth: bool = False  # whether its data may be a map [i, j] that holds in all layers
    maps: tuple[Map, ...] = ()
    tables: tuple[TimeTable, ...] = ()
    by_cell: tuple[CellFactors, ...] = ()  # which act on the cells' values, after any upscaling

    @property
    def varies_in_time(self) -> bool:
        return any(field.tables or field.has_formula_in_time for field in self.with_inner_fields())

    @property
    def has_formula_in_time(self) -> bool:
        """Whether its own expression has the variable t."""
        return self.expression is not None and "t" in self.expression.variables

    @property
    def has_formula(self) -> bool:
        """Whether `formula` gives anything other than `factor`."""
        return bool(self.expression or self.maps or self.tables)

    def with_inner_fields(self) -> Iterator["Field"]:
        """Yield this field, and those that its zones and defaults hold."""
        yield self
        for inner in (inner for part in self.maps for inner in part.fields):
            yield from inner.with_inner_fields()

    def gap_at(self, point: Array) -> str:
        """Return the end of a message that says which map has no value at a point, or "" if all have one."""
        gaps = [part.gap for part in self.maps if np.isnan(part(point[None], 0.0)[0])]
        return f", since {gaps[0]}; extend it, or add a default" if gaps else ""

    def formula(self, points: Array, time: float = 0.0) -> Array:
        """Return all but the data in SI, shape (n,), at points (n, dimension) in m and a time in s."""
        values: Any = self.factor
        with np.errstate(all="ignore"):
            if self.expression is not None:
                variables = dict(zip(AXES, points.T / self.units.scale("length")))
                values = values * self.expression({**variables, "t": time / self.units.scale("time")})
            for table in self.tables:
                values = values * table(time)
            for part in self.maps:
                values = values * part(points, time)
        return values if np.ndim(values) else np.full(len(points), values)

    def derivative(self, variable: str) -> "Field":
        """Return the formula's derivative in "x", "y", "z" or "t", per m or s. Data and maps count as constant."""
        if self.expression is None:
            return Field(0.0)
        per_unit = self.factor / self.units.scale("time" if variable == "t" else "length")
        return Field(per_unit, self.units, derivative(self.expression, variable), place=self.place, maps=self.maps)


_KEYS = ("file", "name", "array", "layers", "unit", "order", "scale", "zones", "times")
_FILE_SUFFIXES = ("grdecl", "inc", "npy", "npz", "h5", "txt", "gz", "asc", "tif", "tiff")


def read_field(value: Any, kind: str, context: ParseContext, timed: bool = False) -> Field:
    """Read a number, expression, array or table as a field of this kind of quantity. `timed` allows the variable t.

    Raise ValueError, with the cure, for any other value.
    """
    units = context.units
    if isinstance(value, np.ndarray):
        return Field(units.scale(kind), units, data=(InMemory(value),), may_be_map=timed)
    if isinstance(value, dict):
        try:
            return _from_table(value, kind, context, timed)
        except CaseError as error:
            raise ValueError(str(error)) from None
    if isinstance(value, list):
        raise ValueError("a list is not a field; write { layers = [...] }, or a table with x, y and z for a tensor")
    if not isinstance(value, str):
        return Field(units.to_si(float(value) if isinstance(value, bool) and kind == "1" else value, kind), units)
    try:
        expression = parse(value, AXES[: context.dimension] + "t" * timed)
    except ValueError:
        if split_quantity(value):
            return Field(units.to_si(value, kind), units)
        if "." in value and value.rpartition(".")[2].lower() in _FILE_SUFFIXES:
            raise ValueError(f'to read a file, write {{ file = "{value}" }}') from None
        raise
    if expression.operation == "number":
        return Field(units.to_si(expression.value, kind), units)
    return Field(units.scale(kind), units, expression)


def _from_table(table: dict[str, Any], kind: str, context: ParseContext, timed: bool) -> Field:
    def read_inner(value: Any, inner_kind: str) -> Field:
        if (field := read_field(value, inner_kind, context, timed)).data:
            raise ValueError("a zone's value or a default cannot be gridded data or layers; give those as the scale")
        return field

    def scale() -> Field:
        return read_field(table.get("scale", 1), "1", context, timed)

    texts = ("file", "name", "unit", "column", "time_column")
    if wrong := [key for key in texts if not isinstance(table.get(key, ""), str)]:
        raise ValueError(f"{wrong[0]} must be text; put it in quotes")
    if "times" in table or {"file", "column"} <= set(table):
        if not timed:
            raise ValueError("cannot change with time; give one value")
        return replace(other := scale(), tables=(*other.tables, read_time_table(table, kind, context)))
    if "zones" in table:
        return replace(other := scale(), maps=(*other.maps, read_zones(table, kind, context, read_inner)))
    if table.get("file", "").lower().endswith((".geojson", ".json")):
        raise ValueError(
            "GeoJSON gives zones; write { zones = [{ polygon = { file = ... }, value = { property = ... } }] }"
        )
    if timed and "file" in table and is_time_table(find_file(context.folder, table["file"])):
        raise ValueError("the file is a table of times; add column, with the heading of its values")
    if "file" in table and is_raster(find_file(context.folder, table["file"])):
        return replace(other := scale(), maps=(*other.maps, read_raster_map(table, kind, context, read_inner)))
    return _from_data(table, kind, context, timed)


def _from_data(table: dict[str, Any], kind: str, context: ParseContext, timed: bool) -> Field:
    units = context.units
    if unknown := [key for key in table if key not in _KEYS]:
        raise ValueError(unknown_key(unknown[0], _KEYS))
    if sum(key in table for key in ("file", "layers", "array")) != 1 or ("name" in table and "file" not in table):
        raise ValueError("give either file (with name, if it holds several arrays) or layers")
    factor = units.unit_scale(table["unit"], kind) if "unit" in table else units.scale(kind)
    data: Data
    if "file" in table:
        data = File(find_file(context.folder, table["file"]).absolute(), table.get("name"))
        factor = factor if "unit" in table else unit_of_array(data, table, kind, units)
    elif "array" in table:
        data = InMemory(np.asarray(table["array"]))
    elif isinstance(layers := table["layers"], list | np.ndarray):
        scales = [
            factor if isinstance(v, str) and (split_quantity(v) or "  ")[1] else units.scale(kind) for v in layers
        ]
        data = Layers(
            tuple(units.to_si(v, kind) / scale for v, scale in zip(np.array(layers, object).tolist(), scales))
        )
    else:
        raise ValueError("layers must be a list, with one value for each layer from the top")
    if "order" in table:
        if str(table["order"]).lower() != "flopy" or isinstance(data, Layers):
            raise ValueError('order can only be "flopy", for a file or an array by layer, row and column; or remove it')
        data = InFlopyOrder(data)
    scale = read_field(table.get("scale", 1), "1", context, timed)
    return replace(scale, factor=factor * scale.factor, data=(data, *scale.data), may_be_map=timed)
