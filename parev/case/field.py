"""A quantity that varies in space: a product of a number, expressions and gridded data."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from parev.arrays import Array
from parev.case.context import ParseContext
from parev.case.derivative import derivative
from parev.case.expression import Expression, parse
from parev.case.unit_parser import split_quantity
from parev.case.units import Units
from parev.formats.arrays import Data, File, InMemory, Layers
from parev.formats.spelling import unknown_key
from parev.formats.text import find_file
from parev.grid.block import AXES


@dataclass(eq=False)
class Field:
    """The product of `factor`, `expression` and each of `data`. Fields compare and hash by identity."""

    factor: float  # converts the product to SI
    units: Units = Units()
    expression: Expression | None = None
    data: tuple[Data, ...] = ()
    place: str = ""  # the file, line and key that wrote it
    may_be_map: bool = False  # whether its key may stand on a boundary, where data need not have the side's own axis

    @property
    def varies_in_time(self) -> bool:
        return self.expression is not None and "t" in self.expression.variables

    def formula(self, points: Array, time: float = 0.0) -> Array:
        """Return `factor` times `expression` in SI, shape (n,), at points (n, dimension) in m and a time in s."""
        if self.expression is None:
            return np.full(len(points), self.factor)
        variables = dict(zip(AXES, points.T / self.units.scale("length")))
        with np.errstate(all="ignore"):
            values = self.factor * self.expression({**variables, "t": time / self.units.scale("time")})
        return values if np.ndim(values) else np.full(len(points), values)

    def derivative(self, variable: str) -> "Field":
        """Return the formula's derivative in "x", "y", "z" or "t", per m or s. Data are constant within a cell."""
        if self.expression is None:
            return Field(0.0)
        per_unit = self.factor / self.units.scale("time" if variable == "t" else "length")
        return Field(per_unit, self.units, derivative(self.expression, variable), place=self.place)


_KEYS = ("file", "name", "array", "layers", "unit", "scale")


def read_field(value: Any, kind: str, context: ParseContext, timed: bool = False) -> Field:
    """Read a number, expression, array or table as a field of this kind of quantity. `timed` allows the variable t.

    Raise ValueError, with the cure, for any other value.
    """
    units = context.units
    if isinstance(value, np.ndarray):
        return Field(units.scale(kind), units, data=(InMemory(value),), may_be_map=timed)
    if isinstance(value, dict):
        return _from_table(value, kind, context, timed)
    if isinstance(value, list):
        raise ValueError("a list is not a field; write { layers = [...] }, or a table with x, y and z for a tensor")
    if not isinstance(value, str):
        return Field(units.to_si(float(value) if isinstance(value, bool) and kind == "1" else value, kind), units)
    try:
        expression = parse(value, AXES[: context.dimension] + "t" * timed)
    except ValueError:
        if split_quantity(value):
            return Field(units.to_si(value, kind), units)
        if "." in value and value.rpartition(".")[2].lower() in ("grdecl", "inc", "npy", "npz", "h5", "txt", "gz"):
            raise ValueError(f'to read a file, write {{ file = "{value}" }}') from None
        raise
    if expression.operation == "number":
        return Field(units.to_si(expression.value, kind), units)
    return Field(units.scale(kind), units, expression)


def _from_table(table: dict[str, Any], kind: str, context: ParseContext, timed: bool) -> Field:
    units = context.units
    if unknown := [key for key in table if key not in _KEYS]:
        raise ValueError(unknown_key(unknown[0], _KEYS))
    if sum(key in table for key in ("file", "layers", "array")) != 1 or ("name" in table and "file" not in table):
        raise ValueError("give either file (with name, if it holds several arrays) or layers")
    if wrong := [key for key in ("file", "name", "unit") if not isinstance(table.get(key, ""), str)]:
        raise ValueError(f"{wrong[0]} must be text; put it in quotes")
    factor = units.unit_scale(table["unit"], kind) if "unit" in table else units.scale(kind)
    data: Data
    if "file" in table:
        data = File(find_file(context.folder, table["file"]).absolute(), table.get("name"))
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
    scale = read_field(table.get("scale", 1), "1", context, timed)
    return Field(factor * scale.factor, units, scale.expression, (data, *scale.data), may_be_map=timed)
