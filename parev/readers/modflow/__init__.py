"""Imports a MODFLOW 6 simulation. `formats.modflow` reads its files, and this package makes keys of them."""

from collections.abc import Collection
from pathlib import Path

from parev.case.imported import Imported
from parev.case.input_file import InputFile
from parev.errors import CaseError
from parev.formats.modflow import open_simulation
from parev.formats.text import find_file
from parev.readers.modflow.parts import take_parts
from parev.readers.modflow.starter import starting_case

__all__ = ["import_model", "read", "starting_case"]


def read(path: Path) -> InputFile:
    """Return the case that only imports a simulation, which `path` names by its mfsim.nam or by its folder."""
    if not path.exists():
        raise CaseError(f"{path}: there is no such file; check the path")
    named = path.resolve() if path.is_dir() else path  # "." has no name
    return InputFile(str(path), named.absolute().parent, {"import": {"modflow": named.name}}, named)


def import_model(folder: Path, written: str, parts: Collection[str]) -> Imported:
    """Return some parts of the simulation that `written` names from `folder`, with a verdict on all that it holds."""
    if (folder / written).expanduser().is_dir():
        written = f"{written.rstrip('/')}/mfsim.nam"
    path = find_file(folder, written)
    for_messages = path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path
    return take_parts(open_simulation(for_messages), written, parts).imported
