"""Warnings about input that is allowed, but is more likely a slip."""

from typing import Any

import numpy as np

from parev.build.overview import rock_properties
from parev.build.subdomain import Subdomain
from parev.case.input_file import KeyPath

_ATMOSPHERE = 101325.0
# What real rock and fluids stay within, in SI.
_PERMEABILITY = (1e-24, 1e-6)
_FLUID = {
    "viscosity": (1e-6, 1e4, "viscosity"),
    "density": (0.05, 2.5e4, "density"),
    "compressibility": (0.0, 1.1e-5, "1/pressure"),
}


def advice(domain: Subdomain) -> list[str]:
    """Collective."""
    case, show = domain.case, domain.case.units.show
    found = [*case.warnings, *domain.share.warnings]

    def doubt(path: KeyPath, text: str) -> None:
        found.append(f"{case.input.place(*path)}: {text}")

    time = case.time
    if not time.steady and time.step and time.end and time.step > time.end * (1 + 1e-9):
        doubt(
            ("time", "step"),
            f"{show(time.step, 'time')} is longer than the run, {show(time.end, 'time')}; check its unit",
        )
    for n, well in enumerate(case.wells):
        if not well.is_given and well.schedule[0].time > (0 if time.steady else time.end or 0):
            doubt(
                ("well", n, "schedule"),
                "starts after the run's end, so the well never opens; check the unit of its times",
            )
    if case.is_linear or case.exact:
        return found

    terms = [values for name, (values, _) in rock_properties(domain).items() if name[-2] == "_"]
    largest = domain.comm.allgather(max(values.max(initial=0) for values in terms)).max()
    if not _PERMEABILITY[0] <= largest <= _PERMEABILITY[1]:
        doubt(
            ("rock", "permeability"),
            f"its largest value, {show(largest, 'permeability')}, is no real rock's; check its unit",
        )
    for key, (low, high, kind) in _FLUID.items():
        if not low <= (value := getattr(case.written_fluid, key)) <= high:
            doubt(("fluid", key), f"{show(value, kind)} is no usual fluid's; check its unit")
    if isinstance(gravity := case.model.gravity, list) and any(gravity) and not 9 < np.linalg.norm(gravity) < 10.5:
        doubt(
            ("model", "gravity"),
            f"{show(float(np.linalg.norm(gravity)), 'gravity')} is not the Earth's; check its unit",
        )

    pressures: dict[KeyPath, float | None] = {("fluid", "reference_pressure"): case.fluid.reference_pressure or None}
    entries: list[tuple[KeyPath, Any]] = [(("boundary", n), entry) for n, entry in enumerate(case.boundaries)]
    for path, entry in [(("initial",), case.initial), *entries]:
        if entry and (field := entry.pressure) and not (field.expression or field.data):
            pressures[(*path, "pressure")] = field.factor
    for n, well in enumerate(case.wells):
        pressures["well", n, "bhp"] = min((c.bhp for c in (well, *well.schedule) if c.bhp is not None), default=None)
    for key_path, pressure in pressures.items():
        if pressure is not None and not 0.1 * _ATMOSPHERE <= pressure <= 1e9:
            doubt(key_path, f"{show(pressure, 'pressure')} is an unlikely absolute pressure; check its unit")
    return found
