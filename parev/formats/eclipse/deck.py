"""A deck's keywords, and its grid column by column."""

import math
import weakref
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from parev.arrays import Array
from parev.errors import CaseError
from parev.formats.eclipse.activity import CellStates, cells_below
from parev.formats.eclipse.cell_arrays import DEFAULTS, UNCHANGED
from parev.formats.eclipse.columns import Columns, Shape, are_neighbours
from parev.formats.eclipse.geometry import block_pillars
from parev.formats.eclipse.reading import FOOT, Reading

# A deck with more cells than this is read again for the columns that are asked for.
MAX_KEPT_CELLS = 2_100_000
_BARREL = 0.158987294928  # m³

_open: weakref.WeakValueDictionary[Path, "Deck"] = weakref.WeakValueDictionary()


def open_deck(path: Path | str) -> "Deck":
    """Return a deck or a grid file. It is parsed once while anything holds it and its files stay the same."""
    path = Path(path)
    deck = _open.get(path.absolute())
    if deck is None or deck.has_changed():
        deck = _open[path.absolute()] = Deck(path)
    return deck


def _stamps(files: list[Path]) -> list[tuple[int, int, int] | None]:
    stats = [file.stat() if file.exists() else None for file in files]
    return [stat and (stat.st_ino, stat.st_size, stat.st_mtime_ns) for stat in stats]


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
        self.is_whole = any(keyword.name == "RUNSPEC" for keyword in self.keywords)
        self.units = reading.units
        self.length_unit = reading.grid_unit or {"metric": 1.0, "field": FOOT, None: None}[self.units]
        self.map_axes = reading.map_axes
        self.map_unit = reading.map_unit  # metres in the unit of map_axes, if MAPUNITS says
        self.fault_names = reading.faults.names
        self._reading = reading
        self._names = set(reading.arrays.values)
        self._edited = set(reading.arrays.edits)
        self._absolute = [file.absolute() for file in self.files]
        self._stamps = _stamps(self._absolute)
        self.depth_range = reading.geometry.depth_range
        self.pillars = self._block_pillars() if reading.geometry.pillars is None else reading.geometry.pillars

    def has_changed(self) -> bool:
        """Return whether any file differs from when it was read."""
        return _stamps(self._absolute) != self._stamps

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
        self._reading.arrays.values.clear()
        self._reading.arrays.edits.clear()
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

    def _block_pillars(self) -> Array:
        """Return the pillars of a grid of blocks, and find its range of depths. A large one is read in parts."""
        nx, ny, nz = self.shape
        sizes = {"DX": self.values("DX", np.arange(nx))[:, 0], "DY": self.values("DY", nx * np.arange(ny))[:, 0]}
        parts = 1 if nx * ny * nz <= MAX_KEPT_CELLS else min(math.ceil(nx * ny * nz / MAX_KEPT_CELLS), 8, nx * ny)
        for columns in np.array_split(np.arange(nx * ny), parts):
            self.keep(columns)
            arrays = self._reading.arrays
            depths = self._reading.geometry.depths
            lowest, highest = self.depth_range
            self.depth_range = (min(lowest, float(depths[0].min())), max(highest, float(depths[-1].max())))
            for name, index, letter in (("DX", arrays.columns.i, "i"), ("DY", arrays.columns.j, "j")):
                if not np.allclose(arrays.values[name], sizes[name][index], rtol=1e-6, atol=0):
                    place = self._reading.geometry.given[name].location
                    raise CaseError(f"{place}: {name} differs between cells of the same {letter}; give COORD and ZCORN")
            if parts > 1:
                self.release()
        return block_pillars(sizes["DX"], sizes["DY"], self.depth_range)

    def _rows(self, columns: Array) -> Array:
        self.keep(columns)
        return self._reading.arrays.columns.rows(np.asarray(columns, np.int64))

    def depths(self, columns: Array) -> Array:
        """Return corner depths as [column, k, side along i, side along j, top or bottom]. They never fall with k."""
        rows = self._rows(columns)
        depths = self._reading.geometry.depths[:, rows].reshape(self.shape[2], 2, len(rows), 2, 2)
        return np.ascontiguousarray(depths.transpose(2, 0, 3, 4, 1))

    def has(self, name: str) -> bool:
        """Return whether the deck gives an array, in any cell."""
        return name.upper() in self._names

    def values(self, name: str, columns: Array) -> Array:
        """Return an array after all edits, as (columns, nz). Without a value it has its default, such as 1, or NaN."""
        rows = self._rows(columns)
        array = self._reading.arrays.values.get(name.upper())
        if array is None:
            return np.full((len(rows), self.shape[2]), DEFAULTS.get(name.upper(), np.nan))
        return np.ascontiguousarray(array[:, rows].T)

    def _at(self, name: str, cells: Array) -> Array:
        """Return an array's values in some cells."""
        if name not in self._names:
            return np.full(cells.shape, DEFAULTS.get(name, np.nan))
        self.keep(cells % (self.shape[0] * self.shape[1]))
        arrays = self._reading.arrays
        return arrays.values[name][arrays.columns.of_cells(cells)] if cells.size else np.empty(cells.shape)

    def cell_states(self, columns: Array, bulk_volumes: Array) -> CellStates:
        """Return the states of the cells in some columns, given their volumes (columns, nz) in `length_unit` cubed."""
        rows = self._rows(columns)
        reading = self._reading
        grid_unit = self.length_unit or 1.0
        deck_unit = {"metric": 1.0, "field": FOOT, None: grid_unit}[self.units]
        volumes = np.abs(bulk_volumes) * grid_unit**3 / (_BARREL if deck_unit == FOOT else 1.0)
        is_allowed = self.values("ACTNUM", columns) > 0
        porosity = self.values("PORO", columns) if self.has("PORO") or self.is_whole else 1.0
        plain = volumes * porosity * self.values("NTG", columns)
        multiplier = self.values("MULTPV", columns) * reading.regions.pore_factors(lambda n: self.values(n, columns))
        pores = plain * multiplier
        if "PORV" in self._edited and len(rows):
            scale, offset, lowest, highest = reading.arrays.edits["PORV"][:, :, rows].swapaxes(1, 2)
            pores = np.clip(np.where(scale == 0, 0, scale * pores) + offset, lowest, highest)
            problem = "has a PORV, but no volume, PORO or NTG; give it those too"
            self._refuse_cells(is_allowed & (pores > 0) & ~(plain > 0), columns, "PORV", problem)
            multiplier = np.divide(pores, plain, out=np.ones_like(pores), where=plain > 0)
        is_there = is_allowed & (volumes > 0)
        self._refuse_cells(is_there & np.isnan(pores), columns, "PORO", "has no PORO; give it, or set its ACTNUM to 0")
        problem = "has a negative or infinite pore volume; check its PORO, NTG, MULTPV and PORV"
        self._refuse_cells(is_there & ((pores < 0) | np.isinf(pores)), columns, "PORO", problem)
        least = self.values("MINPVV", columns)
        is_small = is_allowed & (pores < np.where(np.isnan(least), reading.min_pore_volume, least))
        if not self.has("PORO"):
            is_small[:] = False
        active = is_there & (pores > 0) & ~is_small
        faces = self.depths(columns).mean(axis=(2, 3)) * (grid_unit / deck_unit) if reading.pinch else np.empty(0)
        return CellStates(active, multiplier, cells_below(active, is_small, faces, reading.pinch))

    def _refuse_cells(self, is_wrong: Array, columns: Array, name: str, problem: str) -> None:
        if is_wrong.any():
            row, k = np.argwhere(is_wrong)[0]
            j, i = divmod(int(columns[row]), self.shape[0])
            place = next((keyword.location for keyword in reversed(self.keywords) if keyword.name == name), self.path)
            raise CaseError(f"{place}: cell ({i + 1}, {j + 1}, {k + 1}) {problem}")

    def fault_faces(self, name: str) -> tuple[Array, Array, Array]:
        """Return a fault's boxes (n, 2, 3) of cells, from 0 and one past, and the axis and side (1 is high) of each."""
        return self._reading.faults.faces(name)

    def multipliers(
        self, low: Array, high: Array, axis: Array | int, faults: Mapping[str, float] | None = None
    ) -> Array:
        """Return the product of all multipliers on the faces between cells on their low and high side along an axis.

        `faults` replaces the values of MULTFLT, by upper-case name.
        """
        low, high, axis = (np.asarray(part, np.int64) for part in np.broadcast_arrays(low, high, axis))
        self.keep(np.append(low, high) % (self.shape[0] * self.shape[1]))
        factors = self._reading.faults.multipliers(low, high, axis, faults or {})
        for n, letter in enumerate("XYZ"):
            along = np.flatnonzero(axis == n)
            factors[along] *= self._at(f"MULT{letter}", low[along]) * self._at(f"MULT{letter}-", high[along])
        pinched = np.flatnonzero((axis == 2) & (high - low > self.shape[0] * self.shape[1]))
        if len(pinched):
            factors[pinched] *= self._pinch_factors(low[pinched], high[pinched])
        factors *= self._pair_factors(low, high, axis)
        if not (is_valid := np.isfinite(factors) & (factors >= 0)).all():
            i, j, k = np.unravel_index(low[~is_valid][0], self.shape, order="F")
            name = f"MULT{'XYZ'[axis[~is_valid][0]]}"
            raise CaseError(f"{self.path}: {name} at cell ({i + 1}, {j + 1}, {k + 1}) is negative; give 0 or more")
        return factors

    def _pinch_factors(self, low: Array, high: Array) -> Array:
        """Return what the options ALL of PINCH do to connections across inactive cells."""
        pinch = self._reading.pinch
        factors = np.ones(len(low))
        if not pinch or not (pinch.takes_least_multiplier or pinch.adds_resistance):
            return factors
        top, columns = np.divmod(low[:, None], self.shape[0] * self.shape[1])
        bottom = high[:, None] // (self.shape[0] * self.shape[1])
        layers = np.arange(self.shape[2])
        is_between = (layers > top) & (layers < bottom)
        if pinch.takes_least_multiplier:
            own = self._at("MULTZ", low)
            least = np.where(is_between, self.values("MULTZ", columns[:, 0]), np.inf).min(axis=1)
            np.divide(least, own, out=factors, where=(least < own) & (own > 0))
        if pinch.adds_resistance:
            thickness = np.diff(self.depths(columns[:, 0]).mean(axis=(2, 3)))[..., 0]
            with np.errstate(all="ignore"):
                resistance = np.where(thickness > 0, thickness / np.nan_to_num(self.values("PERMZ", columns[:, 0])), 0)
                ends = np.where((layers == top) | (layers == bottom), resistance, 0).sum(axis=1) / 2
                factors *= np.nan_to_num(ends / (ends + np.where(is_between, resistance, 0).sum(axis=1)))
        return factors

    def _pair_factors(self, low: Array, high: Array, axis: Array) -> Array:
        """Return the multipliers that belong to pairs of cells, and not to faces."""
        reading = self._reading
        is_near = are_neighbours(low, high, self.shape)
        factors = reading.regions.between(lambda name: self._at(name, np.array([low, high])), axis, is_near)
        factors[~is_near] *= (
            0 if reading.has_only_neighbours else reading.non_neighbours.factors(low[~is_near], high[~is_near])
        )
        return factors

    def transmissibility_edits(self, low: Array, high: Array, axis: Array | int) -> tuple[Array, ...] | None:
        """Return (scale, offset, lowest, highest) for each face, or None if TRANX, TRANY and TRANZ are not edited.

        The transmissibility T, with its multipliers, becomes clip(scale*T + offset, lowest, highest).
        """
        if not self._edited - {"PORV"}:
            return None
        low, high, axis = (np.asarray(part, np.int64) for part in np.broadcast_arrays(low, high, axis))
        self.keep(low % (self.shape[0] * self.shape[1]))
        arrays = self._reading.arrays
        edits = np.repeat(np.array(UNCHANGED)[:, None], len(low), axis=1)
        is_near = are_neighbours(low, high, self.shape)
        for n, letter in enumerate("XYZ"):
            along = np.flatnonzero((axis == n) & is_near)
            if len(along) and f"TRAN{letter}" in self._edited:
                layers, rows = arrays.columns.of_cells(low[along])
                edits[:, along] = arrays.edits[f"TRAN{letter}"][:, layers, rows]
        return tuple(edits)

    def connections(self) -> tuple[Array, Array, Array]:
        """Return the two cells and the transmissibility of each explicit connection, with its multipliers.

        The cells may be inactive. A pair may come twice, or touch as well, and its transmissibilities then add up.
        """
        first, second, given = self._reading.non_neighbours.given()
        multiplied = (first, second, given * self._pair_factors(first, second, np.full(len(first), -1)))
        first, second, values = map(np.append, multiplied, self._reading.non_neighbours.replaced())
        return first[values > 0], second[values > 0], values[values > 0]
