"""Turns a deck and the files that it includes into keywords."""

import re
from collections.abc import Iterator
from pathlib import Path

from parev.errors import CaseError
from parev.formats.eclipse import catalogue
from parev.formats.eclipse.binary import binary_keywords, is_binary
from parev.formats.eclipse.catalogue import Layout
from parev.formats.eclipse.records import Keyword, Location, Record
from parev.formats.eclipse.scanner import Scanner, cut, is_numbers
from parev.formats.grdecl_tokens import Line
from parev.formats.includes import Includes
from parev.formats.numbers import Runs
from parev.formats.text import open_text

_NAME = re.compile(r"\s*([A-Za-z](?:[\w+]|-(?!-))*)(?=\s|/|--|$)")
_STARTS_DATA = re.compile(r"""\s*['"*.+\-\d]""")
_UNQUOTED_PATH = re.compile(r"""\s*([^\s'"]+?)/?(?=\s|$)""")
_PYEND = re.compile(r"\s*PYEND\b")

Data = Iterator[Runs]


def _name(text: str) -> tuple[str, str]:
    """Return the keyword that a line may start with, and the rest. Only a keyword's first eight letters count."""
    found = _NAME.match(text)
    if not found:
        return "", text
    name = found[1].upper()
    is_long = len(name) > 8 and name.isalpha() and catalogue.is_known(name[:8])
    return name[:8] if is_long else name, text[found.end() :]


def _is_data(rest: Line, layout: Layout) -> bool:
    """Return whether the rest of a keyword's own line is its data, and not a remark."""
    if layout is Layout.NOTHING or rest.is_dated or not (rest.text.strip() or rest.closed):
        return False
    if layout is Layout.ARRAY:
        return is_numbers(rest.text)
    if rest.closed:
        return bool(_STARTS_DATA.match(rest.text)) or not cut(0, rest.rest).text.strip()
    return is_numbers(rest.text) or rest.text.lstrip()[0] in "'\""


class Parser:
    """Reads a deck once. A file with no section keywords is taken as a GRID section."""

    def __init__(self, path: Path) -> None:
        self.files = [path]
        self.warnings: list[str] = []
        self._includes = Includes()
        self._section = "GRID"
        self._has_ended = False
        self._has_actnum = False

    def keywords(self) -> Iterator[tuple[Keyword, Data | None]]:
        """Yield each keyword in turn. An array comes with its numbers, to be read before the next keyword."""
        path = self.files[0]
        return binary_keywords(path, "GRID") if is_binary(path) else self._read((path,))

    def _read(self, chain: tuple[Path, ...]) -> Iterator[tuple[Keyword, Data | None]]:
        with open_text(chain[-1]) as file:
            scanner = Scanner(chain[-1], file)
            last = None
            while not self._has_ended and (found := scanner.line()):
                if found[1].lstrip().startswith("/"):
                    continue
                keyword = last = self._open(scanner, *found, last)
                self._has_actnum |= keyword.name == "ACTNUM"
                if catalogue.layout(keyword.name, keyword.section) is Layout.ARRAY or self._is_array(scanner, keyword):
                    pieces = scanner.pieces(keyword)
                    yield keyword, (scanner.numbers(keyword, *piece) for piece in pieces)  # noqa: B023
                    for _ in pieces:
                        pass
                    continue
                self._read_records(scanner, keyword)
                yield keyword, None
                self._has_ended = keyword.name == "END"
                if keyword.name == "ENDINC":
                    return
                if keyword.name == "PATHS":
                    self._includes.aliases |= {record.required(1): record.required(2) for record in keyword.records}
                if keyword.name == "INCLUDE":
                    keyword.records[0].check_length(1)
                    yield from self._read((*chain, self._included(keyword.records[0], chain)))
                if keyword.name in ("GDFILE", "IMPORT"):
                    yield from self._read_binary(keyword, chain)

    def _read_binary(self, keyword: Keyword, chain: tuple[Path, ...]) -> Iterator[tuple[Keyword, Data | None]]:
        record = keyword.records[0]
        has_no_suffix = keyword.name == "GDFILE" and not record.required(1).upper().endswith("GRID")
        path = self._included(record, chain, ".EGRID" * has_no_suffix)
        if not is_binary(path) or path.suffix.upper() == ".GRID":
            raise record.error(
                f"'{path.name}' is not read; export it as a binary EGRID or import file, or as GRDECL text"
            )
        for found, data in binary_keywords(path, keyword.section):
            # The deck's own ACTNUM overrules that of the grid file, wherever it stands.
            if not (keyword.name == "GDFILE" and found.name == "ACTNUM" and self._has_actnum):
                yield found, data

    def _open(self, scanner: Scanner, number: int, text: str, last: Keyword | None) -> Keyword:
        """Start the keyword on a line, and put back any data that follow it there."""
        name, rest = _name(text)
        location = Location(scanner.path, number)
        if not name:
            cure = f"check the slashes of {last.name} above it" if last else "put its keyword above it"
            raise CaseError(f"{location}: '{text.strip()[:40]}' is not a keyword; {cure}, or start it with --")
        if name in catalogue.SECTIONS:
            self._section = name
        line = cut(number, rest)
        layout = catalogue.layout(name, self._section)
        if _is_data(line, layout) or (name in ("TITLE", *catalogue.FILES) and _is_own_text(name, line)):
            scanner.put_back(number, rest)
        elif layout is Layout.NOTHING and line.text.split() and all(map(catalogue.is_known, line.text.split())):
            self.warnings.append(f"{location}: '{line.text.strip()}' after {name} is a remark; give it its own line")
        return Keyword(name, self._section, location)

    def _is_array(self, scanner: Scanner, keyword: Keyword) -> bool:
        """Return whether an unknown keyword seems to be a cell array, whose values are too many to keep as items."""
        if keyword.section not in ("GRID", "EDIT", "REGIONS") or catalogue.is_known(keyword.name):
            return False
        if found := scanner.line():
            scanner.put_back(*found)
        return found is not None and not cut(*found).closed and is_numbers(cut(*found).text)

    def _read_records(self, scanner: Scanner, keyword: Keyword) -> None:
        layout = catalogue.layout(keyword.name, keyword.section)
        if keyword.name == "TITLE":
            _read_title(scanner, keyword)
        elif keyword.name == "PYINPUT":
            scanner.skip_to(_PYEND, keyword.location, "PYINPUT has no PYEND; add one")
        elif layout is Layout.RECORD:
            keyword.records.append(_record(scanner, keyword))
        elif layout is Layout.LIST:
            while not self._list_lacks_slash(scanner, keyword) and (record := _record(scanner, keyword)).items:
                keyword.records.append(record)
        elif layout is Layout.OPEN:
            _read_open(scanner, keyword)

    def _list_lacks_slash(self, scanner: Scanner, keyword: Keyword) -> bool:
        """Return whether the next keyword comes where a list's closing slash should be, and warn if so."""
        if not (found := scanner.line()):
            return False
        scanner.put_back(*found)
        name = _lone_name(*found)
        if not catalogue.is_known(name) or (keyword.name in catalogue.EDITS and catalogue.is_cell_array(name)):
            return False
        self.warnings.append(f"{keyword.location}: {keyword.name} is taken to end at {name}; close it with a slash")
        return True

    def _included(self, record: Record, chain: tuple[Path, ...], suffix: str = "") -> Path:
        try:
            path = self._includes.find(record.required(1) + suffix, chain)
        except ValueError as error:
            raise record.error(str(error)) from None
        if path not in self.files:
            self.files.append(path)
        return path


def _is_own_text(name: str, rest: Line) -> bool:
    """Return whether a title, or a path without quotes, is on its keyword's line."""
    if name == "TITLE":
        return bool(rest.text.strip())
    return rest.closed and len(rest.text.split()) == 1 and rest.rest.rstrip().endswith("/")


def _lone_name(number: int, text: str) -> str:
    """Return the word on a line that holds just one, and no slash."""
    name, rest = _name(text)
    line = cut(number, rest)
    return "" if line.closed or line.text.strip() else name


def _read_title(scanner: Scanner, keyword: Keyword) -> None:
    """Read the next line, whatever it says, unless the title is missing."""
    if not (found := scanner.line()):
        return
    if following := scanner.line():
        scanner.put_back(*following)
    has_data = following is not None and not _name(following[1])[0]
    if catalogue.is_known(_lone_name(*found)) and (has_data or found[0] > keyword.location.line + 1):
        scanner.put_back(*found)
    else:
        keyword.records.append(Record("TITLE", Location(scanner.path, found[0]), [found[1].strip()]))


def _record(scanner: Scanner, keyword: Keyword) -> Record:
    """Read up to the next slash."""
    record = None
    while found := scanner.line():
        number, text = found
        if keyword.name in catalogue.FILES and not record and (path := _UNQUOTED_PATH.match(text)) and path[1] != "/":
            text = f"'{path[1]}'{text[path.end(1) :]}"
        line = cut(number, text, keyword.name in catalogue.FORMULAS)
        record = record or Record(keyword.name, Location(scanner.path, number))
        if not line.closed and _interrupts(keyword, _lone_name(number, text), text):
            raise keyword.error(f"a record is still open at line {number}; end it with a slash")
        record.extend(line.text)
        if line.closed:
            return record
    raise keyword.error("the file ends before the slash that closes it; add the slash, or restore the whole file")


def _interrupts(keyword: Keyword, name: str, text: str) -> bool:
    """Return whether a word that is alone on its line within a record is the next keyword, and not an item."""
    if keyword.name.startswith("RPT") or keyword.section == "SUMMARY":
        return name in catalogue.SECTIONS or name == "INCLUDE"
    if keyword.name in catalogue.EDITS and catalogue.is_cell_array(name):
        return False
    return catalogue.is_known(name) and not text[0].isspace() and name not in ("OIL", "WATER", "GAS", "FIELD", "ALL")


def _read_open(scanner: Scanner, keyword: Keyword) -> None:
    """Read records up to the next keyword."""
    while found := scanner.line():
        scanner.put_back(*found)
        name, rest = _name(found[1])
        if name and _ends_open(keyword, name, cut(found[0], rest)):
            return
        keyword.records.append(_record(scanner, keyword))


def _ends_open(keyword: Keyword, name: str, rest: Line) -> bool:
    """Return whether a line that starts with a word, where a record could start, is the next keyword."""
    if catalogue.is_known(keyword.name):
        return True  # tables start with numbers
    if keyword.section == "SUMMARY" and keyword.name[0] in "WG" and not keyword.records:
        return catalogue.is_known(name) and not rest.closed  # otherwise it is a well or a group
    if not rest.closed:
        return catalogue.is_known(name) or not rest.text.strip() or keyword.section == "SUMMARY"
    return catalogue.layout(name, keyword.section) in (Layout.RECORD, Layout.ARRAY)
