"""The part of geometry.h5 that places the cells of a corner-point grid in space, in the case's units."""

from typing import Any

import numpy as np

from parev.arrays import Array, index_type
from parev.build.domain import Domain
from parev.build.fault_sides import fault_sides
from parev.grid.cells import Cells
from parev.grid.corner_points import CornerPoints, batches
from parev.grid.hexahedra import Hexahedra, dot
from parev.mesh.corner_point import CornerPointMesh
from parev.output.hdf5 import Slab, ordered_slab
from parev.output.xdmf import CORNERS, corners, to_viewer
from parev.parallel.communicator import Communicator
from parev.parallel.natural_order import NaturalOrder

# The corners of a cell's side in order around it, by the axis that it faces. The side is a flat box.
_AROUND = np.array([[np.insert(corner, axis, 0) for corner in CORNERS[2]] for axis in range(3)])


def corner_point_items(domain: Domain, mesh: CornerPointMesh, order: NaturalOrder) -> dict[str, Any]:
    """Return the items of the pillars, the depths, ParaView's hexahedra and the faults. Collective."""
    geometry = mesh.geometry
    cells = mesh.index_space.cells[mesh.owned]
    length = domain.case.units.scale("length")
    return {
        "pillars": geometry.pillars.ends / length,
        "depth_range": np.array(geometry.pillars.depth_range) / length,
        "parent_depths": ordered_slab(order, lambda: geometry.depths(geometry.parents(cells)) / length, float, 2, 2, 2),
        **_hexahedra(domain, geometry, cells, order),
        **_faults(domain, geometry, cells, order),
    }


def _hexahedra(domain: Domain, geometry: CornerPoints, cells: Cells, order: NaturalOrder) -> dict[str, Slab]:
    """Return the points and the corners."""
    case = domain.case
    nodes, points, rows = _own_points(geometry, cells, case.is_z_up)
    slab, numbers = shared_points(domain.comm, nodes, to_viewer(points, case.is_z_up) / case.units.scale("length"))
    return {"points": slab, "corners": ordered_slab(order, lambda: numbers[rows], numbers.dtype, 8)}


def shared_points(comm: Communicator, nodes: Array, points: Array) -> tuple[Slab, Array]:
    """Return the slab of the distinct points (n, 3) of all ranks, and the row of each of this rank's. Collective.

    `nodes` numbers the points' pillars or places. Cells must share points, or ParaView could not contour.
    """
    by_node = NaturalOrder(comm, nodes, -points[:, 2])
    points = by_node.to_slab(points)
    is_new = _is_new(by_node.to_slab(nodes), points[:, 2])
    counts = comm.allgather(is_new.sum())[:, 0].astype(np.int64)
    start = int(counts[: comm.rank].sum())
    total = int(counts.sum())
    numbers = by_node.from_slab(start + np.cumsum(is_new) - 1).astype(index_type(total))
    points = points[is_new]
    return Slab((total, 3), float, start, lambda: points), numbers


def _own_points(geometry: CornerPoints, cells: Cells, is_z_up: bool) -> tuple[Array, Array, Array]:
    """Return the cells' corners with few repeats, as lattice nodes and points, and each cell's eight rows of these."""
    nodes = []
    points = []
    rows = np.empty((len(cells), 8), index_type(8 * len(cells)))
    count = 0
    for part in batches(len(cells)):
        in_space = geometry.corners(cells[part])
        node = corners(cells[part]).ravel()
        point = in_space.reshape(-1, 8, 3)[:, np.dot(CORNERS[3], [4, 2, 1])].reshape(-1, 3)
        by_node = np.lexsort([point[:, 2], node])
        is_new = _is_new(node[by_node], point[by_node, 2])
        own = rows[part]
        own.reshape(-1)[by_node] = count + np.cumsum(is_new) - 1
        along_i, along_j, along_k = Hexahedra.of(in_space).axes().transpose(1, 0, 2)
        is_mirrored = (dot(np.cross(along_i, along_j), along_k) < 0) != is_z_up
        own[is_mirrored] = np.roll(own[is_mirrored], 4, axis=1)
        nodes.append(node[by_node[is_new]])
        points.append(point[by_node[is_new]])
        count += int(is_new.sum())
    return np.concatenate(nodes).astype(np.int64), np.concatenate(points), rows


def _is_new(nodes: Array, depths: Array) -> Array:
    """Mark the sorted corners that differ from the one before. A node fixes the pillar, so its depth is all else."""
    return (np.diff(nodes, prepend=-1) != 0) | (np.diff(depths, prepend=np.nan) != 0)


def _faults(domain: Domain, geometry: CornerPoints, cells: Cells, order: NaturalOrder) -> dict[str, Slab]:
    faults = fault_sides(domain)
    sides = faults.sides
    position = order.from_slab(order.start + np.arange(order.count))[sides.cell]
    by_cell = NaturalOrder(domain.comm, position, sides.axis, sides.end)
    if not by_cell.total:
        return {}

    def points() -> Array:
        in_space = geometry.corners(cells[sides.cell], sides.boxes(cells))
        around = in_space[np.arange(len(sides))[:, None], *_AROUND[sides.axis].transpose(2, 0, 1)]
        in_order = by_cell.to_slab(around).reshape(-1, 3)
        return to_viewer(in_order, domain.case.is_z_up) / domain.case.units.scale("length")

    first = 4 * by_cell.start
    return {
        "faults/fault": ordered_slab(by_cell, lambda: faults.fault, np.int32),
        "faults/cell": ordered_slab(by_cell, lambda: position, np.int64),
        "faults/axis": ordered_slab(by_cell, lambda: sides.axis, np.int8),
        "faults/end": ordered_slab(by_cell, lambda: sides.end, np.int8),
        "faults/points": Slab((4 * by_cell.total, 3), float, first, points),
        "faults/corners": Slab(
            (by_cell.total, 4),
            index_type(4 * by_cell.total),
            by_cell.start,
            lambda: first + np.arange(4 * by_cell.count).reshape(-1, 4),
        ),
    }
