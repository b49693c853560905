"""The faces of a set of active cells."""

from dataclasses import dataclass, fields, replace

import numpy as np

from parev.arrays import Array
from parev.grid.cells import Cells, Patches
from parev.grid.contacts import Contacts, between_blocks, sub_faces, with_outside


@dataclass(frozen=True)
class InnerFaces:
    """Faces between two active cells.

    `low` and `high` are the indices of the cells on the two sides, and `axis` is the face's normal. Each has shape
    (faces,). The methods take the `Cells` that these indices refer to.
    """

    low: Array
    high: Array
    axis: Array
    interface_areas: Array  # m², of the sub-faces between blocks, which come after all faces within blocks

    def __len__(self) -> int:
        return len(self.low)

    @property
    def first_interface(self) -> int:
        """The index of the first face that lies between two blocks."""
        return len(self) - len(self.interface_areas)

    def areas(self, cells: Cells) -> Array:
        """Return the areas of all faces, shape (faces,), in m²."""
        volumes = cells.volumes()
        within = slice(self.first_interface)
        sides = np.array([volumes / cells.width(axis) for axis in range(cells.grid.dimension)])
        return np.append(sides[self.axis[within], self.low[within]], self.interface_areas)

    def corners(self, cells: Cells, which: Array) -> tuple[Array, Array]:
        """Return the lower and upper corners of the selected faces, each of shape (selected, dimension), in metres."""
        return _common_side(cells, self.low[which], self.high[which])

    def centers(self, cells: Cells, which: Array) -> Array:
        """Return the centres of the selected faces, shape (selected, dimension), in metres."""
        lower, upper = self.corners(cells, which)
        return (lower + upper) / 2


@dataclass(frozen=True)
class OuterFaces:
    """Faces with an active cell on one side only. `cell` is that cell's index, and `axis` is the face's normal."""

    cell: Array
    axis: Array
    outward: Array  # +1 if the outside is on the high side, else -1
    exposed: Array  # whether an inactive cell lies outside
    lower: Array  # (faces, dimension), corners in metres
    upper: Array
    anchor: Array  # (faces, dimension), the centre of the original face, which `cut` does not change

    def __len__(self) -> int:
        return len(self.cell)

    def __getitem__(self, which: Array) -> "OuterFaces":
        return OuterFaces(*(getattr(self, field.name)[which] for field in fields(self)))

    @classmethod
    def joined(cls, parts: list["OuterFaces"]) -> "OuterFaces":
        """Concatenate several sets of faces."""
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))

    def centers(self) -> Array:
        """Return the face centres, shape (faces, dimension), in metres."""
        return (self.lower + self.upper) / 2

    def areas(self, cross_section: float) -> Array:
        """Return the areas, shape (faces,), in m². `cross_section` is the grid's."""
        return _areas(self.lower, self.upper, self.axis, cross_section)

    def cut(self, which: Array, axis: int, coordinate: float) -> tuple["OuterFaces", Array]:
        """Split in two each face of the mask `which` that spans `coordinate` along `axis`.

        Return the new set of faces, with the upper pieces at its end, and each new face's index in the old set.
        """
        spanning = np.flatnonzero(which & (self.lower[:, axis] < coordinate) & (coordinate < self.upper[:, axis]))
        old = np.append(np.arange(len(self)), spanning)
        pieces = self[old]
        pieces.upper[spanning, axis] = coordinate
        pieces.lower[len(self) :, axis] = coordinate
        return pieces, old


def find_faces(patches: Patches, number: Array) -> tuple[InnerFaces, OuterFaces]:
    """Return the inner and outer faces of the patches' active cells.

    `number` has an entry for each cell of the patches: the index by which faces refer to it, or -1 if it is inactive. A
    face whose other cell is outside the patches is left out.
    """
    grid = patches.grid
    all_cells = patches.cells()
    within = []
    between = []
    outer = []
    for axis in range(grid.dimension):
        low, high = _pairs_within(patches, axis, number.dtype)
        outer.append(_against_inactive(all_cells, number, low, high, axis))
        low, high = _both_active(number, low, high)
        within.append((low, high, np.full(len(low), axis, np.int8), np.empty(0)))

        joined = between_blocks(grid, axis)
        faces, (low, high) = _sub_faces_in(patches, joined)
        outer.append(_against_inactive(all_cells, number, low, high, axis))
        active = (number[low] >= 0) & (number[high] >= 0)
        axes = np.full(len(low), axis, np.int8)
        area = _areas(grid.coordinates(faces.lower), grid.coordinates(faces.upper), axes, grid.cross_section)
        between.append((*_both_active(number, low, high), axes[active], area[active]))

        faces, (low, high) = _sub_faces_in(patches, with_outside(grid, joined))
        lower = grid.coordinates(faces.lower)
        upper = grid.coordinates(faces.upper)
        outer.append(_outer(number[np.where(low >= 0, low, high)], axis, low >= 0, lower, upper))
    return InnerFaces(*(np.concatenate(column) for column in zip(*within, *between))), OuterFaces.joined(outer)


def _pairs_within(patches: Patches, axis: int, dtype: np.dtype) -> tuple[Array, Array]:
    """Return the positions of the low and high cells of the faces normal to `axis` within each patch."""
    lows = [np.empty(0, dtype)]
    highs = [np.empty(0, dtype)]
    offsets = patches.offsets
    shapes = patches.shapes
    for n in np.flatnonzero(np.diff(offsets)):
        stride = int(shapes[n, :axis].prod())
        index = np.arange(offsets[n], offsets[n + 1], dtype=dtype).reshape(-1, shapes[n, axis], stride)
        lows.append(index[:, :-1].ravel())
        highs.append(lows[-1] + stride)
    return np.concatenate(lows), np.concatenate(highs)


def _sub_faces_in(patches: Patches, contacts: Contacts) -> tuple[Contacts, list[Array]]:
    """Return the sub-faces whose cells are all in the patches, and those cells' positions (-1 for the outside)."""
    blocks = contacts.inner_blocks
    lower, upper = patches.lines()
    lower = np.maximum(contacts.lower, lower[blocks].max(axis=1))
    upper = np.minimum(contacts.upper, upper[blocks].min(axis=1))
    reached = (upper + (np.arange(lower.shape[1]) == contacts.axis) > lower).all(axis=1)
    reached &= patches.shapes[blocks].all(axis=(1, 2))
    faces, intervals = sub_faces(patches.grid, replace(contacts, lower=lower, upper=upper)[reached])
    return faces, [np.where(b < 0, -1, patches.position(b, beside)) for b, beside in zip(faces.blocks.T, intervals)]


def _both_active(number: Array, low: Array, high: Array) -> tuple[Array, Array]:
    low = number[low]
    high = number[high]
    active = (low >= 0) & (high >= 0)
    return (low, high) if active.all() else (low[active], high[active])


def _against_inactive(all_cells: Cells, number: Array, low: Array, high: Array, axis: int) -> OuterFaces:
    """Return, as outer faces, the faces between those pairs of cells of which exactly one is active."""
    active = number >= 0
    one_sided = active[low] != active[high]
    low = low[one_sided]
    high = high[one_sided]
    cell = np.maximum(number[low], number[high])
    return _outer(cell, axis, active[low], *_common_side(all_cells, low, high), exposed=True)


def _outer(cell: Array, axis: int, on_low: Array, lower: Array, upper: Array, exposed: bool = False) -> OuterFaces:
    axes = np.full(len(cell), axis, np.int8)
    outward = np.where(on_low, 1, -1).astype(np.int8)
    return OuterFaces(cell, axes, outward, np.full(len(cell), exposed), lower, upper, (lower + upper) / 2)[cell >= 0]


def _common_side(cells: Cells, low: Array, high: Array) -> tuple[Array, Array]:
    first = cells[low]
    second = cells[high]
    return np.maximum(first.lower(), second.lower()), np.minimum(first.upper(), second.upper())


def _areas(lower: Array, upper: Array, axis: Array, cross_section: float) -> Array:
    return cross_section * np.where(np.arange(lower.shape[1]) == axis[:, None], 1, upper - lower).prod(axis=1)
