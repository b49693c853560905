"""What a restart finds when it compares its case with the run so far."""

from dataclasses import dataclass

import numpy as np

from parev.arrays import Array
from parev.build.domain import Domain
from parev.output.checkpoint import Checkpoint
from parev.output.well_history import continued, first_differences, planned_history


@dataclass(frozen=True)
class Past:
    """The controls that the wells have had and will have, and a warning if the case tells of another past."""

    well_history: Array
    warning: str = ""


def compare_past(domain: Domain, checkpoint: Checkpoint | None) -> Past:
    """Compare the case's schedules with what the wells did before a checkpoint. Collective."""
    case = domain.case
    planned = planned_history(domain.wells.schedule)
    if checkpoint is None:
        return Past(planned)
    past = domain.comm.on_root(lambda: checkpoint.well_history([well.name for well in case.wells]))
    if past is None:
        return Past(planned)
    # A steady run has used the controls of time 0.
    differences = first_differences(past, planned, np.finfo(float).tiny if case.time.steady else checkpoint.time)
    history = past if case.time.steady else continued(past, planned, checkpoint.time)
    if not differences:
        return Past(history)
    time, well = differences[0]
    more = len(differences) - 1
    others = f" (as do those of {more} more well{'s' * (more > 1)})" if more else ""
    what = "controls or completions" if case.wells[well].is_by_cell else "controls"
    return Past(
        history,
        f"{case.input.place('well', well)}: its {what} differ from those that were run, first at"
        f" {case.units.show(time, 'time')}{others}, but a restart changes nothing before"
        f" {case.units.show(checkpoint.time, 'time')}; --overwrite applies them from the start",
    )
