"""The part of geometry.h5 that places prisms in space, in the case's units, and the hexahedra that ParaView shows.

ParaView's XDMF reader knows no polyhedra, so a prism of more than four sides is shown as several *pieces*.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from parev.arrays import Array, index_type, ragged_ranges
from parev.build.domain import Domain
from parev.grid.cells import Cells
from parev.grid.plan import Plan, Rings, cross
from parev.grid.prisms import Prisms
from parev.output.corner_geometry import shared_points
from parev.output.hdf5 import Slab, ordered_slab
from parev.parallel.natural_order import NaturalOrder


class Pieces:
    """The pieces of the cells in this rank's slab. The constructor and the methods are collective."""

    def __init__(self, domain: Domain, geometry: Prisms, order: NaturalOrder) -> None:
        self._comm = domain.comm
        self._order = order
        self._plan = geometry.plan
        self._columns = order.to_slab(geometry.columns(_owned_cells(domain)))
        columns, position = np.unique(self._columns, return_inverse=True)
        counts = np.bincount(quadrilaterals(self._plan.polygons(columns))[0], minlength=len(columns))
        self._counts = counts[position]
        by_rank = self._comm.allgather(self._counts.sum())[:, 0].astype(np.int64)
        self._start = int(by_rank[: self._comm.rank].sum())
        self._total = int(by_rank.sum())

    def copies(self, items: Mapping[str, Slab]) -> dict[str, Slab]:
        """Return the items of arrays over cells as arrays over pieces, or nothing if every cell is one piece."""

        def repeated(slab: Slab) -> Slab:
            shape = (self._total, *slab.shape[1:])
            return Slab(shape, slab.kind, self._start, lambda: np.repeat(slab.rows(), self._counts, axis=0))

        is_needed = self._total > self._order.total
        return {f"pieces/{name}": repeated(slab) for name, slab in items.items() if is_needed}

    def hexahedra(self, top: Array, bottom: Array, length: float) -> dict[str, Slab]:
        """Return the points and the corners, given the owned cells' elevations and the unit of length."""
        columns, position = np.unique(self._columns, return_inverse=True)
        owner, outlines = quadrilaterals(self._plan.polygons(columns))
        starts = np.searchsorted(owner, np.arange(len(columns) + 1))
        cell, piece = ragged_ranges(starts[position], starts[position + 1])
        elevations = self._order.to_slab(np.c_[bottom, top])[cell]
        points = np.empty((len(cell), 2, 4, 3))
        points[..., :2] = outlines[piece, None, ::-1]
        points[..., 2] = elevations[:, :, None]
        nodes = np.broadcast_to(_place_numbers(self._plan, outlines)[piece, None, ::-1], points.shape[:3])
        slab, numbers = shared_points(self._comm, nodes.ravel(), points.reshape(-1, 3) / length)
        corners = Slab((self._total, 8), index_type(slab.shape[0]), self._start, lambda: numbers.reshape(-1, 8))
        return {"points": slab, "corners": corners}


def quadrilaterals(polygons: Rings) -> tuple[Array, Array]:
    """Cut polygons into clockwise quadrilaterals. Return the polygon of each, and its points as (n, 4, 2).

    A convex polygon is a fan from its first corner, and any other a fan from its centroid. A triangle repeats a point.
    """
    rings = polygons.corners()
    sides = rings.sides()
    is_concave = np.bincount(rings.owner[cross(sides, sides[rings.following()]) > 0], minlength=rings.count) > 0
    sizes = np.diff(rings.starts)
    owner, number = ragged_ranges(np.zeros(rings.count, int), np.where(is_concave, sizes, (sizes - 1) // 2))
    size = sizes[owner, None]
    from_corner = np.minimum((2 * number[:, None] + np.arange(4)) * [0, 1, 1, 1], size - 1)
    from_centroid = (number[:, None] + [0, 0, 1, 1]) % size
    is_fan = is_concave[owner]
    points = rings.points[rings.starts[owner, None] + np.where(is_fan[:, None], from_centroid, from_corner)]
    points[is_fan, 0] = rings.measure()[1][owner[is_fan]]
    return owner, points


def prism_items(domain: Domain, geometry: Prisms, order: NaturalOrder, pieces: Pieces) -> dict[str, Any]:
    """Return the items of the columns, the cells' elevations and ParaView's hexahedra. Collective."""
    length = domain.case.units.scale("length")
    cells = _owned_cells(domain)
    top, bottom = geometry.elevations(cells)
    plan = plan_in_unit(geometry.plan, length)
    return {
        **{f"plan/{name}": getattr(plan, name) for name in Plan.__dataclass_fields__},
        "top": ordered_slab(order, lambda: top / length),
        "bottom": ordered_slab(order, lambda: bottom / length),
        **pieces.hexahedra(top, bottom, length),
    }


def source_items(domain: Domain, geometry: Prisms, order: NaturalOrder) -> dict[str, Any]:
    """Return the items that number the cells as the imported model does. Collective."""
    simulation = domain.case.simulation
    assert simulation
    parents = geometry.parents(_owned_cells(domain)).natural()
    return {
        "source_cells": ordered_slab(order, lambda: simulation.node_numbers(parents), np.int64),
        "num_source_cells": simulation.num_nodes,
    }


def plan_in_unit(plan: Plan, length: float) -> Plan:
    """Return a plan in a unit that is `length` metres long."""
    sizes = (plan.centers / length, plan.areas / length**2, plan.vertices / length)
    return Plan(*sizes, plan.ring_starts, plan.rings, plan.source, plan.is_placed)


def _owned_cells(domain: Domain) -> Cells:
    return Cells.numbered(domain.case.grid, domain.mesh.natural(domain.mesh.owned))


def _place_numbers(plan: Plan, points: Array) -> Array:
    """Return numbers for points (..., 2) on the map, which are the same on every rank for the same place."""
    box = np.array([plan.vertices.min(axis=0), plan.vertices.max(axis=0)])
    steps = np.rint((points - box[0]) / (box[1] - box[0]) * 2**30).astype(np.int64)
    return steps[..., 1] << 31 | steps[..., 0]
