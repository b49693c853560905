"""Partitioning of the active cells among ranks by recursive coordinate bisection.

Each cut is a plane, with a step in it where a flat cut would leave the two sides unbalanced.
"""

from collections.abc import Callable, Generator
from dataclasses import dataclass

import numpy as np

from parev.arrays import Array, ragged_ranges, sum_by
from parev.grid.cells import Cells, Patches
from parev.grid.grid import Grid

Sum = Callable[[Array], Array]

_FLAT_CUT_TOLERANCE = 0.005  # the relative load imbalance that is accepted to keep a cut flat
# A cut through wider cells breaks weaker couplings, so it is preferred even with up to this many times more faces.
_MAX_ANISOTROPY = 4.0


@dataclass(frozen=True)
class _Cut:
    """One bisection. A cell is on the low side if its centre indices come before `corner` in lexicographic order.

    The comparison starts with `axis` and continues cyclically through the other axes. See `_center_indices`.
    """

    axis: int
    corner: tuple[int, ...]


#: The search for one cut. It yields each array that must be summed over the ranks, and is sent the sum.
_Search = Generator[Array, Array, _Cut]


def _together(searches: list[_Search], add_up: Sum) -> list[_Cut]:
    """Carry out some searches side by side, so that they share their reductions."""
    cuts: dict[int, _Cut] = {}
    waiting = {n: next(search) for n, search in enumerate(searches)}
    while waiting:
        ends = np.cumsum([len(values) for values in waiting.values()])
        for n, sums in zip(list(waiting), np.split(add_up(np.concatenate(list(waiting.values()))), ends)):
            try:
                waiting[n] = searches[n].send(sums)
            except StopIteration as end:
                cuts[n] = end.value
                del waiting[n]
    return [cuts[n] for n in range(len(searches))]


class Partition:
    """An assignment of cells to `parts` parts with nearly equal numbers of active cells. Only the cuts are stored.

    `cells` are the active cells that this rank knows. They may be distributed in any way, provided that each is on one
    rank only. `add_up` sums an array over the ranks, which makes construction collective. The methods are not.
    """

    def __init__(self, cells: Cells, parts: int, add_up: Sum = lambda values: values, in_plan: bool = False) -> None:
        """With `in_plan`, no cut runs across the third axis."""
        self._num_axes = 2 if in_plan else cells.grid.dimension
        self.grid = cells.grid
        self.parts = parts
        self._center_index = _center_indices(self.grid)
        self._cuts: dict[tuple[int, int], _Cut] = {}
        pending = [(0, parts, cells)]
        while pending := [(first, last, subset) for first, last, subset in pending if last - first > 1]:
            searches = [self._best_cut(subset, (last - first) // 2 / (last - first)) for first, last, subset in pending]
            halves = []
            for (first, last, subset), cut in zip(pending, _together(searches, add_up)):
                self._cuts[first, last] = cut
                low = self._is_on_low_side(subset, cut)
                halves += [(first, (first + last) // 2, subset[low]), ((first + last) // 2, last, subset[~low])]
            pending = halves

    def owners(self, cells: Cells) -> Array:
        """Return the part that owns each cell, shape (cells,)."""
        owners = np.zeros(len(cells), np.int32)
        pending = [(0, self.parts, np.arange(len(cells)))]
        while pending:
            first, last, which = pending.pop()
            if last - first == 1:
                owners[which] = first
            elif len(which):
                middle = (first + last) // 2
                low = self._is_on_low_side(cells[which], self._cuts[first, last])
                pending += [(first, middle, which[low]), (middle, last, which[~low])]
        return owners

    def patches(self, part: int) -> Patches:
        """Return patches that contain all cells of one part, and at most one more layer of cells at each cut."""
        patches = Patches.whole(self.grid)
        first = 0
        last = self.parts
        while last - first > 1:
            cut = self._cuts[first, last]
            middle = (first + last) // 2
            bound = cut.corner[0] + (part < middle and any(cut.corner[1:]))
            patches = _half(patches, self._center_index[cut.axis], cut.axis, bound, low=part < middle)
            if part < middle:
                last = middle
            else:
                first = middle
        return patches

    def _best_cut(self, cells: Cells, fraction: float) -> _Search:
        """Return the cheapest cut, over all axes, that puts `fraction` of the cells on the low side."""
        cuts = []
        faces = []
        widths = []
        for axis, along in enumerate(self.grid.axes[: self._num_axes]):
            cuts.append((yield from self._cut_across(cells, axis, fraction)))
            plane = along.center[np.argmax(self._center_index[axis] == cuts[-1].corner[0])]
            crossed = ((along.low <= plane) & (plane < along.high))[cells.intervals[axis]]
            faces.append(crossed.sum())
            widths.append(cells[crossed].width(axis).sum())
        count, total_width = (yield np.array(faces + widths, float)).reshape(2, -1)
        width = np.maximum(total_width / np.maximum(count, 1), 1e-300)
        # Rounded, so that the order of the sums cannot break a tie differently on different ranks.
        cost = np.round(count * np.minimum(width.max() / width, _MAX_ANISOTROPY), 3)
        return cuts[int(cost.argmin())]

    def _cut_across(self, cells: Cells, axis: int, fraction: float) -> _Search:
        """Return the cut normal to `axis` that puts `fraction` of the cells on the low side.

        If no plane is close enough, the layer of cells at the cut is itself divided along the next axis.
        """
        corner: list[int] = []
        for a in np.roll(np.arange(self._num_axes), -axis):
            center_index = self._center_index[a][cells.intervals[a]]
            counts = yield np.bincount(center_index, minlength=self._center_index[a].max() + 1)
            below = np.append(0, np.cumsum(counts))
            if not corner:
                target = fraction * below[-1]
                tolerance = max(_FLAT_CUT_TOLERANCE * target, 0.5)
            nearest = int(np.abs(below - target).argmin())
            if abs(below[nearest] - target) <= tolerance:
                return _Cut(axis, (*corner, nearest))
            corner.append(int(np.searchsorted(below, target)) - 1)
            target = target - below[corner[-1]]
            cells = cells[center_index == corner[-1]]
        return _Cut(axis, tuple(corner))

    def _is_on_low_side(self, cells: Cells, cut: _Cut) -> Array:
        low = np.zeros(len(cells), bool)
        tied = np.ones(len(cells), bool)
        for a, bound in zip(np.roll(np.arange(self._num_axes), -cut.axis), cut.corner):
            center_index = self._center_index[a][cells.intervals[a]]
            low |= tied & (center_index < bound)
            tied &= center_index == bound
        return low


def initial_patches(grid: Grid, parts: int, part: int, in_plan: bool = False) -> Patches:
    """Return one of `parts` disjoint, compact sets of cells that together cover the grid, without listing any cell.

    Inactive cells count too. Ranks use these sets to find the active cells, from which the `Partition` is built.
    """
    center_indices = _center_indices(grid)
    patches = Patches.whole(grid)
    first = 0
    last = parts
    while last - first > 1 and len(patches):
        shapes = patches.shapes
        middle = (first + last) // 2
        counts = []
        for axis, center_index in enumerate(center_indices[: 2 if in_plan else None]):
            block, interval = ragged_ranges(patches.start[:, axis], patches.start[:, axis] + shapes[:, axis])
            cells_per_layer = shapes[block].prod(axis=1) / shapes[block, axis]
            counts.append(sum_by(center_index[interval], cells_per_layer, center_index.max() + 1))
        axis = int(np.argmin([count.max() for count in counts]))
        below = np.append(0, np.cumsum(counts[axis]))
        bound = int(np.abs(below - below[-1] * (middle - first) / (last - first)).argmin())
        patches = _half(patches, center_indices[axis], axis, bound, low=part < middle)
        if part < middle:
            last = middle
        else:
            first = middle
    return patches


def _center_indices(grid: Grid) -> list[Array]:
    """For each axis, return the index of each interval's centre among the sorted, distinct centres."""
    return [np.unique(axis.center, return_inverse=True)[1].astype(np.int32) for axis in grid.axes]


def _half(patches: Patches, center_index: Array, axis: int, bound: int, low: bool) -> Patches:
    """Return the cells whose centre index along `axis` is below `bound` if `low` is true, and the others if not."""
    first = patches.grid.axes[axis].first
    below = np.append(0, np.cumsum(center_index < bound))
    split = first[:-1] + below[first[1:] - 1] - below[first[:-1]]
    start = patches.start.copy()
    stop = patches.stop.copy()
    if low:
        stop[:, axis] = np.minimum(stop[:, axis], split)
    else:
        start[:, axis] = np.maximum(start[:, axis], split)
    return Patches(patches.grid, start, stop)
