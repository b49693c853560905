"""Writing the case as it was run, in a form that can be run again."""

import io
import os
import re
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from parev.case.case import Case
from parev.formats.text import find_file
from parev.output.files import write_whole, writing
from parev.output.folder import Folder
from parev.output.formats import format_version
from parev.terminal import printable
from parev.version import VERSION

_SHORT_LIST = re.compile(r"\[\n(?: +[-+.\de]+,\n){1,6} *\]")


def write_resolved_case(case: Case, folder: Folder, kept: Collection[Path], remark: str = "") -> None:
    """Write resolved-case.toml, with its paths relative to the results folder. Call it on one rank only.

    Arrays that were given from Python go into resolved-arrays.npz. The files in `kept` are the case's input, and
    stay as they are. `remark` is a line for the comment at the top.
    """
    if folder.changed_case not in kept:
        with writing(folder.changed_case):
            folder.changed_case.unlink(missing_ok=True)
    if folder.case in kept and not case.input.overridden:
        return
    heading = f"The case as parev {VERSION} ran it, with overrides and schedule files applied."
    heading += f" Format version {format_version(case)}.\n{printable(remark)}"
    if case.is_traced:
        heading += f"To repeat it, use parev trace --at {case.units.as_written(case.steady_time, 'time')}."
    write_case(case, folder.changed_case if folder.case in kept else folder.case, folder.arrays, heading)


def write_case(case: Case, path: Path, archive_path: Path, heading: str) -> None:
    """Write a case's tables under a comment, and the arrays among them into an archive in the same folder."""
    arrays: dict[str, Any] = {}

    def resolved(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            name = f"array_{len(arrays)}"
            arrays[name] = value
            return {"file": archive_path.name, "name": name}
        if isinstance(value, list):
            return [resolved(item) for item in value]
        if not isinstance(value, dict):
            return value
        table = {key: resolved(item) for key, item in value.items() if key != "array"}
        if "file" in value:
            table["file"] = os.path.relpath(
                find_file(case.input.folder, value["file"]).resolve(), path.parent.resolve()
            )
        return table | (resolved(np.asarray(value["array"])) if "array" in value else {})

    tables = _SHORT_LIST.sub(_on_one_line, tomli_w.dumps(resolved(case.input.tables)))
    if arrays:
        archive = io.BytesIO()
        np.savez(archive, **arrays)
        write_whole(archive_path, archive.getvalue())
    write_whole(path, "".join(f"# {line}\n" for line in heading.splitlines()) + tables)


def _on_one_line(numbers: re.Match[str]) -> str:
    return "[" + " ".join(numbers[0][1:-1].split()).removesuffix(",") + "]"
