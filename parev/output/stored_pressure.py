"""The pressure at any points from the fields of one stored time, found as a probe's is. Not collective."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from parev.arrays import Array, positions_in
from parev.grid.block import AXES
from parev.grid.corner_points import CornerPoints
from parev.grid.surroundings import Surroundings
from parev.output.stored_grid import StoredGrid
from parev.physics.fluid import Fluid
from parev.physics.point_pressure import PointsInCells
from parev.physics.tensor import Tensor

_POINTS_AT_ONCE = 50_000


@dataclass(frozen=True)
class StoredPressure:
    """All is in the case's units. `velocity` is in space, and `velocity_change` along the cells' own axes."""

    grid: StoredGrid
    description: dict[str, Any]
    rock: dict[str, Array]
    pressure: Array
    velocity: Array
    velocity_change: Array
    potential_range: Array | None
    saturation: Array

    def at(self, points: Array) -> Array:
        """Return the pressures at points (n, dimension), with NaN outside the active cells and in removed ones."""
        parts = np.split(points, np.arange(_POINTS_AT_ONCE, len(points), _POINTS_AT_ONCE))
        return np.concatenate([self._at(part) if len(part) else np.empty(0) for part in parts])

    def _at(self, points: Array) -> Array:
        about = self.description
        barriers = [np.array(barrier) for barrier in about["barriers"]]
        walls = np.reshape(about.get("full_walls", []), (-1, 2, 2))
        where = Surroundings.of(self.grid.geometry, self.grid.cells.grid, barriers, walls, points, self._is_active)
        around = positions_in(self.grid.natural, where.around.ravel()).reshape(where.around.shape)
        own = around[:, where.middle]
        inside = np.flatnonzero((own >= 0) & ~np.isnan(self.pressure[own]))
        pressures = np.full(len(points), np.nan)
        if not len(inside):
            return pressures
        where = where[inside]
        around = around[inside]
        cells = around[:, where.middle]
        fluid = Fluid(
            about["compressibility"], about["reference_pressure"], about["resistance"], tuple(about["weight"])
        )
        directions = (where.axes / where.extents[:, :, None]).transpose(0, 2, 1)
        velocity = np.linalg.solve(directions, self.velocity[cells, :, None])[:, :, 0]
        pressures[inside] = PointsInCells(fluid, where, self._permeability(cells, where.axes)).pressure(
            np.where(around >= 0, self.pressure[around], np.nan),
            velocity,
            self.velocity_change[cells],
            self.potential_range,
            (around >= 0) & (self.saturation[around] == 0),
        )
        return pressures

    def _is_active(self, natural: Array) -> Array:
        return positions_in(self.grid.natural, natural) >= 0

    def _permeability(self, cells: Array, axes: Array) -> Array:
        """Return the tensors with which the run computed the fluxes of some cells, as (cells, dimension, dimension)."""
        by_axes = {name.rpartition("_")[2]: values[cells] for name, values in self.rock.items()}
        pairs = [(a, b) for a, b in ((0, 1), (0, 2), (1, 2)) if AXES[a] + AXES[b] in by_axes]
        tensor = Tensor(
            [by_axes[axis] for axis in AXES if axis in by_axes], {(a, b): by_axes[AXES[a] + AXES[b]] for a, b in pairs}
        )
        if "net_to_gross" in self.rock:
            tensor = tensor.scaled([np.sqrt(self.rock["net_to_gross"][cells])] * 2 + [np.ones(1)])
        is_consistent = self.description["interface"] == "consistent" and not self.description.get("level_cells")
        if is_consistent and isinstance(self.grid.geometry, CornerPoints):
            tensor = tensor.in_skewed_cells(axes)
        return tensor.matrices()
