"""The tables of wells and their schedules."""

from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    ValidationInfo,
    WithJsonSchema,
    model_validator,
)
from pydantic import Field as Key

from parev.case.solute_schema import WellConcentrations
from parev.case.table import Table
from parev.case.values import (
    NOT_NEGATIVE,
    Caseless,
    Length,
    Name,
    Number,
    OneOrMore,
    PartError,
    Point,
    Pressure,
    Size,
    Time,
    context_of,
    quantity,
)
from parev.case.well_completions import Completion
from parev.formats.dates import describes_dates
from parev.formats.spelling import unknown_key

# The kind of quantity in each numeric column of a schedule file.
COLUMN_KINDS = {
    "time": "time",
    "date": "time",
    "rate": "volume/time",
    "bhp": "pressure",
    "head": "pressure",
    "skin": "1",
    "efficiency": "1",
}
_COLUMNS = (*COLUMN_KINDS, "type", "status", "well")

Rate = Annotated[float, quantity("volume/time", (lambda q: q >= 0, "has no sign (type gives that): must be 0 or more"))]
Efficiency = Annotated[float, quantity("1", (lambda share: 0 < share <= 1, "must be above 0 and at most 1"))]
WellType = Annotated[Literal["producer", "injector", "either"], Caseless]
Status = Annotated[Literal["open", "stopped", "shut"], Caseless]


class Control(Table):
    type: WellType | None = None
    rate: Rate | None = None
    bhp: Pressure | None = None
    head: Pressure | None = None
    status: Status | None = None
    skin: Number | None = None
    efficiency: Efficiency | None = None
    concentration: WellConcentrations = {}

    @property
    def is_given(self) -> bool:
        """Whether the table sets a rate, a pressure or a status."""
        return (self.rate, self.bhp, self.status) != (None, None, None)


class Change(Control):
    time: Time

    @model_validator(mode="after")
    def _check(self, info: ValidationInfo) -> Self:
        self._accept_head("bhp", info)
        if self.status in (None, "open") and self.rate is None and self.bhp is None:
            cure = f"give its rate or {context_of(info).bhp_word}, or a status of stopped or shut"
            raise ValueError(f"an entry replaces the whole control; {cure}")
        return self


class ScheduleFile(Table):
    file: str
    well: str | None = None
    columns: dict[str, Annotated[list[str], OneOrMore, WithJsonSchema({"type": ["string", "array"]})]] = {}
    units: dict[str, str] = {}
    signed: bool = False

    @model_validator(mode="after")
    def _check(self, info: ValidationInfo) -> Self:
        for name, known in (("columns", _COLUMNS), ("units", tuple(COLUMN_KINDS))):
            table = getattr(self, name)
            if unknown := [key for key in table if key not in known]:
                raise PartError(name, unknown_key(unknown[0], known))
            if {"bhp", "head"} <= set(table) or {"time", "date"} <= set(table):
                raise PartError(name, "has two keys that say the same; keep one")
        for key, headings in self.columns.items():
            if not 1 <= len(headings) <= 1 + (key in ("time", "date")) or not all(map(str.strip, headings)):
                raise PartError("columns", f"give one heading for {key}; only time may have two, the date and the hour")
        for key, unit in self.units.items():
            if COLUMN_KINDS[key] != "time" or not describes_dates(unit):
                try:
                    context_of(info).units.unit_scale(unit, COLUMN_KINDS[key])
                except ValueError as error:
                    raise PartError("units", f"{key}: {error}") from None
        return self


def _nested(value: Any) -> Any:
    return [value] if isinstance(value, list) and not any(isinstance(entry, list) for entry in value) else value


Interval = Annotated[list[Length], Key(min_length=2, max_length=2)]


class Well(Control):
    name: Name
    radius: Size
    at: Annotated[list[Length], Key(min_length=2, max_length=2)] | None = None
    depths: Annotated[list[Interval], BeforeValidator(_nested), WithJsonSchema({"type": "array"})] | None = None
    path: Annotated[list[Point], Key(min_length=2)] | None = None
    completions: list[Completion] = []
    gauge: bool = False
    initial_head: Length | None = None
    reference_depth: Length | None = None
    storage: Annotated[float, quantity("volume/pressure", NOT_NEGATIVE)] = 0.0
    schedule: list[Change] = []  # a ScheduleFile has been replaced by its rows before this is read

    @property
    def ever_opens(self) -> bool:
        """Whether its own control, or any in its schedule, lets it flow."""
        return any(control.is_given and control.status in (None, "open") for control in (self, *self.schedule))

    @property
    def is_by_cell(self) -> bool:
        """Whether the well is given by its completions, of which it may have none."""
        return "completions" in self.model_fields_set

    @model_validator(mode="after")
    def _check(self, info: ValidationInfo) -> Self:
        self._accept_head("bhp", info)
        if context_of(info).dimension == 1:
            raise ValueError("a well needs a grid in 2-D or 3-D; in 1-D use a [[boundary]] with inflow, or a [source]")
        if context_of(info).dimension == 2:
            self._forbid("depths", "reference_depth", because="a 2-D grid has no depth")
        if self.is_by_cell:
            self._forbid("at", "depths", "path", because="the well's completions already say where it is")
        elif self.path is None:
            self._require("at", when="there is no path")
        else:
            self._forbid("at", "depths", because="a well has either a path, or at and depths")
            if all(point == self.path[0] for point in self.path):
                raise PartError("path", "has no length; give two different points")
        if context_of(info).is_z_up and self.depths:
            self.depths = [sorted(interval) for interval in self.depths]
        if not (context_of(info).is_linear and self.storage):
            self._forbid("initial_head", because="belongs to a well with storage in the linear model")
        self._check_either()
        ends = [end for interval in sorted(self.depths or []) for end in interval]
        if ends != sorted(ends) or any(top == bottom for top, bottom in self.depths or []):
            raise PartError(
                "depths", "write each interval as [top, bottom], with top the smaller, and none overlapping"
            )
        if self.gauge and self.type is None and not self.schedule and (self.rate, self.bhp) == (None, None):
            self.type = "producer"  # a well that only observes
            self.status = self.status or "shut"
        if (
            (self.is_given or not self.schedule)
            and self.status in (None, "open")
            and (self.rate, self.bhp) == (None, None)
        ):
            raise ValueError(f"has no control; give a rate, a {context_of(info).bhp_word} or a schedule")
        if (self.rate, self.bhp) != (None, None) or not self.schedule or self.schedule[0].type is None:
            self._require("type")
        if any(later.time <= earlier.time for earlier, later in zip(self.schedule, self.schedule[1:])):
            raise PartError("schedule", "its times must increase; sort the entries, and give each time once")
        return self

    def _check_either(self) -> None:
        well_type = None
        for entry in (self, *self.schedule):
            well_type = entry.type or well_type
            if well_type == "either" and entry.rate:
                raise PartError("type", '"either" sets no rate, since a rate needs "producer" or "injector"')
