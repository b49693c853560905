"""Numbers and dates as spreadsheets write them. A column is read whole, so that one cell can settle another."""

import datetime
import re
from collections.abc import Sequence

from parev.formats.dates import read_date

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_GROUPED = r"[+-]?[1-9]\d{{0,2}}(?:\{0}\d{{3}})+"
_CLOCK = re.compile(r"(.*?)(?:[ T,]+(\d{1,2}):(\d\d)(?::(\d\d(?:\.\d+)?))?\s*([ap]m)?)?", re.IGNORECASE)


def _leading_number(text: str) -> tuple[str, str]:
    found = re.match(r"([+-]?[\d.,]*\d[.,]?(?:[eE][+-]?\d+)?)(.*)", re.sub(r"(?<=\d)[ '’](?=\d{3}\b)", "", text))
    return (found[1], found[2]) if found else ("", text)


def decimal_mark(cells: Sequence[str], delimiter: str) -> str | None:
    """The mark that a file's numbers prove, else the one that its delimiter implies, else None."""
    proven = set()
    for digits, _ in map(_leading_number, cells):
        marks = [character for character in digits if character in ".,"]
        if len(set(marks)) == 2:
            proven.add(marks[-1])
        elif len(marks) == 1 and not re.fullmatch(_GROUPED.format(marks[0]), digits):
            proven.add(marks[0])
    return proven.pop() if len(proven) == 1 else "." if delimiter == "," and not proven else None


def plain_number(text: str, mark: str | None, delimiter: str) -> str:
    """A cell's number with a decimal point and no grouping, followed by its unit if it has one."""
    digits, unit = _leading_number(text.replace("−", "-"))
    if mark is None:
        doubtful = ".," if delimiter == ";" else ","
        if any(digits.count(c) == 1 and re.fullmatch(_GROUPED.format(c), digits) for c in doubtful):
            raise ValueError(f"in '{text}' the mark could set off thousands or decimals; write the number without it")
        mark = "," if digits.count(",") == 1 and digits.rfind(",") > digits.rfind(".") or digits.count(".") > 1 else "."
    grouping = "," if mark == "." else "."
    if grouping in digits and not re.fullmatch(_GROUPED.format(grouping), digits.partition(mark)[0]):
        raise ValueError(f"cannot read the number '{text}'; write it with a decimal point and no grouping")
    return digits.replace(grouping, "").replace(mark, ".") + unit


def _date_parts(text: str) -> tuple[list[str], datetime.timedelta] | None:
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
    return bool(re.match(r"\d{4}-\d\d-\d\d", text)) or (
        _date_parts(text) is not None and not re.fullmatch(r"[+-]?\d{1,3}([., ]\d{3})+([.,]\d+)?", text)
    )


def day_comes_first(cells: Sequence[str]) -> bool | None:
    """Whether a column's dates prove that the day, or the month, comes first."""
    numeric = [found[0] for found in map(_date_parts, cells) if found and "".join(found[0]).isdecimal()]
    proven = {n == 0 for parts in numeric for n in (0, 1) if len(parts[0]) < 3 and int(parts[n]) > 12}
    return proven.pop() if len(proven) == 1 else None


def spreadsheet_date(text: str, day_first: bool | None) -> datetime.datetime:
    if re.match(r"\d{4}-\d\d-\d\d($|[T ]\d\d:[\d:.+Z-]*$)", text) and (iso := read_date(text)):
        return iso
    unreadable = ValueError(f"cannot read the date '{text}'; write it as year-month-day, such as 2024-03-31")
    if not (found := _date_parts(text)):
        raise unreadable
    (first, second, year), clock = found
    if len(first) == 4 and first.isdecimal():
        year, month, day = first, second, year
    elif first.isalpha():
        month, day = first, second
    elif second.isalpha() or day_first or first == second or (day_first is None and f"{first}.{second}" in text):
        day, month = first, second
    elif day_first is None:
        raise ValueError(f"in '{text}' either the day or the month could come first; write year-month-day")
    else:
        month, day = first, second
    if len(year) != 4:
        raise ValueError(f"'{text}' does not give the century; write the year with four digits")
    try:
        number = int(month) if month.isdecimal() else _MONTHS.index(month[:3].replace("jly", "jul")) + 1
        return datetime.datetime(int(year), number, int(day)) + clock
    except (ValueError, OverflowError):
        raise unreadable from None
