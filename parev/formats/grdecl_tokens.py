"""A GRDECL file as a stream of keywords, runs of data and slashes, in bounded memory."""

import re
from collections.abc import Iterator
from typing import NamedTuple, TextIO

_BATCH = 1 << 18  # characters
_COMMENT = re.compile(r"--|#")
_QUOTED_OR_END = re.compile(r"""'[^']*'|"[^"]*"|--|#|/""")
_WORD = re.compile(r"\s*(?!(?:nan|inf|infinity)\b)([^\W\d_][\w+-]*)", re.IGNORECASE)
_DATE = re.compile(r"""[^'"/*]*?(?<![\w.+-])\d{1,4}([-./])(\d\d?|[A-Za-z]{3})\1\d{2,4}(?![\d.])""")


class Line(NamedTuple):
    """The text of one line up to its comment or slash, or of many lines that hold only data."""

    number: int
    text: str
    closed: bool  # whether a slash ended it
    rest: str = ""  # what followed the slash

    @property
    def is_dated(self) -> bool:
        """Whether the text is a remark with a date in it, whose slashes end nothing."""
        is_cut_date = self.closed and self.text[-1:].isdigit()
        return bool(_DATE.match((self.text + "/" + self.rest if is_cut_date else self.text)[:200]))

    def word(self) -> tuple[str, "Line"]:
        """Return the keyword that the line starts with, if any, and the line without it."""
        found = _WORD.match(self.text)
        return (found[1].upper(), self._replace(text=self.text[found.end() :])) if found else ("", self)


def split_line(number: int, text: str) -> Line:
    """Cut a line at its first slash or comment outside quotes."""
    for mark in _QUOTED_OR_END.finditer(text):
        if mark[0] == "/":
            return Line(number, text[: mark.start()], True, text[mark.end() :])
        if mark[0] in ("--", "#"):
            return Line(number, text[: mark.start()], False)
    return Line(number, text, False)


def lines(file: TextIO) -> Iterator[Line]:
    """Yield a file's lines without comments. Consecutive lines that hold only data are joined."""
    batch: list[str] = []
    size = 0
    first = 0
    for number, text in _bounded_lines(file):
        if "/" in text or "--" in text or "#" in text or text.lstrip()[:1].isalpha():
            if batch:
                yield Line(first, "".join(batch), False)
                batch = []
                size = 0
            line = split_line(number, text)
            if line.closed or line.text.strip():
                yield line
        elif batch or text.strip():
            first = first if batch else number
            size += len(text)
            batch.append(text)
            if size > _BATCH:
                yield Line(first, "".join(batch), False)
                batch = []
                size = 0
    if batch:
        yield Line(first, "".join(batch), False)


def _bounded_lines(file: TextIO) -> Iterator[tuple[int, str]]:
    """Yield lines with their numbers. A very long one comes in parts, cut between values."""
    number = 1
    carried = ""
    while text := file.readline(_BATCH):
        whole = text.endswith("\n") or len(text) < _BATCH
        text = carried + text
        carried = ""
        if not whole and (_COMMENT.search(text) or "/" in text):
            while (skipped := file.readline(_BATCH)) and not skipped.endswith("\n"):
                pass
            whole = True
        elif not whole and (cut := max(map(text.rfind, " \t;")) + 1 or text.rfind(",") + 1):
            carried = text[cut:]
            text = text[:cut]
        yield number, text.replace("\x1a", "").replace("\ufeff", "")
        number += whole
    if carried:
        yield number, carried
