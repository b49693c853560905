"""Where a change of the rock's permeability would show in the readings."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from parev.adjoint.derivatives import Derivatives
from parev.adjoint.trial import Trial
from parev.arrays import Array
from parev.build.domain import Domain
from parev.fitting.misfit import Measurements

_GROUPS = 4  # of observations, each with its own adjoint; within one, opposite effects cancel


def sensitivity(
    domain: Domain, measurements: Measurements, errors: Array, interrupted: Callable[[], bool], scratch: Path
) -> Array:
    """Return by owned cell the effect per unit of volume, as a share of the largest. Collective."""
    squares = np.zeros(domain.dofs.num_cells)
    with Trial(domain, domain.case.tolerance, interrupted) as trial:
        trial.record(scratch)
        trial.run()
        for group in range(min(_GROUPS, len(measurements.series))):
            weights = (measurements.which % _GROUPS == group) / np.nan_to_num(errors, nan=1.0)
            squares += Derivatives(trial, measurements.sample_weights(trial, weights)).by_conductance() ** 2
    density = np.sqrt(squares) / domain.mesh.volumes(domain.mesh.owned)
    return density / (max(domain.comm.allgather_objects(density.max(initial=0))) or 1.0)
