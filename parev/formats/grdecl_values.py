"""The values under one GRDECL keyword."""

import math
from pathlib import Path

import numpy as np

from parev.arrays import Array
from parev.errors import CaseError
from parev.formats.grdecl_tokens import Line

FORTRAN = str.maketrans("dD,−", "ee -")


def _numbers(line: Line) -> tuple[Array, Array | None]:
    """Return the values on a line, and their repeat counts if any has one. A count without a value gives NaN."""
    text = line.text.replace(",", ".").replace(";", " ") if ";" in line.text else line.text
    words = text.translate(FORTRAN).split()
    if "_" in text:
        raise ValueError
    if "*" not in text:
        return np.array(words, float), None
    runs = [word.rpartition("*") for word in words]
    if not all(count.isdecimal() and int(count) for count, star, _ in runs if star):
        raise ValueError
    return np.array([value or "nan" for _, _, value in runs], float), np.array([run[0] or 1 for run in runs], float)


def _first_bad_word(line: Line) -> tuple[int, str]:
    for n, text in enumerate(line.text.split("\n")):
        for word in text.split():
            try:
                _numbers(line._replace(text=word))
            except ValueError:
                return line.number + n, word[:40]
    return line.number, line.text.strip()[:40]


class Values:
    """Collects one keyword's values for a box of the grid, storing only those in the smaller box `kept`."""

    def __init__(self, path: Path, name: str, number: int, box: Array, kept: Array) -> None:
        self.path = path
        self.name = name
        self.number = number  # the line of the keyword
        self.shape = [int(n) for n in box[1] - box[0]]
        self.kept = kept
        self.count = 0.0
        self.error = ""
        self.has_commas = False
        self.wanted = np.empty(0, np.int64)  # the places in the file of the values that are kept
        self.values = np.empty(0)
        self._box = box

    def add(self, line: Line) -> None:
        """Take the values on a line. After a word that is not a number, ignore all further lines."""
        if self.error or not line.text.strip():
            return
        try:
            values, repeats = _numbers(line)
        except ValueError:
            number, word = _first_bad_word(line)
            self.error = f"{self.path}:{number}: {self.name}: '{word}' is not a number; correct it, or start it with --"
            return
        if not self.count:
            i, j, k = (np.arange(*ends) for ends in (self.kept - self._box[0]).T)
            self.wanted = ((k[:, None, None] * self.shape[1] + j[:, None]) * self.shape[0] + i).ravel()
            self.values = np.full(len(self.wanted), np.nan)
        self.has_commas |= "," in line.text
        ends = self.count + (np.arange(1, len(values) + 1) if repeats is None else np.cumsum(repeats))
        total = ends[-1] if len(ends) else self.count
        if total <= math.prod(self.shape):
            part = slice(*np.searchsorted(self.wanted, [int(self.count), int(total)]))
            self.values[part] = values[np.searchsorted(ends, self.wanted[part], side="right")]
        self.count = total

    def result(self) -> Array | CaseError:
        """Return the kept values, indexed [i, j, k], or the error if a value or their count is wrong."""
        needed = math.prod(self.shape)
        if not self.error and self.count != needed:
            cure = "check the grid's cells" + (", and write decimals with a point" if self.has_commas else "")
            sizes = " × ".join(map(str, self.shape))
            self.error = f"{self.path}:{self.number}: {self.name} has {self.count:.0f} values, but {sizes} cells need"
            self.error += f" {needed}; {cure}"
        return CaseError(self.error) if self.error else self.values.reshape(self.kept[1] - self.kept[0], order="F")
