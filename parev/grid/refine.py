"""Local refinement: a block is cut into boxes, of which some get finer cells."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from parev.arrays import Array
from parev.grid.block import SNAP, Block
from parev.grid.boxes import clip_segment, cover, difference, touches

# A marker returns the cells of a block that are to be refined, as index boxes of shape (2, dimension).
Marker = Callable[[Block], list[Array]]


def in_box(lower: Array, upper: Array) -> Marker:
    """Return a marker for the cells that overlap the box with these corners, in metres."""
    return lambda block: [np.array(block.cells_cut_by(lower, upper))]


def in_boxes(boxes: Array) -> Marker:
    """Return a marker for the cells that overlap any of some boxes, shape (boxes, 2, dimension)."""

    def mark(block: Block) -> list[Array]:
        near = boxes[touches(boxes, np.array([block.lower, block.upper]))]
        return [np.array(block.cells_cut_by(*box)) for box in near]

    return mark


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


def mark_parts(block: Block, marker: Marker) -> list[tuple[Block, bool]]:
    """Divide a block into parts that are wholly marked or wholly unmarked. Return (part, is marked) pairs."""
    marked = np.array([box for box in marker(block) if (box[1] > box[0]).all()])
    if not len(marked):
        return [(block, False)]
    whole = np.array([[np.zeros(len(block.shape), int), block.shape]])
    unmarked = [(block.part(*box), False) for box in difference(whole, marked)]
    return unmarked + [(block.part(*box), True) for box in difference(marked, marked[:0])]


def added_cells(marked: Sequence[Block], ratio: Sequence[int]) -> int:
    """Return the number of cells that splitting some blocks would add, without allocating them."""
    return sum(math.prod(part.shape) for part in marked) * (math.prod(ratio) - 1)


def split_marked(parts: Sequence[tuple[Block, bool]], ratio: Sequence[int]) -> list[Block]:
    """Return the parts as blocks, with each marked cell divided into `ratio[a]` cells along axis a."""
    return [part.split(ratio) if marked else part for part, marked in parts]


def joined(blocks: list[Block]) -> list[Block]:
    """Return fewer blocks with the same cells. Those that have a whole side in common, and match on it, become one."""
    dimension = len(blocks[0].edges)
    for axis in [*range(dimension)] * 2:
        rows: dict[tuple[object, ...], list[Block]] = {}
        for block in sorted(blocks, key=lambda block: block.edges[axis][0]):
            side = tuple((own[0], own[-1], len(own)) for a, own in enumerate(block.edges) if a != axis)
            row = rows.setdefault((block.parent, side), [])
            last, edges = row[-1].edges if row else None, block.edges
            if last and last[axis][-1] == edges[axis][0] and _are_alike(last, edges, axis):
                along = np.append(last[axis], edges[axis][1:])
                row[-1] = Block((*edges[:axis], along, *edges[axis + 1 :]), block.parent)
            else:
                row.append(block)
        blocks = [block for row in rows.values() for block in row]
    return blocks


def _are_alike(first: tuple[Array, ...], second: tuple[Array, ...], axis: int) -> bool:
    """Return whether two blocks' edges agree across an axis, and the cells that meet along it are about as long."""
    lengths = first[axis][-1] - first[axis][-2], second[axis][1] - second[axis][0]
    across = (np.array_equal(one, other) for a, (one, other) in enumerate(zip(first, second)) if a != axis)
    return max(lengths) < 1.5 * min(lengths) and all(across)


@dataclass
class _Node:
    block: Block
    steps: Array  # the steps still to come that reach the block, in order
    parts: list["_Node"] = field(default_factory=list)


class BlockTree:
    """Blocks that a series of steps divides again and again. A step visits only the blocks that it reaches.

    `reaches` holds a box around all that each step may mark, shape (steps, 2, dimension), in metres. Every step must
    call `reached` and then `divide`, in order.
    """

    def __init__(self, blocks: Sequence[Block], reaches: Array) -> None:
        self._reaches = reaches
        self._waiting: list[list[_Node]] = [[] for _ in reaches]
        self._roots = [self._node(block, np.arange(len(reaches))) for block in blocks]

    def reached(self, step: int) -> list[Block]:
        """Return the blocks that a step may mark."""
        return [node.block for node in self._waiting[step]]

    def divide(self, step: int, parts: Sequence[Sequence[Block]]) -> None:
        """Replace each block of `reached(step)` by its parts."""
        for node, blocks in zip(self._waiting[step], parts, strict=True):
            node.parts = [self._node(block, node.steps[1:]) for block in blocks]
            node.steps = np.empty(0, int)

    def blocks(self) -> list[Block]:
        """Return the undivided blocks. The parts of a block take its place in the order."""
        blocks = []
        stack = self._roots[::-1]
        while stack:
            node = stack.pop()
            stack += node.parts[::-1]
            if not node.parts:
                blocks.append(node.block)
        return blocks

    def _node(self, block: Block, steps: Array) -> _Node:
        if len(steps):
            box = np.array([block.lower, block.upper])
            steps = steps[touches(self._reaches[steps], box + SNAP * (box - box[::-1]))]
        node = _Node(block, steps)
        if len(steps):
            self._waiting[steps[0]].append(node)
        return node
