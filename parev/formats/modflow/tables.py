"""Lists with one entry to a line, in text or binary, read a column at a time."""

from collections.abc import Mapping

import numpy as np

from parev.arrays import Array, ragged_ranges
from parev.errors import CaseError
from parev.formats.eclipse.records import Location
from parev.formats.modflow.blocks import Block
from parev.formats.modflow.source import Text, as_number, error_at, fortran_numbers, shown

_SEPARATORS = bytes.maketrans(b",\t\r\v\f", b"     ")
_KEPT_BLANK = "\x7f"  # stands for a blank in quotes


class Table:
    """Rows of words. Row r has `counts[r]` of `words`, from `starts[r]`. A binary list has numbers for words."""

    def __init__(self, words: Array, starts: Array, origin: Location, lines: Array | None) -> None:
        self.words = words
        self.starts = starts
        self.counts = np.diff(starts, append=len(words))
        self._origin = origin
        self._lines = lines

    def __len__(self) -> int:
        return len(self.starts)

    def location(self, row: int) -> Location:
        """Return the line of a row, or for a binary list the line that names its file."""
        return Location(self._origin.file, self._origin.line + (0 if self._lines is None else int(self._lines[row])))

    def error(self, row: int, message: str) -> CaseError:
        """Return an error at a row."""
        return error_at(self.location(row), f"entry {row + 1}: {message}" if self._lines is None else message)

    def check(self, is_wrong: Array, message: str) -> None:
        """Raise an error at the first row that is wrong."""
        if is_wrong.any():
            raise self.error(int(is_wrong.argmax()), message)

    def require(self, names: list[str]) -> None:
        """Raise an error unless every row has these columns."""
        if (is_short := self.counts < len(names)).any():
            row = int(is_short.argmax())
            raise self.error(row, f"{names[self.counts[row]]} is missing; give {' '.join(names)} on each line")

    def word(self, row: int, column: int) -> str:
        """Return one word, or nothing if the row is shorter."""
        return self._word_at(self.starts[row] + column) if column < self.counts[row] else ""

    def numbers(self, column: int, what: str) -> Array:
        """Return a column of numbers, shape (rows,)."""
        return self.numbers_at(self.starts + column, what)

    def numbers_at(self, places: Array, what: str, cure: str = "give a number") -> Array:
        """Return some of `words` as numbers."""
        words = self.words[places]
        if self._lines is None and np.isfinite(words).all():
            return words
        if self._lines is not None:
            try:
                runs = fortran_numbers(b" ".join(words.tolist()).decode("ascii"))
                if runs.repeats is None:
                    return runs.values
            except ValueError:
                pass
        place = next(place for place in places if as_number(self._word_at(place)) is None)
        raise self._word_error(place, what, cure)

    def integers(self, column: int, what: str, least: int, most: int) -> Array:
        """Return a column of whole numbers within limits, shape (rows,)."""
        return self.integers_at(self.starts + column, what, least, most)

    def integers_at(self, places: Array, what: str, least: int, most: int) -> Array:
        """Return some of `words` as whole numbers within limits."""
        cure = f"give a whole number from {least} to {most}"
        values = self.numbers_at(places, what, cure)
        if (is_wrong := (values != np.floor(values)) | (values < least) | (values > most)).any():
            raise self._word_error(places[is_wrong.argmax()], what, cure)
        return values.astype(np.int64)

    def numbers_or_series(self, column: int, what: str, series: Mapping[str, int]) -> tuple[Array, Array | None]:
        """Return a column's numbers, and the index of the time series that each row names (-1 if none), or None."""
        places = self.starts + column
        cure = "give a number, or the name of a time series in a file that TS6 FILEIN names"
        if not series or self._lines is None:
            return self.numbers_at(places, what, cure), None
        words = self.words[places].tolist()
        distinct = {word: series.get(_decoded(word).upper(), -1) for word in set(words)}
        index = np.fromiter(map(distinct.__getitem__, words), np.int64, len(words))
        values = np.zeros(len(self))
        values[index < 0] = self.numbers_at(places[index < 0], what, cure)
        return values, index if (index >= 0).any() else None

    def order(self, what: str, count: int) -> Array:
        """Return the rows in the order of their first column, which must number them from 1."""
        numbers = self.integers(0, what, 1, count)
        order = np.argsort(numbers, kind="stable")
        is_repeat = np.zeros(len(self), bool)
        is_repeat[order[1:]] = np.diff(numbers[order]) == 0
        self.check(is_repeat, f"this {what} is listed twice; give each its own number")
        return order

    def _word_at(self, place: int) -> str:
        return f"{self.words[place]:g}" if self._lines is None else _decoded(self.words[place])

    def _word_error(self, place: int, what: str, cure: str) -> CaseError:
        row = int(np.searchsorted(self.starts, place, side="right")) - 1
        return self.error(row, f"{what} is {shown(self._word_at(place))}; {cure}")


def _decoded(word: bytes) -> str:
    return word.decode().replace(_KEPT_BLANK, " ")


def _unquote(codes: Array, quote: int, line_ends: Array) -> None:
    """Turn each pair of quotes into blanks, and keep what is between them as one word."""
    places = np.flatnonzero(codes == quote)
    lines = np.searchsorted(line_ends, places)
    is_odd = (np.arange(len(places)) - np.searchsorted(lines, lines)) % 2 == 1
    opens = places[np.flatnonzero(is_odd) - 1]
    starts_word = codes[opens - 1] <= ord(" ")
    opens = opens[starts_word]
    closes = places[is_odd][starts_word]
    inside = ragged_ranges(opens + 1, closes)[1]
    codes[inside[codes[inside] == ord(" ")]] = ord(_KEPT_BLANK)
    codes[opens] = np.where(closes == opens + 1, ord(_KEPT_BLANK), ord(" "))
    codes[closes] = ord(" ")


def text_table(text: Text) -> Table:
    """Split a text into rows of words."""
    data = text.content.encode().translate(_SEPARATORS)
    codes = np.frombuffer(data, np.uint8).copy()
    is_line_end = codes == ord("\n")
    line_ends = np.flatnonzero(is_line_end)
    for quote in b"\"'":
        if quote in data:
            _unquote(codes, quote, line_ends)
    is_gap = is_line_end | (codes == ord(" "))
    word_starts = np.flatnonzero(is_gap[:-1] & ~is_gap[1:])
    first_words = np.searchsorted(word_starts, line_ends)
    filled = np.flatnonzero(np.diff(first_words, append=len(word_starts)))
    words = np.fromiter(codes.tobytes().split(), object, len(word_starts))
    return Table(words, first_words[filled], text.location, filled + 1)


def read_table(block: Block, columns: list[str], num_integers: int = 0) -> Table:
    """Return a block's rows, which have at least these columns. In binary, the first `num_integers` are integers."""
    line = block.external
    if not line or line.key(2) != "(BINARY)":
        table = text_table(block.text())
        table.require(columns)
        return table
    if not num_integers:
        raise line.error(f"the {block.name} block cannot be binary; give it as text")
    path = block.folder.find(line, 1)
    data = block.folder.read_bytes(path)
    entry = np.dtype([("cell", "<i4", (num_integers,)), ("values", "<f8", (len(columns) - num_integers,))])
    if len(data) % entry.itemsize:
        raise line.error(
            f"{path.name} has {len(data)} bytes, but each entry ({' '.join(columns)}) takes {entry.itemsize}; "
            "write the file again"
        )
    entries = np.frombuffer(data, entry)
    words = np.hstack([entries["cell"], entries["values"]]).ravel()
    return Table(words, np.arange(len(entries)) * len(columns), line.location, None)


def read_counted(block: Block, columns: list[str], dimension: str, count: int, num_integers: int = 0) -> Table:
    """Return a block's rows, whose number a dimension gives."""
    table = read_table(block, columns, num_integers)
    if len(table) != count:
        raise block.header.error(f"{block.name} has {len(table)} entries, but {dimension} is {count}; make them agree")
    return table
