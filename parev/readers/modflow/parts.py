"""Takes the parts of a simulation, one after another."""

from collections.abc import Collection

from parev.case.units import standard_label
from parev.formats.modflow import Simulation
from parev.readers.modflow.aquifer import take_grid, take_initial, take_rock
from parev.readers.modflow.boundaries import take_boundaries
from parev.readers.modflow.simulation_import import SimulationImport
from parev.readers.modflow.solutes import take_solutes
from parev.readers.modflow.times import take_time
from parev.readers.modflow.verdicts import sort_verdicts
from parev.readers.modflow.wells import take_wells

# "wells" are taken with their "completions". A simulation has no "fluid".
_TAKERS = {
    "grid": take_grid,
    "rock": take_rock,
    "initial": take_initial,
    "boundaries": take_boundaries,
    "completions": take_wells,
    "time": take_time,
    "solutes": take_solutes,
}
# Heads are to match MODFLOW's to 0.1 mm. The default tolerance can use half of that, and this one 0.2%.
_TOLERANCE = 1e-8


def take_parts(simulation: Simulation, written: str, parts: Collection[str]) -> SimulationImport:
    """Import some parts of a simulation, whose path the case gives as `written`.

    What is not applied is among the result's refusals.
    """
    job = SimulationImport(simulation, written, parts)
    place = simulation.models[0].location
    _take_units(job)
    job.put(("model", "kind"), "linear", place)
    job.put(("model", "z"), "up", place)
    job.put(("solver", "tolerance"), _TOLERANCE, place)
    sort_verdicts(job)
    for part, take in _TAKERS.items():
        if part in job.parts:
            take(job)
    return job


def _take_units(job: SimulationImport) -> None:
    simulation = job.simulation
    stated = {"length": simulation.length_unit, "time": simulation.time_unit}
    units = {"length": standard_label(stated["length"] or "m"), "time": standard_label(stated["time"] or "day")}
    job.put(("units",), units, simulation.models[0].location)
    job.imported.stated_units = [kind for kind, unit in stated.items() if unit]
    if unstated := [kind for kind, unit in stated.items() if not unit]:
        keys = ", ".join(f'{kind} = "{units[kind]}"' for kind in unstated)
        job.imported.notes.append(
            f"The simulation states no unit of {' or '.join(unstated)}, so it runs with units = {{ {keys} }}. These"
            " are only labels, and a case that imports it may give others."
        )
