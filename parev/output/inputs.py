"""Keeps a run from deleting or replacing the files that its case reads. Nothing here is collective."""

import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from parev.case.case import Case
from parev.errors import CaseError
from parev.formats.eclipse import open_deck
from parev.formats.text import find_file
from parev.output.folder import TABLES, Folder

_CURE = "move or rename it, or choose another folder with -o. Nothing was deleted"
_TABLE_HEADING = re.compile(rb"time \[.*(control|probe|stored|newton_iterations)|from,to,rate \[")


def check_inputs_are_safe(case: Case, folder: Folder) -> None:
    """Raise CaseError if a run into this folder would destroy a file of the case, or a table that no run wrote."""
    can_keep = [folder.case, folder.changed_case]
    if not any(isinstance(value, np.ndarray) for _, value in _leaves(case.input.tables)):
        can_keep.append(folder.arrays)
    for path in inputs_among_results(case, folder):
        if path not in can_keep:
            raise CaseError(f"{path}: the case reads this file, and the results would replace it; {_CURE}")
    for path in () if folder.holds_run() else map(folder.table, TABLES):
        with suppress(OSError), path.open("rb") as file:
            if (heading := file.readline(1000)) and not _TABLE_HEADING.search(heading):
                raise CaseError(f"{path}: a table of results would replace this file, but no run wrote it; {_CURE}")


def inputs_among_results(case: Case, folder: Folder) -> list[Path]:
    """Return the folder's files that have the names of results, and that the case reads."""
    return inputs_among(case, folder.run_files())


def inputs_among(case: Case, paths: list[Path]) -> list[Path]:
    """Return those of some files that the case reads under any path."""
    inputs = {_identity(path) for path in _input_paths(case)} - {None}
    return [path for path in paths if _identity(path) in inputs]


def _input_paths(case: Case) -> list[Path]:
    return ([case.input.folder / case.input.path.name] if case.input.path else []) + data_paths(case)


def data_paths(case: Case) -> list[Path]:
    """Return the files that a case names, and those that they include."""
    paths = list(set(case.input.merged_files))
    for name in {value for key, value in _leaves(case.input.tables) if key == "file"}:
        with suppress(ValueError):  # a file that is gone is reported when it is read
            paths.append(find_file(case.input.folder, name))
    if case.simulation:
        paths += case.simulation.files
    elif grid_file := case.input.tables.get("grid", {}).get("file"):
        with suppress(ValueError):
            paths += open_deck(find_file(case.input.folder, grid_file)).files
    return paths


def _leaves(value: Any, key: str = "") -> list[tuple[str, Any]]:
    """Return the values in nested tables and lists, each with its innermost key. Given arrays stay whole."""
    if key == "array":
        return [(key, np.asarray(value))]
    if isinstance(value, dict):
        return [leaf for name, item in value.items() for leaf in _leaves(item, name)]
    if isinstance(value, list):
        return [leaf for item in value for leaf in _leaves(item, key)]
    return [(key, value)]


def _identity(path: Path) -> tuple[int, int] | None:
    with suppress(OSError):
        status = path.stat()
        return status.st_dev, status.st_ino
    return None
