"""The rectangles where blocks meet each other or the outside, and the sub-faces that their grids cut them into."""

from dataclasses import dataclass

import numpy as np

from parev.arrays import Array, ragged_ranges, sum_by
from parev.grid.boxes import difference
from parev.grid.grid import Grid


@dataclass(frozen=True)
class Contacts:
    """Rectangles normal to one axis, each between two blocks or between a block and the outside."""

    axis: int
    blocks: Array  # (contacts, 2): on the low side and on the high side; -1 for the outside
    lower: Array  # (contacts, dimension), corners as line indices
    upper: Array

    def __getitem__(self, which: Array) -> "Contacts":
        return Contacts(self.axis, self.blocks[which], self.lower[which], self.upper[which])

    @property
    def inner_blocks(self) -> Array:
        """The same as `blocks`, but with each -1 (the outside) replaced by the block on the other side."""
        return np.where(self.blocks < 0, self.blocks[:, ::-1], self.blocks)


def between_blocks(grid: Grid, axis: int) -> Contacts:
    """Return the contacts normal to `axis` that have a block on both sides."""
    lower, upper = grid.common_lines(grid.neighbours)
    flat = upper == lower
    facing = flat[:, axis] & (flat.sum(axis=1) == 1)
    pairs = grid.neighbours[facing]
    in_order = grid.upper_line[pairs[:, 0], axis] == lower[facing, axis]
    return Contacts(axis, np.where(in_order[:, None], pairs, pairs[:, ::-1]), lower[facing], upper[facing])


def with_outside(grid: Grid, joined: Contacts) -> Contacts:
    """Return the contacts with the outside: the parts of the blocks' sides that `joined` does not cover.

    `joined` is the result of `between_blocks` for the axis concerned.
    """
    axis = joined.axis
    count = len(grid.blocks)
    along = np.arange(grid.dimension) != axis
    side_area = (grid.upper_line - grid.lower_line)[:, along].prod(axis=1)
    joined_area = (joined.upper - joined.lower)[:, along].prod(axis=1)
    blocks = []
    boxes = []
    for side, plane in enumerate((grid.upper_line[:, axis], grid.lower_line[:, axis])):
        covered = sum_by(joined.blocks[:, side], joined_area, count)
        for block in np.flatnonzero(covered < side_area).tolist():
            uncovered = np.array([[grid.lower_line[block], grid.upper_line[block]]])
            if covered[block]:
                uncovered = _uncovered(grid, block, uncovered, joined[joined.blocks[:, side] == block])
            uncovered[:, :, axis] = plane[block]
            boxes += list(uncovered)
            blocks += [(block, -1) if side == 0 else (-1, block)] * len(uncovered)
    corners = np.array(boxes)
    return Contacts(axis, np.array(blocks), corners[:, 0], corners[:, 1])


def _uncovered(grid: Grid, block: int, whole: Array, covers: Contacts) -> Array:
    """Return boxes that cover the part of a block's side that touches no other block.

    Wholly uncovered cells and partly covered cells get separate boxes, so that the faces of the former stay whole.
    """
    exact = np.stack([covers.lower, covers.upper], axis=1)
    exact[:, :, covers.axis] = whole[0, :, covers.axis]
    hull = exact.copy()
    for a, axis in enumerate(grid.axes):
        hull[:, 0, a] = axis.line[axis.interval_above(block, exact[:, 0, a])]
        hull[:, 1, a] = axis.line[axis.interval_below(block, exact[:, 1, a]) + 1]
    return np.concatenate([difference(whole, hull), difference(hull, exact)])


def _segments(grid: Grid, contacts: Contacts, a: int) -> tuple[Array, Array, Array]:
    """Divide each contact along axis `a` at the cell edges of both its sides.

    Return the contact, the lower line and the upper line of each segment.
    """
    axis = grid.axes[a]
    each = np.arange(len(contacts.blocks))
    lower = contacts.lower[:, a]
    upper = contacts.upper[:, a]
    stride = len(grid.axes[a].lines)
    keys = [each * stride + lower, each * stride + upper]
    for block in contacts.inner_blocks.T:
        which, edge = ragged_ranges(axis.interval_above(block, lower) + 1, axis.interval_below(block, upper) + 1)
        keys.append(which * stride + axis.line[edge])
    contact, line = np.divmod(np.unique(np.concatenate(keys)), stride)
    same = contact[1:] == contact[:-1]
    return contact[1:][same], line[:-1][same], line[1:][same]


def sub_faces(grid: Grid, contacts: Contacts) -> tuple[Contacts, Array]:
    """Divide contacts into sub-faces, each of which has at most one cell on either side.

    Return the sub-faces, and the intervals of the cells beside them, shape (2, dimension, sub-faces), low side first.
    The intervals have no meaning on a side that is the outside.
    """
    normal = contacts.axis
    blocks = contacts.inner_blocks
    contact = np.arange(len(blocks))
    plane = contacts.lower[:, normal]
    across = grid.axes[normal]
    beside = np.array([across.interval_below(blocks[:, 0], plane), across.interval_above(blocks[:, 1], plane)])
    columns = {normal: np.vstack([plane, plane, beside])}
    for a in (a for a in reversed(range(grid.dimension)) if a != normal):
        owner, lower, upper = _segments(grid, contacts, a)
        beside = np.array([grid.axes[a].interval_above(block[owner], lower) for block in blocks.T])
        face, segment = ragged_ranges(np.searchsorted(owner, contact), np.searchsorted(owner, contact, side="right"))
        contact = contact[face]
        columns = {key: column[:, face] for key, column in columns.items()}
        columns[a] = np.vstack([lower, upper, beside])[:, segment]
    table = np.stack([columns[a] for a in range(grid.dimension)], axis=1)
    return Contacts(normal, contacts.blocks[contact], table[0].T, table[1].T), table[2:]


def is_matching(grid: Grid) -> bool:
    """Return whether every face between blocks is the whole side of both its cells."""
    for normal in range(grid.dimension):
        contacts = between_blocks(grid, normal)
        for a in (a for a in range(grid.dimension) if a != normal):
            axis = grid.axes[a]
            owner, lower, upper = _segments(grid, contacts, a)
            for block in contacts.blocks.T:
                interval = axis.interval_above(block[owner], lower)
                if (axis.line[interval] != lower).any() or (axis.line[interval + 1] != upper).any():
                    return False
    return True
