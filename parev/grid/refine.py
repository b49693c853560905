"""Local refinement: a block is cut into boxes, of which some get finer cells."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from parev.arrays import Array
from parev.grid.block import SNAP, Block
from parev.grid.boxes import clip_segment, cover, difference

# A marker returns the cells of a block that are to be refined, as index boxes of shape (2, dimension).
Marker = Callable[[Block], list[Array]]


def in_box(lower: Array, upper: Array) -> Marker:
    """Return a marker for the cells that overlap the box with these corners, in metres."""
    return lambda block: [np.array(block.cells_cut_by(lower, upper))]


def near_segments(segments: Array, distance: float) -> Marker:
    """Return a marker for the cells that lie at least partly within `distance` of a segment, in the maximum norm.

    `segments` has shape (segments, 2, dimension). Lengths are in metres.
    """
    lower = segments.min(axis=1) - distance
    upper = segments.max(axis=1) + distance

    def mark(block: Block) -> list[Array]:
        boxes = []
        for n in np.flatnonzero(((lower <= block.upper) & (upper >= block.lower)).all(axis=1)):
            start, stop = block.cells_cut_by(lower[n], upper[n])
            if np.count_nonzero(segments[n, 1] - segments[n, 0]) <= 1:
                boxes.append(np.array([start, stop]))
            elif (stop > start).all():
                boxes += list(start + cover(_near_oblique_segment(block.part(start, stop), segments[n], distance)))
        return boxes

    return mark


def _near_oblique_segment(block: Block, segment: Array, distance: float) -> Array:
    """Return a mask, of the block's shape, of the cells near a segment that is not parallel to an axis.

    Along each axis, a range of the segment is near each interval. A cell is marked if its ranges intersect.
    """
    enter = np.zeros(())
    leave = np.ones(())
    for edges, (start, end) in zip(block.edges, segment.T[:, :, None]):
        tolerance = SNAP * np.diff(edges)
        lower = edges[:-1] - (distance - tolerance if distance else tolerance)
        upper = edges[1:] + distance - tolerance
        first, last = clip_segment(start, end, lower[:, None], upper[:, None])
        enter = np.maximum.outer(enter, first)
        leave = np.minimum.outer(leave, last)
    return enter <= leave


def mark_parts(blocks: Sequence[Block], marker: Marker) -> list[tuple[Block, bool]]:
    """Divide the blocks into parts that are wholly marked or wholly unmarked. Return (part, is marked) pairs."""
    parts = []
    for block in blocks:
        marked = np.array([box for box in marker(block) if (box[1] > box[0]).all()])
        if not len(marked):
            parts.append((block, False))
            continue
        whole = np.array([[np.zeros(len(block.shape), int), block.shape]])
        parts += [(block.part(*box), False) for box in difference(whole, marked)]
        parts += [(block.part(*box), True) for box in difference(marked, marked[:0])]
    return parts


def cell_count(parts: Sequence[tuple[Block, bool]], ratio: Sequence[int]) -> int:
    """Return the number of cells that `split_marked` would give, without allocating them."""
    return sum(math.prod(part.shape) * (math.prod(ratio) if marked else 1) for part, marked in parts)


def split_marked(parts: Sequence[tuple[Block, bool]], ratio: Sequence[int]) -> list[Block]:
    """Return the parts as blocks, with each marked cell divided into `ratio[a]` cells along axis a."""
    return [part.split(ratio) if marked else part for part, marked in parts]
