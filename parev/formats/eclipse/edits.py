"""EQUALS, COPY, OPERATE and the other keywords that change arrays in a box or a region."""

from collections.abc import Callable, Container

import numpy as np

from parev.arrays import Array
from parev.formats.eclipse import catalogue
from parev.formats.eclipse.cell_arrays import COMPUTED, DEFAULTS, CellArrays, Index
from parev.formats.eclipse.columns import read_box
from parev.formats.eclipse.records import Keyword, Record, UnsupportedError

REGION_ARRAYS = {"M": "MULTNUM", "F": "FLUXNUM", "O": "OPERNUM"}
_BY_REGION = {"EQUALREG": "EQUALS", "ADDREG": "ADD", "MULTIREG": "MULTIPLY", "COPYREG": "COPY"}
# OPERATE's functions of the target's old values r, the source's x, and two constants.
_FUNCTIONS: dict[str, Callable[[Array, Array, float, float], Array]] = {
    "MULTA": lambda r, x, a, b: a * x + b,
    "POLY": lambda r, x, a, b: r + a * x**b,
    "SLOG": lambda r, x, a, b: 10 ** (a + b * x),
    "LOG10": lambda r, x, a, b: np.log10(x),
    "LOGE": lambda r, x, a, b: np.log(x),
    "INV": lambda r, x, a, b: 1 / x,
    "MULTX": lambda r, x, a, b: a * x,
    "ADDX": lambda r, x, a, b: a + x,
    "COPY": lambda r, x, a, b: x,
    "MAXLIM": lambda r, x, a, b: np.minimum(a, x),
    "MINLIM": lambda r, x, a, b: np.maximum(a, x),
    "MULTP": lambda r, x, a, b: a * x**b,
    "ABS": lambda r, x, a, b: np.abs(x),
    "MULTIPLY": lambda r, x, a, b: r * x,
}
# Those that can change a computed array in place, as the operations that take a and b.
_IN_PLACE = {
    "MULTA": ("MULTIPLY", "ADD"),
    "MULTX": ("MULTIPLY",),
    "ADDX": ("ADD",),
    "MAXLIM": ("MAXVALUE",),
    "MINLIM": ("MINVALUE",),
}


def region_array(record: Record, n: int, default: str) -> str:
    """Return the name of the region array that an item gives by its first letter."""
    letter = record.text(n, "").upper()[:1]
    return REGION_ARRAYS[letter if letter in REGION_ARRAYS else record.choice(n, list(REGION_ARRAYS), default[:1])]


def default_regions(given: Container[str], preferred: str) -> str:
    """Return the region array for records that name none: the one GRIDOPTS implies, unless only MULTNUM is given."""
    return "MULTNUM" if preferred not in given and "MULTNUM" in given else preferred


def check_target(name: str, section: str) -> None:
    """Refuse an array that is not applied, or not in this section."""
    if not catalogue.is_cell_array(name):
        raise UnsupportedError(f"'{name[:40]}' is not a known cell array; correct the name, or remove it")
    if name in catalogue.UNSUPPORTED_ARRAYS:
        raise UnsupportedError(f"{name} is not supported; export the model without it")
    if section == "SCHEDULE" and name in catalogue.USED_ARRAYS:
        raise UnsupportedError(f"{name} cannot change during a run; move it to the GRID section, or remove it")
    if name in catalogue.GRID_ARRAYS and section not in ("GRID", "EDIT"):
        raise UnsupportedError(f"{name} cannot change in the {section} section; move it to GRID or EDIT")


def targets(keyword: Keyword) -> list[str]:
    """Return the name of the array that each record changes."""
    return [record.required(2 if keyword.name in ("COPY", "COPYREG") else 1).upper() for record in keyword.records]


class Editor:
    """Applies the records of one keyword. `regions` names the region array that they default to."""

    def __init__(self, arrays: CellArrays, box: Array, regions: str) -> None:
        self._arrays = arrays
        self._box = box
        self._regions = regions

    def apply(self, keyword: Keyword) -> None:
        """Change the arrays."""
        for record, target in zip(keyword.records, targets(keyword), strict=True):
            check_target(target, keyword.section)
            if keyword.name == "COPYBOX":
                self._copy_box(record, target)
            elif keyword.name == "OPERATE":
                record.check_length(11)
                self._operate(record, target, self._in_box(record, 2), 8)
            elif keyword.name == "OPERATER":
                record.check_length(7)
                self._operate(record, target, self._in_region(record, 2, region_array(record, 7, "OPERNUM")), 3)
            elif keyword.name in _BY_REGION:
                record.check_length(4)
                index = self._in_region(record, 3, region_array(record, 4, self._regions))
                self._change(record, _BY_REGION[keyword.name], target, index)
            else:
                record.check_length(8)
                self._change(record, keyword.name, target, self._in_box(record, 3))

    def _in_box(self, record: Record, first: int) -> Index:
        self._box = read_box(record, first, self._arrays.columns.shape, self._box)
        return self._arrays.columns.in_box(self._box)

    def _in_region(self, record: Record, n: int, name: str) -> Index:
        if name not in self._arrays.values:
            raise record.error(f"{name} has no values yet; give them earlier, or name another region array")
        record.required(n)
        return self._arrays.values[name] == record.integer(n)

    def _require(self, record: Record, name: str, target: str) -> None:
        """Refuse to use an array without values, unless the result is one that does not matter."""
        is_given = name in self._arrays.values or name in DEFAULTS or name in COMPUTED
        if not is_given and target in catalogue.USED_ARRAYS:
            raise record.error(f"{name[:40]} has no values yet; give them earlier")

    def _source(self, record: Record, name: str, target: str) -> Array:
        self._require(record, name, target)
        return self._arrays.get(name)

    def _change(self, record: Record, operation: str, target: str, index: Index) -> None:
        if operation == "COPY":
            self._arrays.apply("EQUALS", target, index, self._source(record, record.required(1).upper(), target)[index])
            return
        if operation != "EQUALS":
            self._require(record, target, target)
        self._arrays.apply(operation, target, index, record.required_number(2))

    def _operate(self, record: Record, target: str, index: Index, first: int) -> None:
        function = record.choice(first, list(_FUNCTIONS))
        source = record.required(first + 1).upper()
        constants = (record.number(first + 2, 0), record.number(first + 3, 0))
        if target in COMPUTED and source == target and function in _IN_PLACE:
            for operation, constant in zip(_IN_PLACE[function], constants, strict=False):
                self._arrays.apply(operation, target, index, constant)
            return
        values = self._source(record, source, target)[index]
        if target in COMPUTED and function == "MULTIPLY":
            self._arrays.apply("MULTIPLY", target, index, values)
            return
        old = self._source(record, target, target)[index] if function in ("POLY", "MULTIPLY") else values
        with np.errstate(all="ignore"):
            result = _FUNCTIONS[function](old, values, *constants)
        if target in COMPUTED:
            self._arrays.apply("EQUALS", target, index, result)
        else:
            self._arrays.get(target)[index] = result

    def _copy_box(self, record: Record, name: str) -> None:
        record.check_length(13)
        columns = self._arrays.columns
        source = read_box(record, 2, columns.shape, self._box)
        target = read_box(record, 8, columns.shape, self._box)
        if (source[1] - source[0] != target[1] - target[0]).any():
            raise record.error("the two boxes differ in size; match them")
        if (source[0, :2] != target[0, :2]).any():
            raise UnsupportedError("it can copy only between layers of the same columns; give the array's values")
        values = self._source(record, name, name)[columns.in_box(source)]
        self._arrays.apply("EQUALS", name, columns.in_box(target), values)
