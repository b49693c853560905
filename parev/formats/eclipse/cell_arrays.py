"""The cell arrays of a deck, as its keywords give and change them."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from parev.arrays import Array
from parev.formats.eclipse import catalogue
from parev.formats.eclipse.columns import Columns, describe, gather
from parev.formats.eclipse.records import Keyword, UnsupportedError
from parev.formats.numbers import Runs

# Either a box, as a slice of layers and an array of columns, or a mask.
Index = Any

MULTIPLIERS = catalogue.FACE_MULTIPLIERS | {"MULTPV"}
# These follow from the geometry, which is not worked out here, so only what is done to them is stored.
COMPUTED = ("PORV", *catalogue.TRANSMISSIBILITIES)
DEFAULTS = dict.fromkeys([*MULTIPLIERS, "ACTNUM", "NTG", "MULTNUM", "PVTNUM", "EQLNUM", "SATNUM", "FIPNUM"], 1.0)
# Cells without a value take that of the top layer.
FROM_TOP_LAYER = ("PORO", "PERMX", "PERMY", "PERMZ")
UNCHANGED = (1.0, 0.0, -np.inf, np.inf)


def _edited(edits: Array, operation: str, value: Array | float) -> Array:
    """Return (scale, offset, lowest, highest) of a computed array after one more operation."""
    scale, offset, lowest, highest = edits
    if operation == "ADD":
        parts = (scale, offset + value, lowest + value, highest + value)
    elif operation == "MINVALUE":
        parts = (scale, offset, np.maximum(lowest, value), np.maximum(highest, value))
    elif operation == "MAXVALUE":
        parts = (scale, offset, np.minimum(lowest, value), np.minimum(highest, value))
    elif operation == "MULTIPLY":
        bounds = np.sort([lowest * value, highest * value], axis=0)
        parts = (scale * value, offset * value, *np.where(np.isnan(bounds), 0, bounds))
    else:
        parts = (0 * scale, value, -np.inf, np.inf)
    return np.where(np.isnan(value), edits, np.broadcast_arrays(*parts))


_OPERATIONS = {"ADD": np.add, "MULTIPLY": np.multiply, "MINVALUE": np.maximum, "MAXVALUE": np.minimum}


class CellArrays:
    """Arrays of shape (nz, columns) by name, which are NaN where they have no value."""

    def __init__(self, columns: Columns) -> None:
        self.columns = columns
        self.values: dict[str, Array] = {}
        self.edits: dict[str, Array] = {}  # of computed arrays: (4, nz, columns), as in `_edited`
        self._from_grid: dict[str, Array] = {}

    def get(self, name: str) -> Array:
        """Return an array, which starts with its default."""
        if name in COMPUTED:
            raise UnsupportedError(f"{name} cannot be the source of another array; give that array's values")
        if name not in self.values:
            self.values[name] = self.columns.full(DEFAULTS.get(name, np.nan))
        return self.values[name]

    def in_columns(self, name: str, columns: Array) -> Array:
        """Return a copy of an array, or its default, as (columns, nz)."""
        if name not in self.values:
            return np.full((len(columns), self.columns.shape[2]), DEFAULTS.get(name, np.nan))
        return self.values[name].T[self.columns.rows(columns)]

    def in_cells(self, name: str, cells: Array) -> Array:
        """Return an array's values, or its default, in some cells."""
        if name not in self.values:
            return np.full(cells.shape, DEFAULTS.get(name, np.nan))
        return self.values[name][self.columns.of_cells(cells)]

    def apply(self, operation: str, name: str, index: Index, value: Array | float) -> None:
        """Do EQUALS, ADD, MULTIPLY, MINVALUE or MAXVALUE to some cells. EQUALS skips values that are NaN."""
        with np.errstate(all="ignore"):
            if name in COMPUTED:
                if name not in self.edits:
                    self.edits[name] = np.array([self.columns.full(part) for part in UNCHANGED])
                edits = self.edits[name]
                for part, new in zip(
                    edits, _edited(np.array([p[index] for p in edits]), operation, value), strict=True
                ):
                    part[index] = new
                return
            array = self.get(name)
            old = array[index]
            is_set = operation == "EQUALS"
            array[index] = np.where(np.isnan(value), old, value) if is_set else _OPERATIONS[operation](old, value)

    def read(self, keyword: Keyword, data: Iterable[Runs], box: Array) -> None:
        """Read an array's values for a box."""
        nx, ny, nz = (box[1] - box[0]).tolist()
        layers, rows = self.columns.in_box(box)
        places = self.columns.i[rows] - box[0, 0] + nx * (self.columns.j[rows] - box[0, 1])
        values, count = gather(data, nz, nx * ny, places)
        may_be_short = keyword.name in catalogue.BLOCK_SIZES and count and not count % (nx * ny)
        if count > nx * ny * nz or (count < nx * ny * nz and not may_be_short):
            is_whole = (nx, ny, nz) == self.columns.shape
            cells = f"{'the grid' if is_whole else 'the BOX'} of {describe((nx, ny, nz))} cells"
            cure = "check the values and DIMENS" if is_whole else "check the values, or put ENDBOX before it"
            raise keyword.error(f"there are {count} values, but {cells} needs {nx * ny * nz}; {cure}")
        self.apply("EQUALS", keyword.name, (layers, rows), values)
        if keyword.name in FROM_TOP_LAYER and np.isnan(array := self.values[keyword.name]).any():
            if keyword.name != "PERMX":  # OPM Flow takes a defaulted value of the others as 0
                array[layers, rows] = np.nan_to_num(array[layers, rows])
            if not layers.start:
                array[:, rows] = np.where(np.isnan(array[:, rows]), array[0, rows], array[:, rows])

    def start_edit(self) -> None:
        """Set the multipliers aside, since those of the EDIT section multiply them and do not replace them."""
        self._from_grid = {name: self.values.pop(name) for name in sorted(MULTIPLIERS) if name in self.values}

    def end_edit(self) -> list[str]:
        """Join the multipliers of both sections, and return the names that both gave."""
        both = [name for name in self._from_grid if name in self.values]
        if "MULTPV" in self.values:  # this comes after any PORV
            self.apply("MULTIPLY", "PORV", np.s_[:, :], self.values.pop("MULTPV"))
        for name, values in self._from_grid.items():
            self.values[name] = values * self.values.get(name, 1.0)
        self._from_grid = {}
        return both
