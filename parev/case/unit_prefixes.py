"""The prefixes of units, and the spellings in which one cannot be trusted."""

_POWERS_OF_TEN = {
    "y yocto": -24,
    "z zepto": -21,
    "a atto": -18,
    "f femto": -15,
    "p pico": -12,
    "n nano": -9,
    "u µ μ mu micro": -6,
    "m milli": -3,
    "c centi": -2,
    "d deci": -1,
    "da deca deka": 1,
    "h hecto": 2,
    "k kilo": 3,
    "M mega": 6,
    "G giga": 9,
    "T tera": 12,
    "P peta": 15,
    "E exa": 18,
    "Z zetta": 21,
    "Y yotta": 24,
}
PREFIXES = {prefix: power for spellings, power in _POWERS_OF_TEN.items() for prefix in spellings.split()}

# Oilfield practice writes M for a thousand of these.
_ROMAN = ("barrel", "foot", "pound", "darcy")
# Nobody counts these in thousandths, so an m is an M that lost its capital.
_NEVER_MILLI = ("barrel", "gallon", "year", "acre", "surface_", "reservoir_")


def prefix_factor(prefix: str, name: str, power: int) -> float:
    """Return the factor that a prefix puts on a unit to a power. `name` is pint's name for the unit."""
    exponent = PREFIXES.get(prefix, 0)
    return float(f"1e{exponent * (power // 3 if _counts_volumes(prefix, name, power) else power)}")


def _counts_volumes(prefix: str, name: str, power: int) -> bool:
    """Return whether the prefix counts cubic metres, as in Mm3 and kSm3, and does not scale the metre, as in hm3."""
    if abs(power) != 3:
        return False
    return name.startswith(("surface_", "reservoir_")) or (name == "meter" and prefix in ("M", "G"))


def doubt_about(word: str, prefix: str, name: str, power: int) -> str | None:
    """Return why a written word, read as this prefix on this unit, may mean something else. None if it cannot."""
    if not prefix:
        return None
    cure = "write the number out, in a unit with no prefix"
    if prefix == "M" and any(part in name for part in _ROMAN):
        return f"M means a thousand to some and a million to others; {cure}"
    if prefix == "m" and any(part in name for part in _NEVER_MILLI):
        return f"m means a thousandth, but is often written for a million; {cure}"
    is_short_year = word[len(prefix) :].lower() in ("y", "a")
    if (is_short_year or name.startswith(("surface_", "reservoir_"))) and PREFIXES[prefix] not in (3, 6, 9):
        return f"it takes no prefix but k, M or G; {cure}"
    has_twin = prefix.swapcase() in PREFIXES
    has_lost_case = word.isupper() or word[1:] == "pa"
    if has_twin and has_lost_case and not (prefix == "M" and name in ("liter", "gallon", "year")):
        return "its letter case does not show which prefix is meant; write it as SI does, as in 'MPa', 'mPa' or 'mm'"
    if name == "meter" and prefix == "n" and abs(power) == 3:
        return "it may be a normal cubic metre or a cubic nanometre; write m3"
    is_metric = name == "meter" and PREFIXES[prefix] <= 3
    is_length = any(part in name for part in ("meter", "foot", "yard", "inch", "mile"))
    if is_length and abs(power) > 1 and not is_metric and not _counts_volumes(prefix, name, power):
        return f"its power may or may not apply to its prefix; {cure}"
    return None
