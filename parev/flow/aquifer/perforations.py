"""Flow between wells and cells that are only partly saturated."""

from dataclasses import replace

import numpy as np

from parev.arrays import Array
from parev.discretization.dofs import DofMap
from parev.flow.aquifer.saturation import WaterTable
from parev.flow.data import When
from parev.flow.wells.completions import Completions
from parev.flow.wells.perforations import Perforations
from parev.flow.wells.schedule import Controls
from parev.physics.hydrostatic import HydrostaticState
from parev.solvers.jacobian import Jacobian

_LEAST = 1e-8  # of the saturated conductance: what the derivative keeps in a dry cell


class WaterTablePerforations(Perforations):
    """The well index is scaled by the saturation of the screen, which is the whole cell unless it is given.

    That is the mean of those at the two heads, which gives Dupuit's formula for a well. As in MODFLOW, it is
    instead the one at the higher head with upstream weighting, and in the standard form the one at the mean of the
    two heads, each raised to the screen's bottom.
    """

    is_linear = False

    def __init__(
        self,
        dofs: DofMap,
        hydrostatic: HydrostaticState,
        completions: Completions,
        times: Array,
        water_table: WaterTable,
        is_upstream: bool,
    ) -> None:
        """`water_table` covers all points."""
        super().__init__(dofs, hydrostatic, completions, times)
        self._cells = water_table[completions.cell]
        self._screens = self._cells
        self._datum = hydrostatic.reference_potential
        self._is_upstream = is_upstream

    def set_controls(self, controls: Controls) -> None:
        super().set_controls(controls)
        bottom, top = self._completions.screens(controls.completed_at).T - self._datum
        cells = self._cells
        is_given = np.isfinite(top)
        self._screens = replace(
            cells, top=np.where(is_given, top, cells.top), bottom=np.where(is_given, bottom, cells.bottom)
        )

    def rates(self, x: Array, when: When) -> Array:
        well, cell = (x[end] for end in self.ends)
        return self.conductance * self._share(well, cell)[0] * (well - cell)

    def add_jacobian(self, x: Array, when: When, jacobian: Jacobian) -> None:
        well, cell = (x[end] for end in self.ends)
        share, by_well, by_cell = self._share(well, cell)
        share = np.maximum(share, _LEAST)
        # A slope of the wrong sign, as when a well fills a nearly dry cell, would send Newton's method astray.
        by_well = np.maximum(share + by_well * (well - cell), share / 4)
        by_cell = np.minimum(by_cell * (well - cell) - share, -share / 4)
        jacobian.add_connections(self.ends, self.conductance * by_well, self.conductance * by_cell)

    def _share(self, well: Array, cell: Array) -> tuple[Array, Array | float, Array | float]:
        """Return the saturation, and its derivatives by the two heads. The standard form leaves those out."""
        table = self._screens
        if table.is_standard:
            level = (np.maximum(well, table.bottom) + np.maximum(cell, table.bottom)) / 2
            return table.saturation(level)[0] * ~self._cells.is_removed(cell), 0.0, 0.0
        if self._is_upstream:
            share, slope = table.saturation(np.maximum(well, cell))
            return share, slope * (well > cell), slope * (well <= cell)
        (at_well, by_well), (at_cell, by_cell) = table.saturation(well), table.saturation(cell)
        return (at_well + at_cell) / 2, by_well / 2, by_cell / 2
