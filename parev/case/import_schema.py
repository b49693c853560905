"""The table that takes parts of another program's model."""

from typing import Annotated, Literal, get_args

from pydantic import Field as Key
from pydantic import WithJsonSchema

from parev.case.table import Table
from parev.case.values import Caseless, OneOrMore

Part = Literal["grid", "rock", "fluid", "initial", "boundaries", "wells", "completions", "time", "solutes"]
PARTS: tuple[str, ...] = get_args(Part)
_PARTS_SCHEMA = WithJsonSchema({"type": ["string", "array"], "items": {"enum": list(PARTS)}})


class Import(Table):
    """Another program's model, whose parts become keys of the case. The case's own keys override them."""

    eclipse: str
    take: Annotated[list[Annotated[Part, Caseless]], OneOrMore, Key(min_length=1), _PARTS_SCHEMA] | None = None

    @property
    def format(self) -> str:
        """The key that names the model."""
        return "eclipse"

    @property
    def parts(self) -> list[str]:
        """The parts to take, in the order of `PARTS`. Wells bring their completions."""
        wanted = set(self.take or PARTS)
        return [part for part in PARTS if part in wanted or (part == "completions" and "wells" in wanted)]
