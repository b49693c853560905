"""A flow model's observations of head and drawdown, from OBS."""

from collections.abc import Iterator
from typing import NamedTuple

from parev.formats.eclipse.records import Location
from parev.formats.modflow.blocks import Package
from parev.formats.modflow.models import Model
from parev.formats.modflow.source import shown
from parev.formats.modflow.tables import read_table
from parev.formats.modflow.verdicts import Verdicts


class Observation(NamedTuple):
    """An observation in a base cell. `kind` is HEAD or DRAWDOWN."""

    name: str
    cell: int
    kind: str
    location: Location


def read_observations(package: Package, model: Model, verdicts: Verdicts) -> Iterator[Observation]:
    """Yield the observations of all CONTINUOUS blocks. Those of flow between cells are left out."""
    package.check_blocks(("OPTIONS", "CONTINUOUS"))
    for block in package.blocks:
        if block.name != "CONTINUOUS":
            continue
        table = read_table(block, ["OBSNAME", "OBSTYPE", *model.grid.sizes])
        cells = model.base_cells(model.grid.read_nodes(table, 2))
        for row in range(len(table)):
            kind = table.word(row, 1).upper()
            if kind in ("HEAD", "DRAWDOWN"):
                yield Observation(table.word(row, 0), int(cells[row]), kind, table.location(row))
            elif kind == "FLOW-JA-FACE":
                verdicts.pass_over(kind, table.location(row), "flows between cells are not observed")
            else:
                raise table.error(row, f"OBSTYPE is {shown(kind)}; use HEAD, DRAWDOWN or FLOW-JA-FACE")
