"""The tables of rivers, drains, recharge and the other stresses on an aquifer, and that of barriers."""

from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field as Key
from pydantic import ValidationInfo, WithJsonSchema, model_validator
from pydantic.json_schema import SkipJsonSchema

from parev.case.shapes import Shapes
from parev.case.stress_values import (
    PLACE_KEYS,
    Auxiliary,
    Lines,
    MapValue,
    Points,
    Polygons,
    map_concentration,
    map_value,
)
from parev.case.table import Table
from parev.case.values import (
    NOT_NEGATIVE,
    Caseless,
    Count,
    Length,
    Name,
    OneOrMore,
    PartError,
    Point,
    Size,
    context_of,
    quantity,
)

Level = Annotated[MapValue, map_value("length")]
Conductance = Annotated[MapValue, map_value("1/time", at="area/time", line="length/time")]
Fraction = Annotated[float, quantity("1", (lambda share: 0 <= share <= 1, "must be from 0 to 1"))]
Factor = Annotated[float, quantity("1", NOT_NEGATIVE)]
STRESS_KEYS = ("river", "drain", "general_head", "fixed_head", "recharge", "evapotranspiration", "pumping")
SOLUTE_SITE_KEYS = ("fixed_concentration", "loading")
_INTEGER_OR_LIST = WithJsonSchema({"type": ["integer", "array"], "items": {"type": "integer"}})
_LINEAR_ONLY = 'belongs to groundwater; set model.kind = "linear", or remove it'


class Package(Table):
    """A package of a MODFLOW 6 simulation, named as MODEL/PACKAGE."""

    file: str
    name: str


class Placed(Table):
    """What acts at a place on the map, or where a MODFLOW package says."""

    name: Name | None = None
    package: Package | None = None
    scale: Factor = 1.0
    at: Points | None = None
    line: Lines | None = None
    polygon: Polygons | None = None
    layer: Annotated[list[Count], OneOrMore, Key(min_length=1), _INTEGER_OR_LIST] | None = None
    elevations: Annotated[list[Length], Key(min_length=2, max_length=2)] | None = None

    package_type: ClassVar[str]

    @property
    def shapes(self) -> Shapes | None:
        """The place on the map. None stands for everywhere."""
        return self.at or self.line or self.polygon

    def _check_place(self, info: ValidationInfo) -> None:
        if self.package:
            own = ("name", "package", "scale", "solute", "concentration")
            others = [key for key in type(self).model_fields if key not in own]
            self._forbid(*others, because="the package gives the cells and their values")
        for first, second in zip(written := [key for key in PLACE_KEYS if getattr(self, key)], written[1:]):
            self._forbid(second, because=f"an entry has one place, and this one has {first}")
        if context_of(info).dimension in (1, 2):
            self._forbid("layer", "elevations", because="applies only in 3-D")
        if self.layer:
            self._forbid("elevations", because="layer already chooses the cells")
        if self.elevations and self.elevations[0] == self.elevations[1]:
            raise PartError("elevations", "has no height; give its lower and upper end")


class Stress(Placed):
    needs: ClassVar[tuple[str, ...]]  # the keys that an entry without a package must give
    is_areal: ClassVar[bool] = False  # whether it acts everywhere unless it has a place

    @model_validator(mode="before")
    @classmethod
    def _check_model(cls, table: Any, info: ValidationInfo) -> Any:
        if not context_of(info).is_linear:
            raise ValueError(_LINEAR_ONLY)
        if context_of(info).dimension == 1:
            raise ValueError("needs a grid in 2-D or 3-D; make the grid one cell wide in y")
        return table

    @model_validator(mode="after")
    def _check(self, info: ValidationInfo) -> Self:
        self._check_place(info)
        if not self.package:
            self._require(*self.needs)
            if not (self.shapes or self.is_areal):
                raise ValueError("has no place; give it at, line or polygon")
        return self


class Inlet(Stress):
    """A stress through which water may enter."""

    concentration: dict[str, Annotated[MapValue | Auxiliary, map_concentration()]] = {}

    @model_validator(mode="after")
    def _check_concentration(self) -> Self:
        if not self.package and any(isinstance(value, Auxiliary) for value in self.concentration.values()):
            raise PartError("concentration", "only a package has auxiliary variables; give the value itself")
        return self


class River(Inlet):
    """Exchanges water through its bed. Below the bed, the head no longer matters."""

    stage: Level | None = None
    bed: Level | None = None
    conductance: Conductance | None = None

    package_type = "RIV"
    needs = ("stage", "bed", "conductance")


class Drain(Stress):
    """Takes water out wherever the head is above its elevation."""

    elevation: Level | None = None
    conductance: Conductance | None = None

    package_type = "DRN"
    needs = ("elevation", "conductance")
    is_areal = True


class GeneralHead(Inlet):
    """Exchanges water with a given head through a conductance. Over an area, that is leakage."""

    head: Level | None = None
    conductance: Conductance | None = None

    package_type = "GHB"
    needs = ("head", "conductance")
    is_areal = True


class FixedHead(Inlet):
    """Holds the head in some cells."""

    head: Level | None = None

    package_type = "CHD"
    needs = ("head",)

    @model_validator(mode="after")
    def _check_scale(self) -> Self:
        self._forbid("scale", because="a fixed head has no conductance or rate")
        return self


class Recharge(Inlet):
    """Adds water from above."""

    rate: Annotated[MapValue, map_value("length/time", at="volume/time", line="area/time")] | None = None

    package_type = "RCH"
    needs = ("rate",)
    is_areal = True


class Evapotranspiration(Stress):
    """Takes its whole rate where the head reaches the surface, and nothing below the extinction depth."""

    rate: Annotated[MapValue, map_value("length/time", at="volume/time", line="area/time")] | None = None
    surface: Level | None = None
    extinction_depth: Level | None = None
    segments: list[Annotated[list[Fraction], Key(min_length=2, max_length=2)]] = []

    package_type = "EVT"
    needs = ("rate", "surface", "extinction_depth")
    is_areal = True

    @model_validator(mode="after")
    def _check_segments(self) -> Self:
        depths, rates = np.array([[0, 1], *self.segments, [1, 0]]).T
        if (np.diff(depths) <= 0).any() or (np.diff(rates) > 0).any():
            cure = "write each as [share of the depth, share of the rate], with depths that rise and rates that fall"
            raise PartError("segments", f"must lie in order between [0, 1] and [1, 0]; {cure}")
        return self


class Pumping(Inlet):
    """A given rate into the cells, which is negative for extraction."""

    rate: Annotated[MapValue, map_value("length/time", at="volume/time", line="area/time")] | None = None
    fall_back: Fraction | None = None

    package_type = "WEL"
    needs = ("rate",)


class FixedConcentration(Stress):
    """Holds a solute's concentration in some cells."""

    solute: Annotated[str, Caseless]
    value: Annotated[MapValue, map_value("1")] | None = None

    package_type = "CNC"
    needs = ("value",)

    @model_validator(mode="after")
    def _check_scale(self) -> Self:
        self._forbid("scale", because="a fixed concentration has no rate")
        return self


class Loading(Stress):
    """Adds a solute without any water, as a concentration times a volume per time."""

    solute: Annotated[str, Caseless]
    rate: Annotated[MapValue, map_value("length/time", at="volume/time", line="area/time")] | None = None

    package_type = "SRC"
    needs = ("rate",)


class Barrier(Placed):
    """A thin wall: a rectangle along the axes, a line on the map, or MODFLOW's HFB."""

    at: SkipJsonSchema[Points | None] = None  # read only to be refused with a reason
    lower: Point | None = None
    upper: Point | None = None
    multiplier: Factor = 0.0
    spacing: Size | None = None
    resistance: Annotated[MapValue, map_value("time")] | None = None

    package_type = "HFB"

    @model_validator(mode="after")
    def _check(self, info: ValidationInfo) -> Self:
        for key in ("resistance", "package"):
            if getattr(self, key) and not context_of(info).is_linear:
                raise PartError(key, _LINEAR_ONLY)
        self._forbid("at", because="a barrier follows a line, or the outline of a polygon")
        self._check_place(info)
        if self.resistance or self.package:
            self._forbid("multiplier", "spacing", because="a barrier has either a multiplier or a resistance")
            self.multiplier = 1.0
            if not self.scale:
                raise PartError("scale", "must be above 0; for a seal, leave out the resistance")
        else:
            self._forbid("scale", because="goes with a resistance or a package")
        if self.shapes:
            self._forbid("lower", "upper", because="the barrier already has a place on the map")
        elif not self.package:
            self._check_rectangle()
        return self

    def _check_rectangle(self) -> None:
        self._require("lower", "upper")
        self._forbid("layer", "elevations", because="lower and upper give the barrier's height")
        if (np.array(self.upper) < np.array(self.lower)).any():
            raise PartError("upper", "is below lower along some axis; swap or correct them")
        if np.equal(self.lower, self.upper).sum() != 1:  # type: ignore[arg-type]
            raise PartError("upper", "a barrier is flat; make lower and upper equal along exactly one axis")
