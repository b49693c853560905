"""The kinds of value that a case holds. Each reads itself into SI, and describes itself in JSON Schema."""

import datetime
import re
import unicodedata
from collections.abc import Callable
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, PlainValidator, ValidationInfo, WithJsonSchema

from parev.case import limits
from parev.case.context import ParseContext
from parev.case.field import Field, read_field
from parev.case.time_table import read_time
from parev.case.units import LENGTHS, TIMES, Units, read_system
from parev.formats.dates import read_date
from parev.formats.spelling import unknown_key
from parev.grid.block import AXES

TENSOR_KEYS = ("x", "y", "z", "xy", "xz", "yz")
Check = tuple[Callable[[float], bool], str]
POSITIVE: Check = (lambda value: value > 0, "must be above 0")
NOT_NEGATIVE: Check = (lambda value: value >= 0, "must be 0 or more")

_NUMBER = {"type": ["number", "string"]}
_FIELD_KEYS: dict[str, Any] = {key: {"type": "string"} for key in ("file", "name", "unit", "column", "time_column")}
_FIELD_KEYS |= {"layers": {"type": "array", "items": _NUMBER}, "scale": {}, "default": {}}
_FIELD_KEYS |= {key: {"type": "array"} for key in ("zones", "times", "values")}
_FIELD_KEYS |= {"interpolation": {"enum": ["nearest", "bilinear", "stepwise", "linear"]}}
_FIELD = {"type": ["number", "string", "object"], "properties": _FIELD_KEYS, "additionalProperties": False}
_PAIR = {"length": {"enum": list(LENGTHS)}, "time": {"enum": list(TIMES)}}
_UNITS = {"anyOf": [{"enum": ["si", "metric", "field"]}, {"type": "object", "properties": _PAIR, "required": [*_PAIR]}]}


def context_of(info: ValidationInfo) -> ParseContext:
    """Return the context that the table is being read in."""
    assert isinstance(info.context, ParseContext)
    return info.context


class ValueType:
    """An annotation for a key that is read by `read(value, context)` and described by a JSON Schema."""

    def __init__(self, read: Callable[[Any, ParseContext], Any], schema: dict[str, Any]) -> None:
        self._validator = PlainValidator(lambda value, info: read(value, context_of(info)))
        self._json_schema = WithJsonSchema(schema)

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> Any:
        return self._validator.__get_pydantic_core_schema__(Any, handler)

    def __get_pydantic_json_schema__(self, schema: Any, handler: Any) -> Any:
        return self._json_schema.__get_pydantic_json_schema__(schema, handler)


def quantity(kind: str, check: Check | None = None) -> ValueType:
    """Annotate a number of this kind of quantity. `check` tests its value in SI."""

    def read(value: Any, context: ParseContext) -> float:
        result = context.units.to_si(value, kind)
        if check and not check[0](result):
            raise ValueError(f"{check[1]}, not {value}")
        return result

    return ValueType(read, _NUMBER)


def field(kind: str, timed: bool = False) -> ValueType:
    """Annotate a field of this kind of quantity. `timed` lets it depend on t."""
    return ValueType(lambda value, context: read_field(value, kind, context, timed), _FIELD)


def tensor(kind: str) -> ValueType:
    """Annotate a tensor, written as one field or as a field for each component, and read as fields by component."""

    def read(value: Any, context: ParseContext) -> dict[str, Field]:
        axes = AXES[: context.dimension]
        if not isinstance(value, dict) or not set(value) & set(TENSOR_KEYS):
            return dict.fromkeys(axes, read_field(value, kind, context))
        if "scale" in value:
            value = _scaled_components(value)
        fields = {}
        for key, term in value.items():
            if key not in TENSOR_KEYS or not set(key) <= set(axes):
                raise ValueError(unknown_key(key, [name for name in TENSOR_KEYS if set(name) <= set(axes)]))
            try:
                fields[key] = read_field(term, kind, context)
            except ValueError as error:
                raise PartError(key, str(error)) from None
        return fields

    return ValueType(read, {**_FIELD, "properties": {**_FIELD_KEYS, **dict.fromkeys(TENSOR_KEYS, _FIELD)}})


def _scaled_components(table: dict[str, Any]) -> dict[str, Any]:
    """Return a tensor's components, each with the scale that is written beside them."""
    terms = {key: term for key, term in table.items() if key != "scale"}
    for key, term in terms.items():
        if key in TENSOR_KEYS and (not isinstance(term, dict) or "scale" in term):
            problem = f"multiplies only components that are data without a scale of their own, unlike {key}"
            raise PartError("scale", f"{problem}; scale each by itself, as with x.scale")
    return {key: term | {"scale": table["scale"]} if key in TENSOR_KEYS else term for key, term in terms.items()}


class PartError(ValueError):
    """An error in one key of the value being read."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(message)
        self.key = key


def _start(value: Any, context: ParseContext) -> datetime.datetime:
    """Return the start with no zone, in UTC if it has an offset. Checkpoints store it in this form."""
    if (date := read_date(value)) is None:
        raise ValueError(f"{value!r} is not a date; write one such as 2024-03-31")
    try:
        return date.astimezone(datetime.UTC).replace(tzinfo=None) if date.tzinfo else date
    except OverflowError:
        raise ValueError("is outside the calendar; leave out its offset") from None


def read_clock_time(value: Any) -> float:
    """Return the seconds in "50 min", "1:30:00", Slurm's "2-12:00:00", or a bare number of seconds."""
    text = str(value.total_seconds() if isinstance(value, datetime.timedelta) else value).strip()
    if found := re.fullmatch(r"(?:(\d{1,6})-)?(\d{1,9}):([0-5]?\d):([0-5]?\d(?:\.\d+)?)", text):
        return sum(float(part or 0) * size for part, size in zip(found.groups(), (86400, 3600, 60, 1)))
    if ":" in text:
        raise ValueError(f"'{text}' is ambiguous; write hours:minutes:seconds, or a unit as in \"50 min\"")
    if (seconds := Units().to_si(text, "time")) < 0:
        raise ValueError(f"must be 0 or more, not {text}")
    return seconds


def _every(value: Any, context: ParseContext) -> float:
    if isinstance(value, str) and value.lower() == "step":
        return 0.0
    if (every := context.units.to_si(value, "time")) <= 0:
        raise ValueError('must be above 0, or "step"')
    return every


def _whole_number(value: Any, context: ParseContext) -> int:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if type(value) is not int or value < 1:
        raise ValueError(f"must be a whole number from 1 up, not {value!r}")
    if value > limits.CELLS_ALONG_AXIS:
        raise ValueError(f"{value} is past the limit of {limits.CELLS_ALONG_AXIS}, which memory sets; use fewer")
    return value


def _name(value: str) -> str:
    if not value.strip() or len(value) > 200 or any(unicodedata.category(c) in ("Cc", "Cs") for c in value):
        raise ValueError("a name needs 1 to 200 characters, with no line break or control character")
    return value


def one_per_axis(values: list[Any], info: ValidationInfo) -> list[Any]:
    dimension = context_of(info).dimension
    if not 1 <= len(values) <= 3 or dimension not in (None, len(values)):
        raise ValueError(f"has {len(values)} entries; give one for each axis of the grid ({dimension or '1 to 3'})")
    return values


def _listed(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


Caseless = BeforeValidator(lambda value: value.strip().lower() if isinstance(value, str) else value)
OneOrMore = BeforeValidator(_listed)
Name = Annotated[str, AfterValidator(_name)]
Count = Annotated[int, ValueType(_whole_number, {"type": "integer", "minimum": 1})]
Counts = Annotated[list[Count], AfterValidator(one_per_axis)]
Number = Annotated[float, quantity("1")]
Length = Annotated[float, quantity("length")]
Size = Annotated[float, quantity("length", POSITIVE)]
Point = Annotated[list[Length], AfterValidator(one_per_axis)]
Pressure = Annotated[float, quantity("pressure")]
Duration = Annotated[float, quantity("time", POSITIVE)]
Time = Annotated[float, ValueType(read_time, _NUMBER)]
Date = Annotated[datetime.datetime, ValueType(_start, {"type": "string"})]
ClockTime = Annotated[float, ValueType(lambda value, context: read_clock_time(value), _NUMBER)]
UnitSystem = Annotated[str, ValueType(lambda value, context: read_system(value, context.is_linear), _UNITS)]
Every = Annotated[float, ValueType(_every, _NUMBER)]
