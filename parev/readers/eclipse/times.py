"""The part "time": the report steps of TSTEP, DATES and TIME, in days from START."""

import datetime
from collections.abc import Iterator
from itertools import pairwise

from parev.formats.eclipse import Keyword, Record
from parev.readers.eclipse.deck_import import DeckImport

STEP_KEYWORDS = ("TSTEP", "DATES", "TIME")
_MONTH_NAMES = "JAN FEB MAR APR MAY JUN JUL AUG SEP OCT NOV DEC"
_MONTHS = {name: n for n, name in enumerate(_MONTH_NAMES.split(), 1)}
_MONTHS |= {"MAI": 5, "JLY": 7, "OKT": 10, "DES": 12, "DEZ": 12}
_DEFAULT_START = datetime.datetime(1983, 1, 1)


def take_time(job: DeckImport) -> None:
    """Make each report step one step of backward Euler, with the fields stored at its end."""
    if start := job.last("START"):
        date = start_date(job)
        job.put(("time", "start"), date if date.time() != datetime.time() else date.date(), start)
    steps = [(time, keyword) for time, keyword in timeline(job) if keyword.name in STEP_KEYWORDS]
    if not steps:
        return
    times = [time for time, _ in steps]
    first = steps[0][1]
    job.put(("time", "end"), times[-1], steps[-1][1])
    # Steps end on every output time, so with the longest as the step, each report step is taken whole.
    job.put(("time", "step"), _tidy(max(later - earlier for earlier, later in pairwise([0.0, *times]))), first)
    job.put(("time", "scheme"), "backward-euler", first)
    job.put(("output", "times"), times, first)
    job.put(("output", "table_times"), list(times), first)  # keeps the steps if the case stores fewer fields


def start_date(job: DeckImport) -> datetime.datetime:
    """Return the date of time 0."""
    start = job.last("START")
    return _date(start.records[0], _DEFAULT_START) if start and start.records else _DEFAULT_START


def timeline(job: DeckImport) -> Iterator[tuple[float, Keyword]]:
    """Yield each keyword of SCHEDULE with the time from which it holds.

    A keyword that advances the time comes once for each report step, with the time at the step's end. The keywords
    within an action are left out.
    """
    start = start_date(job)
    now = 0.0
    for keyword in outside_actions(job.deck.keywords):
        if keyword.section != "SCHEDULE":
            continue
        if keyword.name not in STEP_KEYWORDS:
            yield now, keyword
        else:
            for record, time in _report_times(keyword, now, start):
                if time < now:
                    raise record.error(f"goes back from day {now:g} to day {time:g}; correct it")
                if time > now:
                    now = time
                    yield now, keyword


def outside_actions(keywords: list[Keyword]) -> Iterator[Keyword]:
    """Yield the keywords but for those within an action, which hold only if its condition is met."""
    in_action = False
    for keyword in keywords:
        if not in_action:
            yield keyword
        if keyword.name.startswith("ACTION") or keyword.name in ("DELAYACT", "ENDACTIO"):
            in_action = keyword.name != "ENDACTIO"


def _report_times(keyword: Keyword, now: float, start: datetime.datetime) -> Iterator[tuple[Record, float]]:
    for record in keyword.records:
        if keyword.name == "DATES":
            yield record, (_date(record) - start) / datetime.timedelta(days=1)
            continue
        for n in range(1, len(record.items) + 1):
            now = _tidy(now + record.required_number(n)) if keyword.name == "TSTEP" else record.required_number(n)
            yield record, now


def _date(record: Record, default: datetime.datetime | None = None) -> datetime.datetime:
    if default and all(item is None for item in record.items):
        return default
    month = record.required(2).upper()
    try:
        date = datetime.datetime(
            int(record.required_number(3)), _MONTHS.get(month[:3]) or int(month), int(record.required_number(1))
        )
        hours, minutes, seconds = map(float, [*record.text(4, "0").split(":"), "0", "0"][:3])
        return date + datetime.timedelta(hours=hours, minutes=minutes, seconds=seconds)
    except (ValueError, OverflowError):
        raise record.error("this is not a date; write one such as 31 MAR 2024, or 31 MAR 2024 12:00:00") from None


def _tidy(days: float) -> float:
    """Drop the rounding error of a sum, so that ten steps of 0.1 end on 1."""
    return float(f"{days:.14g}")
