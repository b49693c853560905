"""What all tables of a case share."""

from pydantic import (
    BaseModel,
    ConfigDict,
    ValidationInfo,
)

from parev.case.values import (
    PartError,
    reading,
)


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, defer_build=True)

    def _need(self, *keys: str, when: str = "") -> None:
        for key in keys:
            if getattr(self, key) is None:
                raise PartError(key, f"is missing; add it{when and ', since ' + when}")

    def _refuse(self, *keys: str, because: str) -> None:
        for key in keys:
            if key in self.model_fields_set:
                raise PartError(key, f"{because}; remove it")

    def _take_head(self, key: str, info: ValidationInfo) -> None:
        """In the linear model, `head` stands for a pressure."""
        if (head := getattr(self, "head", None)) is not None:
            if not reading(info).units.linear:
                raise PartError("head", f'belongs to model.kind = "linear"; write {key} instead')
            self._refuse(key, because="says the same as head")
            setattr(self, key, head)
        if reading(info).units.linear:
            self._refuse("datum", because="the linear model has no gravity")
