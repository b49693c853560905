"""Gridded data on a rank's cells. Only the window of each data grid that those cells cover is ever read."""

from collections.abc import Callable, Iterable
from functools import reduce

import numpy as np

from parev.arrays import Array
from parev.case.field import Field
from parev.case.rock_fields import Gridded
from parev.errors import CaseError
from parev.formats.arrays import Data, DataReader
from parev.grid.block import Block
from parev.physics.upscaling import Overlay


class DataWindow:
    def __init__(self, grid: Block, blocks: Iterable[Block]) -> None:
        corners = np.array([(block.lower, block.upper) for block in blocks])
        lower = corners[:, 0].min(axis=0)
        upper = corners[:, 1].max(axis=0)
        start = [np.searchsorted(edges, x, side="right") - 1 for edges, x in zip(grid.edges, lower)]
        stop = [np.searchsorted(edges, x) for edges, x in zip(grid.edges, upper)]
        # One more cell all round: faces on the rim look at both their sides.
        self.start = np.clip(np.array(start) - 1, 0, np.array(grid.shape) - 1)
        stop = np.clip(np.array(stop) + 1, self.start + 1, grid.shape).tolist()
        self.block = grid.part(self.start, stop)
        self._reader = DataReader(grid.shape, tuple(map(slice, self.start.tolist(), stop)))
        self._read: dict[tuple[Data, ...], Array] = {}
        self._passed: dict[object, bool] = {}

    def all_pass(self, field: Field, test: Callable[[Array], Array]) -> bool:
        if (field, test) not in self._passed:
            self._passed[field, test] = bool(test(self.values(field)).all())
        return self._passed[field, test]

    def values(self, field: Field) -> Array:
        """The product of a field's data."""
        if field.data not in self._read:
            try:
                with np.errstate(all="ignore"):
                    self._read[field.data] = reduce(np.multiply, map(self._reader.read, field.data))
            except CaseError as error:
                raise CaseError(f"{field.place}: {error}") from None
        return self._read[field.data]


class Sampler:
    """Serves the patches of one rank."""

    def __init__(self, blocks: list[Block]) -> None:
        self._blocks = blocks
        self._windows: dict[int, DataWindow] = {}
        self._overlays: dict[tuple[int, int], Overlay] = {}

    def window(self, grid: Block) -> DataWindow:
        if id(grid) not in self._windows:
            meeting = (b for b in self._blocks if ((b.lower < grid.upper) & (b.upper > grid.lower)).all())
            self._windows[id(grid)] = DataWindow(grid, meeting)
        return self._windows[id(grid)]

    def pieces(self, gridded: Gridded, block: Block) -> tuple[Overlay, Array]:
        assert gridded.grid
        window = self.window(gridded.grid)
        key = (id(gridded.grid), id(block))
        if key not in self._overlays:
            self._overlays[key] = Overlay(block, window.block)
        return self._overlays[key], self._overlays[key].pieces(window.values(gridded.field))
