"""Which field gives each rock property in each block, and the grid that its data lie on."""

from typing import Any

from parev.case import grid_schema
from parev.case.context import ParseContext
from parev.case.field import Field
from parev.case.gridded import Gridded, check_data
from parev.case.input_errors import InputErrors
from parev.grid.block import AXES, Block

# By property: "storage" (porosity or specific storage), "x" to "yz", and the other keys of [rock].
RockFields = dict[str, Gridded]


def default_data_grid(tables: dict[str, Any]) -> Block | None:
    """Return [rock.grid], or else the only block. With several blocks and no [rock.grid], return None."""
    rock = tables.get("rock")
    blocks = tables["block"]
    return rock.grid.block() if rock and rock.grid else blocks[0].block() if len(blocks) == 1 else None


def rock_by_block(
    tables: dict[str, Any], shared_grid: Block | None, context: ParseContext, errors: InputErrors
) -> list[RockFields]:
    """Return the rock fields of each block as written, whose own keys replace those of [rock]."""
    units = context.units
    axes = AXES[: context.dimension]
    rock = tables.get("rock")
    shared: RockFields = {}
    if context.is_linear:
        shared = {axis: Gridded(Field(units.scale("length/time"), units), None) for axis in axes}
        has_water_table = getattr(tables.get("model"), "water_table", None)
        shared["storage"] = Gridded(Field(0.0 if has_water_table else units.scale("1/length"), units), None)
    shared |= _written(rock, shared_grid, context.is_linear)
    by_block = []
    for n, block in enumerate(tables["block"]):
        fields = shared
        if block.rock:
            own_grid = block.rock.grid.block() if block.rock.grid else shared_grid or block.block()
            own = _written(block.rock, own_grid, context.is_linear)
            whole_tensor = set(axes) <= set(own)
            fields = {key: value for key, value in shared.items() if not (whole_tensor and len(key) == 2)} | own
        by_block.append(fields)
        place = ("block", n, "rock") if block.rock and not rock else ("rock",)
        if "storage" not in fields:
            errors.add((*place, "porosity"), "is missing; add it")
        if missing := [axis for axis in axes if axis not in fields]:
            part = missing[:1] if len(missing) < len(axes) else []
            errors.add((*place, "permeability", *part), "is missing; add it")
        for gridded in fields.values():
            check_data(gridded, [block], errors)
    for table in (rock, *(block.rock for block in tables["block"])):
        _check_tensor(table, tables.get("model"), context.is_z_up and "grid" in tables, errors)
    return by_block


def check_rock_fits_geometry(tables: dict[str, Any], is_boxes: bool, errors: InputErrors) -> None:
    """Add an error for each key of the rock that belongs to the other kind of grid."""
    rocks = {("rock",): tables.get("rock")} | {("block", n, "rock"): b.rock for n, b in enumerate(tables["block"])}
    for path, rock in rocks.items():
        if rock and rock.net_to_gross and is_boxes:
            cure = "on boxes, give it as the scale of the porosity and of the permeability along x and y"
            errors.add((*path, "net_to_gross"), f"belongs to a [grid] or to blocks with surfaces; {cure}")
        if rock and rock.grid and not is_boxes:
            cure = "remove it, and give one value for each cell of the unrefined grid or block"
            errors.add((*path, "grid"), f"data on a grid of their own go only with blocks that are boxes; {cure}")


def _written(rock: grid_schema.Rock | None, grid: Block | None, is_linear: bool) -> RockFields:
    if rock is None:
        return {}
    keys = ("active", "net_to_gross", "compressibility", "reference_pressure")
    fields = {key: getattr(rock, key) for key in (*keys, *grid_schema.AQUIFER_KEYS)}
    fields |= {"storage": rock.specific_storage, "porosity": rock.porosity} if is_linear else {"storage": rock.porosity}
    fields |= rock.permeability or rock.conductivity or {}
    wrapped = {field: Gridded(field, grid if field.data else None) for field in fields.values() if field}
    return {key: wrapped[field] for key, field in fields.items() if field}


def _check_tensor(rock: grid_schema.Rock | None, model: Any, is_prisms: bool, errors: InputErrors) -> None:
    for key, field in (rock and (rock.permeability or rock.conductivity) or {}).items():
        if len(key) == 2 and field.factor and model and model.interface != "consistent" and not is_prisms:
            errors.messages.append(f'{field.place}: a full tensor needs model.interface = "consistent"; set that')
