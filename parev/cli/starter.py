"""`parev init --from`: writing a case that starts from another program's model."""

import os
import shlex
from dataclasses import replace
from pathlib import Path

from parev.case.case import Case
from parev.errors import CaseError
from parev.output.files import writing
from parev.readers import starting_case
from parev.readers.toml import parse
from parev.terminal import say


def write_starting_case(model: Path, folder: Path) -> None:
    """Write FOLDER/MODEL.toml. Raise CaseError if that case could not be read, or rather than replace another."""
    if model.is_dir():
        model = model.resolve()  # "." has no name
    path = folder / f"{model.stem}.toml"
    written = _path_from(folder, model)
    case = starting_case(model, written)
    # The folder may not exist yet, so the case is tried with the model's whole path.
    trial = parse(case, path)
    trial.tables["import"] = {
        key: str(model.absolute()) if value == written else value for key, value in trial.tables["import"].items()
    }
    Case(replace(trial, folder=Path.cwd()))
    with writing(path):
        if path.exists() and path.read_bytes() != case.encode():
            raise CaseError(f"{path}: exists and differs from the new case; move it, or name another folder")
        folder.mkdir(parents=True, exist_ok=True)
        path.write_bytes(case.encode())
    say(f"Wrote {path}. Next: parev check {shlex.quote(str(path))}")


def _path_from(folder: Path, model: Path) -> str:
    """Return the model's path from a folder: relative, unless they share only the root."""
    target = model.parent.resolve() / model.name
    start = folder.resolve()
    return os.path.relpath(target, start) if target.parts[:2] == start.parts[:2] else str(target)
