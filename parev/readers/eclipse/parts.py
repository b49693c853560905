"""Takes the parts of a deck, one after another."""

from collections.abc import Collection

from parev.errors import CaseError
from parev.formats.eclipse import Deck
from parev.readers.eclipse.deck_import import DeckImport
from parev.readers.eclipse.fluid import take_fluid
from parev.readers.eclipse.initial import take_initial
from parev.readers.eclipse.rock import take_grid, take_rock
from parev.readers.eclipse.times import take_time
from parev.readers.eclipse.verdicts import check_phases, judge_keywords
from parev.readers.eclipse.wells import take_wells

# "wells" are taken with their "completions". Aquifers are refused, and tracers change no pressure.
_TAKERS = {
    "grid": take_grid,
    "rock": take_rock,
    "fluid": take_fluid,
    "initial": take_initial,
    "completions": take_wells,
    "time": take_time,
}


def take_parts(deck: Deck, written: str, parts: Collection[str]) -> DeckImport:
    """Import some parts of a deck, whose path the case gives as `written`.

    What is not applied is among the result's refusals. Raise CaseError, with those too, if an item cannot be read.
    """
    if not deck.is_whole:
        raise CaseError(
            f'{deck.path}: has no RUNSPEC, so it is not a deck; for a grid, write [grid] file = "{written}"'
        )
    job = DeckImport(deck, written, parts)
    job.put(("units",), deck.units, job.first("METRIC", "FIELD", "RUNSPEC"))
    if job.title:
        job.put(("title",), job.title, job.first("TITLE"))
    check_phases(job)
    judge_keywords(job)
    problems = []
    for part, take in _TAKERS.items():
        try:
            if part in job.parts:
                take(job)
        except CaseError as error:
            problems.append(str(error))
    if problems:
        raise CaseError("\n".join(dict.fromkeys([*map(str, job.imported.refusals), *problems])))
    job.imported.warnings[:0] = deck.warnings
    return job
