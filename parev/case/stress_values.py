"""The kinds of value in the tables of groundwater stresses: places on the map, and values that lie on them."""

from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator, ValidationInfo, WithJsonSchema

from parev.arrays import Array
from parev.case.context import ParseContext
from parev.case.field import Field, read_field
from parev.case.maps import read_property
from parev.case.shapes import Shapes, read_shapes
from parev.case.values import ValueType, context_of

PLACE_KEYS = ("at", "line", "polygon")
_ANY_FORM = WithJsonSchema({"type": ["number", "string", "object", "array"]})

#: One field, or along a line one for each end or for each vertex.
MapValue = Field | list[Field]


@dataclass(eq=False)
class PropertyField(Field):
    """A field that is further multiplied by a number for each feature of its table's shapes."""

    by_feature: Array | None = None


def _shapes(kind: str) -> ValueType:
    return ValueType(lambda value, context: read_shapes(value, kind, context), {"type": ["array", "object"]})


Points = Annotated[Shapes, _shapes("point")]
Lines = Annotated[Shapes, _shapes("line")]
Polygons = Annotated[Shapes, _shapes("polygon")]


class map_value:  # noqa: N801
    """Annotate a value of this kind of quantity. A table's place must be declared before it.

    The kind may differ at a point and on a line, as it does for what is given per area or per length.
    """

    def __init__(self, kind: str, at: str | None = None, line: str | None = None) -> None:
        self._kinds = {"point": at or kind, "line": line or kind, "polygon": kind}

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> Any:
        return PlainValidator(self._read).__get_pydantic_core_schema__(Any, handler)

    def __get_pydantic_json_schema__(self, schema: Any, handler: Any) -> Any:
        return _ANY_FORM.__get_pydantic_json_schema__(schema, handler)

    def _read(self, value: Any, info: ValidationInfo) -> MapValue | None:
        places = info.data or {}
        if any(key not in places for key in PLACE_KEYS):
            return None  # the place has an error of its own, and without it the value's unit is unknown
        shapes = next((places[key] for key in PLACE_KEYS if places[key]), None)
        kind = self._kinds[shapes.kind if shapes else "polygon"]
        if not isinstance(value, list):
            return _read_one(value, kind, shapes, context_of(info))
        if not shapes or shapes.kind != "line":
            raise ValueError("a list gives values along a line; write one value, or add a line")
        vertices = np.bincount(shapes.feature, [len(part[0]) for part in shapes.parts]).astype(int)
        if len(value) != 2 and (vertices != len(value)).any():
            count = vertices[(vertices != len(value)).argmax()]
            raise ValueError(f"has {len(value)} values for a line of {count} vertices; give one for each, or each end")
        return [_read_one(entry, kind, shapes, context_of(info)) for entry in value]


@dataclass(frozen=True)
class Auxiliary:
    """An auxiliary variable of a MODFLOW package."""

    name: str


class map_concentration(map_value):  # noqa: N801
    """Annotate a concentration, which a package may also take from one of its auxiliary variables."""

    def __init__(self) -> None:
        super().__init__("1")

    def _read(self, value: Any, info: ValidationInfo) -> Any:
        if isinstance(value, dict) and set(value) == {"auxiliary"} and isinstance(value["auxiliary"], str):
            return Auxiliary(value["auxiliary"].upper())
        return super()._read(value, info)


def _read_one(value: Any, kind: str, shapes: Shapes | None, context: ParseContext) -> Field:
    if not isinstance(value, dict) or "property" not in value:
        return replace(read_field(value, kind, context, timed=True), may_lack_depth=context.dimension == 3)
    if shapes is None:
        raise ValueError('a property needs shapes from a file; add polygon = { file = "shapes.geojson" }')
    by_feature = read_property(value, shapes, kind, context)
    scale = read_field(value.get("scale", 1), "1", context, timed=True)
    return PropertyField(**vars(scale), by_feature=by_feature)
