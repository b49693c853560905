"""A field together with the grid that its data lie on, and checks that the two fit."""

from dataclasses import dataclass

from parev.case import grid_schema
from parev.case.field import Field
from parev.case.input_errors import InputErrors
from parev.errors import CaseError
from parev.formats.arrays import DataReader, File, file_kind
from parev.grid.block import SNAP, Block

_MAX_CHECKED_BYTES = 2_000_000  # a longer text file shows its errors when it is read for the run


@dataclass(frozen=True, eq=False)
class Gridded:
    """A field and the grid of its data."""

    field: Field
    grid: Block | None  # None if the field has no data


def check_data(gridded: Gridded, blocks: list[grid_schema.Block], errors: InputErrors) -> None:
    """Add an error unless a field's data have a grid that covers the blocks."""
    field = gridded.field
    grid = gridded.grid
    if field.data and grid is None:
        cure = "give the field in each block's rock"
        cure = cure if blocks[0].surfaces else f"add [rock.grid] with its lower, upper and cells, or {cure}"
        errors.messages.append(f"{field.place}: with several blocks, the data's own grid must be stated; {cure}")
    for block in blocks if grid else ():
        assert grid
        slack = SNAP * (grid.upper - grid.lower) / grid.shape
        if (block.lower < grid.lower - slack).any() or (block.upper > grid.upper + slack).any():
            beyond = f"the block from {field.units.show_point(block.lower)} reaches beyond the data's grid"
            errors.messages.append(f"{field.place}: {beyond}; widen [rock.grid], or give that block rock of its own")
            return


def check_shapes(fields: list[Gridded], errors: InputErrors) -> None:
    """Add an error for data with the wrong name, shape or count. Reading an empty window is enough to find them."""
    readers: dict[tuple[int, ...], DataReader] = {}
    for gridded in dict.fromkeys(fields):
        for data in gridded.field.data if gridded.grid else ():
            assert gridded.grid
            shape = gridded.grid.shape
            try:
                if (
                    isinstance(data, File)
                    and file_kind(data.path) == "text"
                    and data.path.stat().st_size > _MAX_CHECKED_BYTES
                ):
                    continue
                reader = readers.setdefault(shape, DataReader(shape, (slice(0, 0),) * len(shape)))
                reader.read(data, across=range(len(shape)) if gridded.field.may_be_map else ())
            except CaseError as error:
                errors.messages.append(f"{gridded.field.place}: {error}")
