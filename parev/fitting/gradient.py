"""`parev.gradient`: the misfit of a case, and its derivatives by the parameters."""

from collections.abc import Sequence
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

import numpy as np

from parev.arrays import Array
from parev.case.case import Case
from parev.case.multipliers import share_in_region
from parev.errors import CaseError
from parev.fitting.misfit import Measurements
from parev.fitting.parameters import Parameter, read_parameters, with_values
from parev.parallel import runtime
from parev.parallel.communicator import Communicator
from parev.parallel.lone_errors import failing_together
from parev.parallel.natural_order import NaturalOrder

if TYPE_CHECKING:
    from parev.adjoint.trial import Trial

_MANY_ZONES = 4  # of one key: from here on, the derivative in every cell costs less than one for each zone
_IN_CELLS = ("permeability", "conductivity", "porosity", "specific_storage", "specific_yield")


def gradient(case: Case, comm: Any = None) -> tuple[float, dict[str, Any]]:
    """Return half the sum of the squared weighted residuals, and its derivative by each parameter of [fit].

    A derivative is by the parameter's logarithm, or by the parameter itself if that may be negative. For a field it is
    an array over the active cells, in natural order. Collective over `comm`, which defaults to COMM_WORLD.
    """
    if not isinstance(case, Case):
        raise CaseError(
            "parev.gradient takes a Case; make one with parev.load_case(path) or parev.Case.from_dict(tables)"
        )
    mpi_comm = runtime.world() if comm is None else comm
    runtime.start_petsc(mpi_comm)
    # These load PETSc, which must have been started first.
    from parev.adjoint.trial import Trial
    from parev.build.domain import Domain

    parameters = read_parameters(case)
    measurements = Measurements(case)
    with ExitStack() as cleanup:
        ranks = Communicator(mpi_comm.Dup())
        cleanup.callback(ranks.mpi.Free)
        with failing_together(ranks):
            trial = cleanup.enter_context(Trial(Domain(case, ranks), case.tolerance))
            trial.record()
            trial.run()
            residuals = measurements.residuals(measurements.simulated(trial))
            weights = measurements.sample_weights(trial, residuals / measurements.errors)
            found = derivatives(trial, weights, case, parameters, [parameter.start for parameter in parameters])
            mesh = trial.domain.mesh
            order = NaturalOrder(ranks, mesh.natural(mesh.owned))
            whole = [
                np.concatenate(ranks.allgather_objects(order.to_slab(own))) if np.ndim(own) else own for own in found
            ]
    return float(residuals @ residuals / 2), {parameter.name: own for parameter, own in zip(parameters, whole)}


def derivatives(
    trial: "Trial", weights: Array, case: Case, parameters: Sequence[Parameter], values: Sequence[Any]
) -> list[Any]:
    """Return the derivative of a trial's weighted samples by each parameter's variable. Collective.

    The trial is that of the case with these values. A field's derivative is by owned cell.
    """
    from parev.adjoint.derivatives import STEP, Derivatives
    from parev.adjoint.samples import split

    adjoint = Derivatives(trial, weights)
    trial.close_solver()
    mesh = trial.domain.mesh
    comm = trial.domain.comm
    weighted_rates = split((weights * np.nan_to_num(trial.samples)).sum(axis=0), len(case.wells))[2].sum()

    def changed(n: int, value: Any) -> Case:
        with comm.synchronize_errors():
            return with_values(case, parameters, [*values[:n], value, *values[n + 1 :]])

    def by_cell(key: str) -> Array:
        whole = Parameter.of_field(key)
        natural = written_cells(case, trial.domain)

        def case_with(factors: Array) -> Case:
            in_grid = np.ones(case.grid.cell_count)
            in_grid[natural] = factors
            with comm.synchronize_errors():
                return with_values(case, [*parameters, whole], [*values, in_grid])

        return adjoint.by_cell(case_with)

    def by_number(n: int, parameter: Parameter, value: float) -> float:
        step = STEP * (1.0 if parameter.is_logarithmic else max(parameter.scale, abs(value)))
        slopes = []
        for signed in (step, -step):
            try:
                moved = value * np.exp(signed) if parameter.is_logarithmic else value + signed
                other = changed(n, float(moved))
                # The weights are for rates at the surface, and so depend on the formation volume factor themselves.
                of_weights = weighted_rates * (trial.domain.case.volume_factor / other.volume_factor - 1)
                slopes.append((adjoint.change(other) + of_weights) / signed)
            except CaseError:  # the value may be at the end of its range
                if signed < 0 and not slopes:
                    raise
            if slopes and _is_of_rock(parameter):  # the equations are nearly linear in it
                break
        return float(np.mean(slopes))

    zones = [parameter.entry.key for parameter in parameters if _is_sum_over_cells(parameter)]
    keys = [parameter.entry.key for parameter in parameters if parameter.is_field]
    keys += [
        key
        for key in zones
        if zones.count(key) >= _MANY_ZONES and case.grid.cell_count == trial.domain.case.grid.cell_count
    ]
    fields = {key: by_cell(key) for key in dict.fromkeys(keys)}
    found: list[Any] = []
    for n, (parameter, value) in enumerate(zip(parameters, values)):
        key = parameter.entry.key
        if parameter.is_field:
            found.append(fields[key])
        elif key in fields and _is_sum_over_cells(parameter):
            share = share_in_region(parameter.entry, mesh.centers(mesh.owned))
            found.append(float(comm.sum(fields[key] @ (share * value / (1 + (value - 1) * share)))))
        else:
            found.append(by_number(n, parameter, value))
    return found


def written_cells(case: Case, domain: Any) -> Array:
    """Return the number in the case's own grid of each of a domain's cells, for a factor in every cell."""
    if domain.case.grid.cell_count != case.grid.cell_count:
        problem = "cannot vary cell by cell, since layers were split at a seal"
        raise case.error(("fit", "parameter"), f"{problem}; refine the coarse cells there in depth, or fit zones")
    return domain.mesh.natural()


def _is_sum_over_cells(parameter: Parameter) -> bool:
    """Return whether a parameter is a factor on the rock in the cells whose centres lie in a region."""
    entry = parameter.entry
    return entry.has_region and not (entry.zone and entry.zone.data) and _is_of_rock(parameter)


def _is_of_rock(parameter: Parameter) -> bool:
    return bool(set(parameter.entry.key.lower().split(".")) & set(_IN_CELLS))
