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
                self._factors[pair] = 0.0
                self._replaced[pair] = value
            else:
                self._factors[pair] = self._factors.get(pair, 1.0) * value
                if pair in self._replaced:
                    self._replaced[pair] *= value
        return warnings[:1]

    def _indices(self, record: Record, first: int) -> list[int]:
        indices = [record.integer(first + axis, 0) for axis in range(3)]
        if not all(1 <= index <= size for index, size in zip(indices, self._shape, strict=True)):
            raise record.error(f"the cell {tuple(indices)} is not within {describe(self._shape)} cells; correct it")
        return [index - 1 for index in indices]

    def given(self) -> tuple[Array, Array, Array]:
        """Return the cells and transmissibilities of NNC, without any multiplier."""
        return _as_arrays(self._given)

    def replaced(self) -> tuple[Array, Array, Array]:
        """Return those of EDITNNCR. `factors` is 0 for the connections that they replace."""
        return _as_arrays(list(self._replaced.items()))

    def factors(self, low: Array, high: Array) -> Array:
        """Return the multiplier of each connection."""
        if not self._factors:
            return np.ones(len(low))
        first, second, factors = _as_arrays(sorted(self._factors.items()))
        # Complex numbers sort as pairs, and hold cell numbers whose product would overflow.
        return look_up(first + 1j * second, factors, np.minimum(low, high) + 1j * np.maximum(low, high))


def _as_arrays(entries: list[tuple[tuple[int, int], float]]) -> tuple[Array, Array, Array]:
    pairs = np.array([pair for pair, _ in entries], np.int64).reshape(-1, 2)
    return pairs[:, 0], pairs[:, 1], np.array([value for _, value in entries], float)
