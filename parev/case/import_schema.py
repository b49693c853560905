"""The table that takes parts of another program's model."""

from typing import Annotated, Literal, Self, get_args

from pydantic import Field as Key
from pydantic import WithJsonSchema, model_validator

from parev.case.table import Table
from parev.case.values import Caseless, OneOrMore

Part = Literal["grid", "rock", "fluid", "initial", "boundaries", "wells", "completions", "time", "solutes"]
PARTS: tuple[str, ...] = get_args(Part)
_PARTS_SCHEMA = WithJsonSchema({"type": ["string", "array"], "items": {"enum": list(PARTS)}})


class Import(Table):
    """Another program's model, whose parts become keys of the case. The case's own keys override them."""

    eclipse: str | None = None
    modflow: str | None = None
    take: Annotated[list[Annotated[Part, Caseless]], OneOrMore, Key(min_length=1), _PARTS_SCHEMA] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.eclipse is None and self.modflow is None:
            raise ValueError('names no model; add eclipse = "MODEL.DATA" or modflow = "mfsim.nam"')
        if self.eclipse is not None:
            self._forbid("modflow", because="a case imports one model")
        return self

    @property
    def format(self) -> str:
        """The key that names the model."""
        return "modflow" if self.eclipse is None else "eclipse"

    @property
    def parts(self) -> list[str]:
        """The parts to take, in the order of `PARTS`. Wells bring their completions."""
        wanted = set(self.take or PARTS)
        return [part for part in PARTS if part in wanted or (part == "completions" and "wells" in wanted)]
