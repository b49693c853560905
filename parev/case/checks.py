"""The rules that join several tables of a case. A table that is invalid in itself (None) is skipped."""

from collections import Counter
from typing import Any

from parev.case import limits
from parev.case.context import ParseContext
from parev.case.input_errors import InputErrors
from parev.case.solute_checks import check_solutes


def check_tables(tables: dict[str, Any], context: ParseContext, errors: InputErrors) -> None:
    """Add an error for each missing table, repeated name and time out of range."""
    _check_presence(tables, context, errors)
    _check_names(tables, errors)
    _check_times(tables, errors)
    check_solutes(tables, errors)


def _check_presence(tables: dict[str, Any], context: ParseContext, errors: InputErrors) -> None:
    linear = context.is_linear
    time = tables.get("time")
    if "grid" in tables and "block" in tables:
        errors.add(("block",), "a case has either blocks or a [grid]; remove one, and use [[refine]] for finer cells")
    if not tables.get("block") and "grid" not in tables:
        errors.add(("block",), "is missing; add a [[block]] with lower, upper and cells, or a [grid] with a file")
    if "time" not in tables:
        errors.add(("time",), "is missing; add [time] with end and step, or with steady = true")
    if "units" not in tables and not linear:
        errors.add(("units",), 'is missing; write units = "si", "metric" or "field" above the first table')
    if linear and "fluid" in tables:
        errors.add(("fluid",), "the linear model has no fluid; remove the table")
    if not linear and "fluid" not in tables:
        errors.add(
            ("fluid",), "is missing; add [fluid] with density, reference_pressure, compressibility and viscosity"
        )
    if time and not time.steady and not {"initial", "exact"} & set(tables):
        errors.add(("initial",), f"is missing; add [initial] with {'head' if linear else 'pressure'}, or steady = true")
    if tables.get("model") and tables["model"].gravity is True and context.dimension in (1, 2):
        errors.warn(("model", "gravity"), "true means along z, which this grid lacks; give a vector for gravity to act")


def _check_names(tables: dict[str, Any], errors: InputErrors) -> None:
    for key in ("block", "well", "probe"):
        seen: Counter[str] = Counter()
        for n, entry in enumerate(tables.get(key, [])):
            if entry and entry.name:
                seen[entry.name] += 1
                if seen[entry.name] > 1:
                    errors.add((key, n, "name"), f"another {key} is named '{entry.name}'; give each its own name")


def _check_times(tables: dict[str, Any], errors: InputErrors) -> None:
    time = tables.get("time")
    output = tables.get("output")
    if not time or time.steady:
        return
    for key in ("max_step",) if time.max_error else ("step", "max_step"):
        if (step := getattr(time, key)) and time.end / step > limits.STEPS:
            errors.add(
                ("time", key), f"makes {time.end / step:.3g} steps, past the limit of {limits.STEPS}; lengthen it"
            )
    if output and output.every and time.end / output.every > limits.STORED_TIMES:
        errors.add(("output", "every"), f"stores more than the limit of {limits.STORED_TIMES} times; lengthen it")
    for key in ("times", "table_times") if output else ():
        if any(instant < 0 for instant in getattr(output, key)):
            errors.add(("output", key), "holds a time before the start; remove it")
        if any(instant > time.end * (1 + 1e-9) for instant in getattr(output, key)):
            errors.warn(("output", key), "holds a time after time.end, which is not reached")
