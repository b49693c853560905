"""The rules that join solutes to the other tables of a case."""

from collections.abc import Iterator
from typing import Any

from parev.case.input_errors import InputErrors
from parev.case.input_file import KeyPath
from parev.case.stress_schema import SOLUTE_SITE_KEYS
from parev.formats.spelling import unknown_key


def check_solutes(tables: dict[str, Any], errors: InputErrors) -> None:
    """Add an error for each name that no solute has, and a warning for each solute that is nowhere."""
    solutes = tables.get("solute") or []
    if None in solutes:
        return
    names = [solute.key for solute in solutes]
    mentioned = set()
    for path, name in _mentions(tables):
        mentioned.add(name)
        if not names:
            errors.add(path, f'there is no such solute; add a [[solute]] with name = "{name}"')
        elif name not in names:
            errors.add(path, unknown_key(name, names).replace("unknown key", "unknown solute", 1))
    for n, solute in enumerate(solutes):
        if solute.key in names[:n]:
            errors.add(("solute", n, "name"), f"another solute is named '{solute.name}'; give each its own name")
        elif solute.key not in mentioned and not (solute.initial and solute.initial.factor):
            cure = f"give it an initial value, or give a well or a boundary concentration = {{ {solute.name} = 1 }}"
            errors.warn(("solute", n), f"is 0 everywhere, and nothing brings it in; {cure}")


def _mentions(tables: dict[str, Any]) -> Iterator[tuple[KeyPath, str]]:
    """Yield each solute's name that another table gives, with its path."""
    for key, value in tables.items():
        entries = [((key, n), entry) for n, entry in enumerate(value)] if isinstance(value, list) else [((key,), value)]
        for path, entry in entries:
            if key in SOLUTE_SITE_KEYS:
                yield from [((*path, "solute"), entry.solute)] if entry else []
                continue
            changes = [((*path, "schedule", n), change) for n, change in enumerate(getattr(entry, "schedule", []))]
            for place, table in [(path, entry), *changes]:
                for word in ("concentration", "fixed_concentration"):
                    yield from (((*place, word, name), name) for name in getattr(table, word, {}))
