"""The corner-point grid that [grid] names: a GRDECL file, or the grid of a deck."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from parev.arrays import Array
from parev.case import grid_schema
from parev.case.context import ParseContext
from parev.case.field import Field
from parev.case.input_errors import InputErrors
from parev.case.units import model_units
from parev.errors import CaseError
from parev.formats.arrays import File, GridArray
from parev.formats.eclipse import Deck, open_deck
from parev.formats.modflow import Simulation
from parev.formats.spelling import unknown_key
from parev.formats.text import find_file
from parev.grid.cells import Cells
from parev.grid.corner_points import CornerPoints
from parev.grid.grid import Grid
from parev.grid.pillars import Pillars


@dataclass(frozen=True)
class GridFile:
    """A deck's cells count as one block, whose grid coordinates run from 0 to its numbers of cells."""

    deck: Deck
    length: float  # metres in the unit of the file's coordinates
    fault_multipliers: dict[str, float]  # that the case gives in place of the file's, by upper-case name
    keep_resistance: bool | int | None  # as the case writes it

    @classmethod
    def read(cls, table: grid_schema.GridTable, context: ParseContext, errors: InputErrors) -> "GridFile | None":
        """Return the file's grid, or None after adding what is wrong with it to `errors`."""
        try:
            deck = open_deck(find_file(context.folder, table.file))
            deck.check_grid()
        except (ValueError, CaseError) as error:
            errors.add_failure(("grid", "file"), error)
            return None
        errors.warnings += deck.warnings
        known = [name.upper() for name in deck.fault_names]
        for name in (name for name in table.faults if name.upper() not in known):
            hint = unknown_key(name.upper(), known) if known else "remove this key"
            errors.add(("grid", "faults", name), f"{deck.path.name} has no such fault: {hint}")
        length = deck.length_unit or context.units.scale("length")
        return cls(deck, length, {name.upper(): value for name, value in table.faults.items()}, table.keep_resistance)

    @property
    def kept_length(self) -> float:
        """Multipliers resist as between cells this many times longer than they are, but at most the file's own."""
        return np.inf if self.keep_resistance is True else self.keep_resistance or 1

    @property
    def transmissibility_unit(self) -> float:
        """The unit of the file's transmissibilities, as permeability times length in SI."""
        units = model_units(self.deck.units or ("metric" if self.length == 1 else "field"), False)
        return units.scale("viscosity") * units.scale("volume/time/pressure")

    def geometry(self) -> CornerPoints:
        base = Grid([index_block(self.deck.shape).block()])
        ends = self.deck.pillars.transpose(1, 0, 2, 3).reshape(-1, 2, 3) * self.length
        top, bottom = (depth * self.length for depth in self.deck.depth_range)
        return CornerPoints(base, Pillars(base, ends, (top, bottom)), self._depths)

    def _depths(self, cells: Cells) -> Array:
        i, j, k = cells.intervals
        columns, position = np.unique(i + self.deck.shape[0] * j.astype(np.int64), return_inverse=True)
        return self.deck.depths(columns)[position, k] * self.length


def index_block(shape: Iterable[int]) -> grid_schema.Block:
    """Return the block that stands for a file's cells."""
    cells = [int(count) for count in shape]
    return grid_schema.Block.model_construct(lower=[0.0] * 3, upper=list(map(float, cells)), cells=cells)


def adopt(fields: Iterable[Field], source: Deck | Simulation, example: str) -> None:
    """Have the fields that name the grid's own file take their arrays from its reader, which has applied all of it."""
    for field in fields:
        field.data = tuple(
            GridArray(source, data.name, example)
            if isinstance(data, File) and data.path.samefile(source.path)
            else data
            for data in field.data
        )
