"""Dates as ISO 8601 and spreadsheets write them."""

import datetime
import re
from collections.abc import Sequence
from typing import Any

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_CLOCK = re.compile(r"(.*?)(?:[ T,]+(\d{1,2}):(\d\d)(?::(\d\d(?:\.\d+)?))?\s*([ap]m)?)?", re.IGNORECASE)


def read_date(value: Any) -> datetime.datetime | None:
    """Return a date or its ISO text as a naive datetime (in UTC if it has a zone), and None for anything else."""
    if isinstance(value, str) and re.match(r"\s*\d{4}-\d\d-\d\d", value):
        try:
            value = datetime.datetime.fromisoformat(value.strip())
        except ValueError:
            raise ValueError(f"'{value}' is not a date; write one such as 2024-03-31 or 2024-03-31T06:00:00") from None
    if isinstance(value, datetime.datetime):
        return value.astimezone(datetime.UTC).replace(tzinfo=None) if value.tzinfo else value
    return datetime.datetime.combine(value, datetime.time()) if isinstance(value, datetime.date) else None


def _date_parts(text: str) -> tuple[list[str], datetime.timedelta] | None:
    """Return a date's three words or numbers as written and its time of day, or None if it is not a date."""
    found = _CLOCK.fullmatch(text)
    parts = re.findall(r"\d+|[^\W\d]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", found[1].lower())) if found else []
    if (
        not found
        or len(parts) != 3
        or re.fullmatch(r"[+-]?[\d.,]+(e[+-]?\d+)?\s*[^\W\d]+|[\d.,]+e[+-]?\d+", text.lower())
    ):
        return None
    hour = int(found[2] or 0) % 12 + 12 * (found[5].lower() == "pm") if found[5] else int(found[2] or 0)
    return parts, datetime.timedelta(hours=hour, minutes=int(found[3] or 0), seconds=float(found[4] or 0))


def is_date(text: str) -> bool:
    """Return whether a cell looks like a date, and not like a number with grouped digits."""
    return bool(re.match(r"\d{4}-\d\d-\d\d", text)) or (
        _date_parts(text) is not None and not re.fullmatch(r"[+-]?\d{1,3}([., ]\d{3})+([.,]\d+)?", text)
    )


def day_comes_first(cells: Sequence[str]) -> bool | None:
    """Return True if a column's dates prove that the day comes first, False if the month does, and else None."""
    numeric = [found[0] for found in map(_date_parts, cells) if found and "".join(found[0]).isdecimal()]
    proven = {n == 0 for parts in numeric for n in (0, 1) if len(parts[0]) < 3 and int(parts[n]) > 12}
    return proven.pop() if len(proven) == 1 else None


def spreadsheet_date(text: str, day_first: bool | None) -> datetime.datetime:
    """Read a date, with `day_first` from `day_comes_first`. Raise ValueError if it is invalid or ambiguous."""
    if re.match(r"\d{4}-\d\d-\d\d($|[T ]\d\d:[\d:.+Z-]*$)", text) and (iso := read_date(text)):
        return iso
    unreadable = ValueError(f"cannot read the date '{text}'; write it as year-month-day, such as 2024-03-31")
    if not (found := _date_parts(text)):
        raise unreadable
    (first, second, third), clock = found
    year = third
    if len(first) == 4 and first.isdecimal():
        year = first
        month = second
        day = third
    elif first.isalpha():
        month = first
        day = second
    elif second.isalpha() or day_first or first == second or (day_first is None and f"{first}.{second}" in text):
        day = first
        month = second
    elif day_first is None:
        raise ValueError(f"in '{text}' either the day or the month could come first; write year-month-day")
    else:
        month = first
        day = second
    if len(year) != 4:
        raise ValueError(f"'{text}' does not give the century; write the year with four digits")
    try:
        number = int(month) if month.isdecimal() else _MONTHS.index(month[:3].replace("jly", "jul")) + 1
        return datetime.datetime(int(year), number, int(day)) + clock
    except (ValueError, OverflowError):
        raise unreadable from None
