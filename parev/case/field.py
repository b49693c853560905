"""A quantity that varies in space: a product of a number, expressions and gridded data."""

import datetime
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from parev.arrays import Array
from parev.case.derivative import derivative
from parev.case.expression import Expression, parse
from parev.case.units import Units, split_quantity
from parev.formats.arrays import Data, File, InMemory, Layers
from parev.formats.spelling import unknown_key
from parev.formats.text import find_file
from parev.grid.block import AXES


@dataclass(frozen=True)
class ParseContext:
    """What the values of a case are read against."""

    units: Units
    dimension: int | None
    folder: Path
    start: datetime.datetime | None


@dataclass(eq=False)
class Field:
    factor: float  # takes the product of the rest to SI
    units: Units = Units()
    expression: Expression | None = None
    data: tuple[Data, ...] = ()
    place: str = ""  # the file, line and key that wrote it

    @property
    def varies_in_time(self) -> bool:
        return self.expression is not None and "t" in self.expression.variables

    def formula(self, points: Array, time: float = 0.0) -> Array:
        """The value at points, leaving out the data."""
        if self.expression is None:
            return np.full(len(points), self.factor)
        variables = dict(zip(AXES, points.T / self.units.scale("length")))
        with np.errstate(all="ignore"):
            values = self.factor * self.expression({**variables, "t": time / self.units.scale("time")})
        return values if np.ndim(values) else np.full(len(points), values)

    def derivative(self, variable: str) -> "Field":
        """Of the formula alone: data are constant within a cell."""
        if self.expression is None:
            return Field(0.0)
        per_unit = self.factor / self.units.scale("time" if variable == "t" else "length")
        return Field(per_unit, self.units, derivative(self.expression, variable), place=self.place)


_KEYS = ("file", "name", "array", "layers", "unit", "scale")


def read_field(value: Any, kind: str, reading: ParseContext, timed: bool = False) -> Field:
    """Raises ValueError, with the cure, for a value that is not a field of this kind."""
    units = reading.units
    if isinstance(value, np.ndarray):
        return Field(units.scale(kind), units, data=(InMemory(value),))
    if isinstance(value, dict):
        return _from_table(value, kind, reading, timed)
    if isinstance(value, list):
        raise ValueError("a list is not a field; write { layers = [...] }, or a table with x, y and z for a tensor")
    if not isinstance(value, str):
        return Field(units.to_si(float(value) if isinstance(value, bool) and kind == "1" else value, kind), units)
    try:
        expression = parse(value, AXES[: reading.dimension] + "t" * timed)
    except ValueError:
        if split_quantity(value):
            return Field(units.to_si(value, kind), units)
        if "." in value and value.rpartition(".")[2].lower() in ("grdecl", "inc", "npy", "npz", "h5", "txt", "gz"):
            raise ValueError(f'to read a file, write {{ file = "{value}" }}') from None
        raise
    if expression.operation == "number":
        return Field(units.to_si(expression.value, kind), units)
    return Field(units.scale(kind), units, expression)


def _from_table(table: dict[str, Any], kind: str, reading: ParseContext, timed: bool) -> Field:
    units = reading.units
    if unknown := [key for key in table if key not in _KEYS]:
        raise ValueError(unknown_key(unknown[0], _KEYS))
    if sum(key in table for key in ("file", "layers", "array")) != 1 or ("name" in table and "file" not in table):
        raise ValueError("give either file (with name, if it holds several arrays) or layers")
    if wrong := [key for key in ("file", "name", "unit") if not isinstance(table.get(key, ""), str)]:
        raise ValueError(f"{wrong[0]} must be text; put it in quotes")
    factor = units.unit_scale(table["unit"], kind) if "unit" in table else units.scale(kind)
    data: Data
    if "file" in table:
        data = File(find_file(reading.folder, table["file"]).absolute(), table.get("name"))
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
    scale = read_field(table.get("scale", 1), "1", reading, timed)
    return Field(factor * scale.factor, units, scale.expression, (data, *scale.data))
