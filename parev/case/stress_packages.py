"""Finds the MODFLOW 6 package that an entry names."""

from typing import TYPE_CHECKING

from parev.case.simulation_grid import simulation_length
from parev.case.units import TIMES
from parev.formats.modflow import Stress
from parev.formats.text import find_file

if TYPE_CHECKING:
    from parev.case.case import Case

_TIMES = {"seconds": "s", "minutes": "min", "hours": "h", "days": "day", "years": "year"}


def find_package(case: "Case", key: str, n: int) -> Stress:
    """Return the package of entry `n` of a table. Raise CaseError unless the case's grid has one of that kind."""
    entry = case.entries(key)[n]
    path = (key, n, "package")
    try:
        file = find_file(case.context.folder, entry.package.file)
    except ValueError as error:
        raise case.error((*path, "file"), str(error)) from None
    simulation = case.simulation
    if simulation is None or not file.samefile(simulation.path):
        cure = f'write [grid] file = "{entry.package.file}", or give the place and the values in this table'
        raise case.error(path, f"lists the cells of its own simulation, but the case has another grid; {cure}")
    fitting = {
        name.upper(): stress for name, stress in simulation.stresses.items() if stress.type == entry.package_type
    }
    if entry.package.name.upper() not in fitting:
        cure = f"write one of {', '.join(fitting)}" if fitting else "remove the entry"
        problem = f"the simulation has no {entry.package_type} package '{entry.package.name}'"
        raise case.error((*path, "name"), f"{problem}; {cure}")
    return fitting[entry.package.name.upper()]


def package_units(case: "Case") -> tuple[float, float]:
    """Return the simulation's units of length and time, in metres and seconds."""
    simulation = case.simulation
    assert simulation
    length = simulation_length(simulation, case.units)
    return length, TIMES[_TIMES[simulation.time_unit]] if simulation.time_unit else case.units.scale("time")
