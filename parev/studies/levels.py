"""The levels of a study: the same case, with cells or steps halved again and again."""

import copy
from dataclasses import replace

from parev.build.timing import scheme_of
from parev.case.case import Case
from parev.case.refined_barriers import rescaled_multiplier


def level_case(case: Case, level: int, in_space: bool, in_time: bool) -> Case:
    """Return the case with its cells, its steps or both halved `level` times.

    Rock data stay on their own grid, refined regions keep their shape, and barriers and faults their resistance.
    """
    units = case.units
    factor = 2**level
    tables = copy.deepcopy(case.input.tables)
    output = tables.setdefault("output", {})
    output |= {"fields": True, "flux": False}
    if in_space and case.grid_file:
        tables["grid"]["keep_resistance"] = True
    if in_space and level:
        bounds = case.geometry.bounds
        lower, upper = ((bounds + 0.01 * (bounds - bounds[::-1])) / units.scale("length")).tolist()
        tables.setdefault("refine", []).append(
            {"lower": lower, "upper": upper, "ratio": [factor] * case.grid.dimension}
        )
        for entry, barrier in zip(tables.get("barrier", []), case.barriers):
            if 0 < barrier.multiplier < 1:
                entry["multiplier"] = rescaled_multiplier(barrier.multiplier, factor)
    if in_time and level:
        time = case.time
        for key in ("step", "max_step"):
            if value := getattr(time, key):
                tables["time"][key] = value / units.scale("time") / factor
        if time.max_error:
            # A step's error goes as its length to the order plus one, so this halves the steps.
            tables["time"]["max_error"] = (
                time.max_error / units.scale("pressure") / factor ** (scheme_of(time).order + 1)
            )
    halved = Case(replace(case.input, tables=tables))
    # The multipliers allow for the refinement added here, so it deserves no warning.
    halved.warnings = list(case.warnings)
    return halved
