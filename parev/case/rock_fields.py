"""Which field gives each rock property in each block, and the grid that its data lie on."""

from dataclasses import dataclass
from typing import Any

from parev.case import schema
from parev.case.field import Field, ParseContext
from parev.case.validation import InputErrors
from parev.errors import CaseError
from parev.formats.arrays import DataReader, File, file_kind
from parev.grid.block import AXES, SNAP, Block

_CHECKED_AT_ONCE = 2_000_000  # bytes of text; a longer file shows its faults when it is read for the run


@dataclass(frozen=True, eq=False)
class Gridded:
    field: Field
    grid: Block | None  # None if the field has no data


# By property: "storage" (porosity or specific storage), "x" to "yz", "active", "compressibility", "reference_pressure".
RockFields = dict[str, Gridded]


def default_data_grid(tables: dict[str, Any]) -> Block | None:
    rock, blocks = tables.get("rock"), tables["block"]
    return rock.grid.block() if rock and rock.grid else blocks[0].block() if len(blocks) == 1 else None


def rock_by_block(
    tables: dict[str, Any], shared_grid: Block | None, reading: ParseContext, faults: InputErrors
) -> list[RockFields]:
    units, axes = reading.units, AXES[: reading.dimension]
    rock = tables.get("rock")
    shared: RockFields = {}
    if units.linear:
        shared = {axis: Gridded(Field(units.scale("length/time"), units), None) for axis in axes}
        shared["storage"] = Gridded(Field(units.scale("1/length"), units), None)
    shared |= _written(rock, shared_grid)
    by_block = []
    for n, block in enumerate(tables["block"]):
        fields = shared
        if block.rock:
            own_grid = block.rock.grid.block() if block.rock.grid else shared_grid or block.block()
            own = _written(block.rock, own_grid)
            whole_tensor = set(axes) <= set(own)
            fields = {key: value for key, value in shared.items() if not (whole_tensor and len(key) == 2)} | own
        by_block.append(fields)
        place = ("block", n, "rock") if block.rock and not rock else ("rock",)
        if "storage" not in fields:
            faults.add((*place, "porosity"), "is missing; add it")
        if missing := [axis for axis in axes if axis not in fields]:
            part = missing[:1] if len(missing) < len(axes) else []
            faults.add((*place, "permeability", *part), "is missing; add it")
        for gridded in fields.values():
            check_data(gridded, [block], faults)
    for table in (rock, *(block.rock for block in tables["block"])):
        _check_tensor(table, tables.get("model"), faults)
    return by_block


def _written(rock: schema.Rock | None, grid: Block | None) -> RockFields:
    if rock is None:
        return {}
    fields = {key: getattr(rock, key) for key in ("active", "compressibility", "reference_pressure")}
    fields |= {"storage": rock.porosity or rock.specific_storage, **(rock.permeability or rock.conductivity or {})}
    wrapped = {field: Gridded(field, grid if field.data else None) for field in fields.values() if field}
    return {key: wrapped[field] for key, field in fields.items() if field}


def _check_tensor(rock: schema.Rock | None, model: Any, faults: InputErrors) -> None:
    for key, field in (rock and (rock.permeability or rock.conductivity) or {}).items():
        if len(key) == 2 and field.factor and model and model.interface == "two-point":
            faults.messages.append(f'{field.place}: a full tensor needs model.interface = "consistent"; set that')


def check_data(gridded: Gridded, blocks: list[schema.Block], faults: InputErrors) -> None:
    """That a field's data have a grid, and that it covers the blocks."""
    field, grid = gridded.field, gridded.grid
    if field.data and grid is None:
        cure = "add [rock.grid] with its lower, upper and cells, or give the field in each block's rock"
        faults.messages.append(f"{field.place}: with several blocks, the data's own grid must be stated; {cure}")
    for block in blocks if grid else ():
        assert grid
        slack = SNAP * (grid.upper - grid.lower) / grid.shape
        if (block.lower < grid.lower - slack).any() or (block.upper > grid.upper + slack).any():
            beyond = f"the block from {field.units.show_point(block.lower)} reaches beyond the data's grid"
            faults.messages.append(f"{field.place}: {beyond}; widen [rock.grid], or give that block rock of its own")
            return


def check_shapes(fields: list[Gridded], faults: InputErrors) -> None:
    """Reads an empty window of all data, which is enough to meet their faults of name, shape and count."""
    readers: dict[tuple[int, ...], DataReader] = {}
    for gridded in dict.fromkeys(fields):
        for data in gridded.field.data if gridded.grid else ():
            assert gridded.grid
            shape = gridded.grid.shape
            try:
                if (
                    isinstance(data, File)
                    and file_kind(data.path) == "text"
                    and data.path.stat().st_size > _CHECKED_AT_ONCE
                ):
                    continue
                readers.setdefault(shape, DataReader(shape, (slice(0, 0),) * len(shape))).read(data)
            except CaseError as error:
                faults.messages.append(f"{gridded.field.place}: {error}")
