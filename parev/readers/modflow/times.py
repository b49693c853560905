"""The part "time": the stress periods and the steps of TDIS."""

import datetime

import numpy as np

from parev.formats.modflow.timing import period_bounds
from parev.readers.modflow.simulation_import import SimulationImport


def take_time(job: SimulationImport) -> None:
    """Take each of MODFLOW's steps as one of backward Euler, and store the fields at the end of each period."""
    simulation = job.simulation
    periods = simulation.periods
    place = periods[0].location
    bounds = period_bounds(periods).tolist()
    if start := simulation.start:
        is_date = start.time() == datetime.time() and start.tzinfo is None
        job.put(("time", "start"), start.date() if is_date else start, place)
    job.put(("time", "end"), bounds[-1], periods[-1].location)
    # Steps end on every output time, so with the longest as the step, each of MODFLOW's is taken whole.
    job.put(("time", "step"), float(np.diff(simulation.step_times, prepend=0).max()), place)
    job.put(("time", "scheme"), "backward-euler", place)
    job.put(("output", "times"), bounds[1:], place)
    job.put(("output", "table_times"), simulation.step_times.tolist(), place)
    if steady := [bounds[n : n + 2] for n, period in enumerate(periods) if period.is_steady]:
        job.put(("time", "steady_periods"), steady, next(period.location for period in periods if period.is_steady))
