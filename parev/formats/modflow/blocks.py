"""The BEGIN ... END blocks of which every MODFLOW 6 input file is made, whatever its package or model."""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from parev.errors import CaseError
from parev.formats.eclipse.records import Location
from parev.formats.modflow.source import Folder, Line, Text, error_at, shown

_BEGIN_OR_END = re.compile(r"\n[ \t,]*(?:begin|end)(?![^\s,])[^\n]*", re.IGNORECASE)
_OPEN_CLOSE = re.compile(r"[\s,]*open/close\b", re.IGNORECASE)


class Option(Line):
    """The words that follow an option's name."""


@dataclass(eq=False)
class Block:
    """A block, with its BEGIN line and the text up to its END."""

    header: Line
    body: Text
    folder: Folder

    @property
    def name(self) -> str:
        """The block's name in upper case."""
        return self.header.key(1)

    @cached_property
    def external(self) -> Line | None:
        """The OPEN/CLOSE line, if another file holds the block's content."""
        if not _OPEN_CLOSE.match(self.body.content):
            return None
        first, *others = self.body.lines()
        if others:
            raise others[0].error("OPEN/CLOSE must be alone in its block; move this line into the file that it names")
        return first

    def text(self) -> Text:
        """Return the block's content, from another file if OPEN/CLOSE names one."""
        return self.folder.read_external(self.external) if self.external else self.body


def read_blocks(folder: Folder, path: Path) -> list[Block]:
    """Return the blocks of a file."""
    before, parts = folder.read_text(path).split(_BEGIN_OR_END)
    blocks = []
    for place in range(0, len(parts), 2):
        header, body = parts[place]
        if header.key() == "END":
            raise header.error("this END has no BEGIN; add the BEGIN line, or remove this one")
        name = header.word(1, "the block's name").upper()
        if place + 1 == len(parts):
            raise error_at(
                body.below(body.content.rstrip().count("\n")),
                f"the file ends inside the {name} block of line {header.location.line}; "
                f"copy it again if it was cut off, or add END {name}",
            )
        end = parts[place + 1][0]
        if (end.key(), end.key(1)) != ("END", name):
            raise end.error(f"the {name} block of line {header.location.line} is still open; end it with END {name}")
        blocks.append(Block(header, body, folder))
    for outside in (before, *(text for _, text in parts[1::2])):
        if line := next(outside.lines(), None):
            if "BEGIN".startswith(line.key()) and len(line.words) == 1:
                raise line.error("a BEGIN line is incomplete; copy the file again if it was cut off")
            folder.warnings.append(f"{line.location}: text outside a block is skipped, as MODFLOW skips it")
    return blocks


class Package:
    """An input file. `type` is like RIV, `location` is the line that names the file, and names are in upper case.

    `options` holds the last line of each option, and `option_lines` all of them with their names. In a simulation that
    has been read, `blocks` keep only their BEGIN lines.
    """

    def __init__(self, folder: Folder, type: str, name: str, path: Path, location: Location) -> None:
        self.folder = folder
        self.type = type
        self.name = name
        self.path = path
        self.location = location
        self.blocks = read_blocks(folder, path)
        self.option_lines = self.lines("OPTIONS")
        self.options = {line.key(): Option(line.words[1:], line.location) for line in self.option_lines}

    def error(self, message: str) -> CaseError:
        """Return an error about something that the file lacks, placed at its last block's end."""
        last = self.blocks[-1].body if self.blocks else Text("", Location(self.path, 0))
        return error_at(last.below(last.content.count("\n") + 1), message)

    def release(self) -> None:
        """Free the text of the blocks, once all of them have been read."""
        for block in self.blocks:
            block.body = Text("", block.body.location)

    def check_blocks(self, known: Collection[str]) -> None:
        """Raise an error for a block that this package does not have."""
        for block in self.blocks:
            if block.name not in known:
                raise block.header.error(f"{self.type} has no block {shown(block.name)}; use {', '.join(known)}")

    def find(self, name: str) -> Block | None:
        """Return a block that may be there once."""
        found = [block for block in self.blocks if block.name == name]
        if len(found) > 1:
            raise found[1].header.error(f"this is a second {name} block; merge the two")
        return found[0] if found else None

    def require(self, name: str) -> Block:
        """Return a block that must be there."""
        if block := self.find(name):
            return block
        raise self.error(f"the {name} block is missing; add it, or copy the file again if it was cut off")

    def lines(self, name: str) -> list[Line]:
        """Return the lines of a block, or none if it is not there."""
        block = self.find(name)
        return list(block.text().lines()) if block else []

    def dimensions(self, *required: str, **defaults: int) -> dict[str, int]:
        """Return the sizes in the DIMENSIONS block, by name."""
        block = self.require("DIMENSIONS")
        sizes = dict(defaults)
        for line in block.text().lines():
            name = line.choice(0, "the dimension", (*required, *defaults))
            sizes[name] = line.integer(1, name, least=0 if name in defaults or name.startswith("MAX") else 1)
        if missing := [name for name in required if name not in sizes]:
            raise block.header.error(f"{missing[0]} is missing; add it to this block")
        return sizes

    def number(self, option: str, default: float) -> float:
        """Return the number that an option gives."""
        return self.options[option].number(0, option) if option in self.options else default

    def auxiliary(self) -> list[str]:
        """Return the names of the auxiliary variables."""
        lines = [line for line in self.option_lines if line.key() in ("AUXILIARY", "AUX")]
        return [word.upper() for line in lines for word in line.words[1:]]

    def included(self, option: str) -> Iterator["Package"]:
        """Yield the files that options such as TS6 FILEIN name."""
        for line in self.option_lines:
            if line.key() == option:
                line.choice(1, f"the word after {option}", ("FILEIN",))
                yield Package(self.folder, option[:-1], option[:-1], self.folder.find(line, 2), line.location)

    def periods(self, count: int) -> Iterator[tuple[int, Block]]:
        """Yield the PERIOD blocks of the first `count` periods, numbered from 0."""
        last = 0
        for block in self.blocks:
            if block.name == "PERIOD":
                number = block.header.integer(2, "the period's number")
                if number <= last:
                    raise block.header.error(f"period {number} follows period {last}; put the blocks in rising order")
                last = number
                if number <= count:
                    yield number - 1, block
