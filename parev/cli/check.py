"""`parev check`: sets a case up as a run would, on one process and without MPI, and describes it."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from parev.build.advice import advice
from parev.build.domain import Domain
from parev.build.model import build_model
from parev.build.overview import count_cells_and_interfaces, description, rock_properties
from parev.case import limits
from parev.case.geometry import block_name
from parev.case.overrides import parse_setting
from parev.errors import CaseError
from parev.output.files import writing
from parev.parallel.communicator import Communicator
from parev.readers import load_case
from parev.terminal import say, table, warn

_MOST_ROWS = 50


def check_case(case_file: Path, settings: Sequence[str], plot: Path | None) -> None:
    """Print a description of a case and its warnings, and draw its grid if `plot` names a file."""
    if plot and plot.suffix.lower() not in (".png", ".pdf", ".svg", ".jpg", ".jpeg"):
        raise CaseError(f"--plot {plot}: end the name with .png, .pdf or .svg")
    case = load_case(case_file, dict(map(parse_setting, settings)))
    domain = Domain(case, Communicator())
    build_model(domain)
    cells, interface_faces = count_cells_and_interfaces(domain)
    say(case.title or case.input.name)
    say(f"\nGrid: {cells} active cells of {domain.case.grid.cell_count}, {interface_faces} interface faces")
    say(table(_block_rows(domain)))
    for note in domain.local.notes:
        say(note)
    say("\nRock, in active cells:")
    say(table(_rock_rows(domain)))
    if case.wells:
        say("\nWells:")
        say(table(_well_rows(domain)))
    say(
        f"\nMemory: about {limits.memory_needed(cells) / 2**30:.2f} GiB on one rank, and"
        f" {limits.BYTES_PER_RANK / 2**30:.2f} GiB for each more"
    )
    warnings = advice(domain)
    for warning in warnings:
        warn(warning)
    if plot:
        _draw(domain, plot)
        say(f"Wrote {plot}")
    say(f"The case can run{f', but see the {len(warnings)} warning(s)' if warnings else ''}.")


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


def _rock_rows(domain: Domain) -> list[list[str]]:
    units = domain.case.units
    properties = rock_properties(domain)
    if not domain.case.is_linear:
        properties["compressibility"] = domain.owned_rock.compressibility, "1/pressure"
    rows = [["field", "lowest", "median", "highest"]]
    for name, (values, kind) in properties.items():
        spread = np.percentile(values, [0, 50, 100]) / units.scale(kind)
        rows.append([name + f" [{units.label(kind)}]" * (kind != "1"), *(f"{value:.6g}" for value in spread)])
    return rows


def _well_rows(domain: Domain) -> list[list[str]]:
    case = domain.case
    units = case.units
    wells = domain.wells
    index = wells.completions.sum_by_well(wells.completions.index(wells.schedule.at(0.0).skin), domain.comm)
    kind = "area/time" if domain.case.is_linear else "permeability"
    label = units.label(kind)
    scale = units.scale(kind)
    if not domain.case.is_linear:
        label += f"·{units.label('length')}"
        scale *= units.scale("length")
    productivity = index / (case.fluid.viscosity * case.volume_factor * units.scale("volume/time/pressure"))
    rows = [["well", "open cells", f"index [{label}]", f"rate per drawdown [{units.label('volume/time/pressure')}]"]]
    return rows + [
        [w.name, str(n), f"{i / scale:.6g}", f"{j:.6g}"]
        for w, n, i, j in zip(case.wells, wells.open_cells, index, productivity)
    ]


def _draw(domain: Domain, path: Path) -> None:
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
