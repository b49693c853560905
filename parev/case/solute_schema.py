"""The table of a solute, and the concentrations that other tables give to the water that enters."""

from typing import Annotated, Self

from pydantic import model_validator

from parev.case.field import Field
from parev.case.table import Table
from parev.case.values import Name, Number, field

Spread = Annotated[Field, field("length")]

#: By `Solute.key`.
Concentrations = dict[str, Annotated[Field, field("1", timed=True)]]
WellConcentrations = dict[str, Number]


class Dispersivity(Table):
    longitudinal: Spread | None = None
    transverse: Spread | None = None
    vertical: Spread | None = None
    longitudinal_in_vertical_flow: Spread | None = None
    transverse_in_vertical_flow: Spread | None = None
    cross_terms: bool = True


class Solute(Table):
    """Something that the water carries. Its concentration is in any unit."""

    name: Name
    initial: Annotated[Field, field("1")] | None = None
    dispersivity: Dispersivity | None = None
    diffusion: Annotated[Field, field("area/time")] | None = None
    retardation: Annotated[Field, field("1")] | None = None
    decay: Annotated[Field, field("1/time")] | None = None
    half_life: Annotated[Field, field("time")] | None = None

    @property
    def key(self) -> str:
        """The name as other tables hold it, since keys have no letter case."""
        return self.name.strip().lower()

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.decay:
            self._forbid("half_life", because="says the same as decay")
        return self
