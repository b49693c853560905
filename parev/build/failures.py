"""Words a failure of the solver for the user."""

from parev.build.domain import Domain
from parev.build.isolation import check_anchors_remain
from parev.errors import SolverError
from parev.stepping.failures import GaveUp


def solver_error(domain: Domain, gave_up: GaveUp) -> SolverError:
    """Return the error to raise, or raise a CaseError if the case is at fault. Collective."""
    case = domain.case
    units = case.units
    # The step that failed first was longer than the last, and may have been the one to reach the cause.
    for length in (gave_up.step_length, case.time.step) if gave_up.step_length else ():
        check_anchors_remain(domain, min(gave_up.time + (length or 0.0), case.time.end or 0.0))
    circumstance = gave_up.circumstance
    if gave_up.step_length is not None:
        circumstance = f"with a step cut to {units.show(gave_up.step_length, 'time')}"
    cause = gave_up.failure.cause
    if case.is_linear:
        cause = cause.replace("pressure", "head").replace("compressibilities", "storage")
    return SolverError(
        f"{case.input.name}: the solver gave up at time {units.show(gave_up.time, 'time')}, {circumstance}."
        f" The worst cell is at {units.show_point(gave_up.failure.worst_cell)}."
        f" Likely cause: {cause}"
    )
