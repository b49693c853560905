"""The levels of a study: the same case, with cells or steps halved again and again."""

import copy
from dataclasses import replace

import numpy as np

from parev.build.timing import scheme_of
from parev.case.case import Case
from parev.case.refined_barriers import rescaled_multiplier


def level_case(case: Case, level: int, in_space: bool, in_time: bool) -> Case:
    """Return the case with its cells, its steps or both halved `level` times.

    Rock data stay on their own grid, refined regions keep their shape, and barriers and faults keep the
    resistance that they have between the case's own cells.
    """
    units = case.units
    factor = 2**level
    tables = copy.deepcopy(case.input.tables)
    output = tables.setdefault("output", {})
    output |= {"fields": True, "flux": False}
    if in_space and level:
        if case.grid_file and case.grid_file.keep_resistance is not True:
            tables["grid"]["keep_resistance"] = int(case.grid_file.kept_length) * factor
        bounds = case.geometry.bounds
        lower, upper = ((bounds + 0.01 * (bounds - bounds[::-1])) / units.scale("length")).tolist()
        tables.setdefault("refine", []).append(
            {"lower": lower, "upper": upper, "ratio": [factor] * case.grid.dimension}
        )
        for entry, barrier in zip(tables.get("barrier", []), case.entries("barrier")):
            if 0 < barrier.multiplier < 1 and not barrier.spacing:
                entry["multiplier"] = rescaled_multiplier(barrier.multiplier, factor)
    if in_time and level:
        time = case.time
        for key in ("step", "max_step"):
            if value := getattr(time, key):
                tables["time"][key] = value / units.scale("time") / factor
        if times := _divided_report_steps(case, factor):
            output["table_times"] = times
        if time.max_error:
            # A step's error goes as its length to the order plus one, so this halves the steps.
            tables["time"]["max_error"] = (
                time.max_error / units.scale("pressure") / factor ** (scheme_of(time).order + 1)
            )
    halved = Case(replace(case.input, tables=tables))
    # The multipliers allow for the refinement added here, so it deserves no warning.
    halved.warnings = list(case.warnings)
    return halved


def _divided_report_steps(case: Case, factor: int) -> list[float]:
    """If listed times end every step, as in a deck, return those that divide each step evenly, in the case's unit."""
    time = case.time
    assert time.end and time.step
    ends = np.unique(np.clip([0, *case.output.times, *case.output.table_times, time.end], 0, time.end))
    if time.max_error or len(ends) < 3 or np.diff(ends).max() > time.step * (1 + 1e-9):
        return []
    divided = np.linspace(ends[:-1], ends[1:], factor + 1)[1:].T.ravel()
    return [case.units.as_written(instant, "time") for instant in divided]
