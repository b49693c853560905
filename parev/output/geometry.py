"""Writes the files that describe the cells and the wells. They are in natural order and in the case's units."""

from functools import partial
from typing import Any

import numpy as np

from parev.arrays import Array, index_type
from parev.build.domain import Domain
from parev.build.overview import description, rock_properties
from parev.build.stressed_cells import stressed_cells
from parev.grid.block import AXES
from parev.grid.cells import Cells
from parev.grid.grid import Grid
from parev.grid.prisms import Prisms
from parev.mesh.corner_point import CornerPointMesh
from parev.output.corner_geometry import corner_point_items
from parev.output.folder import Folder
from parev.output.formats import format_version
from parev.output.hdf5 import Slab, ordered_slab, write_file
from parev.output.prism_geometry import Pieces, prism_items, source_items
from parev.output.xdmf import corners, lattice_points, to_viewer
from parev.parallel.natural_order import NaturalOrder


def pieces_of(domain: Domain, order: NaturalOrder) -> Pieces | None:
    """Return the pieces in which ParaView shows prisms, or None for other grids. Collective."""
    geometry = domain.case.geometry
    return Pieces(domain, geometry, order) if isinstance(geometry, Prisms) else None


def write_geometry(domain: Domain, folder: Folder, order: NaturalOrder, pieces: Pieces | None) -> None:
    """Write the grid, the active cells and their rock. Collective."""
    mesh = domain.mesh
    case = domain.case
    is_boxes = case.geometry.is_boxes
    length = case.units.scale("length")
    grid_unit = length if is_boxes else 1.0
    natural = order.to_slab(mesh.natural(mesh.owned))
    items = {
        **_grid_items("blocks", case.grid, grid_unit),
        **_grid_items("base", case.geometry.base, grid_unit),
        "natural": Slab((order.total,), np.int64, order.start, lambda: natural),
    }
    in_cells = {"block": ordered_slab(order, lambda: mesh.blocks(mesh.owned), np.int32)}
    for name, (values, kind) in rock_properties(domain).items():
        in_cells[f"rock/{name}"] = ordered_slab(order, partial(np.divide, values, case.units.scale(kind)))
    if pieces and isinstance(prisms := case.geometry, Prisms):
        if not prisms.plan.is_placed.all():
            is_placed = prisms.plan.is_placed[natural % len(prisms.plan)]
            in_cells["is_placed"] = Slab((order.total,), np.int8, order.start, lambda: is_placed)
        numbers = Slab((order.total,), np.int64, order.start, lambda: order.start + np.arange(order.count))
        items |= prism_items(domain, prisms, order, pieces) | source_items(domain, prisms, order)
        items |= pieces.copies(in_cells | {"cell": numbers})
    elif isinstance(mesh, CornerPointMesh):
        items |= corner_point_items(domain, mesh, order)
    else:
        items |= _box_items(domain, order, natural)
    attributes = {"cross_section": case.grid.cross_section / length ** (3 - case.grid.dimension)}
    write_file(domain.comm, folder.geometry, format_version(case), attributes, items | in_cells)


def _grid_items(group: str, grid: Grid, unit: float) -> dict[str, Any]:
    edges = {f"{group}/edges_{name}": axis.low / unit for name, axis in zip(AXES, grid.axes)}
    return {f"{group}/cells": grid.shapes, f"{group}/parent": grid.parents, **edges}


def _box_items(domain: Domain, order: NaturalOrder, natural: Array) -> dict[str, Any]:
    """Return ParaView's points and corners for a grid of boxes."""
    comm = domain.comm
    grid = domain.case.grid
    length = domain.case.units.scale("length")
    num_points = int((grid.shapes + 1).prod(axis=1).sum())
    is_z_up = domain.case.is_z_up

    def cell_corners() -> Array:
        numbers = corners(Cells.numbered(grid, natural))
        return np.roll(numbers, 4, axis=1) if is_z_up and grid.dimension == 3 else numbers

    first, last = (num_points * (comm.rank + n) // comm.size for n in (0, 1))
    return {
        "points": Slab((num_points, 3), float, first, lambda: lattice_points(grid, first, last, is_z_up) / length),
        "corners": Slab((order.total, 2**grid.dimension), index_type(num_points), order.start, cell_corners),
    }


def write_layout(domain: Domain, folder: Folder, order: NaturalOrder, pieces: Pieces | None) -> None:
    """Write what a restart may change: the title, the wells, the probes and the stresses. Collective."""
    dimension = domain.mesh.dimension
    paths = [path / domain.case.units.scale("length") for path in domain.wells.paths]
    ends = np.concatenate([np.empty((0, 2, dimension)), *paths]).reshape(-1, dimension)
    items = {
        "description": description(domain),
        "well_points": to_viewer(ends, domain.case.is_z_up),
        "well_lines": np.arange(len(ends), dtype=np.int32).reshape(-1, 2),
        "well": np.repeat(np.arange(len(paths), dtype=np.int32), [len(path) for path in paths]),
    }
    marks = {
        f"stresses/{key}": ordered_slab(order, partial(np.asarray, is_marked), np.int8)
        for key, is_marked in stressed_cells(domain).items()
    }
    if pieces:
        marks |= pieces.copies(marks)
    write_file(domain.comm, folder.layout, format_version(domain.case), {}, items | marks)
