"""The rules that join several tables of a case. A table that is faulty in itself (None) is passed over."""

from collections import Counter
from typing import Any

from parev.case import limits
from parev.case.field import ParseContext
from parev.case.validation import InputErrors


def check_tables(tables: dict[str, Any], reading: ParseContext, faults: InputErrors) -> None:
    _check_presence(tables, reading, faults)
    _check_names(tables, faults)
    _check_times(tables, faults)


def _check_presence(tables: dict[str, Any], reading: ParseContext, faults: InputErrors) -> None:
    linear, time = reading.units.linear, tables.get("time")
    if not tables.get("block"):
        faults.add(("block",), "is missing; add a [[block]] with lower, upper and cells")
    if "time" not in tables:
        faults.add(("time",), "is missing; add [time] with end and step, or with steady = true")
    if "units" not in tables and not linear:
        faults.add(("units",), 'is missing; write units = "si", "metric" or "field" above the first table')
    if linear and "fluid" in tables:
        faults.add(("fluid",), "the linear model has no fluid; remove the table")
    if not linear and "fluid" not in tables:
        faults.add(
            ("fluid",), "is missing; add [fluid] with density, reference_pressure, compressibility and viscosity"
        )
    if time and not time.steady and not {"initial", "exact"} & set(tables):
        faults.add(("initial",), f"is missing; add [initial] with {'head' if linear else 'pressure'}, or steady = true")
    if tables.get("model") and tables["model"].gravity is True and reading.dimension in (1, 2):
        faults.warn(("model", "gravity"), "true means along z, which this grid lacks; give a vector for gravity to act")


def _check_names(tables: dict[str, Any], faults: InputErrors) -> None:
    for key in ("block", "well", "probe"):
        seen: Counter[str] = Counter()
        for n, entry in enumerate(tables.get(key, [])):
            if entry and entry.name:
                seen[entry.name] += 1
                if seen[entry.name] > 1:
                    faults.add((key, n, "name"), f"another {key} is named '{entry.name}'; give each its own name")


def _check_times(tables: dict[str, Any], faults: InputErrors) -> None:
    time, output = tables.get("time"), tables.get("output")
    if not time or time.steady:
        return
    for key in ("max_step",) if time.max_error else ("step", "max_step"):
        if (step := getattr(time, key)) and time.end / step > limits.STEPS:
            faults.add(
                ("time", key), f"makes {time.end / step:.3g} steps, past the limit of {limits.STEPS}; lengthen it"
            )
    if output and output.every and time.end / output.every > limits.STORED_TIMES:
        faults.add(("output", "every"), f"stores more than the limit of {limits.STORED_TIMES} times; lengthen it")
    for key in ("times", "table_times") if output else ():
        if any(moment < 0 for moment in getattr(output, key)):
            faults.add(("output", key), "holds a time before the start; remove it")
        if any(moment > time.end * (1 + 1e-9) for moment in getattr(output, key)):
            faults.warn(("output", key), "holds a time after time.end, which is not reached")
