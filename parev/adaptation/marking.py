"""Chooses the cells to split, and writes them as [[refine]] entries. It runs on the rank that has the layout.

Across the plan, whole columns are split. Between layers, cells are split one by one where the grid allows that.
"""

from collections.abc import Iterator

import numpy as np

from parev.adaptation.layout import Layout
from parev.adaptation.versions import Entry
from parev.adaptation.wells import RATIO
from parev.arrays import Array, sum_by
from parev.grid.boxes import difference, hull, merged

_GRADING = 3.01  # the most by which neighbours' fineness differs
_ALSO = 0.1  # a column is split along each axis that has this share of its error
_ASPECT = 10.0  # the most by which its fineness along x and y may come to differ


class Marking:
    def __init__(self, layout: Layout, units: Array) -> None:
        """`units` are those in which the boxes' coordinates are written."""
        self._layout = layout
        self._units = units
        self._plan = slice(min(layout.boxes.shape[2], 2))
        self.has_layers = layout.boxes.shape[2] == 3
        self._column = _groups(layout.boxes[:, :, self._plan])
        self._layer = _groups(layout.boxes[:, :, 2:]) if layout.splits_whole_layers else np.arange(len(layout))
        self.is_finest = self._shared(layout.is_finest)
        self.is_finest[:, self._plan] = self.is_finest[:, self._plan].any(axis=1, keepdims=True)

    def everywhere(self, in_plan: bool, ratio: int) -> list[Entry]:
        """Return the entry that splits all cells that can be, in plan or between layers. There may be none."""
        layout = self._layout
        axes = (np.arange(layout.boxes.shape[2]) < 2) == in_plan
        if not axes.any() or (is_kept := self.is_finest[:, axes.argmax()]).all():
            return []
        boxes = difference(hull(layout.boxes)[None], self._merged(is_kept, in_plan))
        return [self._entry(np.where(axes, ratio, 1), boxes)]

    def hidden(self, most_cells: int) -> list[Entry]:
        """Return the entries that split the cells which hide a feature of the rock, if there is room for that."""
        ratios = self._graded(self._layout.is_hiding & ~self.is_finest)
        return list(self._entries(ratios)) if ratios.prod(axis=1).sum() <= most_cells else []

    def largest(self, errors: Array, share: float, most_cells: int) -> list[Entry]:
        """Return entries that split the cells with a share of the errors (cells, dimension), at the least cost."""
        layout = self._layout
        errors = errors * ~self.is_finest
        plan = self._plan
        by_column = np.transpose([sum_by(self._column, own, self._column.max() + 1) for own in errors[:, plan].T])
        wanted = np.ones(errors.shape, bool)
        wanted[:, plan] = (by_column >= _ALSO * by_column.max(axis=1, keepdims=True))[self._column]
        fineness = layout.fineness[:, plan]
        wanted[:, plan] |= (fineness * wanted[:, plan]).max(axis=1, keepdims=True) * RATIO > _ASPECT * fineness
        added = np.where(wanted, layout.ratios, 1)
        gains, costs = [by_column.sum(axis=1)], [np.bincount(self._column, added[:, plan].prod(axis=1) - 1)]
        if self.has_layers:
            gains.append(np.bincount(self._layer, errors[:, 2]))
            costs.append(np.bincount(self._layer, added[:, 2] - 1))
        gain = np.concatenate(gains)
        worth = gain / np.concatenate(costs)
        order = np.argsort(-worth, kind="stable")
        count = int(np.searchsorted(np.cumsum(gain[order]), share * gain.sum())) + 1 if gain.any() else 0
        while count:
            # Symmetric cells differ only by rounding, and go together.
            is_chosen = worth >= worth[order[count - 1]] * 0.99
            is_marked = wanted & is_chosen[self._column, None]
            if self.has_layers:
                is_marked[:, 2] = is_chosen[len(by_column) + self._layer]
            ratios = self._graded(is_marked & ~self.is_finest)
            if ratios.prod(axis=1).sum() <= most_cells:
                return list(self._entries(ratios))
            count = count * 3 // 4
        return []

    def _graded(self, is_marked: Array) -> Array:
        """Return each cell's ratios, with the further splits that keep neighbours alike."""
        layout = self._layout
        first, second = layout.neighbours[:, :2].T
        fine, coarse = np.append(first, second), np.append(second, first)
        for axis in range(is_marked.shape[1])[self._plan]:
            # An interface is an error of its own, so it is kept one cell away from where the error is large.
            is_alike = layout.fineness[coarse, axis] < 1.01 * layout.fineness[fine, axis]
            is_marked[coarse[is_marked[fine, axis] & is_alike], axis] = True
        while True:
            is_marked = self._shared(is_marked) & ~self.is_finest
            ratios = self._shared(np.where(is_marked, layout.ratios, 1))
            fineness = layout.fineness * ratios
            face, axis = np.nonzero(is_marked[fine] & (fineness[fine] > _GRADING * fineness[coarse]))
            is_new = ~(is_marked | self.is_finest)[coarse[face], axis]
            if not is_new.any():
                return ratios
            is_marked[coarse[face[is_new]], axis[is_new]] = True

    def _shared(self, values: Array) -> Array:
        """Give each cell the largest value of all that are split with it."""
        shared = values.copy()
        for axis, own in enumerate(values.T):
            groups = self._column if axis < 2 else self._layer
            largest = np.zeros(len(own), values.dtype)
            np.maximum.at(largest, groups, own)
            shared[:, axis] = largest[groups]
        return shared

    def _entries(self, ratios: Array) -> Iterator[Entry]:
        for in_plan in (False, True):
            own = np.where((np.arange(ratios.shape[1]) < 2) == in_plan, ratios, 1)
            for ratio in np.unique(own[own.max(axis=1) > 1], axis=0):
                yield self._entry(ratio, self._merged((own == ratio).all(axis=1), in_plan))

    def _merged(self, is_chosen: Array, in_plan: bool) -> Array:
        """Return a few boxes that cover some cells, and all that are split with them."""
        boxes = self._layout.boxes[is_chosen]
        across = slice(2, None) if in_plan else slice(2 * self._layout.splits_whole_layers)
        boxes[:, :, across] = hull(self._layout.boxes)[:, across]
        return merged(boxes)

    def _entry(self, ratio: Array, boxes: Array) -> Entry:
        written = np.char.mod("%.13g", (boxes / self._units).reshape(len(boxes), -1)).astype(float)
        return {"ratio": ratio.tolist(), "boxes": written.tolist()}


def _groups(boxes: Array) -> Array:
    """Return a number for each box, which equal boxes share."""
    groups = np.zeros(len(boxes), np.int64)
    for values in boxes.reshape(len(boxes), -1).T:
        distinct, numbers = np.unique(values, return_inverse=True)
        groups = np.unique(groups * len(distinct) + numbers, return_inverse=True)[1]
    return groups
