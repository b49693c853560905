"""Dates as ISO 8601, spreadsheets and loggers write them."""

import datetime
import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_OFFSET = r"[+-](?:[01]\d|\d)(?::?[0-5]\d)?"
_ZONE = rf"Z|(?:UTC|GMT) ?(?:{_OFFSET})?|{_OFFSET}"
_CLOCK = re.compile(
    rf"([^:]*?)(?:[ T,]+(\d{{1,2}}):([0-5]\d)(?::([0-6]\d(?:\.\d+)?))?\s*([ap]m)?\s*({_ZONE})?)?", re.IGNORECASE
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d($|[T ]\d\d:[\d:.+Z-]*$)")
_QUANTITY = re.compile(r"[+-]?[\d.,]+(e[+-]?\d+)?\s*[^\W\d]+|[\d.,]+e[+-]?\d+|[+-]?\d{1,3}([., ]\d{3})+([.,]\d+)?")
_NUMBERED_MONTH = re.compile(r"\d{4}[-/m]\d\d?|\d\d?[-/]\d{4}")
_PATTERN = re.compile(r"\b(d{1,2}|m{1,3}|y{2,4})[-/. ](d{1,2}|m{1,3})[-/. ](d{1,2}|y{2,4})\b", re.IGNORECASE)


def read_date(value: Any) -> datetime.datetime | None:
    """Return a date or its ISO text as a datetime, with its offset if it has one, and None for anything else."""
    if isinstance(value, str) and re.match(r"\s*\d{4}-\d\d-\d\d", value):
        # Python takes any character for the T, and so would read the offset in 2024-03-31+02:00 as an hour.
        if value.strip()[10:11] not in ("+", "-"):
            with suppress(ValueError):
                return datetime.datetime.fromisoformat(value.strip())
        raise ValueError(f"'{value}' is not a date; write one such as 2024-03-31 or 2024-03-31T06:00:00")
    if isinstance(value, datetime.datetime):
        return value
    return datetime.datetime.combine(value, datetime.time()) if isinstance(value, datetime.date) else None


def is_date(text: str) -> bool:
    """Return whether a cell looks like a date or a month, and not like a number."""
    return bool(re.match(r"\d{4}-\d\d-\d\d", text)) or _split(text) is not None


def describes_dates(note: str) -> bool:
    """Return whether what stands for a column's unit is a pattern such as dd/mm/yyyy, or a zone such as UTC+2."""
    return bool(_PATTERN.search(note)) or _zone_in(note) is not None


class _Written(NamedTuple):
    parts: list[str]  # the three words or numbers of a date, or the two of a month, in the order written
    clock: datetime.timedelta
    zone: datetime.timezone | None


def _split(text: str) -> _Written | None:
    """Return the pieces of a date, or None if the text is not one."""
    found = _CLOCK.fullmatch(text)
    if not found or _QUANTITY.fullmatch(text.lower()) and text[-3:].lower() not in _MONTHS:
        return None
    date = re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", found[1].lower())
    is_month = bool(_NUMBERED_MONTH.fullmatch(date))
    parts = re.findall(r"\d+" if is_month else r"\d+|[^\W\d]+", date)
    is_month = is_month or (len(parts) == 2 and sum(part[:3] in _MONTHS for part in parts) == 1)
    hour = int(found[2] or 0)
    if (len(parts) != 3 and not is_month) or hour > 24:
        return None
    hour = hour % 12 + 12 * (found[5].lower() == "pm") if found[5] else hour
    clock = datetime.timedelta(hours=hour, minutes=int(found[3] or 0), seconds=float(found[4] or 0))
    return _Written(parts, clock, _zone(found[6]) if found[6] else None)


def _zone(text: str) -> datetime.timezone:
    found = re.search(r"([+-])(\d\d??):?(\d\d)?$", text)
    offset = datetime.timedelta(hours=int(found[2]), minutes=int(found[3] or 0)) if found else datetime.timedelta(0)
    return datetime.timezone(-offset if "-" in text else offset)


def _zone_in(note: str) -> datetime.timezone | None:
    found = re.search(rf"(?<![a-z])(?:UTC|GMT)(?![a-z]) ?(?:{_OFFSET})?", note, re.IGNORECASE)
    return _zone(found[0]) if found else None


class DateColumn:
    """Reads the dates of one column, so that one cell can show how to read another.

    `note` is the column's heading and unit, which may hold a pattern such as dd/mm/yyyy and a zone such as UTC+2.
    A year of two digits is the one nearest to `near`.
    """

    def __init__(self, cells: Sequence[str], note: str, near: datetime.datetime | None) -> None:
        self._near = near
        self._zone = _zone_in(note)
        written = [found.parts for text in set(cells) if not _ISO.match(text) and (found := _split(text))]
        numeric = [parts for parts in written if len(parts) == 3 and "".join(parts).isdecimal() and len(parts[0]) < 3]
        pattern = _PATTERN.search(note)
        self._stated = "".join(part[0] for part in pattern.groups()).lower() if pattern else ""
        proven = {order for parts in numeric for n, order in enumerate(("dmy", "mdy")) if int(parts[n]) > 12}
        self._proven = proven.pop() if len(proven) == 1 else ""
        self._short = [parts for parts in numeric if len(parts[2]) == 2]
        self._year_may_lead = self._reads_better_year_first()
        # Jan-20 could be a day, unless another month has the same number.
        months = {tuple(sorted(parts)) for parts in written if len(parts) == 2}
        self._months_have_years = len({number for number, _ in months}) < len(months)

    def read(self, text: str) -> datetime.datetime:
        """Return a cell's date, or the first day of its month. Raise ValueError if it is invalid or ambiguous."""
        date = read_date(text) if _ISO.match(text) else None
        if date is None:
            unreadable = ValueError(f"cannot read the date '{text}'; write it as year-month-day, such as 2024-03-31")
            if not (written := _split(text)):
                raise unreadable
            parts = written.parts
            order = self._order(text, parts)
            year = parts[order.index("y")]
            if len(year) != 4 and (len(year) != 2 or self._near is None):
                raise ValueError(f"'{text}' does not give the century; write the year with four digits")
            try:
                date = (self._date(parts, order) + written.clock).replace(tzinfo=written.zone)
            except (ValueError, OverflowError):
                raise unreadable from None
        return date if date.tzinfo else date.replace(tzinfo=self._zone)

    def _order(self, text: str, parts: list[str]) -> str:
        """Return the order of a cell's day, month and year, such as "dmy"."""
        first, second = parts[:2]
        cure = 'write year-month-day, or give the order, as in units = { time = "dd/mm/yyyy" }'
        if len(parts) == 2:
            if not self._months_have_years and not any(len(part) == 4 and part.isdecimal() for part in parts):
                raise ValueError(f"'{text}' could be a day or a month; write the year with four digits")
            return "ym" if len(first) == 4 and first.isdecimal() or second.isalpha() else "my"
        if len(first) == 4 and first.isdecimal():
            return "ymd"
        if first.isalpha():
            return "mdy"
        if sorted(self._stated) == ["d", "m", "y"]:
            return self._stated
        if second.isalpha():
            return "dmy"
        if len(parts[2]) == 2 and self._year_may_lead:
            raise ValueError(f"in '{text}' the year could come first or last; {cure}")
        if not self._proven and first != second and f"{first}.{second}" not in text:
            raise ValueError(f"in '{text}' either the day or the month could come first; {cure}")
        return self._proven or "dmy"

    def _date(self, parts: list[str], order: str) -> datetime.datetime:
        named = dict(zip(order, parts))
        year = int(named["y"])
        if len(named["y"]) == 2 and self._near:
            year = self._near.year + (year - self._near.year + 50) % 100 - 50
        month = named["m"]
        number = int(month) if month.isdecimal() else _MONTHS.index(month[:3].replace("jly", "jul")) + 1
        return datetime.datetime(year, number, int(named.get("d", 1)))

    def _reads_better_year_first(self) -> bool:
        """Return whether dates such as 14/04/07 lie nearer to the start and to each other with the year first."""
        near = self._near
        if not self._short or near is None or any(len(parts[0]) < 2 for parts in self._short):
            return False
        try:
            leading = [self._date(parts, "ymd") for parts in self._short]
            trailing = [self._date(parts, self._proven or "dmy") for parts in self._short]
        except ValueError:
            return False
        is_nearer = min(abs(date - near) for date in leading) < min(abs(date - near) for date in trailing)
        return is_nearer and max(leading) - min(leading) <= max(trailing) - min(trailing)
