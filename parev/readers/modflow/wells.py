"""The parts "completions" and "wells": the wells of MAW. Those of WEL have no head, and are boundaries."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from parev.formats.modflow import Well, WellConnection, WellSetting
from parev.readers.modflow.simulation_import import SimulationImport, distinct_names


def take_wells(job: SimulationImport) -> None:
    """Add each well with its completions, and with its controls if those are taken too."""
    wells = job.simulation.wells
    for name, well in zip(distinct_names(well.name for well in wells), wells):
        entry: dict[str, Any] = {"name": name, "radius": well.radius, "completions": _completions(job, well)}
        if "NO_WELL_STORAGE" not in well.package.options:
            entry["storage"] = math.pi * well.radius**2
            entry |= {"initial_head": well.strt} if "initial" in job.parts else {}
        if "wells" in job.parts:
            _warn_of_low_limit(job, well)
            (_, first), *later = _controls(job, well)
            entry |= {"type": "producer", **first}
            entry |= {"schedule": [{"time": time, **control} for time, control in later]} if later else {}
        else:
            entry |= {"type": "producer", "status": "shut", "gauge": True}
        job.append("well", entry, well.location)
    if wells:
        job.imported.on_own_cells.append("wells" if "wells" in job.parts else "completions")


def _completions(job: SimulationImport, well: Well) -> list[dict[str, Any]]:
    """Return a completion for each cell that the well is open to. Several screens in one cell add up."""
    by_cell: dict[int, list[WellConnection]] = {}
    for connection in well.connections:
        if connection.conductance > 0:
            by_cell.setdefault(connection.cell, []).append(connection)
    completions = []
    for cell, screens in by_cell.items():
        factor = sum(screen.conductance for screen in screens)
        completion: dict[str, Any] = {"cell": job.cell(cell), "connection_factor": factor}
        if well.equation == "MEAN" and job.has_water_table:
            completion["screen"] = [min(screen.bottom for screen in screens), max(screen.top for screen in screens)]
            if len(screens) > 1:
                text = f"the screens of {well.name} in one cell count as one, which matters if the water falls to them"
                job.warn(well.location, "MAW", text)
        completions.append(completion)
    return completions


def _warn_of_low_limit(job: SimulationImport, well: Well) -> None:
    limits = [setting.head_limit for setting in well.settings if setting.head_limit is not None]
    if limits and min(limits) < max(connection.bottom for connection in well.connections):
        text = (
            f"that of {well.name} is below the bottom of one of its screens; if the limit is reached, parev holds the"
            " well at it, while MODFLOW keeps the well somewhat higher"
        )
        job.warn(well.location, "HEAD_LIMIT", text)


def _controls(job: SimulationImport, well: Well) -> Iterator[tuple[float, dict[str, Any]]]:
    """Yield the well's first control and each change, with its time. Series are averaged over MODFLOW's steps."""
    simulation = job.simulation
    times = np.append(0.0, simulation.step_times)
    first_steps = np.cumsum([0] + [period.steps for period in simulation.periods]).tolist()
    last = None
    for setting, first, stop in zip(well.settings, first_steps, first_steps[1:]):
        has_series = isinstance(setting.rate, str) or isinstance(setting.head, str)
        for step in range(first, stop if has_series else first + 1):
            control = _control(well.setting(times[step], times[step + 1]))
            if control != last:
                yield float(times[step]), control
            last = control


def _control(setting: WellSetting) -> dict[str, Any]:
    if setting.status == "INACTIVE":
        return {"status": "shut"}
    if setting.status == "CONSTANT":
        return {"type": "either", "head": setting.head}
    rate = float(setting.rate)
    if not rate:
        return {"status": "stopped"}
    limit = {} if setting.head_limit is None else {"head": setting.head_limit}
    return {"type": "injector" if rate > 0 else "producer", "rate": abs(rate), **limit}
