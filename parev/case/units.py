"""The systems of units, and conversion between them and SI."""

import math
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from parev.case.unit_parser import read_unit, split_quantity

_FOOT = 0.3048
_DAY = 86400.0
_STB = 0.158987294928
_MILLIDARCY = 9.86923266716013e-16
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
# The units that a linear case may pair as it likes, with their sizes in SI. Such a system has a name like "ft-h".
LENGTHS = {"m": 1.0, "ft": _FOOT, "cm": 0.01}
TIMES = {"s": 1.0, "min": 60.0, "h": 3600.0, "day": _DAY, "year": 365.25 * _DAY}
_NAMED_PAIRS = {"m-s": "si", "m-day": "metric", "ft-day": "field"}
_SPELLINGS = {
    "m": "meter meters metre metres",
    "ft": "foot feet",
    "cm": "centimeter centimeters centimetre centimetres",
    "s": "sec second seconds",
    "min": "minute minutes",
    "h": "hr hour hours",
    "day": "d days",
    "year": "yr years",
}
# A well's rate and storage count surface volumes. Inflows, leakances and sources count reservoir volumes.
_SURFACE_KINDS = ("volume/time", "volume/pressure")
_RESERVOIR_KINDS = ("length/time", "length/time/pressure", "1/time")


@dataclass(frozen=True)
class Units:
    """A system of units.

    A *kind* of quantity is a base kind, or several divided in turn, such as "length/time/pressure".
    """

    system: str = "si"
    pressure_kind: str = "pressure"  # the base kind whose unit pressures have; "length" for heads
    volume_kind: str = "volume"  # the base kind whose unit volumes of fluid have
    volume_factor: float = 1.0  # reservoir volume per surface volume, for written units that name one of the two

    def scale(self, kind: str) -> float:
        """Return the size in SI of one unit of this kind."""
        first, *rest = (size for _, (_, size) in self._parts(kind))
        return first / math.prod(rest)

    def label(self, kind: str) -> str:
        """Return the name of this kind's unit, such as "m3/day"."""
        return "/".join(label for _, (label, _) in self._parts(kind))

    def show(self, value: float, kind: str) -> str:
        """Format an SI value in these units, with its unit."""
        return f"{value / self.scale(kind):.8g} {self.label(kind)}"

    def show_point(self, point: Any) -> str:
        """Format coordinates in metres in these units, with their unit."""
        coordinates = ", ".join(f"{x:.10g}" for x in np.asarray(point) / self.scale("length"))
        return f"({coordinates}) {self.label('length')}"

    def as_written(self, value: float, kind: str) -> float:
        """Return an SI value in these units, without the last-digit noise of a conversion there and back."""
        converted = float(value) / self.scale(kind)
        short = float(f"{converted:.14g}")
        return short if abs(short - converted) <= 4 * math.ulp(converted) else converted

    def unit_scale(self, unit: str, kind: str) -> float:
        """Return the size in SI of a written unit. Raise ValueError if it is unknown or not of this kind."""
        # A system's own labels need no parser, which takes a third of a second to load.
        for system in (replace(self, system=name) for name in _SYSTEMS if kind != "1"):
            if unit == system.label(kind):
                return system.scale(kind)
        written = read_unit(unit)
        first, *rest = (np.array(powers) for powers, _ in self._parts(kind))
        if written.powers != tuple(first - sum(rest)):
            if kind == "1":
                raise ValueError(f"this is a pure number; leave out the unit '{unit}'")
            raise ValueError(f"'{unit}' is not a unit of {kind}; use one such as '{self.label(kind)}'")
        size = written.size
        if written.in_reservoir and kind in _SURFACE_KINDS:
            size /= self.volume_factor
        if written.at_surface and kind in _RESERVOIR_KINDS:
            size *= self.volume_factor
        own = self.scale(kind)
        return own if math.isclose(size, own, rel_tol=1e-14) else size

    def to_si(self, value: Any, kind: str) -> float:
        """Convert a number in these units, or a string such as "250 mD", to SI. Raise ValueError for anything else."""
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
        """Return the powers and the (label, size) of each base kind in a kind."""
        bases = {"pressure": self.pressure_kind, "volume": self.volume_kind}
        units = _base_units(self.system)
        kinds = (bases.get(part, part) for part in kind.split("/"))
        return [(_BASES[base][0], units[base]) for base in kinds]


@cache
def _base_units(system: str) -> dict[str, tuple[str, float]]:
    """Return the label and the size in SI of each base kind. A pair of length and time has SI's units for the rest."""
    if system in _SYSTEMS:
        return {base: row[1 + _SYSTEMS.index(system)] for base, row in _BASES.items()}  # type: ignore[misc]
    length, time = system.split("-")
    size = LENGTHS[length]
    own = {"length": (length, size), "area": (f"{length}2", size**2), "bulk volume": (f"{length}3", size**3)}
    return _base_units("si") | own | {"time": (time, TIMES[time])}


def standard_label(unit: str) -> str:
    """Return the label of a length or a time that is spelled out, such as "ft" for "feet"."""
    word = unit.strip().lower()
    return next((label for label, others in _SPELLINGS.items() if word in others.split()), word)


def read_system(value: Any, is_linear: bool) -> str:
    """Return the name of the system that a case's `units` gives. Raise ValueError, with the cure, if it gives none."""
    example = '{ length = "ft", time = "h" }'
    if not isinstance(value, dict):
        if not isinstance(value, str) or value.strip().lower() not in _SYSTEMS:
            pair = f", or a table such as {example}" if is_linear else ""
            raise ValueError(f"{value!r} is not a choice; write 'si', 'metric' or 'field'{pair}")
        return value.strip().lower()
    if not is_linear:
        raise ValueError('a length and a time go only with model.kind = "linear"; write "si", "metric" or "field"')
    if set(value) != {"length", "time"}:
        raise ValueError(f"give a length and a time, as in {example}")
    labels = {key: standard_label(str(value[key])) for key in ("length", "time")}
    for key, known in (("length", LENGTHS), ("time", TIMES)):
        if labels[key] not in known:
            raise ValueError(f"{value[key]!r} is not a choice of {key}; write one of {', '.join(known)}")
    name = "-".join(labels.values())
    return _NAMED_PAIRS.get(name, name)


def model_units(system: str, is_linear: bool) -> Units:
    """Return a model's units. The linear model has heads for pressures, and cubic feet for stock-tank barrels."""
    return Units(system, pressure_kind="length", volume_kind="bulk volume") if is_linear else Units(system)
