"""Reads GRDECL keyword text, or bare numbers, keeping only a window of the grid."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from parev.arrays import Array
from parev.errors import CaseError
from parev.formats.eclipse.cell_arrays import FROM_TOP_LAYER
from parev.formats.grdecl_decks import check_is_box
from parev.formats.grdecl_tokens import Line, lines, split_line
from parev.formats.grdecl_unread import FileWarning, Unread, corner_places
from parev.formats.grdecl_values import FORTRAN, Samples, Values
from parev.formats.includes import Includes
from parev.formats.text import open_text

BARE = "(bare numbers)"
_EDITS: dict[str, Callable[[Array, Any], Any]] = {
    "EQUALS": lambda old, value: value,
    "COPY": lambda old, value: value,
    "ADD": np.add,
    "MULTIPLY": np.multiply,
    "MINVALUE": np.maximum,
    "MAXVALUE": np.minimum,
}
_REFUSED = {"OPERATE", "OPERATER", "MULTIREG", "ADDREG", "EQUALREG", "COPYREG", "COPYBOX", "IMPORT", "CARFIN", "REFINE"}
_WITHOUT_DATA = {"ECHO", "NOECHO", "RUNSPEC", "GRID", "EDIT", "PROPS", "REGIONS", "SOLUTION", "INIT", "ENDSKIP"}
_WITHOUT_DATA |= {"SKIP300", "ENDBOX", "ENDINC", "END"}
_WITH_ONE_RECORD = {"BOX", "INCLUDE", "SPECGRID", "DIMENS"}
# Keywords that are passed over, and whose records hold names that may look like keywords.
_WITH_NAMES = {"GRIDUNIT", "MAPUNITS", "FILEUNIT", "GDORIENT", "GDFILE", "GRIDOPTS", "PINCH", "JFUNC", "OUTSOL"}
_WITH_NAMES |= {f"RPT{part}" for part in ("GRID", "GRIDL", "INIT", "PROPS", "REGS", "SOL", "RST", "SCHED", "SMRY")}
_WITH_LISTS = {"FAULTS", "MULTFLT", "THPRESFT", "MULTREGT", "MULTREGP", "NNC", "EDITNNC", "PATHS"}
_PROSE = re.compile(r"\s*(\(|[^\W\d]+:?\s+[^\W\d]+\b)")
_DECIMAL_COMMA = re.compile(r"[^,]*\s([+-]?\d+,\d+([eEdD][+-]?\d+)?)(\s[^,]*)?")
_QUOTED_EDIT = re.compile(r"""\s*['"](\w+) *['"][\s,]+[-+.\d'"]""")
_WHOLE_ARRAY = re.compile(r"\s*[A-Za-z]+(\s+[\d.*+\-eEdD]+)+\s*")
_ITEM = re.compile(r"""'([^']*)'|"([^"]*)"|([^\s,]+)""")


def read_grdecl(
    path: Path, shape: tuple[int, ...], window: tuple[slice, ...]
) -> tuple[dict[str, Array | CaseError], list[FileWarning]]:
    """Return each array by keyword, indexed [i, j, k] within the window, and warnings about what is not applied.

    An invalid array gives its error instead.
    """
    missing = 3 - len(shape)
    deck = _Deck(path, shape + (1,) * missing, window + (slice(0, 1),) * missing)
    deck.read((path,))
    arrays = {
        name: found if isinstance(found, CaseError) else found.reshape(found.shape[: len(shape)])
        for name, found in deck.arrays.items()
    }
    return arrays, deck.unread.warnings()


def _starts_keyword(line: Line) -> bool:
    """Return whether a line is plainly a keyword, alone or with all its data, and so not free text."""
    word, rest = line.word()
    return bool(word) and bool(_WHOLE_ARRAY.fullmatch(line.text) if line.closed else not rest.text.strip())


class _Deck:
    """The arrays read so far, and the current BOX. A box is (2, 3): its first cell and one past its last, from 0."""

    def __init__(self, path: Path, shape: tuple[int, ...], window: tuple[slice, ...]) -> None:
        self.arrays: dict[str, Array | CaseError] = {}
        self._path = path
        self._whole = np.array([(0, 0, 0), shape])
        self.unread = Unread(path, self._whole[1])
        self._box = self._whole
        self._window = np.array([(part.start, part.stop) for part in window]).T
        self._includes = Includes()
        self._ended = False

    def read(self, chain: tuple[Path, ...]) -> None:
        """Read the last file of a chain of includes."""
        path = chain[-1]
        keyword = ""  # the keyword whose records are being read
        record = ""
        box = self._box
        values: Values | None = None
        title_line = 0  # where a title must be, whatever it says
        with open_text(path) as file:
            for line in lines(file):
                place = f"{path}:{line.number}"
                while not self._ended and (line.text.strip() or line.closed):
                    word, rest = line.word()
                    if keyword == "SKIP":
                        keyword = "" if word == "ENDSKIP" else keyword
                        break
                    if keyword == "TITLE":
                        keyword = ""
                        if line.number == title_line or not _starts_keyword(line):
                            break
                    if keyword in _WITH_LISTS and not record.strip() and not line.closed and _starts_keyword(line):
                        keyword = ""  # the list lacks its last slash
                    if keyword:
                        record += " " + line.text
                        if line.closed and record.strip():
                            box = self._record(keyword, record, box, chain, place)
                        if line.closed:
                            is_list = keyword in _EDITS or keyword in _WITH_LISTS
                            keyword = keyword if is_list and record.strip() else ""
                            record = ""
                        elif len(record) > 10_000:
                            raise CaseError(f"{place}: {keyword}: a record does not end; close it with a slash")
                    elif word:
                        self._close(values)
                        keyword, values = self._open(word, path, line.number)
                        box = self._box
                        if word == "ENDINC":
                            return
                        if keyword == "TITLE":
                            title_line = 0 if rest.text.strip() else line.number + 1
                            break
                        if values is None and self._is_remark(keyword, rest):
                            break
                        if values is None or not rest.text.strip():
                            line = rest
                            continue
                        values.add_heading(rest)
                        if rest.closed and values.is_complete:
                            self._close(values)
                            values = None
                    else:
                        values = values or self._unnamed_values(path, line)
                        values.add(line)
                        self._warn_of_stray_edit(line, place)
                        if line.closed:
                            self._close(values)
                            values = None
                    # Text after a slash is a comment, unless it is plainly the next keyword with its data.
                    line = split_line(line.number, line.rest)
                    if line.text.strip() and (keyword or not line.closed or not _WHOLE_ARRAY.fullmatch(line.text)):
                        break
                    if (name := line.word()[0]) in self.arrays:
                        problem = f"{name} after a slash is a comment to a simulator, but would replace its values here"
                        raise CaseError(f"{place}: {problem}; put it on its own line, or start it with --")
        if record.strip():
            self._record(keyword, record, box, chain, place)
        self._close(values)

    def _warn_of_stray_edit(self, line: Line, place: str) -> None:
        """Warn of a record that names an array, under a keyword that is misspelt or unknown."""
        found = _QUOTED_EDIT.match(line.text)
        if found and isinstance(self.arrays.get(found[1].upper()), np.ndarray):
            text = f"this record on {found[1]} is not applied, since its keyword is none of {', '.join(_EDITS)}"
            self.unread.warn("", place, f"{text}; correct the keyword, or remove the record")

    def _is_remark(self, keyword: str, rest: Line) -> bool:
        """Return whether the rest of the line of a keyword that is no array is a remark, and not its first record."""
        if keyword == "INCLUDE" and rest.closed:
            return False
        is_prose = keyword in _EDITS or keyword in _WITH_ONE_RECORD
        is_prose &= not rest.closed and bool(_PROSE.match(rest.text)) and rest.word()[0] not in self.arrays
        return rest.is_dated or is_prose

    def _open(self, word: str, path: Path, number: int) -> tuple[str, Values | None]:
        """Start a keyword: either one whose records follow, or an array."""
        if word in _REFUSED:
            raise CaseError(f"{path}:{number}: {word} is not supported; export the finished arrays, without it")
        if word == "RUNSPEC" and (doubt := check_is_box(self._path)):
            self.unread.warn(word, f"{path}:{number}", doubt)
        if word == "SKIP100":
            return "SKIP", None
        if word in _EDITS or word in _WITH_ONE_RECORD | _WITH_NAMES | _WITH_LISTS | {"SKIP", "TITLE"}:
            return word, None
        if word == "ENDBOX":
            self._box = self._whole
        self._ended = word == "END"
        if word in _WITHOUT_DATA:
            return "", None
        if word in ("COORD", "ZCORN"):
            return "", Samples(path, word, number, *corner_places(word, self._whole[1]))
        kept = self._in_window(self._box)
        if self._fills_down(word):
            kept[:, 2] = (0, max(min(self._box[1, 2], self._window[1, 2]), 1))
        return "", Values(path, word, number, self._box, kept)

    def _fills_down(self, name: str) -> bool:
        """Return whether an array that is given now passes its top layer on to the cells below the box."""
        return name in FROM_TOP_LAYER and not self._box[0, 2]

    def _unnamed_values(self, path: Path, line: Line) -> Values:
        """Numbers under no keyword are the file's only array, or else a record of some keyword that we pass over."""
        name = "" if self.arrays or not line.text.strip() else BARE
        return Values(path, name, line.number, self._box, self._in_window(self._box))

    def _close(self, values: Values | None) -> None:
        if values is None or not values.name:
            return
        place = f"{values.path}:{values.number}"
        values, remark = values.without_remark()
        if isinstance(values, Samples):
            if values.is_complete:
                self.unread.corners(values.name, place, values.values)
            return
        if remark:
            text = f"'{remark}' after {values.name} is taken as a remark, since the lines below fill the grid"
            self.unread.warn("", place, f"{text}; start it with --, or check the grid's cells")
        if values.has_doubtful_commas and values.is_complete:
            text = f"{values.name}: its commas are taken to separate values, but look like decimal commas"
            self.unread.warn("", place, f"{text}; write decimals with a point, and separate with spaces")
        if values.count:
            self.unread.changed(values.name, place, values.all_ones, values.is_complete and self._is_whole(self._box))
        found = values.result()
        if isinstance(found, CaseError):
            self.arrays[values.name] = found
        elif self._fills_down(values.name):
            given = found[:, :, self._window[0, 2] : self._window[1, 2]]
            self._change(values.name, self._box, lambda old: np.where(np.isnan(given), old, given))
            below = self._box.copy()
            below[:, 2] = (self._box[1, 2], self._whole[1, 2])
            self._change(values.name, below, lambda old: np.where(np.isnan(old), found[:, :, :1], old))
        else:
            self._change(values.name, self._box, lambda old: np.where(np.isnan(found), old, found))

    def _is_whole(self, box: Array) -> bool:
        return np.array_equal(box, self._whole)

    def _in_window(self, box: Array) -> Array:
        """Return the part of a box that lies in the window."""
        start = np.maximum(box[0], self._window[0])
        return np.array([start, np.maximum(start, np.minimum(box[1], self._window[1]))])

    def _slices(self, box: Array) -> tuple[slice, ...]:
        return tuple(map(slice, *(self._in_window(box) - self._window[0])))

    def _change(self, name: str, box: Array, edit: Callable[[Array], Any]) -> None:
        if name not in self.arrays:
            self.arrays[name] = np.full(self._window[1] - self._window[0], np.nan)
        if not isinstance(array := self.arrays[name], CaseError):
            with np.errstate(all="ignore"):
                array[self._slices(box)] = edit(array[self._slices(box)])

    def _record(self, keyword: str, text: str, box: Array, chain: tuple[Path, ...], place: str) -> Array:
        """Apply one record. Return its box, which the keyword's next record defaults to."""
        items = [next(group for group in item.groups() if group is not None) for item in _ITEM.finditer(text)]
        try:
            if keyword == "INCLUDE":
                self._include(items, chain)
            elif keyword == "PATHS" and len(items) == 2:
                self._includes.aliases[items[0].strip()] = items[1]
            elif keyword == "BOX":
                self._box = self._read_box(items, self._whole)
            elif keyword in _EDITS:
                if number := _DECIMAL_COMMA.fullmatch(text):
                    raise ValueError(f"'{number[1]}' is one number or two; write decimals with a point")
                box = self._read_box(items[2:], box)
                self._edit(keyword, items, box, place)
            elif keyword in _WITH_NAMES or keyword in _WITH_LISTS:
                self.unread.record(keyword, place, items)
            elif (written := [int(item) for item in items[:3] if item.isdecimal()]) != self._whole[1].tolist():
                raise ValueError(
                    f"the file's grid is {written}, but the case's is {self._whole[1].tolist()}; match them"
                )
        except ValueError as error:
            raise CaseError(f"{place}: {keyword}: {error}") from None
        return box

    def _include(self, items: list[str], chain: tuple[Path, ...]) -> None:
        if len(items) != 1:
            raise ValueError("give one file name in quotes, then a slash")
        if len(found := self._includes.candidates(items[0], chain)) > 1:
            raise ValueError(f"'{items[0]}' may be {found[0]} or {found[1]}; rename one of them")
        self.read((*chain, self._includes.find(items[0], chain)))

    def _read_box(self, items: list[str], default: Array) -> Array:
        ends: list[int | None] = []
        for item in items:
            found = re.fullmatch(r"(?:([1-6]?)\*)?(\d{1,15})?", item)
            if not found:
                raise ValueError(f"'{item[:40]}' is not a cell index; end each record with a slash, and the list too")
            ends += [int(found[2]) if found[2] else None] * int(found[1] or 1)
        box = default.copy()
        within_grid = self._whole.copy()
        for n, end in enumerate(ends[:6]):
            if end is not None:
                box[n % 2, n // 2] = within_grid[n % 2, n // 2] = end - (n % 2 == 0)
        if any(end is not None for end in ends) and not np.array_equal(box, within_grid):
            problem = "may take its missing indices from the box before it or from the grid's ends"
            raise ValueError(f"the box {' '.join(items)} {problem}; give all six")
        if len(ends) > 6 or (box[0] < 0).any() or (box[1] > self._whole[1]).any() or (box[1] <= box[0]).any():
            raise ValueError(f"the box {' '.join(items)} is not within {self._whole[1].tolist()} cells; correct it")
        return box

    def _edit(self, keyword: str, items: list[str], box: Array, place: str) -> None:
        if len(items) < 2:
            raise ValueError("a record needs a name and a value; end each record with a slash, and the list too")
        source = items[0].strip().upper()
        target = source
        value: Any = None
        if keyword == "COPY":
            target = items[1].strip().upper()
        elif not re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)([eEdD][+-]?\d+)?", items[1]):
            raise ValueError(f"'{items[1][:40]}' is not a number; write a name, then a number")
        else:
            value = float(items[1].translate(FORTRAN))
        is_neutral = value == (0 if keyword == "ADD" else 1)
        if keyword not in ("MINVALUE", "MAXVALUE") or _EDITS[keyword](np.ones(()), value) != 1:
            self.unread.changed(target, place, is_neutral, keyword == "EQUALS" and self._is_whole(box))
        if keyword != "EQUALS":
            unknown = CaseError(f"{place}: {keyword}: {source} has no values yet; give them earlier, or INCLUDE them")
            found = self.arrays.get(source, unknown)
            if isinstance(found, CaseError):
                self.arrays[target] = found
                return
            value = found[self._slices(box)] if keyword == "COPY" else value
        self._change(target, box, lambda old: _EDITS[keyword](old, value))
