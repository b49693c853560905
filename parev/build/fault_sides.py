"""Finds the sides of cells that lie on faults, for pictures and ParaView."""

import numpy as np

from parev.arrays import Array, positions_in, ragged_ranges
from parev.build.domain import Domain
from parev.case.grid_file import GridFile
from parev.formats.eclipse import Deck
from parev.grid.sides import UNNAMED, FaultSides, Sides
from parev.mesh.corner_point import CornerPointMesh
from parev.parallel.communicator import Communicator


def fault_sides(domain: Domain) -> FaultSides:
    """Return the owned cells' sides that lie on faults. Collective."""
    mesh = domain.mesh
    if not isinstance(mesh, CornerPointMesh):
        return FaultSides.none()
    named, faults = _named(mesh, domain.case.grid_file)
    thrown = _thrown(mesh, domain.comm)
    numbers, first = np.unique(np.r_[named, thrown], return_index=True)
    return FaultSides(Sides.numbered(numbers), np.r_[faults, np.full(len(thrown), UNNAMED)][first])


def _thrown(mesh: CornerPointMesh, comm: Communicator) -> Array:
    """Return the numbers of the sides that have a throw.

    Where most sides along an axis have one, the cells are the steps of a dipping layer, and none is returned.
    """
    axes = mesh.face_axes()[mesh.fault_faces]
    ends = [
        Sides(cells[mesh.fault_faces], axes, np.full(len(axes), end)) for cells, end in zip(mesh.inner_cells, (1, 0))
    ]
    sides = Sides.numbered(np.unique(np.concatenate([end[end.cell < mesh.num_owned].numbers() for end in ends])))
    counts = comm.sum(np.append(np.bincount(sides.axis, minlength=3), mesh.num_owned))
    return sides[counts[sides.axis] <= counts[-1]].numbers()


def _named(mesh: CornerPointMesh, grid_file: GridFile | None) -> tuple[Array, Array]:
    """Return the numbers of the sides on named faults, and their faults."""
    if not grid_file or not (names := grid_file.deck.fault_names):
        return np.empty(0, np.int64), np.empty(0, int)
    listed = [_listed(grid_file.deck, name) for name in names]
    numbers, first = np.unique(np.concatenate(listed), return_index=True)
    faults = np.repeat(np.arange(len(names)), [len(sides) for sides in listed])[first]

    cells = mesh.index_space.cells[mesh.owned]
    parents = mesh.geometry.parents(cells)
    natural = parents.natural()
    beside = np.flatnonzero(np.isin(natural, numbers // 6))
    sides = Sides.numbered((6 * beside[:, None] + np.arange(6)).ravel())
    found = positions_in(numbers, Sides(natural[sides.cell], sides.axis, sides.end).numbers())
    each = np.arange(len(sides))
    is_outermost = sides.boxes(cells)[each, 0, sides.axis] == sides.boxes(parents)[each, 0, sides.axis]
    kept = (found >= 0) & is_outermost
    return sides[kept].numbers(), faults[found[kept]]


def _listed(deck: Deck, name: str) -> Array:
    """Return the numbers of the sides of a deck's cells on a fault, seen from both of its sides."""
    boxes, axis, end = deck.fault_faces(name)
    shapes = boxes[:, 1] - boxes[:, 0]
    box, number = ragged_ranges(np.zeros(len(boxes), int), shapes.prod(axis=1))
    index = boxes[box, 0].astype(np.int64)
    for a in range(3):
        number, along = np.divmod(number, shapes[box, a])
        index[:, a] += along
    axis = axis[box]
    end = end[box].astype(int)
    index = np.r_[index, index + (2 * end[:, None] - 1) * (np.arange(3) == axis[:, None])]
    cells = index @ np.cumprod([1, *deck.shape[:2]])
    inside = ((index >= 0) & (index < deck.shape)).all(axis=1)
    return Sides(cells, np.r_[axis, axis], np.r_[end, 1 - end])[inside].numbers()
