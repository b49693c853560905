"""Cuts one file of a deck into lines, or into large pieces of an array's data."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

import numpy as np

from parev.errors import CaseError
from parev.formats.eclipse.records import Keyword, Location
from parev.formats.grdecl_tokens import Line
from parev.formats.numbers import Runs, parse_numbers

CHUNK = 1 << 18  # characters
_MARK = re.compile(r"""'[^']*'|"[^"]*"|--|/""")
_COMMENT = re.compile(r"--.*")
_SKIP = re.compile(r"\s*SKIP(100)?(\s|--|$)", re.IGNORECASE)
_ENDSKIP = re.compile(r"\s*ENDSKIP\b", re.IGNORECASE)
_LONE_STAR = re.compile(r"\*(?<![^\s,]\*)(?![^\s,])")


def cut(number: int, text: str, at_last_slash: bool = False) -> Line:
    """Cut a line at its comment, and at its first slash outside quotes. In formulas the last slash ends the record."""
    line = None
    for mark in _MARK.finditer(text):
        if mark[0] == "--":
            return line or Line(number, text[: mark.start()], False)
        if mark[0] == "/":
            line = Line(number, text[: mark.start()], True, text[mark.end() :])
            if not at_last_slash:
                break
    return line or Line(number, text, False)


def _numbers(text: str) -> Runs:
    if "n" in text or "N" in text:  # nan and inf
        raise ValueError
    runs = parse_numbers(_LONE_STAR.sub("1*", text) if "*" in text else text)
    if np.isinf(runs.values).any():
        raise ValueError
    return runs


def is_numbers(text: str) -> bool:
    """Return whether a text holds nothing but an array's data."""
    try:
        _numbers(text)
    except ValueError:
        return False
    return True


class Scanner:
    """A place in an open file. It holds about one chunk of the text at a time."""

    def __init__(self, path: Path, file: TextIO) -> None:
        self.path = path
        self._file = file
        self._text = ""
        self._start = 0
        self._number = 1  # of the line at _start
        self._carried = ""
        self._returned: list[tuple[int, str]] = []

    def _fill(self) -> bool:
        """Make sure that there is text to read, and return False at the end of the file.

        The text ends with a line, or between two values of a very long line.
        """
        while self._start >= len(self._text):
            text = self._carried + self._file.read(CHUNK)
            self._carried = ""
            if not text:
                return False
            tail = self._file.readline(CHUNK)
            text += tail
            if len(tail) == CHUNK and not tail.endswith("\n"):
                last = text[text.rfind("\n") + 1 :]
                if "/" in last or "--" in last or not (blank := max(map(last.rfind, " \t,")) + 1):
                    text += self._file.readline()
                else:
                    self._carried = last[blank:]
                    text = text[: len(text) - len(self._carried)]
            self._text = text.replace("\x1a", "").replace("\ufeff", "").replace("\xa0", " ")
            self._start = 0
        return True

    def raw_line(self) -> tuple[int, str] | None:
        """Return the next line as it is, with its number, or None at the end of the file."""
        if self._returned:
            return self._returned.pop()
        if not self._fill():
            return None
        end = self._text.find("\n", self._start) + 1 or len(self._text)
        found = (self._number, self._text[self._start : end])
        self._start = end
        self._number += found[1].endswith("\n")
        return found

    def line(self) -> tuple[int, str] | None:
        """Return the next line that is not blank, a comment, or between SKIP and ENDSKIP."""
        while found := self.raw_line():
            text = found[1].lstrip()
            if _SKIP.match(text):
                self.skip_to(_ENDSKIP, Location(self.path, found[0]), "SKIP has no ENDSKIP in its file; add one")
            elif text and not text.startswith("--") and not _ENDSKIP.match(text):
                return found
        return None

    def skip_to(self, end: re.Pattern[str], start: Location, problem: str) -> None:
        """Pass over all lines up to and including the first that matches."""
        while found := self.raw_line():
            if end.match(found[1]):
                return
        raise CaseError(f"{start}: {problem}")

    def put_back(self, number: int, text: str) -> None:
        """Make this the next line."""
        self._returned.append((number, text))

    def pieces(self, keyword: Keyword) -> Iterator[tuple[int, str]]:
        """Yield the text up to the next slash without comments, in large pieces, each with its first line's number."""
        while self._returned:
            line = cut(*self._returned.pop())
            yield line.number, line.text
            if line.closed:
                return
        while self._fill():
            slash = self._slash()
            text = self._text[self._start : len(self._text) if slash < 0 else slash]
            number = self._number
            self._start += len(text)
            self._number += text.count("\n")
            yield number, _COMMENT.sub("", text) if "--" in text else text
            if slash >= 0:
                self.raw_line()
                return
        raise keyword.error("the file ends before the slash that closes it; add the slash, or restore the whole file")

    def _slash(self) -> int:
        """Return the place of the next slash in the text that is not in a comment, or -1."""
        start = self._start
        while (slash := self._text.find("/", start)) >= 0:
            line_start = max(self._text.rfind("\n", start, slash), start)
            if self._text.find("--", line_start, slash) < 0:
                break
            start = self._text.find("\n", slash) + 1 or len(self._text)
        return slash

    def numbers(self, keyword: Keyword, number: int, text: str) -> Runs:
        """Return the numbers in one of the `pieces`."""
        try:
            return _numbers(text)
        except ValueError:
            bad = (
                (n, word) for n, line in enumerate(text.split("\n")) for word in line.split() if not is_numbers(word)
            )
            offset, word = next(bad, (0, text.strip()))
        cure = f"correct it, or end {keyword.name} with a slash before it" if word[0].isalpha() else "correct it"
        raise CaseError(f"{self.path}:{number + offset}: {keyword.name}: '{word[:40]}' is not a number; {cure}")
