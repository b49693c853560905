"""HDF5 datasets, read by the conventions of netCDF (CF): packed values, missing values and named dimensions."""

from collections.abc import Collection
from pathlib import Path
from typing import Any, NamedTuple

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


class Dimension(NamedTuple):
    """What an array says about one of its dimensions. Texts are in lower case."""

    name: str
    stated_axis: str = ""
    positive: str = ""
    rise: float = 0.0  # its last coordinate less its first

    @classmethod
    def of(cls, name: Any, coordinates: Any) -> "Dimension":
        """`coordinates` are an array with `attrs`, or None."""
        if coordinates is None:
            return cls(_text(name))
        is_numeric = coordinates.dtype.kind in "iuf"
        texts = (_text(coordinates.attrs.get(key, "")) for key in ("axis", "positive"))
        return cls(
            _text(name), next(texts), next(texts), float(coordinates[-1]) - float(coordinates[0]) if is_numeric else 0
        )

    @property
    def axis(self) -> str:
        """It is "x", "y" or "z", or "" if neither its attribute nor its name tells."""
        if self.stated_axis in _AXIS_NAMES:
            return self.stated_axis
        return next((axis for axis, names in _AXIS_NAMES.items() if self.name in names), "")

    @property
    def is_doubtful(self) -> bool:
        return self.name in ("z", "zc") and not self.positive and self.rise < 0

    @property
    def runs_backwards(self) -> bool:
        """Whether it runs against x, y or depth. Rows count from the north, as MODFLOW's do."""
        if self.name in ("row", "nrow") and not self.stated_axis:
            return True
        if self.axis == "z" and (self.positive == "up" or (not self.positive and self.name in ("elevation", "height"))):
            return self.rise > 0
        return bool(self.axis) and self.rise < 0 and not self.is_doubtful


def _doubt_about_north(dimensions: Collection[Dimension]) -> str:
    """Return why some dimensions do not say which row is the northernmost, with the cure, or ""."""
    for each in dimensions:
        if each.name in ("row", "nrow") and not each.stated_axis and each.rise < 0:
            return f"has {each.name} numbers that decrease; sort them, or call the dimension y if they are northings"
        if each.name == "y" and not each.rise and any(other.name in ("layer", "nlay") for other in dimensions):
            return "has no coordinates to say which way y runs; add them, or call it row if it counts from the north"
    return ""


def in_layers_rows_columns(array: Any) -> Array | None:
    """Return an xarray DataArray's values in flopy's order, or None if no dimension's name says which axis it is."""
    if "z" in array.dims and array.sizes["z"] > 1 and "positive" not in array["z"].attrs:
        raise ValueError('has a dimension z that may be depth or elevation; rename it "depth" or "elevation"')
    array = array.squeeze()
    dimensions = [Dimension.of(name, array.coords.get(name) if name in array.coords else None) for name in array.dims]
    axes = [dimension.axis for dimension in dimensions]
    if not any(axes) or set(array.dims) <= set("ijk"):
        return None
    if not all(axes) or len(set(axes)) < len(axes):
        raise ValueError(
            f"has the dimensions ({', '.join(map(str, array.dims))}); name them x, y and z, or select from it"
        )
    if doubt := _doubt_about_north(dimensions):
        raise ValueError(doubt)
    flipped = [n for n, each in enumerate(dimensions) if each.runs_backwards != (each.axis == "y")]
    values = np.flip(np.array(array), tuple(flipped)).transpose([axes.index(axis) for axis in "zyx" if axis in axes])
    return np.expand_dims(values, tuple(n for n, axis in enumerate("zyx") if axis not in axes))


class Variable:
    """A dataset seen as an array of plain values, whose indices [i, j, k] increase with x, y and depth.

    Missing values are NaN. `warnings` says what had to be assumed. `what` names the dataset in messages.
    """

    def __init__(self, dataset: Any, what: str, is_bottom_up: bool = False) -> None:
        """With `is_bottom_up`, k increases with elevation instead, if the dataset names its dimensions."""
        self._dataset = dataset
        self._what = what
        self.dtype = dataset.dtype
        self.warnings: list[str] = []
        self._order = list(range(dataset.ndim))  # the dataset's dimension for each index
        self.axes: list[str] = []  # for each index, if the dataset names its dimensions
        self._reversed: set[int] = set()
        dimensions = {n: _dimension(dataset.dims[n]) for n in self._order if dataset.shape[n] > 1}
        if any(dimension.axis for dimension in dimensions.values()):
            self._orient(dimensions, is_bottom_up)
        self.shape = tuple(dataset.shape[n] for n in self._order)

    def __getitem__(self, window: tuple[slice, ...]) -> Array:
        shape = self._dataset.shape
        index: list[slice | int] = [0] * len(shape)
        for n, part in zip(self._order, window):
            index[n] = slice(shape[n] - part.stop, shape[n] - part.start) if n in self._reversed else part
        stored = np.asarray(self._dataset[tuple(index)]).transpose(np.argsort(np.argsort(self._order)))
        return self._unpacked(np.flip(stored, tuple(a for a, n in enumerate(self._order) if n in self._reversed)))

    def _orient(self, dimensions: dict[int, Dimension], is_bottom_up: bool) -> None:
        """Order and direct the dimensions that are longer than 1."""
        names = ", ".join(dimension.name or "unnamed" for dimension in dimensions.values())
        known = [dimension.axis for dimension in dimensions.values() if dimension.axis]
        if len(set(known)) < len(known) or len(dimensions) > 3:
            raise CaseError(f"{self._what} has the dimensions ({names}); save it with one each for x, y and z at most")
        spare = (axis for axis in _AXIS_NAMES if axis not in known)
        placed = {n: dimension.axis or next(spare) for n, dimension in dimensions.items()}
        self._order = sorted(dimensions, key=placed.__getitem__)
        self.axes = [dimensions[n].axis for n in self._order]
        if doubt := _doubt_about_north(dimensions.values()):
            self.warnings.append(f"{self._what} {doubt}")
        for n, dimension in dimensions.items():
            # A bare z with rising coordinates is the case's own z.
            is_own_z = dimension.name in ("z", "zc", "k", "nz") and not (dimension.positive or dimension.is_doubtful)
            if dimension.runs_backwards != (is_bottom_up and dimension.axis == "z" and not is_own_z):
                self._reversed.add(n)
            if dimension.is_doubtful:
                cure = 'give it the attribute positive = "up" or "down"'
                self.warnings.append(f"{self._what}: {dimension.name} decreases, and is taken as an elevation; {cure}")
        if len(known) < len(dimensions) and self._order != list(dimensions):
            self.warnings.append(
                f"{self._what}: the dimensions ({names}) are taken as ({', '.join(placed.values())}); name them so"
            )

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


def attribute_text(attribute: Any) -> str:
    """Return a text attribute, however it is stored."""
    value = np.ravel(attribute)[0]
    return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()


def _text(attribute: Any) -> str:
    return attribute_text(attribute).lower()


def _dimension(scales: Any) -> Dimension:
    coordinates = scales[0] if len(scales) else None
    return Dimension.of(
        scales.label or ("" if coordinates is None else coordinates.name.rpartition("/")[2]), coordinates
    )
