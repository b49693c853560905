"""Sets single keys of a case before it is checked."""

import tomllib
from typing import Any

from parev.case import schema
from parev.case.context import dimension_of
from parev.case.input_file import InputFile, KeyPath, normalize
from parev.case.keys import entries_named, shared_name_warning
from parev.case.values import TENSOR_KEYS
from parev.case.well_schema import ScheduleFile
from parev.errors import CaseError
from parev.grid.block import AXES

_SYNONYMS = {"pressure": "head", "bhp": "head"}


def parse_setting(setting: str) -> tuple[str, Any]:
    """Split KEY=VALUE from the command line. A value that is not TOML is text, since shells eat quotes."""
    key, equals, text = setting.partition("=")
    if not equals or not key.strip():
        raise CaseError(f"--set {setting}: write KEY=VALUE, as in --set time.end=10")
    try:
        return key.strip(), tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        if text.lstrip()[:1] in ("[", "{"):
            raise CaseError(f"--set {setting}: the value is not valid TOML; quote the whole setting") from None
        return key.strip(), text.strip()


def override(input_file: InputFile, key: str, value: Any) -> None:
    """Set a dotted key in the unchecked tables, present or not; None removes it. List entries go by name or index."""
    if warning := shared_name_warning(input_file.tables, key):
        input_file.warnings.append(f"{input_file.name}: {warning}")
    node: Any = input_file.tables
    path: KeyPath = ()
    rest = key
    while True:
        step: str | int
        if isinstance(node, list):
            step, rest = _entry(node, rest, f"{input_file.name}: the override {key}")
        else:
            step, _, rest = rest.partition(".")
            step = step.strip().lower()
        path += (step,)
        if not rest:
            break
        if isinstance(node, dict):
            _open_table(input_file, node, str(step), rest)
        node = node[step]
        if not isinstance(node, dict | list):
            raise CaseError(f"{input_file.name}: the override {key}: '{step}' holds no keys; set it as a whole")
    input_file.overridden.append(path)
    if isinstance(node, dict):
        for same in {_SYNONYMS.get(str(step)), *(name for name in _SYNONYMS if step == "head"), step} & set(node):
            del node[same]
        node.update(normalize({step: value}, input_file.name))
    elif value is None:
        del node[step]
    else:
        node[step] = normalize([value], input_file.name)[0]


def _open_table(input_file: InputFile, node: dict[str, Any], key: str, rest: str) -> None:
    """Make `node[key]` ready for the keys in `rest`: create it if absent, and split an isotropic tensor by axis."""
    is_array = (
        key in schema.array_keys() if node is input_file.tables else key in ("schedule", "parameter", "observation")
    )
    names_a_file = key == "schedule" and rest.partition(".")[0] in ScheduleFile.model_fields
    current = node.setdefault(key, [] if is_array and not names_a_file else {})
    by_axis = isinstance(current, dict) and (not current or set(current) & set(TENSOR_KEYS))
    if key in ("permeability", "conductivity") and rest.partition(".")[0] in TENSOR_KEYS and not by_axis:
        # One axis of an isotropic field is being set: the others keep its value.
        node[key] = {axis: normalize(current, input_file.name) for axis in AXES[: dimension_of(input_file.tables)]}


def _entry(entries: list[Any], rest: str, place: str) -> tuple[int, str]:
    """Return the index of the entry that `rest` starts with, and what follows. The next free index adds an entry."""
    names = [entry.get("name") if isinstance(entry, dict) else None for entry in entries]
    if named := entries_named(entries, rest):
        return named[0], rest[len(entries[named[0]]["name"]) + 1 :]
    index, _, rest = rest.partition(".")
    if index.isdecimal() and len(index) < 10 and int(index) <= len(entries):
        if int(index) == len(entries):
            entries.append({})
        return int(index), rest
    known = "".join(f"{name}, " for name in list(dict.fromkeys(map(str, filter(None, names))))[:20])
    raise CaseError(
        f"{place}: there is no entry '{index}'; use {known}an index below {len(entries)}, or that to add one"
    )
