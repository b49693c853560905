"""The product's version, and those of the files it writes."""

VERSION = "0.1.0"
FORMAT_VERSION = 2  # the newest


def format_version(is_boxes: bool) -> int:
    """Return the version of all files of a run. It is the oldest that can hold the grid, so more releases read it."""
    return 1 if is_boxes else 2
