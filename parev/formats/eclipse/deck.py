"""A deck's keywords, and its grid column by column."""

import math
import weakref
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from parev.arrays import Array
from parev.errors import CaseError
from parev.formats.eclipse.activity import CellStates, cell_states, pore_volume_edits
from parev.formats.eclipse.columns import Columns, Shape
from parev.formats.eclipse.geometry import block_pillars
from parev.formats.eclipse.multipliers import Faces, face_edits, face_multipliers, pair_multipliers, pinched_rock
from parev.formats.eclipse.reading import Reading
from parev.formats.text import file_stamps

# A deck with more cells than this is read again for the columns that are asked for.
MAX_KEPT_CELLS = 2_100_000
_MAX_PARTS = 8  # so that time stays in proportion to the cells

_open: weakref.WeakValueDictionary[Path, "Deck"] = weakref.WeakValueDictionary()


def open_deck(path: Path | str) -> "Deck":
    """Return a deck or a grid file. It is parsed once while anything holds it and its files stay the same."""
    path = Path(path)
    deck = _open.get(path.absolute())
    if deck is None or deck.has_changed():
        deck = _open[path.absolute()] = Deck(path)
    return deck


def _first_columns(shape: Shape) -> Array:
    """Return all columns, or for a large grid the first row along each axis, which give the sizes of blocks."""
    nx, ny, _ = shape
    return np.arange(nx * ny) if math.prod(shape) <= MAX_KEPT_CELLS else np.union1d(np.arange(nx), nx * np.arange(ny))


class Deck:
    """A deck in its own units. Columns are numbered i + nx*j, and cells i + nx*(j + ny*k). No call is collective."""

    def __init__(self, path: Path) -> None:
        reading = Reading(path, _first_columns)
        self.path = path
        self.files = reading.files
        self.shape = reading.shape
        self.keywords = reading.keywords
        self.used = reading.used
        self.harmless = reading.harmless
        self.refused = reading.refused
        self.warnings = reading.warnings
        self.is_whole = reading.is_whole
        self.units = reading.units
        self.length_unit = reading.grid_unit or reading.deck_unit
        self.map_axes = None if reading.is_on_map else reading.map_axes
        self.map_unit = reading.map_unit  # metres in the unit of map_axes, if MAPUNITS says
        self.fault_names = reading.faults.names
        self.fault_multipliers = {name: reading.faults.multiplier(name) for name in self.fault_names}
        self._reading = reading
        self._absolute = [file.absolute() for file in self.files]
        self._stamps = file_stamps(self._absolute)
        self.depth_range = reading.geometry.depth_range
        self.pillars = self._block_pillars() if reading.geometry.pillars is None else reading.geometry.pillars

    def has_changed(self) -> bool:
        """Return whether any file differs from when it was read."""
        return file_stamps(self._absolute) != self._stamps

    def check_grid(self) -> None:
        """Raise one error for all refused keywords of RUNSPEC, GRID and EDIT."""
        if refusals := self._reading.grid_refusals:
            raise CaseError("\n".join(map(str, refusals)))

    def keep(self, columns: Array) -> None:
        """Hold the arrays of these columns too, which takes one more pass over the files if any are new."""
        held = self._reading.arrays.columns
        if held.are_all or np.isin(columns, held.numbers).all():
            return
        is_small = math.prod(self.shape) <= MAX_KEPT_CELLS
        self._hold(_first_columns(self.shape) if is_small else np.union1d(held.numbers, columns))

    def release(self) -> None:
        """Free the arrays. A later request reads the files again."""
        self._reading.arrays.columns = Columns(self.shape, np.empty(0, np.int64))
        for store in (self._reading.arrays.values, self._reading.arrays.edits):
            store |= {name: array[..., :0].copy() for name, array in store.items()}
        self._reading.geometry.depths = np.empty((2 * self.shape[2], 0, 2, 2))

    def _hold(self, columns: Array) -> None:
        if self.has_changed():
            raise CaseError(f"{self.path}: the deck changed while it was in use; start again")
        self.release()
        reading = Reading(
            self.path if self.path.absolute() == self._absolute[0] else self._absolute[0], lambda _: columns
        )
        self._reading.arrays = reading.arrays
        self._reading.geometry = reading.geometry
        places = {warning.split(": ")[0] for warning in self.warnings}
        self.warnings += [warning for warning in reading.warnings if warning.split(": ")[0] not in places]

    def in_parts(self) -> Iterator[Array]:
        """Yield all columns. Those of a large grid come in a few parts, each of which is held only in its turn."""
        count = self.shape[0] * self.shape[1]
        parts = min(math.ceil(math.prod(self.shape) / MAX_KEPT_CELLS), _MAX_PARTS, count)
        for columns in np.array_split(np.arange(count), parts):
            self.keep(columns)
            yield columns
            if parts > 1:
                self.release()

    def _block_pillars(self) -> Array:
        """Return the pillars of a grid of blocks, and find its range of depths."""
        nx, ny, _ = self.shape
        sizes = {"DX": self.values("DX", np.arange(nx))[:, 0], "DY": self.values("DY", nx * np.arange(ny))[:, 0]}
        for _ in self.in_parts():
            arrays = self._reading.arrays
            depths = self._reading.geometry.depths
            lowest, highest = self.depth_range
            self.depth_range = (min(lowest, float(depths[0].min())), max(highest, float(depths[-1].max())))
            for name, index, letter in (("DX", arrays.columns.i, "i"), ("DY", arrays.columns.j, "j")):
                if not np.allclose(arrays.values[name], sizes[name][index], rtol=1e-6, atol=0):
                    place = self._reading.geometry.given[name].location
                    raise CaseError(f"{place}: {name} differs between cells of the same {letter}; give COORD and ZCORN")
        return block_pillars(sizes["DX"], sizes["DY"], self.depth_range)

    def depths(self, columns: Array) -> Array:
        """Return corner depths as [column, k, side along i, side along j, top or bottom]. They never fall with k."""
        self.keep(columns)
        return self._reading.geometry.corners(np.asarray(columns, np.int64))

    def has(self, name: str) -> bool:
        """Return whether the deck gives an array, in any cell."""
        return name.upper() in self._reading.arrays.values

    def values(self, name: str, columns: Array) -> Array:
        """Return an array after all edits, as (columns, nz). Without a value it has its default, such as 1, or NaN."""
        self.keep(columns)
        return self._reading.arrays.in_columns(name.upper(), np.asarray(columns, np.int64))

    def cell_states(self, columns: Array, bulk_volumes: Array) -> CellStates:
        """Return the states of the cells in some columns, given their volumes (columns, nz) in `length_unit` cubed."""
        self.keep(columns)
        return cell_states(self._reading, np.asarray(columns, np.int64), bulk_volumes)

    def pore_volume_edits(self, columns: Array) -> Array | None:
        """Return (scale, offset, lowest, highest), each as (columns, nz), or None without PORV.

        The pore volume is clip(scale × volume × PORO × NTG + offset, lowest, highest), in `length_unit` cubed.
        """
        self.keep(columns)
        return pore_volume_edits(self._reading, np.asarray(columns, np.int64))

    def fault_faces(self, name: str) -> tuple[Array, Array, Array]:
        """Return a fault's boxes (n, 2, 3) of cells, from 0 and one past, and the axis and side (1 is high) of each."""
        return self._reading.faults.faces(name)

    def _faces(self, low: Array, high: Array, axis: Array | int) -> Faces:
        faces = Faces(*(np.asarray(part, np.int64) for part in np.broadcast_arrays(low, high, axis)))
        if not self._reading.arrays.columns.are_all:
            self.keep(np.append(faces.low, faces.high) % (self.shape[0] * self.shape[1]))
        return faces

    def multipliers(
        self, low: Array, high: Array, axis: Array | int, faults: Mapping[str, float] | None = None
    ) -> Array:
        """Return the product of all multipliers on the faces between cells on their low and high side along an axis.

        `faults` replaces the values of MULTFLT, by upper-case name.
        """
        return face_multipliers(self._reading, self._faces(low, high, axis), faults or {})

    def pinched_rock(self, low: Array, high: Array, axis: Array | int) -> Array:
        """Return the part of `multipliers` that stands for the resistance of pinched-out cells."""
        return pinched_rock(self._reading, self._faces(low, high, axis))

    def transmissibility_edits(self, low: Array, high: Array, axis: Array | int) -> tuple[Array, ...] | None:
        """Return (scale, offset, lowest, highest) for each face, or None without TRANX, TRANY, TRANZ and EDITNNCR.

        The transmissibility T, with its multipliers, becomes clip(scale*T + offset, lowest, highest).
        """
        if not self._reading.arrays.edits.keys() - {"PORV"} and not self._reading.non_neighbours.replaces_faces:
            return None
        return tuple(face_edits(self._reading, self._faces(low, high, axis)))

    def connections(self) -> tuple[Array, Array, Array]:
        """Return the two cells and the transmissibility of each explicit connection, with its multipliers.

        The cells may be inactive. A pair may come twice, or touch as well, and its transmissibilities then add up.
        """
        first, second, given = self._reading.non_neighbours.given()
        multiplied = (first, second, given * pair_multipliers(self._reading, self._faces(first, second, -1)))
        first, second, values = map(np.append, multiplied, self._reading.non_neighbours.replaced())
        return first[values > 0], second[values > 0], values[values > 0]
