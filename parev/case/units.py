"""The three systems of units, and quantities written with a unit of their own."""

import math
import re
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

_FOOT, _DAY, _STB, _MILLIDARCY = 0.3048, 86400.0, 0.158987294928, 9.86923266716013e-16
_POUND = 0.45359237
_PSI = _POUND * 9.80665 / 0.0254**2

# Each base kind: its powers of length, time and mass, then (label, size in SI) for si, metric and field.
_SYSTEMS = ("si", "metric", "field")
_BASES = {
    "length": ((1, 0, 0), ("m", 1.0), ("m", 1.0), ("ft", _FOOT)),
    "time": ((0, 1, 0), ("s", 1.0), ("day", _DAY), ("day", _DAY)),
    "pressure": ((-1, -2, 1), ("Pa", 1.0), ("bar", 1e5), ("psi", _PSI)),
    "permeability": ((2, 0, 0), ("m2", 1.0), ("mD", _MILLIDARCY), ("mD", _MILLIDARCY)),
    "viscosity": ((-1, -1, 1), ("Pa s", 1.0), ("cP", 1e-3), ("cP", 1e-3)),
    "density": ((-3, 0, 1), ("kg/m3", 1.0), ("kg/m3", 1.0), ("lb/ft3", _POUND / _FOOT**3)),
    "volume": ((3, 0, 0), ("m3", 1.0), ("m3", 1.0), ("stb", _STB)),
    "bulk volume": ((3, 0, 0), ("m3", 1.0), ("m3", 1.0), ("ft3", _FOOT**3)),
    "area": ((2, 0, 0), ("m2", 1.0), ("m2", 1.0), ("ft2", _FOOT**2)),
    "gravity": ((1, -2, 0), ("m/s2", 1.0), ("m/s2", 1.0), ("ft/s2", _FOOT)),
    "1": ((0, 0, 0), ("1", 1.0), ("1", 1.0), ("1", 1.0)),
}
_LINEAR = {"pressure": "length", "volume": "bulk volume"}
_OILFIELD = (
    "darcy_ = 9.86923266716013e-13 m**2",
    "barrel_ = 0.158987294928 m**3",
)
# Spellings that pint lacks or reads otherwise: to it, mD is a millidebye, and a bbl holds 0.119 m³.
_SPELLINGS = {
    **dict.fromkeys(["d_", "darcy", "darcys", "darcies"], "darcy_"),
    **dict.fromkeys(["md", "mdarcy", "millidarcy", "millidarcys", "millidarcies"], "(1e-3*darcy_)"),
    **dict.fromkeys(["ud", "µd", "μd", "microdarcy"], "(1e-6*darcy_)"),
    **dict.fromkeys(["nd", "nanodarcy"], "(1e-9*darcy_)"),
    **dict.fromkeys(["stb", "bbl", "bbls", "rb", "barrel", "barrels"], "barrel_"),
    **dict.fromkeys(["bpd", "bopd", "bwpd", "stbd"], "(barrel_/day)"),
    **dict.fromkeys(["sm", "rm"], "m"),
    **{"psia": "psi", "bara": "bar", "barsa": "bar", "cp": "centipoise", "gpm": "(gallon/minute)", "pa": "Pa"},
    **{"cfs": "(foot**3/second)", "lbm": "lb", "hrs": "hour", "y": "year", "a": "year", "kpa": "kPa", "h": "hour"},
}
_REFUSED = {
    "months have no fixed length; use days, or dates with time.start": ("month", "months", "mo"),
    "pressures are absolute; add the atmosphere's, and write psi or bar": ("psig", "barg"),
    "M means a thousand to some and a million to others; write the number out": ("mstb", "mbbl", "mmstb", "mmbbl"),
}
NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_QUANTITY = re.compile(rf"\s*({NUMBER})\s*((?:(?<=\s)1\s*/|[^\W\d]|[/%]).{{0,60}}?)?\s*")
_WORD = re.compile(r"([^\W\d_]+(?:_[^\W\d_]+)*)(?:(?:\^|\*\*)?(-?[1-4]))?")


@dataclass(frozen=True)
class Units:
    """A *kind* is a base kind, or several divided in turn, such as "length/time/pressure"."""

    system: str = "si"
    linear: bool = False

    def scale(self, kind: str) -> float:
        """The size in SI of one unit of this kind."""
        first, *rest = (size for _, (_, size) in self._parts(kind))
        return first / math.prod(rest)

    def label(self, kind: str) -> str:
        return "/".join(label for _, (label, _) in self._parts(kind))

    def show(self, value: float, kind: str) -> str:
        return f"{value / self.scale(kind):.8g} {self.label(kind)}"

    def show_point(self, point: Any) -> str:
        coordinates = ", ".join(f"{x:.10g}" for x in np.asarray(point) / self.scale("length"))
        return f"({coordinates}) {self.label('length')}"

    def as_written(self, value: float, kind: str) -> float:
        """An SI value in these units, without the last-digit noise of a conversion there and back."""
        converted = float(value) / self.scale(kind)
        short = float(f"{converted:.14g}")
        return short if abs(short - converted) <= 4 * math.ulp(converted) else converted

    def unit_scale(self, unit: str, kind: str) -> float:
        """The size in SI of a written unit, which must be of this kind."""
        size, powers = _read_unit(unit)
        first, *rest = (np.array(powers) for powers, _ in self._parts(kind))
        if powers != tuple(first - sum(rest)):
            if kind == "1":
                raise ValueError(f"this is a pure number; leave out the unit '{unit}'")
            raise ValueError(f"'{unit}' is not a unit of {kind}; use one such as '{self.label(kind)}'")
        own = self.scale(kind)
        return own if math.isclose(size, own, rel_tol=1e-14) else size

    def to_si(self, value: Any, kind: str) -> float:
        """Reads a bare number, or a string such as "250 mD"."""
        scale = self.scale(kind)
        if isinstance(value, str) and (written := split_quantity(value)):
            value, unit = written
            scale = self.unit_scale(unit, kind) if unit else scale
        if isinstance(value, bool) or not isinstance(value, int | float):
            example = "0.5" if kind == "1" else f'2.5 or "2.5 {self.label(kind)}"'
            raise ValueError(f"{repr(value)[:60]} is not a number; write one such as {example}")
        if not abs(value) < 1e100:
            raise ValueError("this is not a finite number below 1e100; write one")
        return value * scale

    def _parts(self, kind: str) -> list[tuple[Any, Any]]:
        rows = (_BASES[_LINEAR.get(part, part) if self.linear else part] for part in kind.split("/"))
        return [(row[0], row[1 + _SYSTEMS.index(self.system)]) for row in rows]


def split_quantity(text: str) -> tuple[float, str] | None:
    found = _QUANTITY.fullmatch(text) if len(text) < 200 else None
    return (float(found[1]), found[2] or "") if found else None


@cache
def _registry() -> Any:
    import pint

    registry = pint.UnitRegistry()
    for definition in _OILFIELD:
        registry.define(definition)
    return registry


def _translate(word: re.Match[str]) -> str:
    name = word[1]
    for reason, names in _REFUSED.items():
        if name.lower() in names:
            raise ValueError(f"'{name}' is refused: {reason}")
    name = _SPELLINGS.get("d_" if name == "D" and "/" not in word.string else name.lower(), name)
    if name.isupper() and name not in ("N", "P", "MM", "ML", "MPA") or name.istitle() and len(name) > 2:
        name = name.lower()
    return f"({name}**{word[2] or 1})"


@cache
def _read_unit(text: str) -> tuple[float, tuple[int, ...]]:
    unit = text.strip().translate(str.maketrans("²³⁻¹·⋅.", "23-1***")).replace("%", "percent")
    unit = re.sub(r"(?<=[^\W\d])-(?=[^\W\d])", "*", re.sub(r"\s+per\s+", "/", unit))
    unit = re.sub(r"^1?\s*/", "dimensionless/", unit)
    unknown = ValueError(f"'{text}' is not a known unit; write one such as 'm3/day', 'mD' or '1/bar'")
    # Only words with small powers reach pint, which would otherwise work out 9**9**9.
    if len(unit) > 80 or not re.fullmatch(r"[ (]*U(?:[ ()]*[*/]?[ (]*U)*[ )]*", _WORD.sub("U", unit)):
        raise unknown
    unit = re.sub(r"\)\s*\(", ")*(", _WORD.sub(_translate, unit))
    try:
        quantity = _registry().Quantity(1.0 * _registry().parse_expression(unit)).to_base_units()
    except Exception:  # pint raises many kinds
        raise unknown from None
    powers = dict(quantity.dimensionality)
    found = tuple(powers.pop(f"[{name}]", 0) for name in ("length", "time", "mass"))
    if powers:
        raise unknown
    return float(quantity.magnitude), found
