"""Writes the files that describe the cells and the wells. They are in natural order and in the case's units."""

from functools import partial
from typing import Any

import numpy as np

from parev.arrays import index_type
from parev.build.domain import Domain
from parev.build.overview import description, rock_properties
from parev.grid.block import AXES
from parev.grid.cells import Cells
from parev.output.folder import Folder
from parev.output.hdf5 import Slab, ordered_slab, write_file
from parev.output.xdmf import corners, lattice_points, to_viewer
from parev.parallel.natural_order import NaturalOrder


def write_geometry(domain: Domain, folder: Folder, order: NaturalOrder) -> None:
    """Write the grid, the active cells and their rock. Collective."""
    comm = domain.comm
    mesh = domain.mesh
    grid = domain.case.grid
    length = domain.case.units.scale("length")
    natural = order.to_slab(mesh.natural(mesh.owned))
    num_points = int((grid.shapes + 1).prod(axis=1).sum())
    first, last = (num_points * (comm.rank + n) // comm.size for n in (0, 1))
    items: dict[str, Any] = {
        "blocks/cells": grid.shapes,
        "blocks/parent": grid.parents,
        **{f"blocks/edges_{name}": axis.low / length for name, axis in zip(AXES, grid.axes)},
        "natural": Slab((order.total,), np.int64, order.start, lambda: natural),
        "block": ordered_slab(order, lambda: mesh.blocks(mesh.owned), np.int32),
        "points": Slab((num_points, 3), float, first, lambda: lattice_points(grid, first, last) / length),
        "corners": Slab(
            (order.total, 2**grid.dimension),
            index_type(num_points),
            order.start,
            lambda: corners(Cells.numbered(grid, natural)),
        ),
    }
    for name, (values, kind) in rock_properties(domain).items():
        items[f"rock/{name}"] = ordered_slab(order, partial(np.divide, values, domain.case.units.scale(kind)))
    write_file(comm, folder.geometry, {"cross_section": grid.cross_section / length ** (3 - grid.dimension)}, items)


def write_layout(domain: Domain, folder: Folder) -> None:
    """Write what a restart may change: the title, the wells and the probes. Collective."""
    dimension = domain.mesh.dimension
    paths = [path / domain.case.units.scale("length") for path in domain.wells.paths]
    ends = np.concatenate([np.empty((0, 2, dimension)), *paths]).reshape(-1, dimension)
    items = {
        "description": description(domain),
        "well_points": to_viewer(ends),
        "well_lines": np.arange(len(ends), dtype=np.int32).reshape(-1, 2),
        "well": np.repeat(np.arange(len(paths), dtype=np.int32), [len(path) for path in paths]),
    }
    write_file(domain.comm, folder.layout, {}, items)
