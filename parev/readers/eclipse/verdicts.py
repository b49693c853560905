"""Sorts a deck's keywords into those that are taken, left and refused."""

import shlex

from parev.formats.eclipse import Keyword
from parev.formats.eclipse.catalogue import SECTIONS
from parev.readers.eclipse import catalogue
from parev.readers.eclipse.catalogue import Rule
from parev.readers.eclipse.deck_import import DeckImport
from parev.readers.eclipse.times import outside_actions

_NEED_ONE_LIQUID = {"fluid", "initial", "wells", "boundaries", "solutes"}
_UNLISTED = {*SECTIONS, "INCLUDE", "PATHS", "END", "ENDINC", "BOX", "ENDBOX", "TITLE", "METRIC", "FIELD"}
# The sections in which a part's keywords are applied. Those of wells belong in SCHEDULE.
_ONLY_IN = {
    "rock": ("GRID", "PROPS", "REGIONS"),
    "fluid": ("RUNSPEC", "PROPS", "REGIONS"),
    "initial": ("SOLUTION", "REGIONS"),
    "time": ("RUNSPEC", "SCHEDULE"),
}


def check_phases(job: DeckImport) -> None:
    """Refuse the parts that need the deck to hold just water or just oil, in one message, and drop them."""
    if job.has_one_liquid or not job.parts & (_NEED_ONE_LIQUID - {"boundaries", "solutes"}):
        return
    reason = (
        f"the deck holds {job.phases_in_words}, and parev models one phase, of water or oil. For a case over its"
        f" grid, rock and completions, run `parev init --from {shlex.quote(str(job.deck.path))} DIR`; or import it"
        ' with only some of take = ["grid", "rock", "completions", "time"]'
    )
    job.refuse(job.first(*job.phases, "RUNSPEC"), ", ".join(job.phases) or "RUNSPEC", reason)
    job.parts -= _NEED_ONE_LIQUID


def judge_keywords(job: DeckImport) -> None:
    """Give every keyword its verdict. The parts add refusals of single items when they read them."""
    deck = job.deck
    imported = job.imported
    used = set(deck.used)
    harmless = set(deck.harmless)
    refused = dict(deck.refused)
    in_local_grid = False
    for keyword in outside_actions(deck.keywords):
        name = keyword.name
        if keyword in refused:
            _apply(job, keyword, _grid_rule(job, keyword, refused[keyword]))
            in_local_grid |= name in ("CARFIN", "RADFIN", "RADFIN4", "REFINE")
        elif name in _UNLISTED or name == "ENDFIN" or in_local_grid:
            in_local_grid &= name != "ENDFIN" and name not in SECTIONS
        elif keyword.section == "SUMMARY":
            imported.harmless.append("the SUMMARY section")
        elif keyword in harmless or catalogue.is_harmless(name):
            imported.harmless.append(name)
        elif _is_of_other_phases(job, name):
            (imported.harmless if "fluid" in job.parts else imported.not_taken).append(name)
        elif part := _part_using(keyword, keyword in used):
            (imported.taken.setdefault(part, []) if part in job.parts else imported.not_taken).append(name)
        else:
            _apply(job, keyword, catalogue.rule(name, keyword.section))


def _part_using(keyword: Keyword, is_read_with_grid: bool) -> str | None:
    """Return the part that applies a keyword, or None if none does in its section."""
    part = catalogue.USED.get(keyword.name)
    if is_read_with_grid:
        return part or {"SOLUTION": "initial"}.get(keyword.section, "grid")
    return part if part and keyword.section in _ONLY_IN.get(part, ("SCHEDULE",)) else None


def _is_of_other_phases(job: DeckImport, name: str) -> bool:
    absent = [tables for phase, tables in catalogue.LIQUID_TABLES.items() if phase not in job.phases]
    return name in catalogue.OF_OTHER_PHASES or any(name in tables for tables in absent)


def _grid_rule(job: DeckImport, keyword: Keyword, reason: str) -> Rule:
    """Return the rule for a keyword that the grid's reader refused."""
    if keyword.name in ("LAB", "PVT-M"):
        return Rule(tuple(job.parts), reason)
    if keyword.section == "SCHEDULE":
        return Rule(catalogue.CHANGING_GRID.parts, reason)
    return Rule(({"PROPS": "rock", "REGIONS": "rock", "SOLUTION": "initial"}.get(keyword.section, "grid"),), reason)


def _apply(job: DeckImport, keyword: Keyword, rule: Rule) -> None:
    if job.parts.intersection(rule.parts):
        job.refuse(keyword, keyword.name, rule.reason, *rule.settled_by)
    else:
        job.imported.not_taken.append(keyword.name)
