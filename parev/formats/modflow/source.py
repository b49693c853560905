"""The text of a simulation's files, without comments, and its words and numbers."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from parev.errors import CaseError
from parev.formats.eclipse.records import Location
from parev.formats.numbers import Runs, parse_numbers
from parev.formats.text import find_file, open_binary, open_text

NO_DATA = 3e30  # MODFLOW's mark for a missing value

_WORD = re.compile(r""""([^"]*)"|'([^']*)'|([^\s,]+)""")
_MAY_BE_COMMENT = re.compile(r"[#!/][^\n]*")
_UNTIL_COMMENT = re.compile(r"""(?:[\s,]+|"[^"]*"|'[^']*'|(?!#|!|//)[^\s,]+)*""")
_BARE_EXPONENT = re.compile(r"(?<=[\d.])(?=[+-]\d)")


def error_at(location: Location, message: str) -> CaseError:
    """Return an error that starts with the file and the line."""
    return CaseError(f"{location}: {message}")


def shown(word: str) -> str:
    """Return a word in quotes, short and printable enough for a message."""
    return repr(word if len(word) <= 40 else word[:37] + "...")


def fortran_numbers(text: str, with_nan: bool = False) -> Runs:
    """Return the numbers of a text, which may be written as 1.5D3, 1.5+3 or 3*1.5, or raise ValueError."""
    try:
        runs = parse_numbers(text)
    except ValueError:
        runs = parse_numbers(_BARE_EXPONENT.sub("e", text))
    if np.isinf(runs.values).any() or (not with_nan and np.isnan(runs.values).any()):
        raise ValueError
    return runs


def as_number(word: str) -> float | None:
    """Return the number that a word is, or None."""
    try:
        runs = fortran_numbers(word)
    except ValueError:
        return None
    return float(runs.values[0]) if runs.repeats is None and runs.size == 1 else None


class Line(NamedTuple):
    """The words of a line, without their quotes."""

    words: list[str]
    location: Location

    def error(self, message: str) -> CaseError:
        """Return an error at this line."""
        return error_at(self.location, message)

    def key(self, place: int = 0) -> str:
        """Return a word in upper case, or nothing if the line is shorter."""
        return self.words[place].upper() if place < len(self.words) else ""

    def word(self, place: int, what: str) -> str:
        """Return a word that must be there."""
        if place >= len(self.words):
            raise self.error(f"{what} is missing; add it to this line")
        return self.words[place]

    def number(self, place: int, what: str) -> float:
        """Return a word that must be a number."""
        value = as_number(self.word(place, what))
        if value is None:
            raise self.error(f"{what} is {shown(self.words[place])}; give a number")
        return value

    def integer(self, place: int, what: str, least: int = 1) -> int:
        """Return a word that must be a whole number of at least `least`."""
        value = self.number(place, what)
        if value != int(value) or not least <= value < 2**31:
            raise self.error(f"{what} is {self.words[place]}; give a whole number from {least} to {2**31 - 1}")
        return int(value)

    def choice(self, place: int, what: str, known: tuple[str, ...]) -> str:
        """Return in upper case a word that must be one of a few."""
        if self.word(place, what).upper() not in known:
            raise self.error(f"{what} is {shown(self.words[place])}; use one of {', '.join(known)}")
        return self.key(place)


class Text(NamedTuple):
    """A part of a file. It starts with the line end of the line before it, which is at `location`."""

    content: str
    location: Location

    def below(self, count: int) -> Location:
        """Return the location that comes after this many line ends."""
        return Location(self.location.file, self.location.line + count)

    def lines(self) -> Iterator[Line]:
        """Yield the lines that have words."""
        for count, line in enumerate(self.content.split("\n")):
            if words := _words(line):
                yield Line(words, self.below(count))

    def split(self, heading: re.Pattern[str]) -> tuple["Text", list[tuple[Line, "Text"]]]:
        """Return the text before the first heading, and each heading with the text under it.

        The pattern must match a whole line, with the line end before it.
        """
        found = list(heading.finditer(self.content))
        starts = [match.start() for match in found] + [len(self.content)]
        parts = []
        count = 0
        position = 0
        for match, stop in zip(found, starts[1:]):
            count += self.content.count("\n", position, match.end())
            position = match.end()
            location = self.below(count)
            parts.append((Line(_words(match[0]), location), Text(self.content[position:stop], location)))
        return Text(self.content[: starts[0]], self.location), parts


def _words(line: str) -> list[str]:
    return ["".join(groups) for groups in _WORD.findall(line)]


def _without_comment(match: re.Match[str]) -> str:
    """Return what stays of the rest of a line. A comment starts a word, and is not in quotes."""
    start = match.string.rfind("\n", 0, match.start()) + 1
    kept = _UNTIL_COMMENT.match(match.string, start, match.end())
    assert kept
    return match.string[match.start() : kept.end()]


class Folder:
    """The folder of mfsim.nam, from which all paths start. It records the files read, and warnings about them."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.files: dict[Path, None] = {}
        self.warnings: list[str] = []

    def find(self, line: Line, place: int) -> Path:
        """Return the file that a word of a line names."""
        try:
            return find_file(self.path, line.word(place, "the file's name"))
        except ValueError as error:
            raise line.error(str(error).replace("the file that names it", "mfsim.nam")) from None

    def read_text(self, path: Path) -> Text:
        """Return a file's text without its comments."""
        self.files[path] = None
        with open_text(path) as file:
            content = "\n" + file.read().rstrip("\x1a") + "\n"
        # Most files have a comment only at the top, and a pattern is slow to pass over the rest.
        last_mark = max(content.rfind(mark) for mark in "#!/")
        if last_mark >= 0:
            stop = content.index("\n", last_mark)
            content = _MAY_BE_COMMENT.sub(_without_comment, content[:stop]) + content[stop:]
        return Text(content, Location(path, 0))

    def read_external(self, line: Line) -> Text:
        """Return the text of the file that an OPEN/CLOSE line names."""
        path = self.find(line, 1)
        try:
            return self.read_text(path)
        except CaseError as error:
            raise line.error(f"{error}, or add (BINARY) to this line if it is binary") from None

    def read_bytes(self, path: Path) -> bytes:
        """Return a binary file's content."""
        self.files[path] = None
        with open_binary(path) as file:
            return file.read()
