"""Reads units as people write them, such as "250 mD" or "m³/d"."""

import re
from functools import cache
from typing import Any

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


def _translate(word: re.Match[str]) -> str:
    """Return one word of a unit, with its power, as pint spells it."""
    name = word[1]
    for reason, names in _REFUSED.items():
        if name.lower() in names:
            raise ValueError(f"'{name}' is refused: {reason}")
    name = _SPELLINGS.get("d_" if name == "D" and "/" not in word.string else name.lower(), name)
    if name.isupper() and name not in ("N", "P", "MM", "ML", "MPA") or name.istitle() and len(name) > 2:
        name = name.lower()
    return f"({name}**{word[2] or 1})"


@cache
def read_unit(text: str) -> tuple[float, tuple[int, ...]]:
    """Return a unit's size in SI and its powers of length, time and mass. Raise ValueError if it is unknown."""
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
