"""The table of one completion of a well that is given by its cells."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, ValidationInfo, model_validator
from pydantic import Field as Key

from parev.case.context import ParseContext
from parev.case.table import Table
from parev.case.unit_parser import split_quantity
from parev.case.values import (
    NOT_NEGATIVE,
    Caseless,
    Count,
    Length,
    Number,
    PartError,
    Size,
    Time,
    ValueType,
    context_of,
    one_per_axis,
    quantity,
)


def _conductance(factor: str, kind: str) -> ValueType:
    """Annotate a permeability times a length, whose bare number is in the product of two kinds' units.

    In the linear model it is a conductivity times a length.
    """

    def read(value: Any, context: ParseContext) -> float:
        units = context.units
        written = split_quantity(value) if isinstance(value, str) else None
        if context.is_linear:
            result = units.to_si(value, "area/time")
        elif written and written[1]:
            try:
                result = units.to_si(value, "bulk volume")
            except ValueError:
                own = f"{units.label(factor)}*{units.label(kind)}"
                raise ValueError(f"'{written[1]}' is not a unit of this key; use one such as '{own}'") from None
        else:
            result = units.to_si(value, "1") * units.scale(factor) * units.scale(kind)
        if result <= 0:
            raise ValueError(f"must be above 0, not {value}; leave it out to have it computed")
        return result

    return ValueType(read, {"type": ["number", "string"]})


class Completion(Table):
    cell: Annotated[list[Count], AfterValidator(one_per_axis)]
    direction: Annotated[Literal["x", "y", "z"], Caseless] = "z"
    radius: Size | None = None
    skin: Number = 0.0
    kh: Annotated[float, _conductance("permeability", "length")] | None = None
    connection_factor: Annotated[float, _conductance("viscosity", "volume/time/pressure")] | None = None
    screen: Annotated[list[Length], Key(min_length=2, max_length=2)] | None = None
    multiplier: Annotated[float, quantity("1", NOT_NEGATIVE)] = 1.0
    status: Annotated[Literal["open", "shut"], Caseless] = "open"
    time: Time | None = None

    @model_validator(mode="after")
    def _check(self, info: ValidationInfo) -> Self:
        if context_of(info).dimension == 2 and self.direction != "z":
            raise PartError("direction", "a completion in a 2-D grid is vertical; remove it, or give the well a path")
        if not context_of(info).is_linear:
            self._forbid("screen", because='belongs to model.kind = "linear"')
        if self.screen and self.screen[0] == self.screen[1]:
            raise PartError("screen", "has no height; give the elevations of its two ends")
        return self
