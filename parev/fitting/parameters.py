"""What each [[fit.parameter]] stands for, and the case that some values of them make. Nothing here is collective."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from parev.arrays import Array
from parev.case import fit_schema
from parev.case.case import Case
from parev.case.field import Field
from parev.case.keys import find
from parev.errors import CaseError

# The keys whose numbers may be zero or negative.
_SIGNED = {
    *("skin", "head", "pressure", "bhp", "initial_head", "reference_pressure", "rate", "inflow"),
    *("stage", "bed", "elevation", "surface", "top", "bottom", "surfaces", "datum", "reference_depth"),
    *("at", "path", "depths", "xy", "xz", "yz"),
}
_NOT_PHYSICAL = {"time", "times", "solver", "output", "checkpoint", "refine", "cells", "fit", "exact", "import"}
_OF_SOLUTES = {"solute", "concentration", "fixed_concentration", "loading"}
_DEFAULTS = {"skin": 0.0, "scale": 1.0, "efficiency": 1.0, "multiplier": 1.0}


@dataclass(frozen=True)
class Parameter:
    """Values are in the case's units. The *variable* is the value's logarithm, or the value if it may be negative."""

    entry: fit_schema.Parameter
    name: str
    start: float
    bounds: tuple[float, float]
    is_logarithmic: bool
    region: dict[str, Any] | None  # as it was written, for a multiplier; None for a number that is set

    @classmethod
    def of_field(cls, key: str) -> "Parameter":
        """Return a multiplier on a whole field."""
        return cls(fit_schema.Parameter.model_construct(key=key), key, 1.0, (-np.inf, np.inf), True, {})

    @property
    def is_field(self) -> bool:
        return self.entry.correlation_length is not None

    @property
    def scale(self) -> float:
        """A change in the variable that is large for it."""
        if self.is_logarithmic:
            return 1.0
        width = self.bounds[1] - self.bounds[0]
        typical = max(abs(self.start), 1.0) if self.entry.key.endswith("skin") else abs(self.start)
        return min(typical or np.inf, width) if typical or np.isfinite(width) else 1.0

    @property
    def kind(self) -> str:
        return "field" if self.is_field else "number" if self.region is None else "multiplier"

    @property
    def limits(self) -> tuple[float, float]:
        """The bounds, as changes."""
        return self.change(self.bounds[0]), self.change(self.bounds[1])

    def value(self, change: float) -> float:
        """Return the value whose variable is `change` times `scale` from the start's."""
        value = self.start * np.exp(change) if self.is_logarithmic else self.start + change * self.scale
        return float(np.clip(value, *self.bounds))

    def change(self, value: float) -> float:
        """The inverse of `value`."""
        if not self.is_logarithmic:
            return (value - self.start) / self.scale
        return float(np.log(value / self.start)) if value > 0 else -np.inf


def read_parameters(case: Case, needs_noise_level: bool = False) -> list[Parameter]:
    """Return a case's parameters. Raise CaseError unless it has some, and observations too."""
    for key in ("parameter", "observation"):
        if not (case.fit and getattr(case.fit, key)):
            raise case.error(("fit", key), f"is missing; add a [[fit.{key}]]")
    assert case.fit
    names: Counter[str] = Counter()
    parameters = []
    for n, entry in enumerate(case.fit.parameter):
        name = entry.name or entry.key
        names[name] += 1
        try:
            written = case.input.tables["fit"]["parameter"][n]
            parameters.append(_parameter(case, entry, written, name + f" ({names[name]})" * (names[name] > 1)))
            if parameters[-1].region is None and any(
                other.entry.key == entry.key for other in parameters[:-1] if other.region is None
            ):
                raise ValueError("an earlier parameter sets the same key; remove one")
        except ValueError as error:
            raise case.error(("fit", "parameter", n), str(error)) from None
    if needs_noise_level and any(parameter.is_field for parameter in parameters):
        for n in (n for n, entry in enumerate(case.fit.observation) if entry.error is None):
            problem = "is missing, and a field is fitted only down to it"
            raise case.error(("fit", "observation", n, "error"), f"{problem}; give one standard deviation")
    return parameters


def with_values(case: Case, parameters: Sequence[Parameter], values: Sequence[float | Array]) -> Case:
    """Return the case with some values. That of a field is a factor for each cell of the grid."""
    overrides: dict[str, Any] = {}
    count = len(case.entries("multiplier"))
    for parameter, value in zip(parameters, values):
        if parameter.region is None:
            overrides[parameter.entry.key] = value
        else:
            factor = (
                {"by_cell": value, "refinements": len(case.entries("refine"))} if np.ndim(value) else {"value": value}
            )
            overrides[f"multiplier.{count}"] = {"key": parameter.entry.key, **parameter.region, **factor}
            count += 1
    # A key must be set before those within it, or it would replace them.
    return case.with_keys(dict(sorted(overrides.items(), key=lambda item: item[0].count("."))))


def _parameter(case: Case, entry: fit_schema.Parameter, written: dict[str, Any], name: str) -> Parameter:
    words = set(entry.key.lower().split("."))
    if words & _NOT_PHYSICAL or words & _OF_SOLUTES:
        raise ValueError(f"'{entry.key}' is no property of the flow; fit one such as rock.porosity")
    if len(entry.correlation_length or [0]) not in (1, case.grid.dimension):
        raise ValueError("give one correlation_length, or one for each axis")
    start = None if entry.has_region or entry.correlation_length else _number_at(case, entry.key)
    if start is None and not case.fields_at(entry.key):
        cure = "give it a value in the case" + ", which must be a field" * bool(
            entry.has_region or entry.correlation_length
        )
        holder, _ = find(case.input.tables, entry.key)
        if isinstance(holder, dict) and "package" in holder:
            cure = f"fit {entry.key.rpartition('.')[0]}.scale, the one factor on all of its package"
        raise ValueError(f"'{entry.key}' is no number or field that the case gives; correct the key, or {cure}")
    is_logarithmic = start is None or not words & _SIGNED or "scale" in words
    if start is not None and is_logarithmic and start <= 0:
        raise ValueError(
            f"'{entry.key}' is fitted in its logarithm, so it cannot start at {start:g}; give it a value above 0"
        )
    region = {key: written[key] for key in ("lower", "upper", "zone") if key in written} if start is None else None
    low, high = (
        (_bound(case, entry.key, bound, region) for bound in entry.bounds) if entry.bounds else (-np.inf, np.inf)
    )
    start = 1.0 if start is None else start
    if not low <= start <= high or low == high:
        what = f"the start, {start:g}" + ", since this parameter is a multiplier" * (region is not None)
        raise ValueError(f"its bounds, {low:g} to {high:g}, must be a range that holds {what}; widen them")
    return Parameter(entry, name, start, (low, high), is_logarithmic, region)


def _number_at(case: Case, key: str) -> float | None:
    """Return the one number that a key holds, in the case's units, or None if it holds anything else."""
    written, rest = find(case.input.tables, key)
    if type(written) in (int, float) and rest.lower() in ("", "x", "y", "z"):
        return float(written)
    if (value := _in_si(case, key)) is not None:
        return float(f"{value / _unit(case, key):.14g}")
    if case.grid_file and key.lower().startswith("grid.faults."):
        return case.grid_file.deck.fault_multipliers.get(key.split(".", 2)[2].upper())
    return _DEFAULTS.get(rest.lower()) if isinstance(written, dict) else None


def _in_si(case: Case, key: str) -> float | None:
    value, rest = case.find(key)
    if len(fields := case.fields_at(key)) == 1:
        value = fields[0]
    if isinstance(value, Field):
        is_number = type(value) is Field and not (value.data or value.has_formula or value.by_cell)
        value = value.factor if is_number else None
    return value if isinstance(value, float) and not rest else None


def _unit(case: Case, key: str) -> float:
    """Return the size in SI of the unit in which a key's bare numbers are."""
    return _in_si(case.with_keys({key: 1.0}), key) or 1.0


def _bound(case: Case, key: str, bound: Any, region: dict[str, Any] | None) -> float:
    if type(bound) in (int, float):
        return float(bound)
    try:
        value = _in_si(case.with_keys({key: bound}), key) if isinstance(bound, str) and region is None else None
    except CaseError:
        value = None
    if value is None:
        raise ValueError(f"the bound {bound!r} is no value that it can take; write a number")
    return value / _unit(case, key)
