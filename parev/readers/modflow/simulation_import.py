"""One import of a simulation: what it is asked for, and what it has made so far."""

from collections.abc import Collection, Iterable
from functools import cached_property
from typing import Any

from parev.arrays import Array
from parev.case.imported import Imported, Refusal
from parev.case.input_file import KeyPath, Location
from parev.formats.eclipse import records
from parev.formats.modflow import Model, Package, Simulation

Place = records.Location


def location_of(place: Place) -> Location:
    """Return a file and line as a case holds them."""
    return Location(str(place.file), place.line)


def in_active_cells(model: Model, name: str) -> Array:
    """Return one of a model's arrays in its active cells."""
    return model.arrays[name][model.grid.is_active]


def distinct_names(names: Iterable[str]) -> list[str]:
    """Return the names, with a number after each that has come before."""
    given = list(names)
    reserved = set(given)
    counts: dict[str, int] = {}
    distinct = []
    for name in given:
        counts[name] = counts.get(name, 0) + 1
        while counts[name] > 1 and f"{name}-{counts[name]}" in reserved:
            counts[name] += 1
        distinct.append(name if counts[name] == 1 else f"{name}-{counts[name]}")
    return distinct


class SimulationImport:
    """Numbers stay in the simulation's units, which are also the case's."""

    def __init__(self, simulation: Simulation, written: str, parts: Collection[str]) -> None:
        self.simulation = simulation
        self.written = written  # the path of mfsim.nam, as the case's keys give it
        self.parts = set(parts)
        self.imported = Imported(str(simulation.path), list(simulation.files), written, simulation)

    @cached_property
    def has_water_table(self) -> bool:
        """Whether any active cell is convertible, for flow or for storage."""
        models = self.simulation.models
        return any(in_active_cells(model, name).any() for model in models for name in ("CONVERTIBLE", "ICONVERT"))

    def first(self, *types: str) -> Package:
        """Return a package to point to: the first of the first of these types that any model has."""
        return next(found for kind in types for model in self.simulation.models if (found := model.find(kind)))

    def put(self, path: tuple[str, ...], value: Any, place: Place) -> None:
        """Set a key of the case."""
        self.imported.put(path, value, location_of(place))

    def put_array(self, path: tuple[str, ...], name: str, package: Package) -> None:
        """Set a key to the field that reads one of the simulation's arrays, located at a package's GRIDDATA."""
        block = package.find("GRIDDATA")
        self.put(path, {"file": self.written, "name": name}, block.header.location if block else package.location)

    def append(self, key: str, entry: dict[str, Any], place: Place) -> None:
        """Add an entry to one of the case's arrays of tables."""
        self.imported.append(key, entry, location_of(place))

    def cell(self, base_cell: int) -> list[int]:
        """Return a cell as a case names it."""
        layer, column = divmod(base_cell, self.simulation.shape[0])
        return [column + 1, 1, layer + 1]

    def refuse(self, place: Place, name: str, reason: str, *settled_by: KeyPath) -> None:
        """Record a refusal."""
        self.imported.refusals.append(Refusal(location_of(place), name, reason, settled_by))

    def warn(self, place: Place, name: str, text: str) -> None:
        """Record a warning about a package or an option."""
        self.imported.warnings.append(f"{place}: {name}: {text}")
