"""Imports an Eclipse deck. `formats.eclipse` reads its syntax and its grid, and this package makes keys of the rest."""

from collections.abc import Collection
from pathlib import Path

from parev.case.imported import Imported
from parev.case.input_file import InputFile
from parev.errors import CaseError
from parev.formats.eclipse import open_deck
from parev.formats.text import find_file
from parev.readers.eclipse.parts import take_parts
from parev.readers.eclipse.starter import starting_case

__all__ = ["import_model", "read", "starting_case"]


def read(path: Path) -> InputFile:
    """Return the case that only imports a deck."""
    if not path.is_file():
        raise CaseError(f"{path}: there is no such file; check the path")
    return InputFile(str(path), path.absolute().parent, {"import": {"eclipse": path.name}}, path)


def import_model(folder: Path, written: str, parts: Collection[str]) -> Imported:
    """Return some parts of the deck that `written` names from `folder`, with a verdict on each of its keywords."""
    path = find_file(folder, written)
    for_messages = path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path
    return take_parts(open_deck(for_messages), written, parts).imported
