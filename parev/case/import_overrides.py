"""Makes an override of an imported well's control hold through the schedule that came with the well.

Each entry of a schedule replaces the whole control, so `--set well.P.bhp=150` would otherwise end at the first.
"""

from typing import Any

from parev.case.input_errors import InputErrors
from parev.case.input_file import KeyPath


def spread_overrides(well: dict[str, Any], path: KeyPath, errors: InputErrors) -> None:
    """Change the schedule of the unchecked well at `path`. A key that is overridden in one entry stays as it is."""
    overridden = {other[2:] for other in errors.input_file.overridden if other[:2] == path[: len(other)]}
    schedule = well.get("schedule", [])
    if {(), ("schedule",)} & overridden or not all(isinstance(entry, dict) for entry in schedule):
        return
    if ("status",) in overridden and str(well.get("status")).strip().lower() in ("shut", "stopped"):
        well.pop("schedule", None)
        return
    flowing = _flowing(well)
    keys = [key for key in ("rate", "bhp") if (key,) in overridden]
    if keys and not any(flowing):
        well.pop("status", None)
        well.pop("schedule", None)
        return
    first_type = next(filter(None, flowing), None)
    for n, (entry, well_type) in enumerate(zip(schedule, flowing[1:])):
        spread = keys * (well_type == first_type) + ["efficiency"] * (("efficiency",) in overridden)
        for key in spread:
            if not {("schedule", n), ("schedule", n, key)} & overridden:
                entry.pop(key, None)
                entry |= {key: well[key]} if key in well else {}
    if keys and any(well_type not in (None, first_type) for well_type in flowing):
        errors.warn(
            (*path, keys[0]),
            f"holds only while the well is of its first type, {first_type}; to set its other controls, name their"
            f" entries, as in well.{well['name']}.schedule.0.{keys[0]}",
        )


def _flowing(well: dict[str, Any]) -> list[str | None]:
    """Return the well's type under its first control and each entry of its schedule, or None where it is closed."""
    types = []
    well_type = ""
    for entry in (well, *well.get("schedule", [])):
        well_type = str(entry.get("type", well_type)).strip().lower()
        types.append(well_type if str(entry.get("status", "open")).strip().lower() == "open" else None)
    return types
