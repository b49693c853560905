"""Reads the grid back from an open geometry.h5, in the case's units. Nothing here is collective."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from parev.arrays import Array, positions_in
from parev.grid.block import AXES, Block
from parev.grid.cells import Cells
from parev.grid.corner_points import CornerPoints
from parev.grid.geometry import Boxes, Geometry
from parev.grid.grid import Grid
from parev.grid.pillars import Pillars
from parev.grid.plan import Plan
from parev.grid.prisms import Prisms
from parev.grid.sides import FaultSides, Sides


@dataclass(frozen=True)
class StoredGrid:
    """The active cells, and where they lie. Only active cells have a place, except among boxes."""

    natural: Array
    cells: Cells
    geometry: Geometry
    has_base: bool  # the first release did not store the unrefined blocks, so `geometry.base` is then the grid itself
    thickness: Array | None = None  # of the cells of a 2-D aquifer that has a top and a bottom

    @classmethod
    def read(cls, file: Any) -> "StoredGrid":
        natural = file["natural"][()]
        cells = Cells.numbered(_read_grid(file, "blocks"), natural)
        if "plan" in file:
            plan = Plan(**{name: values[()] for name, values in file["plan"].items()})
            levels = cells.grid.blocks[0].edges[2]
            prisms = Prisms.from_arrays(plan, levels, natural, file["top"][()], file["bottom"][()])
            return cls(natural, Cells.numbered(prisms.grid, natural), prisms, True)
        base = _read_grid(file, "base") if "base" in file else cells.grid
        geometry = _read_corner_points(file, base, cells) if "pillars" in file else Boxes(base)
        thickness = file["rock/top"][()] - file["rock/bottom"][()] if "rock/top" in file else None
        return cls(natural, cells, geometry, "base" in file, thickness if base.dimension == 2 else None)

    def centers(self) -> Array:
        """Return the cells' centres, as (cells, dimension). x and y are NaN where the input has no coordinates."""
        centers = self.geometry.centers(self.cells)
        centers[~self.is_placed(), :2] = np.nan
        return centers

    def is_placed(self) -> Array:
        """Return whether the input says where each cell is on the map."""
        if isinstance(self.geometry, Prisms):
            return self.geometry.plan.is_placed[self.geometry.columns(self.cells)]
        return np.ones(len(self.cells), bool)

    def volumes(self) -> Array:
        """Return the cells' bulk volumes."""
        if isinstance(self.geometry, CornerPoints | Prisms):
            return self.geometry.volumes(self.cells)
        return self.cells.volumes() if self.thickness is None else self.cells.widths().prod(axis=1) * self.thickness

    def widths(self) -> Array:
        """Return the distances between the cells' opposite faces, as (cells, dimension)."""
        return self.cells.widths() if self.geometry.is_boxes else np.linalg.norm(self.geometry.axes(self.cells), axis=2)

    def corners(self) -> Array:
        """Return the cells' corners, as (cells, 2, ..., dimension) by side along each grid axis.

        They are NaN for a prism that is no rectangle on the map.
        """
        if isinstance(self.geometry, Prisms):
            sides = np.moveaxis(np.indices((2, 2, 2)), 0, -1) - 0.5
            corners = self.centers()[:, None, None, None] + sides @ self.geometry.axes(self.cells)[:, None, None]
            corners[~self.geometry.plan.frames(self.geometry.columns(self.cells))[0]] = np.nan
            return corners
        if isinstance(self.geometry, CornerPoints):
            return self.geometry.corners(self.cells)
        dimension = self.cells.grid.dimension
        ends = np.stack([self.cells.lower(), self.cells.upper()], axis=1)
        return ends[:, np.moveaxis(np.indices([2] * dimension), 0, -1), np.arange(dimension)]

    def find(self, coordinates: Array) -> Array:
        """Return the index of the active cell at each point in grid coordinates, or -1."""
        return positions_in(self.natural, self.cells.grid.locate(coordinates))


def read_faults(file: Any) -> FaultSides:
    """Return the active cells' sides that lie on faults."""
    if "faults" not in file:
        return FaultSides.none()
    return FaultSides(
        Sides(*(file[f"faults/{name}"][()] for name in ("cell", "axis", "end"))), file["faults/fault"][()]
    )


def _read_grid(file: Any, group: str) -> Grid:
    shapes = file[f"{group}/cells"][()]
    edges = [np.split(file[f"{group}/edges_{axis}"][()], np.cumsum(n + 1)[:-1]) for axis, n in zip(AXES, shapes.T)]
    blocks = [Block(tuple(own), parent) for *own, parent in zip(*edges, file[f"{group}/parent"][()])]
    return Grid(blocks, file.attrs["cross_section"])


def _read_corner_points(file: Any, base: Grid, cells: Cells) -> CornerPoints:
    def depths_of(parents: Cells) -> Array:
        return depths[rows[parents.natural()]]

    geometry = CornerPoints(base, Pillars(base, file["pillars"][()], tuple(file["depth_range"][()])), depths_of)
    depths = np.full((len(cells) + 1, 2, 2, 2), np.nan)
    depths[:-1] = file["parent_depths"][()]
    rows = np.full(base.cell_count, -1)
    rows[geometry.parents(cells).natural()] = np.arange(len(cells))
    return geometry
