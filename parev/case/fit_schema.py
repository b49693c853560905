"""The tables that say what to fit to which measurements, and the multipliers that a fit leaves in a case."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field as Key
from pydantic import WithJsonSchema, model_validator

from parev.case.field import Field
from parev.case.grid_schema import Box
from parev.case.table import Table
from parev.case.values import POSITIVE, Caseless, Count, Name, OneOrMore, PartError, Size, Time, field, quantity

_NUMBER = {"type": ["number", "string"]}
# Its unit follows from another key, so it is converted later.
Written = Annotated[Any, WithJsonSchema(_NUMBER)]
_ONE_OR_LIST = WithJsonSchema({"type": ["number", "string", "array"], "items": _NUMBER})
Headings = Annotated[list[str], OneOrMore, WithJsonSchema({"type": ["string", "array"]})]


class InRegion(Box):
    """Names a key of the case, and optionally a part of the model."""

    key: str
    zone: Annotated[Field, field("1")] | None = None

    @property
    def has_region(self) -> bool:
        return bool(self.zone or self.lower)

    def _check_region(self) -> None:
        if self.lower or self.upper:
            self._check_box()
            self._forbid("zone", because="the box already says where")
        if self.zone and self.zone.data and (self.zone.has_formula or self.zone.factor != 1 or self.zone.data[1:]):
            raise PartError("zone", "is data with a scale or a formula; give an array of 0 and 1 alone")


class Multiplier(InRegion):
    """A factor on a field of the case."""

    value: Annotated[float, quantity("1", POSITIVE)] = 1.0
    by_cell: Annotated[Field, field("1")] | None = None
    refinements: Annotated[int, Key(ge=0)] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._check_region()
        if not self.by_cell:
            self._forbid("refinements", because="goes with by_cell")
        else:
            self._forbid("lower", "zone", "value", because="by_cell gives the factor everywhere")
            if len(self.by_cell.data) != 1 or self.by_cell.has_formula:
                raise PartError("by_cell", 'must be an array; write { file = "factors.npy" }')
        return self


class Parameter(InRegion):
    name: Name | None = None
    bounds: Annotated[list[Written], Key(min_length=2, max_length=2)] | None = None
    correlation_length: Annotated[list[Size], OneOrMore, Key(min_length=1), _ONE_OR_LIST] | None = None
    spread: Annotated[float, quantity("1", POSITIVE)] = 1.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._check_region()
        if self.correlation_length:
            self._forbid("lower", "zone", because="a smooth multiplier covers the whole model")
        else:
            self._forbid("spread", because="goes with a correlation_length")
        return self


class Observation(Table):
    probe: str | None = None
    well: str | None = None
    quantity: Annotated[Literal["pressure", "head", "drawdown", "bhp", "rate"], Caseless] | None = None
    file: str | None = None
    columns: dict[str, Headings] = {}
    units: dict[str, str] = {}
    times: list[Time] | None = None
    values: Annotated[list[Written], Key(min_length=1)] | None = None
    error: Written = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.probe:
            self._forbid("well", because="an entry observes a probe or a well")
        if self.file:
            self._forbid("times", "values", because="the file gives the readings")
            return self
        self._forbid("columns", "units", because="goes with a file")
        self._require("values", when="there is no file")
        if not self.well:
            self._require("probe", when="there is no well")
        if self.times is not None and len(self.times) != len(self.values or ()):
            raise PartError("values", f"are not as many as the {len(self.times)} times; give one for each")
        return self


class Fit(Table):
    """What `parev fit` changes, and what it compares the run with."""

    parameter: list[Parameter] = []
    observation: list[Observation] = []
    max_runs: Count | None = None
