"""Which format version a case's results have."""

from parev.case.case import Case


def format_version(case: Case) -> int:
    """Return the version of all files of a run. It is the oldest that can hold the case, so more releases read it."""
    has_elevations = case.is_z_up or any("top" in fields for fields in case.rock)
    return 1 if case.geometry.is_boxes and not has_elevations else 2
