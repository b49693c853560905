"""Connections between cells that are not neighbours: NNC, EDITNNC and EDITNNCR."""

import numpy as np

from parev.arrays import Array
from parev.formats.eclipse.columns import Shape, describe
from parev.formats.eclipse.faults import look_up
from parev.formats.eclipse.records import Keyword, Record


class NonNeighbours:
    """The explicit connections, and the edits of all that are not between neighbours. A pair is in ascending order."""

    def __init__(self, shape: Shape) -> None:
        self._shape = shape
        self._given: list[tuple[tuple[int, int], float]] = []
        self._factors: dict[tuple[int, int], float] = {}
        self._replaced: dict[tuple[int, int], float] = {}

    def add(self, keyword: Keyword) -> list[str]:
        """Read one of the three keywords, and return warnings."""
        warnings = []
        for record in keyword.records:
            ends = [self._indices(record, 1), self._indices(record, 4)]
            nx, ny, _ = self._shape
            first, second = sorted(i + nx * (j + ny * k) for i, j, k in ends)
            pair = (first, second)
            distance = sum(abs(one - other) for one, other in zip(*ends, strict=True))
            default = float(keyword.name == "EDITNNC")
            value = default if record.text(7) is None else record.required_number(7, 0)
            if not distance:
                raise record.error("the two cells are the same; correct their indices")
            if keyword.name == "NNC":
                self._given.append((pair, value))
            elif distance == 1:
                problem = "these cells are neighbours, so the record is not applied; use MULTX, MULTY or MULTZ"
                warnings.append(f"{record.location}: {keyword.name}: {problem}")
            elif keyword.name == "EDITNNCR":
                self._replaced[pair] = value
            else:
                self._factors[pair] = self._factors.get(pair, 1.0) * value
        return warnings[:1]

    def _indices(self, record: Record, first: int) -> list[int]:
        indices = [record.integer(first + axis, 0) for axis in range(3)]
        if not all(1 <= index <= size for index, size in zip(indices, self._shape, strict=True)):
            raise record.error(f"the cell {tuple(indices)} is not within {describe(self._shape)} cells; correct it")
        return [index - 1 for index in indices]

    def given(self) -> tuple[Array, Array, Array]:
        """Return the cells and transmissibilities of NNC after EDITNNC. Those that EDITNNCR replaces are 0."""
        factors = self._factors | dict.fromkeys(self._replaced, 0.0)
        return _as_arrays([(pair, value * factors.get(pair, 1.0)) for pair, value in self._given])

    def replaced(self) -> tuple[Array, Array, Array]:
        """Return the cells and transmissibilities that EDITNNCR puts in the place of NNC."""
        pairs = dict(self._given)
        return _as_arrays([entry for entry in self._replaced.items() if entry[0] in pairs])

    def face_factors(self, low: Array, high: Array) -> Array:
        """Return EDITNNC's multiplier of each face. As in OPM Flow, an NNC between its cells takes its place."""
        pairs = dict(self._given)
        factors = {pair: factor for pair, factor in self._factors.items() if pair not in pairs}
        return _of_pairs(factors | {pair: 0.0 for pair in self._replaced if pair in pairs}, low, high, 1.0)

    @property
    def replaces_faces(self) -> bool:
        """Whether EDITNNCR names cells that NNC does not join."""
        return bool(self._replaced.keys() - dict(self._given).keys())

    def face_values(self, low: Array, high: Array) -> Array:
        """Return the transmissibility that EDITNNCR gives each face, or NaN."""
        pairs = dict(self._given)
        return _of_pairs(
            {pair: value for pair, value in self._replaced.items() if pair not in pairs}, low, high, np.nan
        )


def _of_pairs(values: dict[tuple[int, int], float], low: Array, high: Array, default: float) -> Array:
    if not values:
        return np.full(len(low), default)
    first, second, found = _as_arrays(sorted(values.items()))
    # Complex numbers sort as pairs, and hold cell numbers whose product would overflow.
    return look_up(first + 1j * second, found, np.minimum(low, high) + 1j * np.maximum(low, high), default)


def _as_arrays(entries: list[tuple[tuple[int, int], float]]) -> tuple[Array, Array, Array]:
    pairs = np.array([pair for pair, _ in entries], np.int64).reshape(-1, 2)
    return pairs[:, 0], pairs[:, 1], np.array([value for _, value in entries], float)
