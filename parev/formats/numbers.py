"""Parses long runs of numbers with repeat counts, such as `3*0.25`, without a loop over them."""

from typing import NamedTuple

import numpy as np

from parev.arrays import Array

_SPELLING = bytes.maketrans(b"dD,\t\n\r\v\f", b"ee      ")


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
    words = data.split()
    return np.fromiter(map(float, words), float, len(words))
