"""What all tables of a case share."""

from collections.abc import Iterator
from typing import Any

from pydantic import BaseModel, ConfigDict, ValidationInfo

from parev.case.field import Field
from parev.case.input_file import KeyPath
from parev.case.values import PartError, context_of


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, defer_build=True)

    def _require(self, *keys: str, when: str = "") -> None:
        """Raise PartError if one of the keys has no value. `when` says why it is needed."""
        for key in keys:
            if getattr(self, key) is None:
                raise PartError(key, f"is missing; add it{when and ', since ' + when}")

    def _forbid(self, *keys: str, because: str) -> None:
        """Raise PartError if one of the keys is written."""
        for key in keys:
            if key in self.model_fields_set:
                raise PartError(key, f"{because}; remove it")

    def _require_head(self, key: str, info: ValidationInfo, when: str = "") -> None:
        """Accept `head` for the pressure `key`, and require one of them under the name that the model uses."""
        self._accept_head(key, info)
        if getattr(self, key) is None:
            self._require("head" if context_of(info).is_linear else key, when=when)

    def _accept_head(self, key: str, info: ValidationInfo) -> None:
        """In the linear model, copy `head` to the pressure `key` and forbid `datum`. In others, forbid `head`."""
        if (head := getattr(self, "head", None)) is not None:
            if not context_of(info).is_linear:
                raise PartError("head", f'belongs to model.kind = "linear"; write {key} instead')
            self._forbid(key, because="says the same as head")
            setattr(self, key, head)
        if context_of(info).is_linear:
            self._forbid("datum", because="the linear model has no gravity")


def fields_in(value: Any, path: KeyPath = (), skip: tuple[type[Table], ...] = ()) -> Iterator[tuple[KeyPath, Field]]:
    """Yield each field written in a checked table or list, with its path, in the schema's order.

    A field comes once for each key that holds it. Tables of the classes in `skip` are left out.
    """
    if isinstance(value, Field):
        yield path, value
    elif isinstance(value, list):
        for n, entry in enumerate(value):
            yield from fields_in(entry, (*path, n), skip)
    elif isinstance(value, dict):
        # An isotropic tensor was written as one field, with no key for each axis.
        isotropic = len(value) > 1 and len(set(map(id, value.values()))) == 1
        for key, component in value.items():
            yield from fields_in(component, path if isotropic else (*path, key), skip)
    elif isinstance(value, Table) and not isinstance(value, skip):
        written = value.model_fields_set
        for key, item in value:
            if key in written:
                yield from fields_in(item, (*path, key), skip)
