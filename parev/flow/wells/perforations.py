"""Flow between wells and the cells that they are open to."""

from dataclasses import dataclass

import numpy as np

from parev.arrays import Array, sum_by
from parev.discretization.dofs import DofMap
from parev.flow.data import When
from parev.flow.term import Term
from parev.flow.wells.peaceman import PeacemanIndex
from parev.parallel.communicator import Communicator
from parev.physics.hydrostatic import HydrostaticState
from parev.solvers.jacobian import Jacobian


@dataclass(frozen=True)
class Completions:
    """The pieces of wells that lie in this rank's own cells. A well may pass through a cell more than once."""

    num_wells: int
    well: Array
    cell: Array
    radius: Array
    peaceman: PeacemanIndex

    def index(self, skins: Array) -> Array:
        """Return each piece's well index, given each well's skin."""
        return self.peaceman.index(self.radius, skins[self.well])

    def sum_by_well(self, values: Array, comm: Communicator) -> Array:
        """Return each well's sum over its pieces on all ranks. Collective."""
        return comm.sum(sum_by(self.well, values, self.num_wells))


class Perforations(Term):
    """The flow into the rock is the well index over the viscosity, times ρ_well·ρ_cell·(u_well − u_cell).

    Here u is the potential, which is the same all along a well, and ρ is the relative density at the cell's depth.
    """

    is_internal = True

    def __init__(self, dofs: DofMap, hydrostatic: HydrostaticState, completions: Completions, times: Array) -> None:
        """`hydrostatic` covers all points. `times` are those at which the wells' controls change."""
        self.ends = (dofs.num_owned + completions.well, completions.cell)
        self.breakpoints = times
        self.conductance = np.zeros(len(completions.cell))  # the well index over the viscosity
        self._completions = completions
        self._at_wells = hydrostatic[self.ends[0]]
        self._at_cells = hydrostatic[self.ends[1]]
        self._skins: Array | None = None

    def set_skins(self, skins: Array) -> None:
        """Give each well its skin. An infinite one shuts the well."""
        if self._skins is None or (skins != self._skins).any():
            self._skins = skins
            self.conductance = self._completions.index(skins) / self._at_cells.fluid.viscosity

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
