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
            names = [_child(entry, "name") for entry in node]
            named = [(len(name), n) for n, name in enumerate(names) if name and f"{rest}.".startswith(f"{name}.")]
            if named:
                length, n = max(named)
                step, after = str(n), rest[length + 1 :]
            inner = node[int(step)] if step.isdecimal() and int(step) < len(node) else None
        else:
            step = step.strip().lower()
            found = (_child(node, name) for name in (step, *_SYNONYMS.get(step, ())))
            inner = next((value for value in found if value is not None), None)
        if inner is None:
            break
        node, rest = inner, after
    return node, rest


def fields_at(tables: dict[str, Any], key: str) -> list[Field]:
    """Return the distinct fields that a key of the checked tables holds: one, a tensor's, or those along a line."""
    value, rest = find(tables, key)
    held = value.values() if isinstance(value, dict) else value if isinstance(value, list) else [value]
    return list(dict.fromkeys(held)) if not rest and all(isinstance(item, Field) for item in held) else []


def _child(node: Any, name: str) -> Any:
    if isinstance(node, Table):
        return getattr(node, name) if name in type(node).model_fields else None
    return node.get(name) if isinstance(node, dict) else None
