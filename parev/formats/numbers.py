"""Parses long runs of numbers with repeat counts, such as `3*0.25`, without a loop over them."""

from typing import NamedTuple

import numpy as np

from parev.arrays import Array

_SPELLING = bytes.maketrans(b"dD,\t\n\r\v\f", b"ee      ")
_POWERS_OF_TEN = (10 ** np.arange(16, dtype=np.int64)).astype(float)
_SHORT = 1000  # characters


class Runs(NamedTuple):
    """Values, and how often each is repeated, or None if none has a count. A count without a value gives NaN."""

    values: Array
    repeats: Array | None

    @property
    def size(self) -> int:
        """The number of values with their repeats."""
        return len(self.values) if self.repeats is None else int(self.repeats.sum())

    def at(self, places: Array) -> Array:
        """Return the values at some places, counted with repeats."""
        if self.repeats is None:
            return self.values[places]
        return self.values[np.searchsorted(np.cumsum(self.repeats), places, side="right")]

    def expanded(self) -> Array:
        """Return all values with their repeats."""
        return self.values if self.repeats is None else np.repeat(self.values, self.repeats.astype(np.int64))


def parse_numbers(text: str) -> Runs:
    """Return the numbers in a text, which blanks or commas separate, or raise ValueError."""
    data = text.encode("ascii").translate(_SPELLING)
    if b"_" in data:
        raise ValueError
    if b"*" not in data:
        return Runs(_floats(data), None)
    data = (b" " + data + b" ").replace(b"* ", b"*nan ")
    codes = np.frombuffer(data, np.uint8)
    is_star = codes == ord("*")
    is_gap = is_star | (codes == ord(" "))
    starts = np.flatnonzero(is_gap[:-1] & ~is_gap[1:]) + 1
    stars = np.flatnonzero(is_star)
    counts = np.searchsorted(starts, stars) - 1  # which words are counts
    if is_gap[stars - 1].any() or is_star[starts[counts] - 1].any():
        raise ValueError
    words = _floats(data.replace(b"*", b" "))
    found = words[counts]
    if not ((found >= 1) & (found < 1e18) & (found == np.floor(found))).all():
        raise ValueError
    repeats = np.ones(len(words))
    repeats[counts + 1] = found
    return Runs(np.delete(words, counts), np.delete(repeats, counts))


def _floats(data: bytes) -> Array:
    if len(data) > _SHORT and (values := _plain_decimals(data)) is not None:
        return values
    words = data.split()
    return np.fromiter(map(float, words), float, len(words))


def _plain_decimals(data: bytes) -> Array | None:
    """Return the numbers if all are like -12.34, and otherwise None. This is several times as fast as `float`.

    Up to 15 digits and their power of ten are both exact, so their quotient is rounded just as `float` rounds it.
    """
    if data.translate(None, b"0123456789.- "):
        return None
    codes = np.frombuffer(b" " + data + b" ", np.uint8)
    is_blank = codes == ord(" ")
    edges = np.flatnonzero(is_blank[:-1] != is_blank[1:]) + 1
    starts = edges[::2]
    ends = edges[1::2]
    points = np.flatnonzero(codes == ord("."))
    has_one_each = len(points) == len(starts) and ((starts <= points) & (points < ends)).all()
    with_point = np.arange(len(points)) if has_one_each else np.searchsorted(ends, points)
    is_negative = codes[starts] == ord("-")
    digits = ends - starts - is_negative
    digits[with_point] -= 1
    if not len(starts) or is_negative.sum() != (codes == ord("-")).sum() or not np.diff(with_point).all():
        return None
    if digits.min() < 1 or digits.max() > 15:
        return None
    values = np.fromstring(data.translate(None, b".-"), np.int64, sep=" ").astype(float)
    values[with_point] /= _POWERS_OF_TEN[ends[with_point] - points - 1]
    return np.negative(values, out=values, where=is_negative)
