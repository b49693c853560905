"""The fields of a run by the names under which they are drawn and exported."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

from parev.arrays import Array
from parev.errors import CaseError
from parev.output.drawdown import initial_index
from parev.output.named_fields import CONCENTRATION, named_fields

if TYPE_CHECKING:
    from parev.results.results import Results


def fields_in_time(results: "Results", only_known: bool = False) -> dict[str, Callable[[int], Array]]:
    """Return the function that reads each field that changes. With `only_known`, none of them raises an error."""
    description = results._description
    fields: dict[str, Callable[[int], Array]] = {"head" if results._scene.is_linear else "pressure": results.pressure}
    if not only_known or (description["scheme"] != "steady" and initial_index(description, results.times) is not None):
        fields["drawdown"] = results.drawdown
    fields |= {"saturation": results.saturation} if "water_table" in description else {}
    solutes = results.summary.get("solutes", ())
    return fields | {CONCENTRATION.format(solute): partial(results.concentration, solute) for solute in solutes}


def constant_fields(results: "Results") -> dict[str, Array]:
    """Return the rock, and what a trace, a fit or an adaptation has stored."""
    names = []
    if len(results.times):
        with results._open_fields(-1) as file:
            names = [n for n in named_fields(file) if not n.startswith(("concentration:", "time_from:", "time_to:"))]
    rock = {name: values for name, values in results.rock.items() if name != "saturation"}
    return rock | {name: values for name in names if (values := results._named(name)) is not None}


def saturation_to_draw(results: "Results", index: int = -1) -> Array | None:
    """Return the saturation if the run has a water table, and otherwise None."""
    return results.saturation(index) if "water_table" in results._description else None


def plot_field(results: "Results", field: Any, index: int, ax: Any, options: dict[str, Any]) -> Any:
    """Draw a field that is named, or an array over the cells. See `Results.plot`."""
    from parev.pictures.maps import draw_field

    in_time = fields_in_time(results)
    name = field if isinstance(field, str) else ""
    if read := (in_time | {"pressure": results.pressure}).get(name):
        saturation = saturation_to_draw(results, index)
        return draw_field(results._scene, read(index), name, ax, results.times[index], saturation, **options)
    constants = constant_fields(results) if name and name not in results.rock else results.rock
    if isinstance(field, str) and field not in constants:
        names = ", ".join([*in_time, *constants])
        raise CaseError(f"there is no field '{field}'; use {names}, or an array over the cells")
    values = constants[name] if name else results._over_cells(field)
    return draw_field(results._scene, values, name, ax, None, None, **options)
