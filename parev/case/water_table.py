"""The rules that a case with a water table, or with elevations, must follow."""

from typing import Any

from parev.case import schema
from parev.case.context import ParseContext
from parev.case.input_errors import InputErrors
from parev.case.rock_fields import RockFields
from parev.case.table import fields_in
from parev.formats.arrays import bottom_up

_WATER_TABLE_KEYS = ("specific_yield", "convertible", "convertible_storage", "wetting_threshold")


def check_water_table(
    tables: dict[str, Any], rock: list[RockFields], context: ParseContext, is_prisms: bool, errors: InputErrors
) -> None:
    """Add an error for each key that a water table lacks, and for each that means nothing without one."""
    model: schema.Model = tables.get("model") or schema.Model.model_construct()
    if model.water_table and context.dimension == 3 and model.z != "up":
        errors.add(("model", "z"), 'a water table needs heads and z on one datum; write z = "up", and give elevations')
    if model.z == "up" and tables.get("grid") and not is_prisms:
        errors.add(("model", "z"), 'a corner-point file gives depths; remove z = "up"')
    is_steady = getattr(tables.get("time"), "steady", True)
    for fields in rock:
        written = {key: gridded.field for key, gridded in fields.items()}
        _check_elevations(written, model, context, errors)
        for key in (key for key in _WATER_TABLE_KEYS if key in written and not model.water_table):
            errors.messages.append(f"{written[key].place}: belongs to a water table; add model.water_table = true")
        if not model.water_table:
            continue
        if "specific_yield" not in written and not is_steady:
            errors.add(("rock", "specific_yield"), "is missing; add it, since the water table moves with time")
        if ("wetting_threshold" in written) != bool(model.wetting) and model.water_table == "standard":
            errors.add(("model", "wetting"), "goes together with rock.wetting_threshold; give both or neither")
    if model.water_table == "standard" and getattr(tables.get("time"), "scheme", "backward-euler") != "backward-euler":
        cure = 'use "backward-euler", or water_table = "newton"'
        errors.add(
            ("time", "scheme"), f"the standard form removes cells within a step, which this cannot follow; {cure}"
        )
    if model.water_table and "exact" in tables:
        errors.add(("exact",), "its source is derived for confined flow; remove it, or the water table")


def refuse_full_tensors(rock: list[RockFields], errors: InputErrors) -> None:
    """Add an error for each cross component, in a case whose conductances vary."""
    for gridded in (gridded for fields in rock for key, gridded in fields.items() if len(key) == 2):
        if gridded.field.factor:
            errors.messages.append(
                f"{gridded.field.place}: a full tensor cannot go with a water table, a barrier's resistance,"
                " rock.saturation or model.averaging; turn the grid to the main directions, and give only those"
            )


def put_layers_upwards(tables: dict[str, Any]) -> None:
    """Turn round the data that count layers from the top, since with z up a block counts from its bottom."""
    for field in {field for _, field in fields_in(list(tables.values()))}:
        field.data = tuple(map(bottom_up, field.data))


def _check_elevations(written: dict[str, Any], model: schema.Model, context: ParseContext, errors: InputErrors) -> None:
    given = [key for key in ("top", "bottom") if key in written]
    if given and context.dimension != 2:
        cure = "in 3-D give the block surfaces, and in 1-D use a 2-D grid that is one cell wide"
        errors.messages.append(f"{written[given[0]].place}: belongs to a 2-D aquifer; {cure}")
    elif given and model.thickness:
        errors.add(("model", "thickness"), "rock.top and rock.bottom give the thickness; remove it")
    elif (given or model.water_table) and context.dimension == 2:
        for key in (key for key in ("top", "bottom") if key not in written):
            errors.add(("rock", key), "is missing; give the aquifer's top and bottom as elevations")
    elif model.water_table and context.dimension == 1:
        errors.add(("model", "water_table"), "needs a grid in 2-D or 3-D; use a 2-D one that is one cell wide")
