"""What a run shows in one state: the probes' pressures, then the wells' pressures, then their rates.

Pressures are in pascals. Rates are at the surface, while the wells flow. A shut well shows the rock's pressure.
"""

from dataclasses import dataclass

import numpy as np

from parev.arrays import Array, divide, sum_by
from parev.build.probes import Probes
from parev.flow.model import Flows, Model
from parev.flow.wells.control import SHUT
from parev.stepping.state import State


def sample(probes: Probes, model: Model, state: State, flows: Flows) -> Array:
    """Return a state's samples. Collective."""
    wells = state.wells
    with np.errstate(all="ignore"):
        pressures = model.wells.pressures(state.unknowns)
    if (is_shut := wells.modes == SHUT).any():
        pressures = np.where(is_shut, model.wells.rock_pressures(state.unknowns), pressures)
    return np.concatenate(
        [probes.pressures(model, state.unknowns, flows), pressures, wells.rates / wells.controls.efficiency]
    )


def split(values: Array, num_wells: int) -> list[Array]:
    """Return the probes' part of some samples, and those of the wells' pressures and of their rates."""
    return np.split(values, [len(values) - 2 * num_wells, len(values) - num_wells])


@dataclass(frozen=True)
class RockMeans:
    """A weighted sum of the wells' mean potentials in their cells, linearized in one state.

    A shut well shows such a mean, and a well that is opened starts from one.
    """

    potentials: Array  # the means, by well
    factors: Array  # each one's weight in the sum, over its well's total index

    @classmethod
    def of(cls, model: Model, x: Array, indices: Array, weights: Array) -> "RockMeans":
        """`indices` are by perforation. `weights` are those of the unknowns that the means stand for. Collective."""
        weighted, total = model.wells.weighted_potentials(x, indices)
        potentials = divide(weighted, total)
        at_wells = model.hydrostatic[model.dofs.shared]
        return cls(potentials, divide(weights * at_wells.compression(at_wells.unknown(potentials)) ** 2, total))

    def by_unknown(self, model: Model, x: Array, indices: Array) -> Array:
        """Return this rank's part of the sum's derivative."""
        wells, cells = model.wells.perforations.ends
        slopes = indices / model.hydrostatic[cells].compression(x[cells]) ** 2
        return sum_by(cells, self.factors[wells - model.dofs.num_owned] * slopes, model.dofs.size)

    def by_perforation(self, model: Model, x: Array, indices: Array) -> Array:
        """Return terms that change with the indices as the sum does."""
        wells = model.wells.perforations.ends[0] - model.dofs.num_owned
        return self.factors[wells] * indices * (model.wells.perforations.cell_potentials(x) - self.potentials[wells])

    def unknowns(self, model: Model) -> Array:
        return model.hydrostatic[model.dofs.shared].unknown(self.potentials)
