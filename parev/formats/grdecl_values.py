"""The values under one GRDECL keyword."""

import copy
import math
import re
from pathlib import Path

import numpy as np

from parev.arrays import Array
from parev.errors import CaseError
from parev.formats.grdecl_tokens import Line
from parev.formats.numbers import Runs, parse_numbers

FORTRAN = str.maketrans("dD,−", "ee -")
_MAX_REMARK = 200  # characters
_THOUSANDS = re.compile(r"(?<![\d.,])[1-9]\d{0,2}([.,])\d{3}(?![\d.,eEdD])")
_SPACED_COMMAS = re.compile(r"\d,\d+[ \t]+-?\d+,\d")
_YEAR = re.compile(r"\b(19|20)\d\d(\d{4,10})?\b(?![.*])")


class ShapeError(CaseError):
    """Data do not have one value for each cell of their grid."""


def _numbers(line: Line) -> Runs:
    """Return the values on a line. Where semicolons separate them, a comma is a decimal point."""
    text = line.text.replace(",", ".").replace(";", " ") if ";" in line.text else line.text
    return parse_numbers(text if text.isascii() else " ".join(text.translate(FORTRAN).split()))


def _first_bad_word(line: Line) -> tuple[int, str]:
    for n, text in enumerate(line.text.split("\n")):
        for word in text.split():
            try:
                _numbers(line._replace(text=word))
            except ValueError:
                return line.number + n, word[:40]
    return line.number, line.text.strip()[:40]


def _doubtful_number(text: str) -> str:
    """Return a number such as 1.234 if the other mark is the text's decimal one, and otherwise nothing."""
    plain = _THOUSANDS.sub("", text)
    decimal_marks = {mark for mark in ".," if re.search(rf"\d[{mark}]\d", plain)}
    return next((found[0] for found in _THOUSANDS.finditer(text) if decimal_marks - {found[1]}), "")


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
        self.has_doubtful_commas = False  # as in "1,5 2,5", which is read as four values
        self.wanted = np.empty(0, np.int64)  # the places in the file of the values that are kept
        self.values = np.empty(0)
        self.all_ones = True  # of all the values, and not only those kept
        self._box = box
        self._heading: Line | None = None
        self._below: Values | None = None  # the same values without the heading

    def add_heading(self, line: Line) -> None:
        """Take the rest of the keyword's own line. Only the count of all values tells if it is data or a remark."""
        if line.is_dated:
            return
        below = copy.copy(self)
        self.add(line)
        if len(line.text) <= _MAX_REMARK and not (line.closed and self.is_complete):
            self._heading = line
            self._below = below

    @property
    def is_complete(self) -> bool:
        """Whether there is exactly one valid value for each cell."""
        return not self.error and self.count == math.prod(self.shape)

    def without_remark(self) -> tuple["Values", str]:
        """Return the values, without the heading if that is a remark, and the remark if it might have been data."""
        if self._heading is None or self._below is None or self.is_complete:
            return self, ""
        if self._below.is_complete:
            return self._below, "" if self.error or _YEAR.search(self._heading.text) else self._heading.text.strip()
        is_text = self.error and not self.count and (self._below.count or self._below.error)
        return self._below if is_text else self, ""

    def add(self, line: Line) -> None:
        """Take the values on a line. After a word that is not a number, ignore all further lines."""
        if self._heading and self._below:
            self._below.add(line)
            if self._heading.closed:
                return
        if self.error or not line.text.strip():
            return
        try:
            values, repeats = _numbers(line)
        except ValueError:
            number, word = _first_bad_word(line)
            self.error = f"{self.path}:{number}: {self.name}: '{word}' is not a number; correct it, or start it with --"
            return
        if ";" in line.text and (doubtful := _doubtful_number(line.text)):
            problem = f"'{doubtful}' may have thousands or decimals, since both marks are in use"
            self.error = (
                f"{self.path}:{line.number}: {self.name}: {problem}; write decimals with a point, and no commas"
            )
            return
        if not self.count:
            self.wanted = self._places()
            self.values = np.full(len(self.wanted), np.nan)
        self.all_ones &= bool(((values == 1) | np.isnan(values)).all())
        self.has_commas |= "," in line.text
        if self.has_commas and "." not in line.text and ";" not in line.text:
            self.has_doubtful_commas |= bool(_SPACED_COMMAS.search(line.text))
        ends = self.count + (np.arange(1, len(values) + 1) if repeats is None else np.cumsum(repeats))
        total = ends[-1] if len(ends) else self.count
        if total <= math.prod(self.shape):
            part = slice(*np.searchsorted(self.wanted, [int(self.count), int(total)]))
            self.values[part] = values[np.searchsorted(ends, self.wanted[part], side="right")]
        self.count = total

    def _places(self) -> Array:
        i, j, k = (np.arange(*ends) for ends in (self.kept - self._box[0]).T)
        return ((k[:, None, None] * self.shape[1] + j[:, None]) * self.shape[0] + i).ravel()

    def result(self) -> Array | CaseError:
        """Return the kept values, indexed [i, j, k], or the error if a value or their count is wrong."""
        needed = math.prod(self.shape)
        if self.error:
            return CaseError(self.error)
        if self.count != needed:
            cure = "check the grid's cells" + (", and write decimals with a point" if self.has_commas else "")
            sizes = " × ".join(map(str, self.shape))
            found = f"{self.path}:{self.number}: {self.name} has {self.count:.0f} values"
            return ShapeError(f"{found}, but {sizes} cells need {needed}; {cure}")
        return self.values.reshape(self.kept[1] - self.kept[0], order="F")


class Samples(Values):
    """Collects a keyword's `count` values that are not one for each cell, storing only those at ascending places."""

    def __init__(self, path: Path, name: str, number: int, count: int, places: Array) -> None:
        super().__init__(path, name, number, np.array([(0, 0, 0), (count, 1, 1)]), np.zeros((2, 3), int))
        self._sampled = places

    def _places(self) -> Array:
        return self._sampled
