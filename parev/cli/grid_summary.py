"""What `parev check` says about a case's grid, and its picture. It runs on one process."""

from pathlib import Path

import numpy as np

from parev.build.domain import Domain
from parev.build.overview import description, rock_properties
from parev.case.geometry import block_name
from parev.output.files import writing
from parev.terminal import table

_MOST_ROWS = 50


def describe_grid(domain: Domain) -> str:
    """Return a table of the blocks and their cells."""
    return table(_block_rows(domain))


def _block_rows(domain: Domain) -> list[list[str]]:
    case = domain.case
    grid = case.grid
    total = np.bincount(grid.parents, grid.shapes.prod(axis=1))
    active = np.bincount(domain.mesh.blocks(), minlength=len(total))
    rows = [["block", "as written", "cells", "active", f"smallest cell [{case.units.label('length')}]"]]
    for n, block in enumerate(case.blocks[:_MOST_ROWS]):
        smallest = np.min([[np.diff(e).min() for e in part.edges] for part in grid.blocks if part.parent == n], axis=0)
        sizes = " × ".join(f"{width:.4g}" for width in smallest / case.units.scale("length"))
        rows.append(
            [block_name(case.blocks, n), " × ".join(map(str, block.cells)), f"{total[n]:.0f}", str(active[n]), sizes]
        )
    return rows + [[f"and {len(total) - _MOST_ROWS} more", "", "", "", ""]] * (len(total) > _MOST_ROWS)


def draw_grid(domain: Domain, path: Path) -> None:
    """Save a picture of the cells, their rock and the wells."""
    from parev.grid.block import Block
    from parev.grid.cells import Cells
    from parev.grid.grid import Grid
    from parev.pictures.panels import Panels, main_rock
    from parev.pictures.scene import Scene
    from parev.pictures.text import save_quietly

    case = domain.case
    own = domain.mesh.index_space.cells
    length = case.units.scale("length")
    grid = Grid([Block(tuple(edges / length for edges in block.edges), block.parent) for block in case.grid.blocks])
    rock = {name: values / case.units.scale(kind) for name, (values, kind) in rock_properties(domain).items()}
    figure = Panels(Scene(Cells(grid, own.block, own.intervals), description(domain))).figure(
        main_rock(rock), case.title
    )
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        save_quietly(figure, path, dpi=130)
