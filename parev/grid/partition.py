"""Shares active cells among ranks by recursive bisection. A cut is a plane, with a step in it if balance needs one."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from parev.arrays import Array, ragged_ranges, sum_by
from parev.grid.cells import Cells, Patches
from parev.grid.grid import Grid

Sum = Callable[[Array], Array]

_FLAT_CUT_SLACK = 0.005  # the imbalance that one cut may leave in order to stay flat
_MOST_ANISOTROPY = 4.0  # how much longer a cut may be, if it crosses wider cells and so weaker couplings


@dataclass(frozen=True)
class _Cut:
    """Cells whose centre comes before `corner`, comparing along `axis` first and then the next ones, go low."""

    axis: int
    corner: tuple[int, ...]


class Partition:
    """Built from active cells that may be spread in any way: `add_up` sums an array over those who hold them."""

    def __init__(self, cells: Cells, parts: int, add_up: Sum = lambda values: values) -> None:
        self.grid = cells.grid
        self.parts = parts
        self._levels = _center_levels(self.grid)
        self._cuts: dict[tuple[int, int], _Cut] = {}
        pending = [(0, parts, cells)]
        while pending:
            first, last, held = pending.pop()
            if last - first > 1:
                middle = (first + last) // 2
                cut = self._cuts[first, last] = self._best_cut(held, (middle - first) / (last - first), add_up)
                low = self._goes_low(held, cut)
                pending += [(first, middle, held[low]), (middle, last, held[~low])]

    def owners(self, cells: Cells) -> Array:
        owners = np.zeros(len(cells), np.int32)
        pending = [(0, self.parts, np.arange(len(cells)))]
        while pending:
            first, last, which = pending.pop()
            if last - first == 1:
                owners[which] = first
            elif len(which):
                middle = (first + last) // 2
                low = self._goes_low(cells[which], self._cuts[first, last])
                pending += [(first, middle, which[low]), (middle, last, which[~low])]
        return owners

    def patches(self, part: int) -> Patches:
        """Boxes that hold all of a part's cells, and at most one more layer."""
        patches = Patches.whole(self.grid)
        first = 0
        last = self.parts
        while last - first > 1:
            cut = self._cuts[first, last]
            middle = (first + last) // 2
            level = cut.corner[0] + (part < middle and any(cut.corner[1:]))
            patches = _half(patches, self._levels[cut.axis], cut.axis, level, low=part < middle)
            first, last = (first, middle) if part < middle else (middle, last)
        return patches

    def _best_cut(self, cells: Cells, share: float, add_up: Sum) -> _Cut:
        cuts = []
        faces = []
        widths = []
        for axis, along in enumerate(self.grid.axes):
            cuts.append(self._cut_across(cells, axis, share, add_up))
            plane = along.center[np.argmax(self._levels[axis] == cuts[-1].corner[0])]
            crossed = ((along.low <= plane) & (plane < along.high))[cells.intervals[axis]]
            faces.append(crossed.sum())
            widths.append(cells[crossed].width(axis).sum())
        count, total_width = add_up(np.array([faces, widths], float))
        width = np.maximum(total_width / np.maximum(count, 1), 1e-300)
        # Rounded, so that the order of the sums cannot break a tie differently on different ranks.
        cost = np.round(count * np.minimum(width.max() / width, _MOST_ANISOTROPY), 3)
        return cuts[int(cost.argmin())]

    def _cut_across(self, cells: Cells, axis: int, share: float, add_up: Sum) -> _Cut:
        corner: list[int] = []
        for a in np.roll(np.arange(self.grid.dimension), -axis):
            level = self._levels[a][cells.intervals[a]]
            below = np.append(0, np.cumsum(add_up(np.bincount(level, minlength=self._levels[a].max() + 1))))
            if not corner:
                wanted = share * below[-1]
                slack = max(_FLAT_CUT_SLACK * wanted, 0.5)
            nearest = int(np.abs(below - wanted).argmin())
            if abs(below[nearest] - wanted) <= slack:
                return _Cut(axis, (*corner, nearest))
            corner.append(int(np.searchsorted(below, wanted)) - 1)
            wanted = wanted - below[corner[-1]]
            cells = cells[level == corner[-1]]
        return _Cut(axis, tuple(corner))

    def _goes_low(self, cells: Cells, cut: _Cut) -> Array:
        low = np.zeros(len(cells), bool)
        tied = np.ones(len(cells), bool)
        for a, bound in zip(np.roll(np.arange(self.grid.dimension), -cut.axis), cut.corner):
            level = self._levels[a][cells.intervals[a]]
            low |= tied & (level < bound)
            tied &= level == bound
        return low


def rough_share(grid: Grid, parts: int, part: int) -> Patches:
    """One of `parts` disjoint and compact shares of all cells, found without listing any cell."""
    levels = _center_levels(grid)
    patches = Patches.whole(grid)
    first = 0
    last = parts
    while last - first > 1 and len(patches):
        shapes = patches.shapes
        middle = (first + last) // 2
        counts = []
        for axis, level in enumerate(levels):
            block, interval = ragged_ranges(patches.start[:, axis], patches.start[:, axis] + shapes[:, axis])
            counts.append(sum_by(level[interval], shapes[block].prod(axis=1) / shapes[block, axis], level.max() + 1))
        axis = int(np.argmin([count.max() for count in counts]))
        below = np.append(0, np.cumsum(counts[axis]))
        bound = int(np.abs(below - below[-1] * (middle - first) / (last - first)).argmin())
        patches = _half(patches, levels[axis], axis, bound, low=part < middle)
        first, last = (first, middle) if part < middle else (middle, last)
    return patches


def _center_levels(grid: Grid) -> list[Array]:
    """For each axis, the rank of each interval's centre among all centres."""
    return [np.unique(axis.center, return_inverse=True)[1].astype(np.int32) for axis in grid.axes]


def _half(patches: Patches, level: Array, axis: int, bound: int, low: bool) -> Patches:
    """The cells whose centre's level is below `bound`, or the others."""
    first = patches.grid.axes[axis].first
    below = np.append(0, np.cumsum(level < bound))
    split = first[:-1] + below[first[1:] - 1] - below[first[:-1]]
    start = patches.start.copy()
    stop = patches.stop.copy()
    if low:
        stop[:, axis] = np.minimum(stop[:, axis], split)
    else:
        start[:, axis] = np.maximum(start[:, axis], split)
    return Patches(patches.grid, start, stop)
