"""The names under which flow into the domain is booked."""

SOURCES = "sources"
UNNAMED_BOUNDARIES = "boundary"


def boundary_entry(name: str | None) -> str:
    """Return the budget entry of a boundary. All boundaries without a name share one."""
    return f"boundary:{name}" if name else UNNAMED_BOUNDARIES


def is_boundary(entry: str) -> bool:
    return entry.partition(":")[0] == UNNAMED_BOUNDARIES
