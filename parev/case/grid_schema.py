"""The tables that give the grid and its rock."""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field as Key
from pydantic import (
    ValidationInfo,
    WithJsonSchema,
    model_validator,
)

from parev.case.context import ParseContext
from parev.case.field import Field
from parev.case.table import Table
from parev.case.values import (
    NOT_NEGATIVE,
    Count,
    Counts,
    Name,
    OneOrMore,
    PartError,
    Point,
    Size,
    ValueType,
    context_of,
    field,
    quantity,
    tensor,
)
from parev.formats.arrays import Layers
from parev.grid.block import AXES, SNAP
from parev.grid.block import Block as GridBlock

_TEXT_OR_LIST = WithJsonSchema({"type": ["string", "array"], "items": {"type": "string"}})


class Widths(Table):
    x: list[Size] | None = None
    y: list[Size] | None = None
    z: list[Size] | None = None


class TensorGrid(Table):
    lower: Point
    upper: Point
    cells: Counts
    widths: Widths | None = None

    @model_validator(mode="after")
    def _check(self, info: ValidationInfo) -> Self:
        show = context_of(info).units.show
        for axis, low, high, count in zip(AXES, self.lower, self.upper, self.cells):
            widths = getattr(self.widths, axis, None)
            if high <= low:
                raise PartError("upper", f"must be above lower along {axis}; swap or correct them")
            if widths is not None and len(widths) != count:
                raise PartError("widths", f"{axis} has {len(widths)} widths for {count} cells; give one for each")
            if widths and abs(sum(widths) - (high - low)) > max(SNAP * min(widths), 1e-6 * (high - low)):
                total = show(sum(widths), "length")
                size = show(high - low, "length")
                raise PartError("widths", f"those along {axis} add up to {total}, not {size}; correct them or upper")
            if min(widths or [(high - low) / count]) < 1e-11 * max(abs(low), abs(high)):
                raise PartError("cells", f"are too thin along {axis} to tell apart at these coordinates; use fewer")
        if self.widths:
            self.widths._forbid(*AXES[len(self.cells) :], because="the grid has no such axis")
        return self

    def block(self, parent: int = 0) -> GridBlock:
        """Return the grid block with these cells. `parent` is its index among the case's blocks."""
        edges = []
        for axis, low, high, count in zip(AXES, self.lower, self.upper, self.cells):
            offsets = np.append(0, np.cumsum(getattr(self.widths, axis, None) or np.ones(count)))
            edges.append(np.append(low + offsets[:-1] * (high - low) / offsets[-1], high))
        return GridBlock(tuple(edges), parent)


#: The keys of [rock] that only groundwater has, besides its conductivity and specific storage.
AQUIFER_KEYS = (
    "specific_yield",
    "top",
    "bottom",
    "convertible",
    "convertible_storage",
    "saturation",
    "wetting_threshold",
)


class Rock(Table):
    porosity: Annotated[Field, field("1")] | None = None
    permeability: Annotated[dict[str, Field], tensor("permeability")] | None = None
    conductivity: Annotated[dict[str, Field], tensor("length/time")] | None = None
    specific_storage: Annotated[Field, field("1/length")] | None = None
    specific_yield: Annotated[Field, field("1")] | None = None
    top: Annotated[Field, field("length")] | None = None
    bottom: Annotated[Field, field("length")] | None = None
    convertible: Annotated[Field, field("1")] | None = None
    convertible_storage: Annotated[Field, field("1")] | None = None
    saturation: Annotated[Field, field("1")] | None = None
    wetting_threshold: Annotated[Field, field("length")] | None = None
    net_to_gross: Annotated[Field, field("1")] | None = None
    active: Annotated[Field, field("1")] | None = None
    compressibility: Annotated[Field, field("1/pressure")] | None = None
    reference_pressure: Annotated[Field, field("pressure")] | None = None
    grid: TensorGrid | None = None

    @model_validator(mode="after")
    def _check(self, info: ValidationInfo) -> Self:
        if context_of(info).is_linear:
            because = "the linear model has conductivity and specific_storage instead"
            self._forbid("permeability", "compressibility", "reference_pressure", because=because)
        else:
            self._forbid("conductivity", "specific_storage", *AQUIFER_KEYS, because='belongs to model.kind = "linear"')
        return self


class Block(TensorGrid):
    name: Name | None = None
    rock: Rock | None = None
    surfaces: Annotated[list[Annotated[Field, field("length")]], Key(min_length=2)] | None = None
    layers: list[Count] | None = None

    @property
    def layers_by_zone(self) -> list[int]:
        """The number of layers of cells between each surface and the next."""
        zones = len(self.surfaces or []) - 1
        return self.layers or [self.cells[2] // zones] * zones

    @model_validator(mode="before")
    @classmethod
    def _add_third_coordinate(cls, table: Any) -> Any:
        """Between surfaces, the third grid coordinate runs from 0 to 1."""
        if not isinstance(table, dict) or "surfaces" not in table:
            return table
        table = dict(table)
        if isinstance(table.get("widths"), dict) and "z" in table["widths"]:
            raise PartError("widths", "the surfaces give the thicknesses; remove z, and give a surface for each layer")
        for key, end in (("lower", "0 m"), ("upper", "1 m")):
            if isinstance(table.get(key), list):
                if len(table[key]) != 2:
                    raise PartError(key, "the surfaces give this block's depths; write x and y alone")
                table[key] = [*table[key], end]
        return table

    @model_validator(mode="after")
    def _check_surfaces(self) -> Self:
        if self.surfaces is None:
            self._forbid("layers", because="goes with surfaces")
            return self
        for surface in self.surfaces:
            has_z = any(part.expression and "z" in part.expression.variables for part in surface.with_inner_fields())
            if has_z or Layers in map(type, surface.data):
                raise PartError(
                    "surfaces", "a surface is a map; give it as a number, an expression in x and y, or a file"
                )
        counts = self.layers_by_zone
        if len(counts) != len(self.surfaces) - 1 or sum(counts) != self.cells[2]:
            cure = f"give {len(self.surfaces) - 1} counts that add up to the block's {self.cells[2]} layers of cells"
            raise PartError("layers", f"says how many layers lie between each surface and the next; {cure}")
        return self


def _kept_resistance(value: Any, context: ParseContext) -> bool | int:
    if not isinstance(value, int) or not (value is False or 1 <= value <= 10**9):
        raise ValueError(
            "write true, false, or how many times longer the cells are whose resistance is kept, such as 2"
        )
    return value


class GridTable(Table):
    """A corner-point grid from a GRDECL file or a deck, in place of blocks."""

    file: str
    faults: dict[str, Annotated[float, quantity("1", NOT_NEGATIVE)]] = {}
    keep_resistance: Annotated[bool | int, ValueType(_kept_resistance, {"type": ["boolean", "integer"]})] | None = None


class Box(Table):
    lower: Point | None = None
    upper: Point | None = None

    def _check_box(self) -> None:
        self._require("lower", "upper")
        if (np.array(self.upper) < np.array(self.lower)).any():
            raise PartError("upper", "is below lower along some axis; swap or correct them")


class Refine(Box):
    ratio: Counts
    wells: Annotated[list[str], OneOrMore, _TEXT_OR_LIST] | None = None
    distance: Annotated[float, quantity("length", NOT_NEGATIVE)] | None = None
    boxes: Annotated[list[list[Annotated[float, Key(allow_inf_nan=False)]]], Key(min_length=1)] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.boxes:
            self._forbid("lower", "upper", "wells", "distance", because="the boxes say what is split")
            count = len(self.ratio)
            for n, box in enumerate(self.boxes):
                if len(box) != 2 * count or any(high <= low for low, high in zip(box, box[count:])):
                    cure = (
                        f"give the {count} numbers of its lower corner, and then the {count} larger ones of its upper"
                    )
                    raise PartError("boxes", f"number {n} (from 0) is no box; {cure}")
        elif self.wells is None:
            self._forbid("distance", because="goes with wells")
            self._check_box()
        else:
            self._forbid("lower", "upper", because="an entry has either a box or wells")
            self._require("distance")
        return self
