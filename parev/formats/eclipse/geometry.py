"""The pillars and corner depths of a grid, from COORD and ZCORN or from the sizes of its blocks."""

from collections.abc import Iterable, Iterator

import numpy as np

from parev.arrays import Array
from parev.formats.eclipse.cell_arrays import CellArrays
from parev.formats.eclipse.columns import Columns, describe, gather
from parev.formats.eclipse.records import Keyword
from parev.formats.numbers import Runs

_NO_DEPTH = 1e7  # in any unit: a larger number only fills the place of an unused corner


class Geometry:
    """Collects the keywords that place the corners. Depths are held for the columns of `arrays` only."""

    def __init__(self, arrays: CellArrays) -> None:
        self.given: dict[str, Keyword] = {}
        self.pillars: Array | None = None  # (nx+1, ny+1, 2, 3), from COORD
        self.depth_range = (np.inf, -np.inf)  # of all real depths in ZCORN
        self.depths: Array = np.empty(0)  # (2 nz, columns, side along i, side along j): each layer's top and bottom
        self._arrays = arrays
        self._top: Array | None = None  # DEPTHZ, as (ny+1, nx+1)

    @property
    def _columns(self) -> Columns:
        return self._arrays.columns

    def corners(self, columns: Array) -> Array:
        """Return depths as [column, k, side along i, side along j, top or bottom]."""
        depths = self.depths[:, self._columns.rows(columns)].reshape(len(self.depths) // 2, 2, len(columns), 2, 2)
        return np.ascontiguousarray(depths.transpose(2, 0, 3, 4, 1))

    def mean_depths(self, columns: Array) -> Array:
        """Return the mean depths of the cells' tops and bottoms, as (columns, nz, 2)."""
        depths = self.depths[:, self._columns.rows(columns)].mean(axis=(2, 3))
        return depths.T.reshape(len(columns), len(depths) // 2, 2)

    def read(self, keyword: Keyword, data: Iterable[Runs]) -> None:
        """Read COORD, ZCORN, DXV, DYV, DZV or DEPTHZ."""
        nx, ny, nz = self._columns.shape
        self.given[keyword.name.removesuffix("V")] = keyword
        if keyword.name == "ZCORN":
            self._read_depths(keyword, data)
        elif keyword.name == "COORD":
            pillars = self._read_all(keyword, data, 6 * (nx + 1) * (ny + 1))
            self.pillars = pillars.reshape(ny + 1, nx + 1, 2, 3).swapaxes(0, 1)
        elif keyword.name == "DEPTHZ":
            self._top = self._read_all(keyword, data, (nx + 1) * (ny + 1)).reshape(ny + 1, nx + 1)
        else:
            axis = "XYZ".index(keyword.name[1])
            sizes = self._read_all(keyword, data, self._columns.shape[axis])
            index = (self._columns.i, self._columns.j, np.arange(nz)[:, None])[axis]
            self._arrays.get(keyword.name[:2])[:] = sizes[index]

    def _check_count(self, keyword: Keyword, count: int, needed: int) -> None:
        if count != needed:
            cells = f"{describe(self._columns.shape)} cells need {needed}"
            raise keyword.error(f"there are {count} values, but {cells}; check the values and the grid's size")

    def _read_all(self, keyword: Keyword, data: Iterable[Runs], count: int) -> Array:
        pieces = list(_without_defaults(keyword, data))
        self._check_count(keyword, sum(runs.size for runs in pieces), count)
        return np.concatenate([runs.expanded() for runs in pieces])

    def _read_depths(self, keyword: Keyword, data: Iterable[Runs]) -> None:
        nx, ny, nz = self._columns.shape
        first = 4 * nx * self._columns.j + 2 * self._columns.i
        corners = first[:, None, None] + np.array([[0, 2 * nx], [1, 2 * nx + 1]])
        places = np.sort(corners, axis=None)
        values, count = gather(self._measured(_without_defaults(keyword, data)), 2 * nz, 4 * nx * ny, places)
        self._check_count(keyword, count, 8 * nx * ny * nz)
        order = np.searchsorted(places, corners).ravel()
        for start in range(0, 2 * nz, step := 1 + 2**18 // max(len(order), 1)):  # in parts, to need no second copy
            values[start : start + step] = values[start : start + step, order]
        self.depths = values.reshape(2 * nz, -1, 2, 2)

    def _measured(self, data: Iterable[Runs]) -> Iterator[Runs]:
        self.depth_range = (np.inf, -np.inf)
        for runs in data:
            lowest, highest = self.depth_range
            real = runs.values[np.abs(runs.values) < _NO_DEPTH]
            self.depth_range = (float(real.min(initial=lowest)), float(real.max(initial=highest)))
            yield runs

    def finish(self, size: Keyword) -> list[str]:
        """Settle the depths once all keywords are read, and return warnings. `size` is DIMENS or SPECGRID."""
        if not self.given.keys() & {"COORD", "ZCORN"}:
            return self._stack_blocks(size)
        for name, other in (("COORD", "ZCORN"), ("ZCORN", "COORD")):
            if other not in self.given:
                raise self.given[name].error(f"the grid has no {other}; add it")
        if self.depth_range[0] > self.depth_range[1]:
            raise self.given["ZCORN"].error(f"no depth is within {_NO_DEPTH:g} of zero; check the values")
        return self._mend(self.given["ZCORN"])

    def _mend(self, zcorn: Keyword) -> list[str]:
        """Move each corner that is above the one before it on its pillar down to that one."""
        depths = self.depths
        if (depths[-1] < depths[0]).sum() > (depths[-1] > depths[0]).sum():
            raise zcorn.error("depths fall as k rises; export the grid with depth downwards and its top layer first")
        is_active = self._arrays.values.get("ACTNUM", np.ones((len(depths) // 2, 1))) > 0
        heights = np.abs(depths[-1] - depths[0])
        tolerance = 1e-3 * heights.max(initial=0, where=heights < _NO_DEPTH) / len(is_active)
        moved = np.zeros(depths.shape[:2], bool)
        apart = np.zeros(depths.shape[:2], bool)
        for plane in range(1, len(depths)):
            step = depths[plane] - depths[plane - 1]
            if step.min(initial=0) < 0:
                moved[plane] = (step < -10 * tolerance).any(axis=(1, 2))
                np.maximum(depths[plane], depths[plane - 1], out=depths[plane])
            if not plane % 2 and step.max(initial=0) > tolerance:
                apart[plane] = (step > tolerance).any(axis=(1, 2))
        warnings = []
        if cell := self._first_cell((moved[::2] | moved[1::2]) & is_active):
            problem = f"cell {cell} is inside out or overlaps the one above, so corners were moved down"
            warnings.append(f"{zcorn.location}: ZCORN: {problem}; check the grid there")
        if cell := self._first_cell(apart[::2] & is_active & np.roll(is_active, 1, axis=0)):
            problem = f"there is a gap above cell {cell}, and flow crosses such gaps, as in ECLIPSE but not in OPM Flow"
            warnings.append(f"{zcorn.location}: ZCORN: {problem}; seal them with MULTZ or item 3 of PINCH if need be")
        return warnings

    def _first_cell(self, mask: Array) -> str:
        """Return the indices, from 1, of the first cell in a mask of shape (nz, columns), if any."""
        if not mask.any():
            return ""
        layer, row = np.unravel_index(mask.argmax(), mask.shape)
        return f"({self._columns.i[row] + 1}, {self._columns.j[row] + 1}, {layer + 1})"

    def _sizes(self, name: str, size: Keyword) -> Array:
        """Return DX, DY or DZ. A cell without a value takes that of the cell above."""
        if name not in self._arrays.values:
            raise size.error(f"the grid has no {name}; give COORD and ZCORN, or DX, DY, DZ and TOPS")
        values = self._arrays.values[name]
        if np.isnan(values).any():
            layers = np.where(np.isnan(values), 0, np.arange(len(values))[:, None])
            values[:] = np.take_along_axis(values, np.maximum.accumulate(layers, axis=0), axis=0)
        if cell := self._first_cell(~(np.isfinite(values) & (values >= 0))):
            raise self.given.get(name, size).error(f"cell {cell} has no {name}, or a negative one; give it a size")
        return values

    def _stack_blocks(self, size: Keyword) -> list[str]:
        """Make level boxes under the top layer's TOPS, or layers that follow DEPTHZ."""
        self._sizes("DX", size)
        self._sizes("DY", size)
        thickness = self._sizes("DZ", size)
        planes = np.concatenate([np.zeros_like(thickness[:1]), np.cumsum(thickness, axis=0)])
        offsets = np.repeat(planes, 2, axis=0)[1:-1, :, None, None]
        if self._top is not None:
            sides = np.arange(2)
            top = self._top[self._columns.j[:, None, None] + sides, self._columns.i[:, None, None] + sides[:, None]]
            self.depths = top + offsets
            return []
        if "TOPS" not in self._arrays.values:
            raise size.error("the grid has no TOPS; give the depth of the top of each cell in the first layer")
        tops = self._arrays.values["TOPS"]
        keyword = self.given.get("TOPS", size)
        if cell := self._first_cell(~np.isfinite(tops[:1])):
            raise keyword.error(f"cell {cell} has no TOPS; give it for the whole first layer")
        self.depths = np.broadcast_to(tops[0, :, None, None] + offsets, (*offsets.shape[:2], 2, 2))
        is_apart = (np.abs(tops - tops[0] - planes[:-1]) > 0.01 * thickness) & (tops != tops[0])
        if cell := self._first_cell(is_apart):
            problem = f"TOPS of cell {cell} is not the bottom of the cell above, but layers are stacked without gaps"
            return [f"{keyword.location}: {problem}; give COORD and ZCORN to keep them apart"]
        return []


def _without_defaults(keyword: Keyword, data: Iterable[Runs]) -> Iterator[Runs]:
    for runs in data:
        if runs.repeats is not None and np.isnan(runs.values).any():
            raise keyword.error("a repeat count has no value, and there is no default; give every value")
        yield runs


def block_pillars(widths: Array, lengths: Array, depth_range: tuple[float, float]) -> Array:
    """Return upright pillars (nx+1, ny+1, 2, 3) around blocks with DX of shape (nx,) and DY of shape (ny,)."""
    pillars = np.empty((len(widths) + 1, len(lengths) + 1, 2, 3))
    pillars[..., 0] = np.append(0, np.cumsum(widths))[:, None, None]
    pillars[..., 1] = np.append(0, np.cumsum(lengths))[:, None]
    pillars[..., 2] = depth_range
    return pillars
