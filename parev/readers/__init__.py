"""Readers, which turn a model's files into the tables of a case."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from parev.case.case import Case
from parev.case.input_file import InputFile


def load_case(path: str | PathLike[str], overrides: Mapping[str, Any] | None = None) -> Case:
    """Reads and checks a case file, after setting keys such as "well.PROD1.bhp". Not collective."""
    return Case(InputFile.from_file(Path(path)), overrides)
