"""Tells apart the wells that a MODFLOW WEL package lists under its one name."""

import numpy as np

from parev.arrays import Array, sum_by
from parev.build.domain import Domain
from parev.formats.modflow.simulation import Simulation
from parev.grid.prisms import Prisms

MOST_WELLS = 50  # of one package, since each stores fields


def package_wells(domain: Domain, cells: Array, rates: Array) -> dict[str, Array]:
    """Return the largest wells among a package's sites, each with a mask of its sites. Collective.

    `cells` are the owned cells of this rank's sites. A well is all that flows in one column of the model. It is named
    by that column's numbers in MODFLOW, such as "4,6", after the name of its model if there are several.
    """
    geometry, simulation = domain.case.geometry, domain.case.simulation
    assert simulation and isinstance(geometry, Prisms)
    columns = geometry.parents(domain.local.mesh.index_space.cells[cells]).intervals[0]
    flows = domain.comm.sum(sum_by(columns, np.abs(rates), len(geometry.base_plan)))
    # Rounding keeps equal wells in one order on any number of ranks.
    largest = np.argsort(-flows.astype(np.float32), kind="stable")[:MOST_WELLS]
    return {_numbers(simulation, column): columns == column for column in np.sort(largest[flows[largest] > 0])}


def _numbers(simulation: Simulation, column: int) -> str:
    model = next(model for model in reversed(simulation.models) if model.first_column <= column)
    sizes = tuple(model.grid.sizes.values())
    numbers = ",".join(str(index + 1) for index in np.unravel_index(column - model.first_column, sizes[1:] or sizes))
    return f"{model.name}:{numbers}" if len(simulation.models) > 1 else numbers
