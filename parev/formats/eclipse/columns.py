"""Boxes of cells, and the columns of a grid whose values are held."""

from collections.abc import Iterable

import numpy as np

from parev.arrays import Array
from parev.formats.eclipse.records import Record
from parev.formats.numbers import Runs

Shape = tuple[int, int, int]


def whole_box(shape: Shape) -> Array:
    """Return the box of all cells. A box is (2, 3): its first cell and one past its last, from 0."""
    return np.array([(0, 0, 0), shape])


def read_box(record: Record, first: int, shape: Shape, previous: Array) -> Array:
    """Return the box in six items from item `first`.

    With all six defaulted it is the previous box. Otherwise the missing ones are the grid's ends.
    """
    given = [record.integer(first + n) for n in range(6)]
    if given.count(None) == 6:
        return previous
    ends = [(shape[n // 2] if n % 2 else 1) if end is None else end for n, end in enumerate(given)]
    if not all(1 <= ends[2 * axis] <= ends[2 * axis + 1] <= shape[axis] for axis in range(3)):
        raise record.error(f"the box {' '.join(map(str, ends))} is not within {describe(shape)} cells; correct it")
    return np.array([[end - 1 for end in ends[::2]], ends[1::2]])


def describe(shape: Iterable[int]) -> str:
    """Return sizes as they are written in messages."""
    return " × ".join(map(str, shape))


def are_neighbours(low: Array, high: Array, shape: Shape) -> Array:
    """Return whether each pair of cells differs by one in just one index."""
    steps = np.subtract(np.unravel_index(low, shape, order="F"), np.unravel_index(high, shape, order="F"))
    return np.abs(steps).sum(axis=0) == 1


def gather(data: Iterable[Runs], layers: int, layer_size: int, places: Array) -> tuple[Array, int]:
    """Return the values at the same ascending places in each layer, as (layers, places), and the count of all values.

    Places that the data do not reach are NaN.
    """
    kept = len(places)
    found = np.full(layers * kept, np.nan)
    count = 0
    for runs in data:
        start = count
        count += runs.size
        if count > layers * layer_size or not kept:
            continue
        if kept == layer_size:
            found[start:count] = runs.expanded()
            continue
        first, last = (n // layer_size * kept + np.searchsorted(places, n % layer_size) for n in (start, count))
        layer, place = np.divmod(np.arange(first, last), kept)
        found[first:last] = runs.at(layer * layer_size + places[place] - start)
    return found.reshape(layers, kept), count


class Columns:
    """Some of a grid's columns, by their ascending numbers i + nx*j. Arrays over them are (nz, columns)."""

    def __init__(self, shape: Shape, numbers: Array) -> None:
        self.shape = shape
        self.numbers = numbers
        self.j, self.i = np.divmod(numbers, shape[0])
        self.are_all = len(numbers) == shape[0] * shape[1]

    def full(self, value: float) -> Array:
        """Return an array of one value."""
        return np.full((self.shape[2], len(self.numbers)), value, float)

    def rows(self, columns: Array) -> Array:
        """Return the places of some of these columns among all of them."""
        return columns if self.are_all else np.searchsorted(self.numbers, columns)

    def of_cells(self, cells: Array) -> tuple[Array, Array]:
        """Return the index of some cells in an array over these columns."""
        layers, columns = np.divmod(cells, self.shape[0] * self.shape[1])
        return layers, self.rows(columns)

    def in_box(self, box: Array) -> tuple[slice, Array]:
        """Return the index of a box's cells in an array over these columns."""
        width = self.shape[0]
        rows = np.arange(*np.searchsorted(self.numbers, [box[0, 1] * width + box[0, 0], box[1, 1] * width]))
        return slice(box[0, 2], box[1, 2]), rows[(self.i[rows] >= box[0, 0]) & (self.i[rows] < box[1, 0])]
