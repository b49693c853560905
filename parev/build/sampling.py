"""Sampling of gridded data on a rank's cells.

Each rank reads only the window of a data grid that its cells cover. Nothing here is collective.
"""

from collections.abc import Callable, Iterable
from functools import reduce

import numpy as np

from parev.arrays import Array
from parev.case.field import Field
from parev.case.gridded import Gridded
from parev.errors import CaseError
from parev.formats.arrays import Data, DataReader
from parev.formats.grdecl_unread import FileWarning
from parev.grid.block import Block
from parev.physics.upscaling import Overlay


class DataWindow:
    """The part of a data grid that covers some blocks, with a cache of the arrays read from it.

    `block` is that part, and `start` is the index of its first cell in the whole data grid.
    """

    def __init__(self, grid: Block, blocks: Iterable[Block]) -> None:
        corners = np.array([(block.lower, block.upper) for block in blocks])
        lower = corners[:, 0].min(axis=0)
        upper = corners[:, 1].max(axis=0)
        start = [np.searchsorted(edges, x, side="right") - 1 for edges, x in zip(grid.edges, lower)]
        stop = [np.searchsorted(edges, x) for edges, x in zip(grid.edges, upper)]
        # Add one cell on every side, because a face on the window's edge needs the data on both its sides.
        self.start = np.clip(np.array(start) - 1, 0, np.array(grid.shape) - 1)
        stop = np.clip(np.array(stop) + 1, self.start + 1, grid.shape).tolist()
        self.block = grid.part(self.start, stop)
        self._reader = DataReader(grid.shape, tuple(map(slice, self.start.tolist(), stop)))
        self._values: dict[tuple[tuple[Data, ...], int | None], Array] = {}
        self._test_results: dict[object, bool] = {}

    def index_in_grid(self, index: Array) -> Array:
        """Return the index in the whole data grid of one cell of `block`."""
        return index + self.start

    def all_pass(self, field: Field, test: Callable[[Array], Array]) -> bool:
        """Return whether all of a field's data in the window pass an element-wise test. The answer is cached."""
        if (field, test) not in self._test_results:
            self._test_results[field, test] = bool(test(self.values(field)).all())
        return self._test_results[field, test]

    def values(self, field: Field, across: int | None = None) -> Array:
        """Return the product of a field's data arrays, with the shape of `block`.

        The field's formula and its conversion to SI units are not applied. With an axis `across`, an array may be a
        map that lacks this axis.
        """
        across = 2 if field.may_lack_depth else across
        key = (field.data, across)
        if key not in self._values:
            arrays = (self._reader.read(data, () if across is None else [across]) for data in field.data)
            try:
                with np.errstate(all="ignore"):
                    self._values[key] = reduce(np.multiply, arrays)
            except CaseError as error:
                raise CaseError(f"{field.place}: {error}") from None
        return self._values[key]

    def warnings(self) -> list[FileWarning]:
        """Return the warnings about the files read so far."""
        return self._reader.warnings


class Sampler:
    """Samples data grids on the blocks of one rank, and caches the windows and overlays."""

    def __init__(self, blocks: list[Block]) -> None:
        self._blocks = blocks
        self._windows: dict[int, DataWindow] = {}
        self._overlays: dict[tuple[int, int], Overlay] = {}

    def window(self, grid: Block) -> DataWindow:
        """Return the window of a data grid that covers this rank's blocks."""
        if id(grid) not in self._windows:
            overlapping = (b for b in self._blocks if ((b.lower < grid.upper) & (b.upper > grid.lower)).all())
            self._windows[id(grid)] = DataWindow(grid, overlapping)
        return self._windows[id(grid)]

    def warnings(self) -> list[FileWarning]:
        """Return the warnings about the files read so far."""
        return [warning for window in self._windows.values() for warning in window.warnings()]

    def pieces(self, gridded: Gridded, block: Block) -> tuple[Overlay, Array]:
        """Return the overlay of `block` on a field's data grid, and the field's data on the overlay's pieces."""
        assert gridded.grid
        window = self.window(gridded.grid)
        key = (id(gridded.grid), id(block))
        if key not in self._overlays:
            self._overlays[key] = Overlay(block, window.block)
        return self._overlays[key], self._overlays[key].pieces(window.values(gridded.field))
