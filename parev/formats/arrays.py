"""Field data that lie on a grid: layers, arrays and files. All are read window by window."""

import math
import zipfile
import zlib
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

import numpy as np

from parev.arrays import Array
from parev.errors import CaseError
from parev.formats.grdecl import read_grdecl
from parev.formats.grdecl_unread import FileWarning
from parev.formats.grdecl_values import ShapeError
from parev.formats.netcdf import Variable, attribute_text, open_hdf5
from parev.formats.text import open_binary

if TYPE_CHECKING:
    from parev.formats.eclipse import Deck
    from parev.formats.modflow import Simulation

_SLAB = 1 << 20  # bytes read at once

Window = tuple[slice, ...]


@dataclass(frozen=True)
class Layers:
    """One value for each layer of cells along the last axis."""

    values: tuple[float, ...]


@dataclass(frozen=True)
class File:
    """An array in a file. It needs a name if the file holds several."""

    path: Path
    name: str | None = None
    is_bottom_up: bool = False  # whether the grid's third axis runs upwards


@dataclass(frozen=True, eq=False)
class InMemory:
    """An array given from Python, indexed [i, j, k]."""

    values: Array


@dataclass(frozen=True)
class GridArray:
    """An array of the deck or the simulation that gives the case its grid."""

    source: "Deck | Simulation"
    name: str | None
    example: str  # the name of an array that such a file has

    def values(self, columns: Array) -> Array:
        """Return the values in some columns, as (columns, layers). Raise CaseError if there is no such array."""
        name = (self.name or "").strip("/ ").upper()
        if not self.source.has(name):
            problem = f"has no array '{self.name}'" if name else "holds several arrays"
            raise CaseError(f"{self.source.path} {problem}; set name to one of its keywords, such as {self.example}")
        return self.source.values(name, columns)


@dataclass(frozen=True)
class InZone:
    """A factor where some other data are 1, and no factor where they are 0."""

    zone: "Data"
    factor: float


@dataclass(frozen=True)
class InFlopyOrder:
    """Data that are indexed [layer, row, column], with layers from the top and rows from the north."""

    data: File | InMemory
    is_bottom_up: bool = False
    lattice: tuple[int, ...] = ()  # the layers, rows and columns of a MODFLOW grid, whose own i counts a whole layer


Data = Layers | File | InMemory | GridArray | InZone | InFlopyOrder


def bottom_up(data: Data) -> Data:
    """Return the same data for a grid whose third axis runs upwards."""
    if isinstance(data, Layers):
        return Layers(data.values[::-1])
    return replace(data, is_bottom_up=True) if isinstance(data, File | InFlopyOrder) else data


def on_lattice(data: Data, lattice: tuple[int, ...]) -> Data:
    """Return the same data for a MODFLOW grid that has these layers, rows and columns."""
    if isinstance(data, File) and _has_rows_and_columns(data):
        return InFlopyOrder(data, lattice=lattice)
    return replace(data, lattice=lattice) if isinstance(data, InFlopyOrder) else data


class DataReader:
    """Reads one window of one grid. A text file is parsed once, however many of its arrays are wanted."""

    def __init__(self, shape: tuple[int, ...], window: Window) -> None:
        self._shape = shape
        self._window = window
        self._parsed: dict[Path, dict[str, Array | CaseError]] = {}
        self.warnings: list[FileWarning] = []  # about the files read so far

    def read(self, data: Data, across: Iterable[int] = ()) -> Array:
        """Return the window's values as written, indexed [i, j, k]. Raise CaseError if the data do not fit the grid.

        The data may also be a map, which lacks one of the axes `across` and is repeated along it.
        """
        try:
            return self._read(data)
        except ShapeError as error:
            for axis in across:
                flat = DataReader(
                    (*self._shape[:axis], 1, *self._shape[axis + 1 :]),
                    (*self._window[:axis], slice(0, 1), *self._window[axis + 1 :]),
                )
                with suppress(CaseError):
                    values = flat._read(data)
                    self.warnings += flat.warnings
                    return np.broadcast_to(values, [part.stop - part.start for part in self._window])
            raise error

    def _read(self, data: Data) -> Array:
        if isinstance(data, InZone):
            if (((zone := self._read(data.zone)) < 0) | (zone > 1)).any():
                raise CaseError("a zone holds values other than 0 and 1; give each zone an array of its own")
            return 1 + (data.factor - 1) * zone
        if isinstance(data, InFlopyOrder):
            return self._from_flopy_order(data)
        if isinstance(data, InMemory):
            return self._from_array(data.values, "the array")
        if isinstance(data, File):
            return self._from_file(data)
        if isinstance(data, GridArray):
            return self._from_grid_file(data)
        if len(data.values) != self._shape[-1]:
            raise CaseError(
                f"there are {len(data.values)} layers, but the grid has {self._shape[-1]}; give one for each"
            )
        return np.broadcast_to(np.array(data.values)[self._window[-1]], [w.stop - w.start for w in self._window])

    def _from_flopy_order(self, data: InFlopyOrder) -> Array:
        shape, source = self._shape, data.data
        flipped = tuple(axis for axis in range(1, len(shape)) if axis == 1 or data.is_bottom_up)
        window = tuple(
            slice(count - part.stop, count - part.start) if axis in flipped else part
            for axis, (count, part) in enumerate(zip(shape, self._window))
        )
        if isinstance(source, File) and file_kind(source.path) == "text":
            return np.flip(DataReader(shape, window)._from_file(source), flipped)
        what = str(source.path) if isinstance(source, File) else "the array"
        values = _whole(source) if isinstance(source, File) else source.values
        layers, *plan = data.lattice or (0,)
        expected = data.lattice if shape == (math.prod(plan), 1, layers) else shape[::-1]
        # Cells may also come in one list for each layer, or in one for all.
        fitting = [expected, shape[::-1], *[(math.prod(shape),)] * (shape[1:2] == (1,))]
        if _long_sizes(values.shape) not in map(_long_sizes, fitting):
            problem = f"has shape {values.shape}, but the grid has {expected}, as [layer, row, column]"
            raise ShapeError(f"{what} {problem}; reshape it, or set [rock.grid] to fit")
        return np.flip(DataReader(shape, window)._from_array(values.reshape(shape[::-1]).T, what), flipped)

    def _from_file(self, file: File) -> Array:
        kind = file_kind(file.path)
        try:
            if kind == "npy":
                with suppress(ValueError):  # a compressed file cannot be mapped
                    return self._from_array(np.load(file.path, mmap_mode="r"), str(file.path)).copy(order="K")
                with open_binary(file.path) as stream:
                    return self._from_npy(stream, str(file.path))
            if kind == "npz":
                with zipfile.ZipFile(file.path) as archive:
                    name = _choose(file, [entry[:-4] for entry in archive.namelist() if entry.endswith(".npy")])
                    with archive.open(name + ".npy") as stream:
                        return self._from_npy(stream, f"{file.path}: {name}")
            if kind == "hdf5":
                return self._from_hdf5(file)
        except (ValueError, OSError, EOFError, zipfile.BadZipFile, zlib.error) as error:
            raise CaseError(f"{file.path}: cannot be read as {kind} ({error}); save it again") from None
        if file.path not in self._parsed:
            self._parsed[file.path], warnings = read_grdecl(file.path, self._shape, self._window)
            self.warnings += warnings
        arrays = self._parsed[file.path]
        valid = [name for name, found in arrays.items() if not isinstance(found, CaseError)]
        found = arrays[_choose(file, valid if valid and not file.name else arrays)]
        if isinstance(found, CaseError):
            raise found
        return found

    def _from_grid_file(self, data: GridArray) -> Array:
        deck = data.source
        if self._shape != tuple(deck.shape):
            raise ShapeError(f"{deck.path} has {tuple(deck.shape)} cells, but the grid has {self._shape}; match them")
        i, j, k = (np.arange(part.start, part.stop) for part in self._window)
        columns = (i + deck.shape[0] * j[:, None]).ravel()
        return data.values(columns)[:, k].reshape(len(j), len(i), len(k)).transpose(1, 0, 2)

    def _from_hdf5(self, file: File) -> Array:
        with _open_dataset(file) as (name, dataset):
            variable = Variable(dataset, f"{file.path}: {name}", file.is_bottom_up)
            self.warnings += [FileWarning(file.path, "", text) for text in variable.warnings]
            return self._from_array(variable, f"{file.path}: {name}")

    def _window_of(self, shape: tuple[int, ...], dtype: np.dtype, what: str) -> Window:
        """Return the window's slices in an array whose shape is the grid's, apart from axes of length 1."""
        if dtype.kind not in "biuf":
            raise CaseError(f"{what} holds {dtype} values; it must hold real numbers")
        if [n for n in shape if n != 1] != [n for n in self._shape if n != 1] or (
            len(shape) == len(self._shape) and tuple(shape) != self._shape
        ):
            cure = (
                "reorder its axes" if sorted(shape) == sorted(self._shape) else "reshape it, or set [rock.grid] to fit"
            )
            if math.prod(shape) == math.prod(self._shape) and (shape[::-1] == self._shape or self._shape[1:2] == (1,)):
                cure = f'if it is by layer, row from the north and column, add order = "flopy", and if not, {cure}'
            raise ShapeError(f"{what} has shape {tuple(shape)}, but the grid has {self._shape}, as [i, j, k]; {cure}")
        long_axes = iter(part for part, n in zip(self._window, self._shape) if n != 1)
        return tuple(slice(0, 1) if n == 1 else next(long_axes) for n in shape)

    def _in_window_shape(self, values: Array) -> Array:
        shape = [part.stop - part.start for part in self._window]
        return np.asarray(values, float).reshape(shape) if math.prod(shape) else np.empty(shape)

    def _from_array(self, array: Any, what: str) -> Array:
        return self._in_window_shape(array[self._window_of(array.shape, array.dtype, what)])

    def _from_npy(self, stream: IO[bytes], what: str) -> Array:
        """Read the array in slabs, since a compressed one can be neither mapped nor sliced."""
        version = np.lib.format.read_magic(stream)
        read_header = np.lib.format.read_array_header_1_0 if version == (1, 0) else np.lib.format.read_array_header_2_0
        shape, fortran, dtype = read_header(stream)
        window = self._window_of(shape, dtype, what)
        if fortran:
            shape = shape[::-1]
            window = window[::-1]
        shape = shape or (1,)
        window = window or (slice(0, 1),)
        values = np.empty([part.stop - part.start for part in window])
        plane = math.prod(shape[1:]) * dtype.itemsize
        step = max(_SLAB // plane, 1)
        wanted = window[0]
        for first in range(0, wanted.stop if values.size else 0, step):
            count = min(step, wanted.stop - first)
            slab = np.frombuffer(stream.read(count * plane), dtype).reshape(count, *shape[1:])
            slab = slab[(slice(max(wanted.start - first, 0), None), *window[1:])]
            values[max(first - wanted.start, 0) :][: len(slab)] = slab
        return self._in_window_shape(values.T if fortran else values)


def _long_sizes(shape: tuple[int, ...]) -> list[int]:
    return [count for count in shape if count != 1]


def _has_rows_and_columns(file: File) -> bool:
    with suppress(CaseError, OSError, ValueError):  # reported when the file is read
        if file_kind(file.path) == "hdf5":
            with _open_dataset(file) as (_, dataset):
                return Variable(dataset, "").axes[:2] == ["x", "y"]
    return False


def _whole(file: File) -> Array:
    """Return the array in a .npy or .npz file, or one with named dimensions in flopy's order."""
    try:
        if _has_rows_and_columns(file):
            with _open_dataset(file) as (_, dataset):
                variable = Variable(dataset, str(file.path))
                if variable.warnings:
                    raise CaseError(variable.warnings[0])
                return np.flip(variable[tuple(slice(0, count) for count in variable.shape)], 1).T
        if file_kind(file.path) == "hdf5":
            raise CaseError(
                f"{file.path}: an HDF5 file takes no order; name its dimensions layer, row and column instead"
            )
        stored = np.load(file.path, mmap_mode="r")
        if isinstance(stored, np.ndarray):
            return stored
        with stored:
            return stored[_choose(file, stored.files)]
    except (ValueError, OSError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise CaseError(f"{file.path}: cannot be read as an array ({error}); save it again") from None


def file_kind(path: Path) -> str:
    """Return "hdf5", "npy", "npz" or "text", from the file's first bytes or an HDF5 suffix."""
    with open_binary(path) as file:
        start = file.read(8)
    if start.startswith(b"\x89HDF") or path.suffix.lower() in (".h5", ".hdf5"):
        return "hdf5"
    return "npy" if start.startswith(b"\x93NUMPY") else "npz" if start.startswith(b"PK\x03\x04") else "text"


def stated_unit(file: File) -> str:
    """Return the attribute `units` of a netCDF or HDF5 array, or "". A file's faults are reported when it is read."""
    with suppress(CaseError, OSError, ValueError, IndexError):
        if file_kind(file.path) == "hdf5":
            with _open_dataset(file) as (_, dataset):
                return attribute_text(dataset.attrs.get("units", ""))
    return ""


@contextmanager
def _open_dataset(file: File) -> Iterator[tuple[str, Any]]:
    """Give the name and the dataset that a file of HDF5 or netCDF holds, or that `file.name` chooses."""
    import h5py

    with open_hdf5(file.path) as store:
        names: list[str] = []
        store.visititems(lambda name, item: names.append(name) if isinstance(item, h5py.Dataset) else None)
        # A netCDF file also holds coordinates, and scalars that describe them.
        fields = [name for name in names if store[name].ndim and not h5py.h5ds.is_scale(store[name].id)]
        name = _choose(file, fields if fields and not file.name else names)
        yield name, store[name]


def _choose(file: File, names: Collection[str]) -> str:
    """Return the name that `file.name` matches, in any letter case, or the only one if it is not given."""
    wanted = (file.name or "").strip("/ ")
    matches = [wanted] if wanted in names else [name for name in names if wanted.lower() in ("", name.lower())]
    if len(matches) == 1:
        return matches[0]
    if not names:
        raise CaseError(f"{file.path} holds no array; check that it is the right file")
    problem = f"has no array '{file.name}'" if file.name else "holds several arrays"
    raise CaseError(f"{file.path} {problem}; set name to one of {', '.join(list(names)[:20])}")
