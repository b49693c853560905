"""Printing that is safe against control characters, unencodable text and closed pipes."""

import os
import sys
from typing import TextIO


def printable(text: str) -> str:
    """Return the text with control characters escaped, so that user input cannot send commands to the terminal."""
    return "".join(c if c.isprintable() or c in "\n\xa0" else c.encode("unicode_escape").decode() for c in text)


def say(text: str, stream: TextIO | None = None) -> None:
    """Print a line to `stream`, or to standard output, and flush it. Every rank that calls this prints."""
    stream = stream or sys.stdout
    encoding = stream.encoding or "utf-8"
    try:
        print(printable(text).encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)
    except OSError:
        # The reader has gone. Discard further output, so that the run continues and the flush at exit succeeds.
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def warn(text: str) -> None:
    """Print a warning to standard error."""
    say(f"warning: {text}", sys.stderr)


def table(rows: list[list[str]]) -> str:
    """Format rows of equal length as indented text with left-aligned columns."""
    widths = [max(len(row[n]) for row in rows) for n in range(len(rows[0]))]
    return "\n".join("  " + "  ".join(cell.ljust(width) for cell, width in zip(row, widths)).rstrip() for row in rows)


def counted(count: int, noun: str) -> str:
    """Return a number with its noun, such as "1 cell" or "1,200 cells"."""
    return f"{count:,} {noun}{'s' * int(count != 1)}"
