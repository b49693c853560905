"""Readers, which turn a model's files into the tables of a case.

A reader is a module of this package with a function `read(path: Path) -> InputFile`. It returns the tables that a
TOML case file would hold, and the file and line of each key. To add a format, write its module and list it below.

The reader of another program's model returns a case with only an [import]. Its module is then also an importer (see
`case.imports`), and has a function `starting_case(path, written) -> str` for `parev init --from`.
"""

from collections.abc import Mapping
from contextlib import suppress
from importlib import import_module
from os import PathLike
from pathlib import Path
from types import ModuleType
from typing import Any

from parev.case.case import Case
from parev.case.input_file import InputFile
from parev.errors import CaseError
from parev.formats.text import find_file

# The module that reads each suffix, given in lower case. It is imported only when a file needs it.
READERS = {
    ".toml": "parev.readers.toml",
    ".data": "parev.readers.eclipse",
    ".nam": "parev.readers.modflow",
}


def _reader_of(path: Path) -> ModuleType:
    """Return the reader for a path's suffix, or for a folder that holds a simulation. Any other path means TOML."""
    suffix = path.suffix.lower()
    with suppress(ValueError):
        suffix = find_file(path, "mfsim.nam").suffix.lower()
    return import_module(READERS.get(suffix, READERS[".toml"]))


def read_input(path: Path) -> InputFile:
    """Read a model's unchecked tables."""
    input_file: InputFile = _reader_of(path).read(path)
    return input_file


def starting_case(path: Path, written: str) -> str:
    """Return the text of a case that imports the model at `path`, which it names as `written`."""
    reader = _reader_of(path)
    if not hasattr(reader, "starting_case"):
        cure = "name an Eclipse deck, which ends in .DATA, or a MODFLOW 6 simulation's mfsim.nam"
        raise CaseError(f"{path}: this is not another program's model; {cure}")
    reader.read(path)  # refuses a path that names no model
    text: str = reader.starting_case(path, written)
    return text


def load_case(path: str | PathLike[str], overrides: Mapping[str, Any] | None = None) -> Case:
    """Read and check a case file, deck or simulation, after setting keys such as "well.PROD1.bhp". Not collective."""
    return Case(read_input(Path(path)), overrides)
