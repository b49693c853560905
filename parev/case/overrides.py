"""Sets single keys of a case before it is checked."""

import tomllib
from typing import Any

from parev.case.input_file import InputFile, KeyPath, normalize
from parev.case.values import TENSOR_KEYS
from parev.errors import CaseError
from parev.grid.block import AXES

_LISTS_OF_TABLES = ("block", "refine", "barrier", "boundary", "well", "probe", "schedule")
_SYNONYMS = {"pressure": "head", "bhp": "head"}


def parse_setting(setting: str) -> tuple[str, Any]:
    """KEY=VALUE from the command line. A value that is not TOML is text, since shells eat quotes."""
    key, equals, text = setting.partition("=")
    if not equals or not key.strip():
        raise CaseError(f"--set {setting}: write KEY=VALUE, as in --set time.end=10")
    try:
        return key.strip(), tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        if text.lstrip()[:1] in ("[", "{"):
            raise CaseError(f"--set {setting}: the value is not valid TOML; quote the whole setting") from None
        return key.strip(), text.strip()


def override(source: InputFile, key: str, value: Any) -> None:
    """Sets a key, present or not; None removes it. Entries of a list go by name or index."""
    node: Any = source.tables
    path: KeyPath = ()
    rest = key
    while True:
        step: str | int
        if isinstance(node, list):
            step, rest = _entry(node, rest, f"{source.name}: the override {key}")
        else:
            step, _, rest = rest.partition(".")
            step = step.strip().lower()
        path += (step,)
        if not rest:
            break
        if isinstance(node, dict):
            _open_table(source, node, str(step), rest)
        node = node[step]
        if not isinstance(node, dict | list):
            raise CaseError(f"{source.name}: the override {key}: '{step}' holds no keys; set it as a whole")
    source.overridden.append(path)
    if isinstance(node, dict):
        for same in {_SYNONYMS.get(str(step)), *(name for name in _SYNONYMS if step == "head"), step} & set(node):
            del node[same]
        node.update(normalize({step: value}, source.name))
    elif value is None:
        del node[step]
    else:
        node[step] = normalize([value], source.name)[0]


def _open_table(source: InputFile, node: dict[str, Any], key: str, rest: str) -> None:
    held = node.setdefault(key, [] if key in _LISTS_OF_TABLES and not rest.startswith("file") else {})
    by_axis = isinstance(held, dict) and (not held or set(held) & set(TENSOR_KEYS))
    if key in ("permeability", "conductivity") and rest.partition(".")[0] in TENSOR_KEYS and not by_axis:
        # One axis of an isotropic field is being set: the others keep its value.
        node[key] = {axis: normalize(held, source.name) for axis in AXES[: dimension_of(source.tables)]}


def _entry(entries: list[Any], rest: str, place: str) -> tuple[int, str]:
    names = [entry.get("name") if isinstance(entry, dict) else None for entry in entries]
    named = [
        (len(name), n) for n, name in enumerate(names) if isinstance(name, str) and f"{rest}.".startswith(f"{name}.")
    ]
    if named:
        length, n = max(named)
        return n, rest[length + 1 :]
    index, _, rest = rest.partition(".")
    if index.isdecimal() and len(index) < 10 and int(index) <= len(entries):
        if int(index) == len(entries):
            entries.append({})
        return int(index), rest
    known = "".join(f"{name}, " for name in names[:20] if name)
    raise CaseError(
        f"{place}: there is no entry '{index}'; use {known}an index below {len(entries)}, or that to add one"
    )


def dimension_of(tables: dict[str, Any]) -> int | None:
    """What most of the first block's corners and counts say."""
    try:
        lengths = [len(tables["block"][0].get(key, ())) for key in ("lower", "upper", "cells")]
    except (LookupError, TypeError, AttributeError):
        return None
    common = max(lengths, key=lengths.count)
    return common if 1 <= common <= 3 else None
