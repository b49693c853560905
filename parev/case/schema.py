"""The tables of a case, and the rules that hold within each. All values are in SI once read.

To add a table, write its class and give it a key in `Document`. `Case.entries` then returns an array's entries, and
`Case.other_fields` its fields. A docstring on a table becomes its description in the published JSON Schema.
"""

from typing import Annotated, Any, Literal, Self, get_origin

from pydantic import (
    BeforeValidator,
    ValidationInfo,
    WithJsonSchema,
    model_validator,
)
from pydantic import Field as Key

from parev.case.field import Field
from parev.case.fit_schema import Fit, Multiplier
from parev.case.grid_schema import Block, Box, GridTable, Refine, Rock
from parev.case.import_schema import Import
from parev.case.solute_schema import Concentrations, Solute
from parev.case.stress_schema import (
    Barrier,
    Drain,
    Evapotranspiration,
    FixedConcentration,
    FixedHead,
    GeneralHead,
    Loading,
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
)
from parev.case.well_schema import ScheduleFile, Well
from parev.grid.block import AXES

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
    concentration: Concentrations = {}
    fixed_concentration: Concentrations = {}

    @model_validator(mode="after")
    def _check(self, info: ValidationInfo) -> Self:
        for name in self.concentration.keys() & self.fixed_concentration.keys():
            raise PartError("concentration", f"'{name}' has a fixed_concentration here too; give it one of the two")
        if self.fixed_concentration and not (self.pressure or self.head or self.inflow or self.leakance):
            self.inflow = Field(0.0)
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
    concentration: Concentrations = {}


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
    rows: Annotated[Literal["steps", "listed"], Caseless] = "steps"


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
    solute: list[Solute] = []
    fixed_concentration: list[FixedConcentration] = []
    loading: list[Loading] = []
    well: list[Well] = []
    probe: list[Probe] = []
    time: Timing | None = None
    solver: Solver | None = None
    output: Output | None = None
    checkpoint: Checkpoint | None = None
    exact: Exact | None = None
    multiplier: list[Multiplier] = []
    fit: Fit | None = None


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
