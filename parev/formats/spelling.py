"""Suggestions for misspelt keys and headings.

A key that only looks like a known one may be another quantity, and renaming it would give a wrong result. So a key is
suggested only for a slip of the fingers, an abbreviation or a true synonym.
"""

import re
from collections.abc import Collection

_SYNONYMS = {
    "hydraulic_conductivity": "conductivity",
    "ss": "specific_storage",
    "dynamic_viscosity": "viscosity",
    "fvf": "formation_volume_factor",
    "bottom_hole_pressure": "bhp",
    "flow_rate": "rate",
    "skin_factor": "skin",
    "well_name": "well",
    "wellbore_storage": "storage",
    "time_step": "step",
    "dt": "step",
    "end_time": "end",
    "start_date": "start",
    "boundaries": "boundary",
}
# Other quantities that are easily taken for a key: their names, that key, and what to do.
_OTHER_QUANTITIES = (
    (
        ("specific_yield", "sy"),
        "specific_storage",
        "a specific yield belongs to a water table; write specific_yield, and add model.water_table = true",
    ),
    (
        ("storativity", "storage_coefficient", "storage"),
        "specific_storage",
        "divide a storativity by the aquifer's thickness, and give that as specific_storage",
    ),
    (("transmissivity",), "conductivity", "divide it by the aquifer's thickness, and give that as conductivity"),
    (("conductance",), "leakance", "divide it by the area that it covers, and give that as leakance"),
    (("resistance",), "leakance", "give its inverse as leakance"),
    (("outflow",), "inflow", "give it as a negative inflow"),
    (("inactive",), "active", "give its opposite as active, which is 1 in the cells that belong to the model"),
    (("diameter",), "radius", "give half of it as radius"),
    (("thp", "whp"), "bhp", "parev has no model of the tubing; convert it to a bottom-hole pressure, and give bhp"),
    (("kinematic_viscosity",), "viscosity", "multiply it by the density, and give that as viscosity"),
)
# Words in their own right, each within a slip or an abbreviation of some key.
_NOT_SLIPS = ("stop", "size", "heat", "data", "ration", "leakage", "wall", "mode", "state", "form", "sink")


def unknown_key(key: str, known: Collection[str]) -> str:
    """Return the message for an unknown key, which suggests the one that was meant or else lists them all."""
    written = _letters(str(key))
    for names, similar, advice in _OTHER_QUANTITIES:
        if similar in known and written in map(_letters, names):
            return f"unknown key '{key}'; {advice}"
    meant = [name for synonym, name in _SYNONYMS.items() if _letters(synonym) == written and name in known]
    if not meant and written not in _NOT_SLIPS:
        meant = [name for name in known if _is_slip(written, _letters(name))]
        meant = meant or [name for name in known if len(written) > 3 and _letters(name).startswith(written)]
    return f"unknown key '{key}'; " + (f"did you mean '{meant[0]}'?" if len(meant) == 1 else f"use {', '.join(known)}")


def _letters(key: str) -> str:
    return re.sub(r"[\s_-]", "", key.lower())


def _is_slip(written: str, key: str) -> bool:
    """Return whether a word is a key with one slip, or two if it is long. A first letter is seldom the slip."""
    if min(len(written), len(key)) < 3 or written[0] != key[0]:
        return written == key
    return _within(written, key, 2 if len(key) > 8 else 1)


def _within(first: str, second: str, slips: int) -> bool:
    """Return whether this many letters added, dropped, changed or swapped turn one word into the other."""
    if first == second or not slips or abs(len(first) - len(second)) > slips:
        return first == second
    if first[:1] == second[:1]:
        return _within(first[1:], second[1:], slips)
    rests = [(first[1:], second), (first, second[1:]), (first[1:], second[1:])]
    if first[:2] == second[1::-1]:
        rests.append((first[2:], second[2:]))
    return any(_within(*rest, slips - 1) for rest in rests)
