"""The tables of a case, and the rules that hold within each. All values are in SI once read.

To add a table, write its class and give it a key in `Document`. `Case.entries` then returns an array's entries, and
`Case.other_fields` its fields. A docstring on a table becomes its description in the published JSON Schema.
"""

from typing import Annotated, Any, Literal, Self, get_origin

import numpy as np
from pydantic import (
    BeforeValidator,
    ValidationInfo,
    WithJsonSchema,
    model_validator,
)
from pydantic import Field as Key

from parev.case.context import ParseContext
from parev.case.field import Field
from parev.case.import_schema import Import
from parev.case.stress_schema import (
    Barrier,
    Drain,
    Evapotranspiration,
    FixedHead,
    GeneralHead,
    Pumping,
    Recharge,
    River,
)
from parev.case.table import Table
from parev.case.values import (
    NOT_NEGATIVE,
    POSITIVE,
    Caseless,
    ClockTime,
    Count,
    Counts,
    Date,
    Duration,
    Every,
    Length,
    Name,
    OneOrMore,
    PartError,
    Point,
    Pressure,
    Size,
    Time,
    UnitSystem,
    ValueType,
    context_of,
    field,
    quantity,
    tensor,
)
from parev.case.well_schema import ScheduleFile, Well
from parev.formats.arrays import Layers
from parev.grid.block import AXES, SNAP
from parev.grid.block import Block as GridBlock

Side = Annotated[Literal["x-", "x+", "y-", "y+", "z-", "z+", "all"], Caseless]
_FORM = WithJsonSchema({"enum": ["newton", "standard", True, False]})
_TEXT_OR_LIST = WithJsonSchema({"type": ["string", "array"], "items": {"type": "string"}})


def _gravity(value: Any, context: Any) -> bool | list[float]:
    if isinstance(value, bool):
        return value
    if not isinstance(value, list) or context.dimension not in (None, len(value)):
        raise ValueError("write true, false, or a vector with one entry for each axis")
    return [context.units.to_si(entry, "gravity") for entry in value]


def _form(value: Any) -> Any:
    return {True: "newton", False: None}[value] if isinstance(value, bool) else value


class Wetting(Table):
    factor: Annotated[float, quantity("1", POSITIVE)] = 1.0
    interval: Count = 1
    from_threshold: bool = False


class Model(Table):
    kind: Annotated[Literal["slightly-compressible", "linear"], Caseless] = "slightly-compressible"
    gravity: Annotated[bool | list[float] | None, ValueType(_gravity, {"type": ["boolean", "array"]})] = None
    thickness: Size | None = None
    area: Annotated[float, quantity("area", POSITIVE)] | None = None
    interface: Annotated[Literal["consistent", "sub-faces", "two-point"], Caseless] = "consistent"
    z: Annotated[Literal["down", "up"], Caseless] = "down"
    water_table: Annotated[Literal["newton", "standard"] | None, Caseless, BeforeValidator(_form), _FORM] = None
    saturation: Annotated[Literal["central", "upstream"], Caseless] | None = None
    averaging: Annotated[Literal["harmonic", "logarithmic", "amt-lmk", "amt-hmk"], Caseless] = "harmonic"
    perched: bool = False
    variable_vertical_conductance: bool = False
    confined_storage_only: bool = False
    wetting: Wetting | None = None

    @model_validator(mode="after")
    def _check(self, info: ValidationInfo) -> Self:
        for key, dimension in (("thickness", 2), ("area", 1)):
            if context_of(info).dimension not in (None, dimension):
                self._forbid(key, because=f"applies only in {dimension}-D")
        if self.kind == "linear" and self.gravity:
            self._forbid("gravity", because="the linear model has no gravity")
        if self.kind != "linear":
            groundwater = ["z"] * (self.z == "up") + ["water_table"] * bool(self.water_table) + ["averaging"]
            self._forbid(*groundwater, because='belongs to kind = "linear"')
        if not self.water_table:
            self._forbid("saturation", "wetting", because="goes with a water_table")
        if self.water_table == "newton":
            self._forbid("wetting", because='belongs to water_table = "standard", since no other cell is ever removed')
        return self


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
            self._forbid("porosity", "permeability", "compressibility", "reference_pressure", because=because)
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

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.wells is None:
            self._forbid("distance", because="goes with wells")
            self._check_box()
        else:
            self._forbid("lower", "upper", because="an entry has either a box or wells")
            self._require("distance")
        return self


class Fluid(Table):
    density: Annotated[float, quantity("density", POSITIVE)]
    viscosity: Annotated[float, quantity("viscosity", POSITIVE)]
    compressibility: Annotated[float, quantity("1/pressure", NOT_NEGATIVE)]
    reference_pressure: Pressure | None = None
    formation_volume_factor: Annotated[float, quantity("1", POSITIVE)] = 1.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.compressibility:
            self._require("reference_pressure", when="the density is the one at that pressure")
        return self


class Initial(Table):
    pressure: Annotated[Field, field("pressure")] | None = None
    head: Annotated[Field, field("pressure")] | None = None
    datum: Length | None = None
    steady: bool = False

    @model_validator(mode="after")
    def _check(self, info: ValidationInfo) -> Self:
        if self.steady:
            self._forbid(
                "pressure", "head", "datum", because=f"steady = true sets the {context_of(info).pressure_word}"
            )
        else:
            self._require_head("pressure", info)
        return self


class Boundary(Box):
    side: Annotated[list[Side], OneOrMore, Key(min_length=1), _TEXT_OR_LIST]
    name: Name | None = None
    exposed: bool = False
    pressure: Annotated[Field, field("pressure", timed=True)] | None = None
    head: Annotated[Field, field("pressure", timed=True)] | None = None
    datum: Length | None = None
    leakance: Annotated[Field, field("length/time/pressure", timed=True)] | None = None
    inflow: Annotated[Field, field("length/time", timed=True)] | None = None

    @model_validator(mode="after")
    def _check(self, info: ValidationInfo) -> Self:
        if self.inflow is None:
            self._require_head("pressure", info, when="there is no inflow")
        else:
            self._accept_head("pressure", info)
            because = f"a boundary has either an inflow or a {context_of(info).pressure_word}"
            self._forbid("head", "pressure", "datum", "leakance", because=because)
        if self.lower and self.upper:
            self._check_box()
        if absent := [
            side for side in self.side if side != "all" and side[0] not in AXES[: context_of(info).dimension]
        ]:
            raise PartError("side", f"the grid has no side {absent[0]}; name one of its axes")
        return self


class Source(Table):
    rate: Annotated[Field, field("1/time", timed=True)]


class Probe(Table):
    name: Name
    at: Point | None = None
    cell: Counts | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.cell:
            self._forbid("at", because="the probe's cell already says where it is")
        else:
            self._require("at")
        return self


class Timing(Table):
    end: Time | None = None
    step: Duration | None = None
    start: Date | None = None
    scheme: Annotated[Literal["backward-euler", "crank-nicolson", "theta", "tr-bdf2"], Caseless] = "backward-euler"
    implicit_weight: Annotated[float, quantity("1", (lambda w: 0.5 <= w <= 1, "must be from 0.5 to 1"))] | None = None
    max_error: Annotated[float, quantity("pressure", POSITIVE)] | None = None
    max_step: Duration | None = None
    steady: bool = False
    steady_periods: list[Annotated[list[Time], Key(min_length=2, max_length=2)]] = []

    @model_validator(mode="after")
    def _check(self) -> Self:
        ends = [end for period in self.steady_periods for end in period]
        if ends != sorted(ends) or any(start == end for start, end in self.steady_periods):
            raise PartError("steady_periods", "write each as [start, end], in order and with none overlapping")
        if not self.steady:
            self._require("end", "step")
            if (self.end or 0) <= 0:
                raise PartError("end", "must be after the start; give a later time")
        if self.scheme == "theta":
            self._require("implicit_weight", when='the scheme is "theta"')
        else:
            self._forbid("implicit_weight", because='goes only with scheme = "theta"')
        return self


class Solver(Table):
    tolerance: Annotated[float, quantity("1", (lambda fraction: 0 < fraction < 1, "must be between 0 and 1"))] = 1e-6


class Output(Table):
    times: list[Time] = []
    every: Every | None = None  # 0 stands for every step
    fields: bool = True
    flux: bool = False
    table_times: list[Time] = []


class Checkpoint(Table):
    every: ClockTime | None = None
    steps: Count | None = None


class Exact(Table):
    pressure: Annotated[Field, field("pressure", timed=True)] | None = None
    head: Annotated[Field, field("pressure", timed=True)] | None = None

    @model_validator(mode="after")
    def _check(self, info: ValidationInfo) -> Self:
        self._accept_head("pressure", info)
        self._require("pressure")
        if self.pressure and (self.pressure.data or self.pressure.maps or self.pressure.tables):
            raise PartError("pressure", "must be an expression, since it is differentiated; write one")
        return self


class Document(Table):
    """The whole case. Its tables are read one by one, so that a fault in one hides none in the others."""

    title: str = ""
    units: UnitSystem | None = None
    model: Model | None = None
    grid: GridTable | None = None
    block: list[Block] = []
    refine: list[Refine] = []
    rock: Rock | None = None
    barrier: list[Barrier] = []
    fluid: Fluid | None = None
    initial: Initial | None = None
    boundary: list[Boundary] = []
    source: Source | None = None
    river: list[River] = []
    drain: list[Drain] = []
    general_head: list[GeneralHead] = []
    fixed_head: list[FixedHead] = []
    recharge: list[Recharge] = []
    evapotranspiration: list[Evapotranspiration] = []
    pumping: list[Pumping] = []
    well: list[Well] = []
    probe: list[Probe] = []
    time: Timing | None = None
    solver: Solver | None = None
    output: Output | None = None
    checkpoint: Checkpoint | None = None
    exact: Exact | None = None


class WrittenDocument(Document):
    """The whole case as it is written. Its [import] is replaced by ordinary keys before the tables are read."""

    import_: Import | None = Key(None, alias="import")


def array_keys() -> list[str]:
    """Return the top-level keys that hold arrays of tables, such as "well"."""
    return [key for key, entry in Document.model_fields.items() if get_origin(entry.annotation) is list]


def json_schema() -> dict[str, Any]:
    """Return the case format as JSON Schema, for editors."""
    schema = WrittenDocument.model_json_schema()
    keys = schema["$defs"]["Well"]["properties"]
    keys["schedule"] = {"anyOf": [keys["schedule"], ScheduleFile.model_json_schema()]}
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema, "title": "parev case"}
