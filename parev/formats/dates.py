"""Dates as TOML and ISO 8601 write them."""

import datetime
import re
from typing import Any


def read_date(value: Any) -> datetime.datetime | None:
    """A TOML or ISO date as a naive datetime (in UTC if it has a zone); None for anything else."""
    if isinstance(value, str) and re.match(r"\s*\d{4}-\d\d-\d\d", value):
        try:
            value = datetime.datetime.fromisoformat(value.strip())
        except ValueError:
            raise ValueError(f"'{value}' is not a date; write one such as 2024-03-31 or 2024-03-31T06:00:00") from None
    if isinstance(value, datetime.datetime):
        return value.astimezone(datetime.UTC).replace(tzinfo=None) if value.tzinfo else value
    return datetime.datetime.combine(value, datetime.time()) if isinstance(value, datetime.date) else None
