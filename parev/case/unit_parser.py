"""Reads units as people write them, such as "250 mD" or "m³/d"."""

import re
from functools import cache
from typing import Any, NamedTuple

from parev.case.unit_prefixes import PREFIXES, doubt_about, prefix_factor

_OILFIELD = (
    "darcy_ = 9.86923266716013e-13 m**2",
    "barrel_ = 0.158987294928 m**3",
    *(f"{place}_{name} = {name}" for place in ("reservoir", "surface") for name in ("barrel_", "meter", "foot")),
)
# Spellings that pint lacks or reads otherwise: to it, mD is a millidebye, and a bbl holds 0.119 m³.
_SPELLINGS = {
    **dict.fromkeys(["d_", "darcy", "darcys", "darcies"], "darcy_"),
    **dict.fromkeys(["md", "mdarcy", "millidarcy", "millidarcys", "millidarcies"], "(1e-3*darcy_)"),
    **dict.fromkeys(["ud", "µd", "μd", "microdarcy"], "(1e-6*darcy_)"),
    **dict.fromkeys(["nd", "nanodarcy"], "(1e-9*darcy_)"),
    **dict.fromkeys(["bbl", "bbls", "barrel", "barrels"], "barrel_"),
    **dict.fromkeys(["bpd", "bopd", "bwpd"], "(barrel_/day)"),
    **dict.fromkeys(["rb", "rbbl", "rbbls", "resbbl", "rvb"], "reservoir_barrel_"),
    **{"rbd": "(reservoir_barrel_/day)", "rm": "reservoir_meter", "rft": "reservoir_foot"},
    **{"stb": "surface_barrel_", "stbd": "(surface_barrel_/day)", "sm": "surface_meter"},
    **{"mgd": "(1e6*gallon/day)", "gpd": "(gallon/day)", "ft": "foot", "hr": "hour", "yr": "year"},
    **{"dgal": "(0.1*gallon)", "hbar": "(100*bar)", "dimensionless": "dimensionless"},
    **{"psia": "psi", "bara": "bar", "barsa": "bar", "cp": "centipoise", "gpm": "(gallon/minute)", "pa": "pascal"},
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


class Unit(NamedTuple):
    """What a written unit means."""

    size: float  # in SI
    powers: tuple[int, ...]  # of length, time and mass
    in_reservoir: bool  # whether it names a reservoir volume, as rb and rm3 do
    at_surface: bool  # whether it names a surface volume, as stb and sm3 do


def split_quantity(text: str) -> tuple[float, str] | None:
    """Split text such as "250 mD" into its number and its unit, which may be empty. Return None for other text."""
    found = _QUANTITY.fullmatch(text) if len(text) < 200 else None
    return (float(found[1]), found[2] or "") if found else None


@cache
def _registry() -> Any:
    import pint

    registry = pint.UnitRegistry()
    for definition in _OILFIELD:
        registry.define(definition)
    return registry


def _unprefixed(word: str, unit: str) -> str | None:
    """Return pint's name for a word of `unit` that has no prefix, or None if the word is no such unit."""
    if word == "D" and "/" not in unit:
        return "darcy_"
    if word.lower() in _SPELLINGS:
        return _SPELLINGS[word.lower()]
    if word.isupper() and word not in ("N", "P") or word.istitle() and len(word) > 2:
        word = word.lower()
    names = (name for prefix, name, _ in _registry().parse_unit_name(word) if not prefix)
    return next((name for name in names if name != "number_meter"), None)  # an older pint's Nm, of yarn


def _split_prefix(word: str, unit: str) -> tuple[str, str] | None:
    """Return a word's prefix, as `PREFIXES` spells it, and pint's name for the rest. Return None if it is unknown."""
    if word == "mGal":
        return "m", "galileo"
    if word != "Mdarcy" and (name := _unprefixed(word, unit)):
        return "", name
    for prefix in sorted(PREFIXES, key=len, reverse=True):
        written = word[: len(prefix)]
        # Letter case matters only where it tells two prefixes apart, as with M and m.
        fits = written == prefix or (written.lower() == prefix and written not in PREFIXES)
        if fits and (name := _unprefixed(word[len(prefix) :], unit)):
            return prefix, name
    return None


def _translate(found: re.Match[str], text: str) -> str:
    """Return one word of the unit `text`, with its prefix and its power, as pint spells it."""
    word = found[1]
    power = int(found[2] or 1)
    for objection, words in _REFUSED.items():
        if word.lower() in words:
            raise ValueError(f"'{word}' is refused: {objection}")
    if not (parts := _split_prefix(word, found.string)):
        raise _unknown(text)
    prefix, name = parts
    if reason := doubt_about(word, prefix, name, power):
        raise ValueError(f"the unit '{found[0]}' is refused: {reason}")
    return f"({prefix_factor(prefix, name, power)!r}*{name}**{power})"


def _unknown(text: str) -> ValueError:
    return ValueError(f"'{text}' is not a known unit; write one such as 'm3/day', 'mD' or '1/bar'")


@cache
def read_unit(text: str) -> Unit:
    """Read a unit such as "m3/day". Raise ValueError if it is unknown or ambiguous."""
    unit = text.strip().translate(str.maketrans("²³⁻¹·⋅.", "23-1***")).replace("%", "percent")
    unit = re.sub(r"(?<=[^\W\d])-(?=[^\W\d])", "*", re.sub(r"\s+per\s+", "/", unit))
    unit = re.sub(r"^1?\s*/", "dimensionless/", unit)
    # Only words with small powers reach pint, which would otherwise work out 9**9**9.
    if len(unit) > 80 or not re.fullmatch(r"[ (]*U(?:[ ()]*[*/]?[ (]*U)*[ )]*", _WORD.sub("U", unit)):
        raise _unknown(text)
    unit = re.sub(r"\)\s*\(", ")*(", _WORD.sub(lambda found: _translate(found, text), unit))
    try:
        quantity = _registry().Quantity(1.0 * _registry().parse_expression(unit)).to_base_units()
    except Exception:  # pint raises many kinds
        raise _unknown(text) from None
    powers = dict(quantity.dimensionality)
    found = tuple(powers.pop(f"[{name}]", 0) for name in ("length", "time", "mass"))
    if powers:
        raise _unknown(text)
    return Unit(float(quantity.magnitude), found, "reservoir_" in unit, "surface_" in unit)
