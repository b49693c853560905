"""Finds what a dotted key names, in the tables as they were written or as they were checked."""

from typing import Any

from parev.case.field import Field
from parev.case.table import Table

_SYNONYMS = {"head": ("pressure", "bhp"), "pressure": ("head",), "bhp": ("head",)}


def find(tables: dict[str, Any], key: str) -> tuple[Any, str]:
    """Return the innermost value on the way to a key, and the rest of the key from there.

    As in --set, an entry of a list goes by its name or its index.
    """
    node: Any = tables
    rest = key.strip()
    while rest:
        step, _, after = rest.partition(".")
        if isinstance(node, list):
            if named := entries_named(node, rest):
                step, after = str(named[0]), rest[len(_child(node[named[0]], "name")) + 1 :]
            inner = node[int(step)] if step.isdecimal() and int(step) < len(node) else None
        else:
            step = step.strip().lower()
            found = (_child(node, name) for name in (step, *_SYNONYMS.get(step, ())))
            inner = next((value for value in found if value is not None), None)
        if inner is None:
            break
        node, rest = inner, after
    return node, rest


def entries_named(entries: list[Any], rest: str) -> list[int]:
    """Return the places of the entries with the longest name that the rest of a key starts with."""
    names = [_child(entry, "name") for entry in entries]
    fitting = [name for name in names if name and isinstance(name, str) and f"{rest}.".startswith(f"{name}.")]
    longest = max(fitting, key=len, default=None)
    return [n for n, name in enumerate(names) if name == longest] if fitting else []


def shared_name_warning(tables: dict[str, Any], key: str) -> str:
    """Return a warning if a key names several entries of a table, as MODFLOW's packages of one type are, or ""."""
    table, _, rest = key.strip().partition(".")
    entries = tables.get(table.strip().lower())
    if not isinstance(entries, list) or len(named := entries_named(entries, rest)) < 2:
        return ""
    name = _child(entries[named[0]], "name")
    keys = ", ".join(f"{table}.{n}{rest[len(name) :]}" for n in named[:10])
    return f"{key} is only the first of {len(named)} entries called {name}; to reach each, write {keys}"


def fields_at(tables: dict[str, Any], key: str) -> list[Field]:
    """Return the distinct fields that a key of the checked tables holds: one, a tensor's, or those along a line."""
    value, rest = find(tables, key)
    held = value.values() if isinstance(value, dict) else value if isinstance(value, list) else [value]
    return list(dict.fromkeys(held)) if not rest and all(isinstance(item, Field) for item in held) else []


def _child(node: Any, name: str) -> Any:
    if isinstance(node, Table):
        return getattr(node, name) if name in type(node).model_fields else None
    return node.get(name) if isinstance(node, dict) else None
