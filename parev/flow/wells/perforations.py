"""Flow between wells and the cells that they are open to."""

import numpy as np

from parev.arrays import Array
from parev.discretization.dofs import DofMap
from parev.flow.data import When
from parev.flow.term import Term
from parev.flow.wells.completions import Completions
from parev.flow.wells.schedule import Controls, Status
from parev.physics.hydrostatic import HydrostaticState
from parev.solvers.jacobian import Jacobian


class Perforations(Term):
    """The flow into the rock is the well index over the viscosity, times ρ_well·ρ_cell·(u_well − u_cell).

    Here u is the potential, which is the same all along a well, and ρ is the relative density at the cell's depth. A
    well that flows for only a share of the time, its efficiency, passes that share of this flow.
    """

    is_internal = True

    def __init__(self, dofs: DofMap, hydrostatic: HydrostaticState, completions: Completions, times: Array) -> None:
        """`hydrostatic` covers all points. `times` are those at which the wells' controls change."""
        self.ends = (dofs.num_owned + completions.well, completions.cell)
        self.breakpoints = times
        self.conductance = np.zeros(len(completions.cell))  # the efficiency times the well index over the viscosity
        self.are_open = np.ones(len(completions.cell), bool)  # as completions, even if the well is shut
        self._completions = completions
        self._at_wells = hydrostatic[self.ends[0]]
        self._at_cells = hydrostatic[self.ends[1]]
        self._inputs = np.empty(0)  # by well: all that the conductance was computed from

    def set_controls(self, controls: Controls) -> None:
        """Give each well its completions, its skin and its efficiency, or shut it."""
        completions = self._completions
        is_shut = controls.status == Status.SHUT
        skins = np.where(is_shut, np.inf, controls.skin)
        efficiency = np.where(is_shut, 0.0, controls.efficiency)
        inputs = np.array([skins, efficiency, controls.completed_at])
        if not np.array_equal(inputs, self._inputs):
            self._inputs = inputs
            index = completions.index(skins, controls.completed_at)
            self.conductance = efficiency[completions.well] * index / self._at_cells.fluid.viscosity
            self.are_open = completions.are_open(controls.completed_at)

    def cell_potentials(self, x: Array) -> Array:
        """Return the potential in each perforation's cell."""
        return self._at_cells.potential(x[self.ends[1]])

    def rates(self, x: Array, when: When) -> Array:
        at_cells = self._at_cells
        well_potential = self._at_wells.potential(x[self.ends[0]])
        well_density = at_cells.density / at_cells.compression(-well_potential)
        cell_density = at_cells.density * at_cells.compression(x[self.ends[1]])
        return self.conductance * (well_potential - self.cell_potentials(x)) * (well_density * cell_density)

    def add_jacobian(self, x: Array, when: When, jacobian: Jacobian) -> None:
        """This is the derivative in the hydrostatic state, which is symmetric."""
        slope = self.conductance * self._at_cells.density**2
        jacobian.add_connections(self.ends, slope, -slope)

    def pattern(self) -> list[tuple[Array, Array]]:
        well, cell = self.ends
        return [(well, cell), (cell, well)]
