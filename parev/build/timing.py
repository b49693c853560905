"""Turns the case's [time] and [output] into what the stepper and the recorder need."""

import math

import numpy as np

from parev.arrays import Array
from parev.build.time_data import TimeData
from parev.case import limits, schema
from parev.case.case import Case
from parev.stepping.schemes import TR_BDF2, Scheme, theta
from parev.stepping.step_size import TimeSettings


def scheme_of(time: schema.Timing) -> Scheme:
    """Return the time scheme that a case names."""
    if time.scheme == "tr-bdf2":
        return TR_BDF2
    return theta(time.implicit_weight or (0.5 if time.scheme == "crank-nicolson" else 1.0))


def time_settings(case: Case, time_data: TimeData) -> TimeSettings:
    """Return the settings of a case that is not steady."""
    time = case.time
    assert time.end and time.step
    return TimeSettings(
        end=time.end,
        step=time.step,
        scheme=scheme_of(time),
        max_steps=limits.STEPS,
        max_step=time.max_step or math.inf,
        max_error=time.max_error,
        output_times=[
            np.array(case.output.times),
            np.array(case.output.table_times),
            _regular_times(case),
            case.observed_times,
        ],
        steady_periods=time.steady_periods,
        smooth_start=bool(case.exact and not case.initial),
        is_followed=time_data.is_followed,
    )


def field_times(case: Case) -> Array:
    """Return the sorted times at which a case that is not steady stores its fields, unless it does so at every step."""
    first_and_last = [0.0, case.time.end or 0.0] if case.output.fields else []
    return np.unique([*case.output.times, *_regular_times(case), *first_and_last])


def listed_times(case: Case) -> Array:
    """Return the sorted times after 0 that a case names for output or for readings, with its end."""
    return np.unique([*field_times(case), *case.output.table_times, *case.observed_times, case.time.end or 0.0])


def _regular_times(case: Case) -> Array:
    every = case.output.every
    return np.arange(1, (case.time.end or 0.0) // every + 2) * every if every else np.empty(0)
