"""Whole sides of cells, such as those that lie on a fault."""

from dataclasses import dataclass

import numpy as np

from parev.arrays import Array
from parev.grid.cells import Cells

UNNAMED = -1


@dataclass(frozen=True)
class Sides:
    """A list of sides. Each array has one entry for each side."""

    cell: Array  # an index into some list of cells
    axis: Array
    end: Array  # 0 on the cell's low side, 1 on its high side

    def __len__(self) -> int:
        return len(self.cell)

    def __getitem__(self, which: Array | slice) -> "Sides":
        return Sides(self.cell[which], self.axis[which], self.end[which])

    @classmethod
    def numbered(cls, numbers: Array) -> "Sides":
        """Return the sides that have these `numbers`."""
        return cls(numbers // 6, numbers // 2 % 3, numbers % 2)

    def numbers(self) -> Array:
        """Return a number for each side, which ascends with its cell."""
        return 6 * self.cell.astype(np.int64) + 2 * self.axis + self.end

    def boxes(self, cells: Cells) -> Array:
        """Return the sides as flat boxes in grid coordinates, (sides, 2, dimension), given the list of cells."""
        own = cells[self.cell]
        boxes = np.stack([own.lower(), own.upper()], axis=1)
        each = np.arange(len(self))
        boxes[each, :, self.axis] = boxes[each, self.end, self.axis, None]
        return boxes


@dataclass(frozen=True)
class FaultSides:
    """The sides that lie on faults, each with the number of its fault, or `UNNAMED` if it merely has a throw."""

    sides: Sides
    fault: Array

    @classmethod
    def none(cls) -> "FaultSides":
        return cls(Sides.numbered(np.empty(0, int)), np.empty(0, int))
