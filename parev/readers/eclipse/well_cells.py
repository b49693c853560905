"""What the deck's wells need to know about their cells, before the grid is built. Lengths are in the deck's unit."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from parev.arrays import Array
from parev.grid.hexahedra import Hexahedra
from parev.grid.pillars import lines_through, on_lines
from parev.readers.eclipse.deck_import import DeckImport

Cell = tuple[int, int, int]  # i, j and k, from 1


class _Column(NamedTuple):
    active: Array  # (nz,)
    depth: Array  # (nz,), of the centres
    extents: Array  # (nz, 3), with the net thickness
    permeability: Array  # (nz, 3), in mD


class WellCells:
    """Reads whole columns of the deck when one of their cells is first asked about."""

    def __init__(self, job: DeckImport) -> None:
        self._deck = job.deck
        length = job.units.scale("length")
        self.scale = (job.deck.length_unit or length) / length  # from the unit of GRIDUNIT
        self._columns: dict[tuple[int, int], _Column] = {}

    def holds(self, cell: Cell) -> bool:
        """Return whether a cell is in the grid."""
        return all(1 <= index <= count for index, count in zip(cell, self._deck.shape))

    def read(self, columns: Iterable[tuple[int, int]]) -> None:
        """Read the columns (i, j) in one go. Those outside the grid are skipped."""
        wanted = sorted({column for column in columns if self.holds((*column, 1))} - set(self._columns))
        if not wanted:
            return
        deck = self._deck
        i, j = np.array(wanted).T - 1
        numbers = i + deck.shape[0] * j
        ends = deck.pillars[i[:, None, None] + np.arange(2)[:, None], j[:, None, None] + np.arange(2)]
        corners = on_lines(lines_through(ends)[:, None, :, :, None], deck.depths(numbers))
        cells = Hexahedra.of(corners.reshape(-1, 2, 2, 2, 3))
        shape = corners.shape[:2]

        def values(name: str) -> Array:
            return np.nan_to_num(deck.values(name, numbers), nan=1) if deck.has(name) else np.ones(shape)

        active = deck.cell_states(numbers, cells.volumes().reshape(shape)).active
        depth = cells.centers()[:, 2].reshape(shape) * self.scale
        axes = cells.axes().reshape(*shape, 3, 3) * self.scale
        widths = np.linalg.norm(axes[:, :, :2, :2], axis=-1)
        extents = np.dstack([widths, np.abs(axes[:, :, 2, 2]) * values("NTG")])
        permeability = np.dstack([values(f"PERM{axis}") for axis in "XYZ"])
        self._columns |= {key: _Column(*data) for key, *data in zip(wanted, active, depth, extents, permeability)}

    def is_active(self, cell: Cell) -> bool:
        return bool(self._column(cell).active[cell[2] - 1])

    def depth(self, cell: Cell) -> float:
        return float(self._column(cell).depth[cell[2] - 1])

    def width(self, cell: Cell) -> float:
        """Return the larger of a cell's horizontal extents."""
        return float(self._column(cell).extents[cell[2] - 1, :2].max())

    def kh(self, cell: Cell, direction: str) -> float:
        """Return the mean permeability across a well along "x", "y" or "z", times the cell's length along it."""
        _, across, length = self._along(cell, direction)
        return float(np.sqrt(across.prod()) * length)

    def equivalent_radius(self, cell: Cell, direction: str) -> float:
        """Return Peaceman's radius, or 0 if the cell has no permeability across the well."""
        widths, across, _ = self._along(cell, direction)
        return float(0.28 * np.sqrt(across[::-1] @ widths**2) / np.sqrt(across).sum()) if across.all() else 0.0

    def _along(self, cell: Cell, direction: str) -> tuple[Array, Array, float]:
        column = self._column(cell)
        extents = column.extents[cell[2] - 1]
        is_across = np.arange(3) != "xyz".index(direction)
        return extents[is_across], column.permeability[cell[2] - 1, is_across], extents[~is_across][0]

    def _column(self, cell: Cell) -> _Column:
        if cell[:2] not in self._columns:
            self.read([cell[:2]])
        return self._columns[cell[:2]]
