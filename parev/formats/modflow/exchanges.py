"""The connections between two flow models, from GWF-GWF."""

from typing import NamedTuple

import numpy as np

from parev.arrays import Array
from parev.formats.modflow.blocks import Package
from parev.formats.modflow.grids import Connections
from parev.formats.modflow.models import Model
from parev.formats.modflow.tables import read_counted


class Exchange(NamedTuple):
    """An exchange's file, its two models, and its connections between base cells."""

    package: Package
    first: Model
    second: Model
    connections: Connections


def read_exchange(package: Package, first: Model, second: Model) -> Exchange:
    """Return the exchange between two models."""
    package.check_blocks(("OPTIONS", "DIMENSIONS", "EXCHANGEDATA"))
    cells = [*first.grid.sizes, *second.grid.sizes]
    columns = [*cells, "IHC", "CL1", "CL2", "HWVA", *package.auxiliary()]
    count = package.dimensions("NEXG")["NEXG"]
    table = read_counted(package.require("EXCHANGEDATA"), columns, "NEXG", count, len(cells) + 1)

    def numbers(name: str) -> Array:
        return table.numbers(columns.index(name), name)

    found = Connections(
        first=first.base_cells(first.grid.read_nodes(table, 0)),
        second=second.base_cells(second.grid.read_nodes(table, len(first.grid.sizes))),
        ihc=table.integers(len(cells), "IHC", 0, 2),
        first_length=numbers("CL1"),
        second_length=numbers("CL2"),
        width=numbers("HWVA"),
        angle=numbers("ANGLDEGX") + first.turn if "ANGLDEGX" in columns else np.full(count, np.nan),
    )
    is_level = found.ihc > 0
    table.check(
        is_level & (np.minimum(found.first_length, found.second_length) <= 0),
        "CL1 or CL2 is not positive; give the lengths to the face",
    )
    table.check(found.width < 0, "HWVA is negative; give the face's width, or its area if IHC is 0")
    table.check(found.first == found.second, "this joins a cell to itself; give two cells")
    return Exchange(package, first, second, found)
