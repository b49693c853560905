"""The options that choose the equations. A case has one set of them, so all models and exchanges must agree."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from parev.formats.modflow import Model, Option, Package
from parev.formats.modflow.exchanges import Exchange
from parev.readers.modflow.simulation_import import Place, SimulationImport, in_active_cells

# The key of [model] that each option sets, and the value that needs no key.
_KEYS: dict[str, tuple[str, Any]] = {
    "NEWTON": ("water_table", None),
    "ALTERNATIVE_CELL_AVERAGING": ("averaging", "harmonic"),
    "VARIABLECV": ("variable_vertical_conductance", False),
    "PERCHED": ("perched", False),
    "SS_CONFINED_ONLY": ("confined_storage_only", False),
    "REWET": ("wetting", None),
}


class _Choice(NamedTuple):
    """What one model or exchange, in which an option matters, says about it."""

    option: str
    value: Any
    chooser: str
    place: Place


def take_formulation(job: SimulationImport) -> None:
    """Set the keys of [model]. Refuse an option on which two models differ, unless the case gives that key."""
    simulation = job.simulation
    choices = [choice for model in simulation.models for choice in _of_model(model)]
    choices += [choice for exchange in simulation.exchanges for choice in _of_exchange(job, exchange)]
    for option, (key, default) in _KEYS.items():
        made = [choice for choice in choices if choice.option == option]
        if made and made[0].value != default:
            job.put(("model", key), made[0].value, made[0].place)
        for other in [choice for choice in made if choice.value != made[0].value][:1]:
            reason = (
                f"{made[0].chooser} and {other.chooser} differ in this option, and only one choice can be applied;"
                f" make them agree, or give the case its own model.{key}"
            )
            job.refuse(other.place, option, reason, ("model", key))
    for model in simulation.models:
        options = _package(model, "NPF").options
        for option in (option for option in ("REWET", "PERCHED", "VARIABLECV") if option in options and model.newton):
            reason = "MODFLOW does not take this option with NEWTON; remove one of them"
            job.refuse(options[option].location, option, reason, ("model", "water_table"))


def _package(model: Model, kind: str) -> Package:
    package = model.find(kind)
    assert package
    return package


def _switch(package: Package, option: str, chooser: str) -> _Choice:
    return _Choice(option, option in package.options, chooser, package.options.get(option, package).location)


def _form(options: dict[str, Option], chooser: str, place: Place) -> _Choice:
    newton = options.get("NEWTON")
    if newton is None:
        return _Choice("NEWTON", "standard", chooser, place)
    return _Choice("NEWTON", "newton", chooser, newton.location)


def _averaging(package: Package, option: str, chooser: str) -> _Choice:
    given = package.options.get(option)
    if given is None:
        return _Choice("ALTERNATIVE_CELL_AVERAGING", "harmonic", chooser, package.location)
    return _Choice("ALTERNATIVE_CELL_AVERAGING", given.key().lower(), chooser, given.location)


def _of_model(model: Model) -> Iterator[_Choice]:
    chooser = f"the model {model.name}"
    npf = _package(model, "NPF")
    converts_flow = in_active_cells(model, "CONVERTIBLE").any()
    converts_storage = in_active_cells(model, "ICONVERT").any()
    yield _averaging(npf, "ALTERNATIVE_CELL_AVERAGING", chooser)
    if converts_flow or converts_storage:
        yield _form(model.options, chooser, model.location)
    if converts_storage:
        yield _switch(_package(model, "STO"), "SS_CONFINED_ONLY", chooser)
    if converts_flow and (model.grid.num_layers > 1 or (model.grid.connections.ihc == 0).any()):
        yield _switch(npf, "VARIABLECV", chooser)
        yield _switch(npf, "PERCHED", chooser)
    if converts_flow and (rewet := npf.options.get("REWET")) is not None:
        given = {rewet.key(place): rewet.number(place + 1, "REWET") for place in (0, 2, 4)}
        wetting = {
            "factor": given.get("WETFCT", 1.0),
            "interval": max(int(given.get("IWETIT", 1)), 1),
            "from_threshold": bool(given.get("IHDWET")),
        }
        yield _Choice("REWET", wetting, chooser, rewet.location)


def _of_exchange(job: SimulationImport, exchange: Exchange) -> Iterator[_Choice]:
    package = exchange.package
    chooser = f"the exchange {package.path.name}"
    connections = exchange.connections
    layer, column = np.divmod(np.append(connections.first, connections.second), job.simulation.shape[0])

    def at_ends(name: str) -> np.ndarray:
        return job.simulation.values(name, column)[np.arange(len(column)), layer].reshape(2, -1)

    converts = at_ends("CONVERTIBLE") > 0
    is_upper = at_ends("BOTTOM") == at_ends("BOTTOM").max(axis=0)
    is_level = connections.ihc > 0
    if is_level.any():
        yield _averaging(package, "CELL_AVERAGING", chooser)
    if (converts & is_level).any():
        yield _form(package.options, chooser, package.location)
    is_anisotropic = at_ends("K") != at_ends("K22")
    if (converts.any(axis=0) & is_anisotropic.any(axis=0) & is_level).any() and "NEWTON" not in package.options:
        text = (
            "without NEWTON, MODFLOW 6.8 takes an exchange's ANGLDEGX for radians at convertible cells, and so gives"
            " them a wrong share of K22; parev takes degrees, and its heads will differ"
        )
        job.warn(package.location, "GWF-GWF", text)
    if (converts & is_upper & ~is_level).any():
        yield _switch(package, "VARIABLECV", chooser)
    if (converts & ~is_upper & ~is_level).any():
        yield _Choice("PERCHED", False, chooser, package.location)
