"""HDF5 datasets, read by the conventions of netCDF (CF): packed values, missing values and named dimensions."""

from pathlib import Path
from typing import Any

import numpy as np

from parev.arrays import Array
from parev.errors import CaseError

_AXIS_NAMES = {
    "x": ("x", "i", "nx", "xc", "lon", "longitude", "easting", "col", "column", "ncol"),
    "y": ("y", "j", "ny", "yc", "lat", "latitude", "northing", "row", "nrow"),
    "z": ("z", "k", "nz", "zc", "depth", "layer", "nlay", "lev", "level", "elevation", "height"),
}
_DEFAULT_FILL = 9.969209968386869e36  # what netCDF leaves in floats that were never written


def open_hdf5(path: Path) -> Any:
    """Open an HDF5 file for reading without locking it, since many shared file systems have no locks."""
    import h5py

    try:
        return h5py.File(path, "r", locking=False)
    except OSError:
        # HDF5 insists on a lock if this process already has the file open with one.
        return h5py.File(path, "r")


class Variable:
    """A dataset seen as an array of plain values, whose indices [i, j, k] increase with x, y and depth.

    Missing values are NaN. `warnings` says what had to be assumed. `what` names the dataset in messages.
    """

    def __init__(self, dataset: Any, what: str) -> None:
        self._dataset = dataset
        self._what = what
        self.dtype = dataset.dtype
        self.warnings: list[str] = []
        self._order = list(range(dataset.ndim))  # the dataset's dimension for each index
        self._reversed: set[int] = set()
        axes = {n: _axis_of(dataset.dims[n]) for n in self._order if dataset.shape[n] > 1}
        if any(axes.values()):
            self._orient(axes)
        self.shape = tuple(dataset.shape[n] for n in self._order)

    def __getitem__(self, window: tuple[slice, ...]) -> Array:
        shape = self._dataset.shape
        index: list[slice | int] = [0] * len(shape)
        for n, part in zip(self._order, window):
            index[n] = slice(shape[n] - part.stop, shape[n] - part.start) if n in self._reversed else part
        stored = np.asarray(self._dataset[tuple(index)]).transpose(np.argsort(np.argsort(self._order)))
        return self._unpacked(np.flip(stored, tuple(a for a, n in enumerate(self._order) if n in self._reversed)))

    def _orient(self, axes: dict[int, str]) -> None:
        """Order and direct the dimensions longer than 1, given the axis of each, or "" if it is unknown."""
        dimensions = self._dataset.dims
        names = ", ".join(_name_of(dimensions[n]) or "unnamed" for n in axes)
        known = [axis for axis in axes.values() if axis]
        if len(set(known)) < len(known) or len(axes) > 3:
            raise CaseError(f"{self._what} has the dimensions ({names}); save it with one each for x, y and z at most")
        spare = (axis for axis in _AXIS_NAMES if axis not in known)
        placed = {n: axis or next(spare) for n, axis in axes.items()}
        self._order = sorted(axes, key=placed.__getitem__)
        self._reversed = {n for n, axis in axes.items() if axis and self._runs_backwards(dimensions[n], axis)}
        if len(known) < len(axes) and self._order != list(axes):
            self.warnings.append(
                f"{self._what}: the dimensions ({names}) are taken as ({', '.join(placed.values())}); name them so"
            )

    def _runs_backwards(self, dimension: Any, axis: str) -> bool:
        name = _name_of(dimension)
        if name in ("row", "nrow"):
            cure = "if it is the northern one, name the dimension y and give it coordinates"
            self.warnings.append(f"{self._what}: the first {name} is taken to lie at the lowest y; {cure}")
        if not len(dimension) or dimension[0].dtype.kind not in "iuf":
            return False
        coordinates = dimension[0]
        rise = float(coordinates[-1]) - float(coordinates[0])
        positive = _text(coordinates.attrs.get("positive", ""))
        if axis == "z" and (positive == "up" or (not positive and name in ("elevation", "height"))):
            return rise > 0
        if name in ("z", "zc") and not positive and rise < 0:
            cure = 'give it the attribute positive = "up" or "down"'
            self.warnings.append(f"{self._what}: {name} decreases, and is taken as an elevation; {cure}")
            return False
        return rise < 0

    def _numbers(self, attribute: str) -> Array:
        """Return an attribute's numbers, of which there are none if it is absent."""
        numbers = np.ravel(self._dataset.attrs.get(attribute, []))
        if numbers.dtype.kind not in "biuf":
            raise CaseError(f"{self._what}: its attribute {attribute} is not a number; correct it")
        return numbers

    def _unpacked(self, stored: Array) -> Array:
        marks = np.concatenate([self._numbers("_FillValue"), self._numbers("missing_value"), [_DEFAULT_FILL]])
        with np.errstate(over="ignore"):
            missing = np.isin(stored, marks.astype(stored.dtype) if stored.dtype.kind == "f" else marks)
        is_unsigned = stored.dtype.kind == "i" and _text(self._dataset.attrs.get("_Unsigned", "")) == "true"

        def plain(numbers: Array) -> Array:
            return numbers.astype(float) % 256.0**stored.itemsize if is_unsigned else numbers.astype(float)

        values = plain(stored)
        valid_range = self._numbers("valid_range")
        for lowest in plain(np.append(valid_range[:1], self._numbers("valid_min"))):
            missing |= values < lowest
        for highest in plain(np.append(valid_range[1:], self._numbers("valid_max"))):
            missing |= values > highest
        values = values * self._numbers("scale_factor").prod() + self._numbers("add_offset").sum()
        return np.where(missing, np.nan, values)


def _text(attribute: Any) -> str:
    """Return a text attribute in lower case, however it is stored."""
    value = np.ravel(attribute)[0]
    return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip().lower()


def _name_of(dimension: Any) -> str:
    return _text(dimension.label or (dimension[0].name.rpartition("/")[2] if len(dimension) else ""))


def _axis_of(dimension: Any) -> str:
    """Return "x", "y" or "z" for a dataset's dimension, or "" if neither its attribute nor its name tells."""
    stated = _text(dimension[0].attrs.get("axis", "")) if len(dimension) else ""
    if stated in _AXIS_NAMES:
        return stated
    return next((axis for axis, names in _AXIS_NAMES.items() if _name_of(dimension) in names), "")
