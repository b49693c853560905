"""Loads the compiled kernels, and declares their types."""

import ctypes
import os
from ctypes import POINTER, Structure, c_bool, c_double, c_int, c_void_p
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from parev.arrays import Array
from parev.compiled.sources import FOLDER, checksum

#: "off" for no kernels, or the path of a library to load in place of the package's own.
SETTING = "PAREV_KERNELS"
NO_MEMORY = -1
NO_ROOM = -2


def _array_of(dtype: type, may_be_none: bool = False) -> type:
    class Pointer:
        @classmethod
        def from_param(cls, array: Array | None) -> Any:
            if array is None and may_be_none:
                return None
            if array is None or array.dtype != dtype or not array.flags.c_contiguous:
                raise TypeError(f"expected a contiguous array of {np.dtype(dtype)}")
            return c_void_p(array.__array_interface__["data"][0])

    return Pointer


class Record(Structure):
    """A C struct that keeps the arrays that it points to."""

    def __init__(self, *values: Any) -> None:
        self.values = values
        super().__init__(*(value.ctypes.data if isinstance(value, np.ndarray) else value for value in values))


def _pointers(names: str) -> list[tuple[str, Any]]:
    return [(name, c_void_p) for name in names.split()]


class Csr(Record):
    _fields_ = [("rows", c_int), *_pointers("start column value")]


class Strength(Record):
    _fields_ = [("rows", c_int), *_pointers("start column value weak is_alone")]


class Sliced(Record):
    _fields_ = [("slices", c_int), *_pointers("start bundles")]


class LevelData(Record):
    _fields_ = [("lower", Sliced), ("upper", Sliced), *_pointers("inverse right_side solution residual")]


class OutflowData(Record):
    _fields_ = [
        ("count", c_int),
        ("dimension", c_int),
        ("step", c_double),
        *_pointers(
            "rows starts members member_levels weights moments mixes fresh inflow edge_starts edges arms volumes"
        ),
    ]


_INTS, _FLOATS, _DOUBLES = map(_array_of, (np.int32, np.float32, np.float64))
_BOOLS = _array_of(np.bool_)
_OPTIONAL = _array_of(np.float64, may_be_none=True)
_CSR, _STRENGTH, _SLICED, _LEVEL = map(POINTER, (Csr, Strength, Sliced, LevelData))
# The type of each kernel's result, and then those of its arguments.
_SIGNATURES: dict[str, tuple[Any, ...]] = {
    "find_strong": (c_int, _CSR, _OPTIONAL, c_double, c_double, _STRENGTH),
    "choose_coarse": (c_int, _STRENGTH, c_int, _INTS),
    "interpolate": (c_int, _STRENGTH, _INTS, c_int, c_int, c_double, _CSR),
    "galerkin_product": (c_int, _CSR, _CSR, _CSR, c_int, _CSR),
    "lump_weak": (c_int, _CSR, c_double),
    "arrange_rows": (c_int, _CSR, _INTS, c_int, _INTS, _INTS),
    "pack_triangles": (c_int, _CSR, _INTS, _INTS, c_double, _SLICED, _SLICED, _DOUBLES),
    "pack_weights": (c_int, _CSR, _INTS, _INTS, _SLICED),
    "smooth_forward": (None, _LEVEL),
    "smooth_backward": (None, _LEVEL),
    "transfer": (None, _SLICED, _FLOATS, c_bool, _FLOATS),
    "to_places": (None, c_int, _INTS, c_double, _DOUBLES, _FLOATS),
    "to_rows": (None, c_int, _INTS, c_double, _FLOATS, _DOUBLES),
    "basis_products": (None, c_int, c_int, _FLOATS, _DOUBLES, _DOUBLES),
    "basis_combination": (None, c_int, c_int, _FLOATS, _DOUBLES, _DOUBLES),
    "basis_gram": (None, c_int, c_int, _FLOATS, _DOUBLES, _DOUBLES),
    "weighted_differences": (None, c_int, _INTS, _INTS, _DOUBLES, _OPTIONAL, _OPTIONAL, _DOUBLES),
    "add_net_inflow": (c_double, c_int, _INTS, _INTS, _DOUBLES, c_int, _DOUBLES),
    "potential_and_density": (None, c_int, c_double, _DOUBLES, _DOUBLES, _DOUBLES),
    "growth_series": (None, c_int, c_int, c_double, _DOUBLES, c_bool, _DOUBLES, _DOUBLES),
    "residual_norms": (None, c_int, _DOUBLES, _DOUBLES, _DOUBLES, _OPTIONAL, _DOUBLES),
    "rounded_saturation": (None, c_int, c_double, _DOUBLES, _DOUBLES, _DOUBLES, _BOOLS, _DOUBLES, _DOUBLES),
    "scale_upstream": (None, c_int, c_double, *[_INTS] * 3, *[_DOUBLES] * 7),
    "predict_outflow": (None, POINTER(OutflowData), *[_DOUBLES] * 8),
}


def kernels() -> Any:
    """Return the library, or None if it is not in use."""
    return _load(os.environ.get(SETTING, ""))[0]


def description() -> str:
    """Return "compiled", or "numpy" with the reason."""
    library, reason = _load(os.environ.get(SETTING, ""))
    return "compiled" if library else f"numpy ({reason})"


@cache
def _load(setting: str) -> tuple[Any, str]:
    if setting == "off":
        return None, f"{SETTING} is off"
    path = Path(setting) if setting else next(FOLDER.glob("_kernels*.so"), None)
    if path is None:
        return None, "parev was installed without a C compiler"
    try:
        library = ctypes.CDLL(str(path))
        library.source_checksum.restype = ctypes.c_ulong
    except (OSError, AttributeError) as error:
        return None, str(error)
    if library.source_checksum() != checksum():
        return None, "the compiled kernels are out of date; install parev again"
    for name, (result, *arguments) in _SIGNATURES.items():
        function = getattr(library, name)
        function.restype = result
        function.argtypes = arguments
        if result is c_int:
            function.errcheck = _check_memory
    return library, ""


def _check_memory(result: int, *unused: Any) -> int:
    if result == NO_MEMORY:
        raise MemoryError
    return result
