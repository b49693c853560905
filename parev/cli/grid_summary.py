"""What `parev check` says about a case's grid, and its picture. It runs on one process."""

from pathlib import Path

import numpy as np

from parev.build.domain import Domain
from parev.build.fault_sides import fault_sides
from parev.build.overview import count_connections, description, rock_properties
from parev.build.stressed_cells import stressed_cells
from parev.case.geometry import block_name
from parev.grid.block import Block
from parev.grid.cells import Cells
from parev.grid.corner_points import CornerPoints
from parev.grid.geometry import Boxes, Geometry
from parev.grid.grid import Grid
from parev.grid.pillars import Pillars
from parev.grid.prisms import Prisms
from parev.mesh.corner_point import CornerPointMesh
from parev.output.files import writing
from parev.output.prism_geometry import plan_in_unit
from parev.terminal import counted, table

_MOST_ROWS = 50


def describe_grid(domain: Domain) -> str:
    """Return the lines about the blocks or the grid file, the sizes of the cells, and the special connections."""
    case = domain.case
    if case.geometry.is_boxes:
        return table(_block_rows(domain))
    if isinstance(case.geometry, Prisms):
        return "\n".join([*_about_prisms(domain, case.geometry), table(_size_rows(domain))])
    if case.grid_file:
        deck = case.grid_file.deck
        refined = ", before refinement" * (case.grid.cell_count > case.geometry.base.cell_count)
        faults = f", with {counted(len(deck.fault_names), 'named fault')}" * bool(deck.fault_names)
        origin = f"{deck.path.name} has {' × '.join(map(str, deck.shape))} cells{refined}{faults}"
    else:
        origin = table([row[:-1] for row in _block_rows(domain)])  # a width in grid coordinates is no length
    connections = ", ".join(f"{count} {kind}" for kind, count in count_connections(domain).items())
    return "\n".join([origin, f"Connections: {connections}", table(_size_rows(domain))])


def describe_stresses(domain: Domain) -> str:
    """Return a line that counts the cells of rivers, drains and the like, or nothing if there are none."""
    counts = [f"{key.replace('_', ' ')} {is_marked.sum():,}" for key, is_marked in stressed_cells(domain).items()]
    return f"\nCells with a stress: {', '.join(counts)}" if counts else ""


def _about_prisms(domain: Domain, geometry: Prisms) -> list[str]:
    simulation = domain.case.simulation
    assert simulation
    columns, _, layers = geometry.base.shapes[0]
    lines = [
        f"{simulation.path.name} has {simulation.num_nodes:,} nodes, as {columns:,} columns"
        f" in {counted(layers, 'layer')}"
    ]
    if geometry.grid is not geometry.base:
        lines.append(f"Refined, that is {len(geometry.plan):,} columns in {counted(len(geometry.levels) - 1, 'layer')}")
    if count := len(geometry.links.first):
        lines.append(f"Connections that DISU or an exchange lists: {count:,}")
    if not geometry.plan.is_placed.all():
        lines.append("DISU gives no vertices, so its cells have no x and y, and their pictures are schematic")
    plan = simulation.plan
    if any(plan.origin) or plan.rotation:
        lines.append(
            f"On maps, the origin is at ({plan.origin[0]:.9g}, {plan.origin[1]:.9g}), turned by {plan.rotation:g}°"
        )
    return lines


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
    by_name = {f"width along {index}": values for index, values in zip("ijk", widths.T)}
    if isinstance(domain.case.geometry, Prisms):
        by_name = {"width": np.sqrt(widths[:, 0] * widths[:, 1]), "thickness": widths[:, 2]}
    sizes = {f"{name} [{units.label('length')}]": values for name, values in by_name.items()}
    sizes[f"bulk volume [{units.label('bulk volume')}]"] = domain.mesh.volumes() / units.scale("bulk volume")
    vertical = "elevation" if domain.case.is_z_up else "depth"
    sizes[f"{vertical} of the centre [{units.label('length')}]"] = domain.mesh.centers()[:, 2] / units.scale("length")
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
    scene = Scene(*_in_case_units(domain), fault_sides(domain), description(domain), stressed_cells(domain))
    rock = {name: values / case.units.scale(kind) for name, (values, kind) in rock_properties(domain).items()}
    figure = Panels(scene).figure(main_rock(rock), case.title)
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        save_quietly(figure, path, dpi=130)


def _in_case_units(domain: Domain) -> tuple[Cells, Geometry]:
    """Return the active cells and their geometry, with space in the case's unit of length."""
    case = domain.case
    mesh = domain.mesh
    length = case.units.scale("length")
    if isinstance(prisms := case.geometry, Prisms):
        natural = mesh.natural()
        elevations = np.array(prisms.elevations(Cells.numbered(case.grid, natural))) / length
        plan = plan_in_unit(prisms.plan, length)
        prisms = Prisms.from_arrays(plan, prisms.levels, natural, *elevations)
        return Cells.numbered(prisms.grid, natural), prisms
    cells = mesh.index_space.cells
    if isinstance(mesh, CornerPointMesh):
        own = mesh.geometry
        top, bottom = own.pillars.depth_range
        pillars = Pillars(own.base, own.pillars.ends / length, (top / length, bottom / length))
        return cells, CornerPoints(own.base, pillars, lambda parents: own.depths(parents) / length)

    def converted(grid: Grid) -> Grid:
        return Grid([Block(tuple(edges / length for edges in block.edges), block.parent) for block in grid.blocks])

    return Cells(converted(case.grid), cells.block, cells.intervals), Boxes(converted(case.geometry.base))
