"""What `parev check` says about a case's grid, and its picture. It runs on one process."""

from pathlib import Path

import numpy as np

from parev.build.domain import Domain
from parev.build.fault_sides import fault_sides
from parev.build.overview import count_connections, description, rock_properties
from parev.case.geometry import block_name
from parev.grid.block import Block
from parev.grid.cells import Cells
from parev.grid.corner_points import CornerPoints
from parev.grid.geometry import Boxes, Geometry
from parev.grid.grid import Grid
from parev.grid.pillars import Pillars
from parev.mesh.corner_point import CornerPointMesh
from parev.output.files import writing
from parev.terminal import table

_MOST_ROWS = 50


def describe_grid(domain: Domain) -> str:
    """Return the lines about the blocks or the grid file, the sizes of the cells, and the special connections."""
    case = domain.case
    if case.geometry.is_boxes:
        return table(_block_rows(domain))
    if case.grid_file:
        deck = case.grid_file.deck
        refined = ", before refinement" * (case.grid.cell_count > case.geometry.base.cell_count)
        faults = f", with {len(deck.fault_names)} named fault(s)" * bool(deck.fault_names)
        origin = f"{deck.path.name} has {' × '.join(map(str, deck.shape))} cells{refined}{faults}"
    else:
        origin = table([row[:-1] for row in _block_rows(domain)])  # a width in grid coordinates is no length
    connections = ", ".join(f"{count} {kind}" for kind, count in count_connections(domain).items())
    return "\n".join([origin, f"Connections: {connections}", table(_size_rows(domain))])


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


def _size_rows(domain: Domain) -> list[list[str]]:
    units = domain.case.units
    widths = domain.mesh.extents() / units.scale("length")
    sizes = {f"width along {index} [{units.label('length')}]": values for index, values in zip("ijk", widths.T)}
    sizes[f"bulk volume [{units.label('bulk volume')}]"] = domain.mesh.volumes() / units.scale("bulk volume")
    sizes[f"depth of the centre [{units.label('length')}]"] = domain.mesh.centers()[:, 2] / units.scale("length")
    rows = [
        [name, *(f"{value:.6g}" for value in np.percentile(values, [0, 50, 100]))] for name, values in sizes.items()
    ]
    return [["active cells", "lowest", "median", "highest"], *rows]


def draw_grid(domain: Domain, path: Path) -> None:
    """Save a picture of the cells, their rock and the wells."""
    from parev.pictures.panels import Panels, main_rock
    from parev.pictures.scene import Scene
    from parev.pictures.text import save_quietly

    case = domain.case
    scene = Scene(*_in_case_units(domain), fault_sides(domain), description(domain))
    rock = {name: values / case.units.scale(kind) for name, (values, kind) in rock_properties(domain).items()}
    figure = Panels(scene).figure(main_rock(rock), case.title)
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        save_quietly(figure, path, dpi=130)


def _in_case_units(domain: Domain) -> tuple[Cells, Geometry]:
    """Return the active cells and their geometry, with space in the case's unit of length."""
    case = domain.case
    mesh = domain.mesh
    cells = mesh.index_space.cells
    length = case.units.scale("length")
    if isinstance(mesh, CornerPointMesh):
        own = mesh.geometry
        top, bottom = own.pillars.depth_range
        pillars = Pillars(own.base, own.pillars.ends / length, (top / length, bottom / length))
        return cells, CornerPoints(own.base, pillars, lambda parents: own.depths(parents) / length)

    def converted(grid: Grid) -> Grid:
        return Grid([Block(tuple(edges / length for edges in block.edges), block.parent) for block in grid.blocks])

    return Cells(converted(case.grid), cells.block, cells.intervals), Boxes(converted(case.geometry.base))
