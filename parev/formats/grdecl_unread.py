"""Warnings about what a GRDECL file says and parev does not apply: multipliers, and the directions of the grid."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from parev.arrays import Array

_AS_GRID = "take the whole grid with [grid] file"
_AS_BARRIER = "give the same resistance as a [[barrier]]"
_IN_POROSITY = "put its effect into the porosity"
# The cure for each keyword that changes the flow. Those in the first table do so only where they are not 1.
_FACTORS = {
    **{f"MULT{axis}{side}": _AS_BARRIER for axis in "XYZ" for side in ("", "-")},
    "MULTFLT": "give each of the FAULTS as a [[barrier]]",
    "MULTREGT": _AS_BARRIER,
    "EDITNNC": _AS_BARRIER,
    "MULTPV": _IN_POROSITY,
    "MULTREGP": _IN_POROSITY,
    "NTG": "name it as the scale of the porosity and the horizontal permeability",
    "ACTNUM": "name it as rock.active",
}
_REPLACEMENTS = {
    **{f"TRAN{axis}": "put its effect into the permeability or a [[barrier]]" for axis in "XYZ"},
    "PORV": _IN_POROSITY,
    "NNC": "join those cells with rock",
}
# Which item of a record is its multiplier.
_MULTIPLIER_ITEM = {"MULTFLT": 1, "MULTREGT": 2, "MULTREGP": 1, "EDITNNC": 6}


class FileWarning(NamedTuple):
    """A warning about a data file. It is void if the case itself reads the array `keyword` from that file."""

    path: Path
    keyword: str
    text: str


def corner_places(keyword: str, shape: Array) -> tuple[int, Array]:
    """Return the number of values in COORD or ZCORN, and the places of those that show the grid's directions."""
    nx, ny, nz = shape.tolist()
    if keyword == "ZCORN":
        return 8 * nx * ny * nz, np.array([0, 4 * nx * ny * (2 * nz - 1)])
    pillars = np.array([0, nx, (nx + 1) * ny])
    return 6 * (nx + 1) * (ny + 1), (6 * pillars[:, None] + [0, 1]).ravel()


class Unread:
    """Follows one deck's keywords. What it finds does not depend on the window of the grid that is kept."""

    def __init__(self, path: Path, shape: Array) -> None:
        self._path = path
        self._shape = shape
        self._found: dict[str, str] = {}

    def warnings(self) -> list[FileWarning]:
        """Return one warning for each keyword that would have changed the result."""
        return [FileWarning(self._path, keyword, text) for keyword, text in self._found.items()]

    def warn(self, keyword: str, place: str, text: str) -> None:
        """Record a warning, unless the keyword has one."""
        self._found.setdefault(keyword, f"{place}: {text}")

    def changed(self, keyword: str, place: str, is_neutral: bool, is_replaced: bool = False) -> None:
        """Note a change to an array. It is neutral if it leaves a factor of 1 as it is, or sets it to 1."""
        if is_replaced and keyword in _FACTORS:
            self._found.pop(keyword, None)
        if cure := _REPLACEMENTS.get(keyword) or (not is_neutral and _FACTORS.get(keyword)):
            cures = f"{_AS_GRID}, or {cure}, or remove it"
            self.warn(keyword, place, f"{keyword} changes the flow, but is not applied; {cures}")

    def record(self, keyword: str, place: str, items: list[str]) -> None:
        """Note one record of a keyword that is passed over."""
        if keyword == "GDORIENT" and "DEC" in map(str.upper, items[:3]):
            self._mirrored(keyword, place, "says that an index decreases along its axis")
        multiplier = items[_MULTIPLIER_ITEM.get(keyword, 0) :][:1]
        try:
            is_neutral = float(multiplier[0]) == 1
        except (ValueError, IndexError):
            is_neutral = multiplier in ([], ["1*"])
        self.changed(keyword, place, is_neutral)

    def corners(self, keyword: str, place: str, values: Array) -> None:
        """Check the grid's directions, given the values at `corner_places`."""
        if keyword == "ZCORN":
            # Negative values that fall are elevations, whose first layer is the top one.
            if self._shape[2] > 1 and values[0] > values[1] >= 0:
                self._mirrored(keyword, place, "puts the first layer at the bottom of the COORD pillars")
            return
        steps = values.reshape(3, 2)[1:] - values[:2]
        wrong = []
        for axis, step in enumerate(steps):
            along = int(np.abs(step).argmax())
            if self._shape[axis] > 1 and step[axis] < abs(step[1 - axis]):
                wrong.append(f"{'ij'[axis]} towards {'lower' if step[along] < 0 else 'higher'} {'xy'[along]}")
        if wrong:
            self._mirrored(keyword, place, f"runs {' and '.join(wrong)}")

    def _mirrored(self, keyword: str, place: str, finding: str) -> None:
        effect = "the arrays are read with i, j and k along x, y and depth, so the rock is mirrored or turned"
        cure = f"{_AS_GRID}, export them in that order, or measure the case's positions from the file's first cell"
        self.warn(keyword, place, f"{keyword} {finding}, but {effect}; {cure}")
