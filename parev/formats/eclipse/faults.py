"""The faces that FAULTS names, and their multipliers."""

from collections.abc import Mapping
from fnmatch import fnmatchcase

import numpy as np

from parev.arrays import Array
from parev.formats.eclipse.columns import Shape, read_box, whole_box
from parev.formats.eclipse.records import Keyword

# Each face as 2*axis + side.
_FACES = {
    letters[axis] + sign: 2 * axis + (sign != "-")
    for letters in ("XYZ", "IJK")
    for axis in range(3)
    for sign in ("", "+", "-")
}


class Faults:
    """The faults of a grid, by upper-case name."""

    def __init__(self, shape: Shape) -> None:
        self._shape = shape
        self._boxes: dict[str, list[Array]] = {}
        self._faces: dict[str, list[int]] = {}
        self._multipliers: dict[str, dict[str, float]] = {"GRID": {}, "EDIT": {}}

    @property
    def names(self) -> list[str]:
        """The names, in the order of the file."""
        return list(self._boxes)

    @property
    def is_multiplied_twice(self) -> bool:
        """Whether some fault has a multiplier in both the GRID and the EDIT section."""
        return bool(self._multipliers["GRID"].keys() & self._multipliers["EDIT"].keys())

    def add(self, keyword: Keyword) -> None:
        """Read FAULTS."""
        for record in keyword.records:
            record.check_length(8)
            name = record.required(1).upper()
            box = read_box(record, 2, self._shape, whole_box(self._shape))
            face = _FACES[record.choice(8, list(_FACES))]
            if box[1, face // 2] - box[0, face // 2] > 1:
                raise record.error(
                    f"a face along {'IJK'[face // 2]} spans several cells that way; give one index twice"
                )
            self._boxes.setdefault(name, []).append(box)
            self._faces.setdefault(name, []).append(face)

    def multiply(self, keyword: Keyword) -> None:
        """Read MULTFLT. A later value replaces an earlier one of the same section."""
        for record in keyword.records:
            record.check_length(3)
            pattern = record.required(1).upper()
            names = [pattern] if pattern in self._boxes else [n for n in self._boxes if fnmatchcase(n, pattern)]
            # ECLIPSE reads only the first eight letters of a name.
            names = names or [name for name in self._boxes if name[:8] == pattern[:8]]
            if not names:
                raise record.error(f"there is no fault '{record.text(1)}'; correct the name, or give FAULTS above it")
            value = 1.0 if record.text(2) is None else record.required_number(2, 0)
            self._multipliers[keyword.section] |= dict.fromkeys(names, value)

    def faces(self, name: str) -> tuple[Array, Array, Array]:
        """Return a fault's boxes (n, 2, 3), and the axis and side (0 low, 1 high) of each."""
        axes, sides = np.divmod(self._faces[name.upper()], 2)
        return np.array(self._boxes[name.upper()]), axes, sides

    def multiplier(self, name: str) -> float:
        """Return what MULTFLT gives one fault."""
        return self._multipliers["GRID"].get(name, 1.0) * self._multipliers["EDIT"].get(name, 1.0)

    def multipliers(self, low: Array, high: Array, axis: Array, replaced: Mapping[str, float]) -> Array:
        """Return the product of the faults' multipliers between cells. A face that is listed twice counts twice."""
        keys = [np.array([-1])]
        factors = [np.ones(1)]
        for name in self._boxes:
            if (factor := replaced.get(name, self.multiplier(name))) != 1:
                keys.append(self._keys(name))
                factors.append(np.full(len(keys[-1]), factor))
        if len(keys) == 1:
            return np.ones(len(low))
        faces, which = np.unique(np.concatenate(keys), return_inverse=True)
        products = np.ones(len(faces))
        np.multiply.at(products, which, np.concatenate(factors))
        return look_up(faces, products, 6 * low + 2 * axis + 1) * look_up(faces, products, 6 * high + 2 * axis)

    def _keys(self, name: str) -> Array:
        """Return 6*cell + face for each face of a fault."""
        boxes = np.array(self._boxes[name])
        sizes = boxes[:, 1] - boxes[:, 0]
        counts = sizes.prod(axis=1)
        box = np.repeat(np.arange(len(boxes)), counts)
        rest, i = np.divmod(np.arange(len(box)) - (np.cumsum(counts) - counts)[box], sizes[box, 0])
        k, j = np.divmod(rest, sizes[box, 1])
        cells = np.ravel_multi_index(tuple(boxes[box, 0].T + np.array([i, j, k])), self._shape, order="F")
        return 6 * cells + np.array(self._faces[name])[box]


def look_up(keys: Array, values: Array, wanted: Array, default: float = 1.0) -> Array:
    """Return the value of each wanted key, or the default if it is not among the ascending keys."""
    places = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
    return np.where(keys[places] == wanted, values[places], default)
