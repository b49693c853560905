"""`parev check`: sets a case up as a run would, on one process and without MPI, and describes it."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from parev.arrays import Array
from parev.build.advice import advice
from parev.build.domain import Domain
from parev.build.model import build_model
from parev.build.overview import count_cells_and_interfaces, rock_properties
from parev.build.solutes import SoluteBuilder
from parev.case import limits
from parev.case.case import Case
from parev.case.overrides import parse_setting
from parev.cli.fit_summary import describe_fit
from parev.cli.grid_summary import describe_grid, describe_stresses, draw_grid
from parev.cli.import_summary import describe_import
from parev.errors import CaseError
from parev.flow.data import When
from parev.parallel.communicator import Communicator
from parev.readers import read_input
from parev.terminal import counted, say, table, warn
from parev.transport.solute import Solute


def check_case(case_file: Path, settings: Sequence[str], plot: Path | None) -> None:
    """Print a description of a case and its warnings, and draw its grid if `plot` names a file."""
    if plot and plot.suffix.lower() not in (".png", ".pdf", ".svg", ".jpg", ".jpeg"):
        raise CaseError(f"--plot {plot}: end the name with .png, .pdf or .svg")
    input_file = read_input(case_file)
    try:
        case = Case(input_file, dict(map(parse_setting, settings)))
    finally:
        if input_file.imported:
            say(describe_import(input_file.imported) + "\n")
    domain = Domain(case, Communicator())
    model = build_model(domain)
    solutes = SoluteBuilder(domain, model).solutes() if case.solutes else []
    cells, interface_faces = count_cells_and_interfaces(domain)
    say(case.title or case.input.name)
    say(f"\nGrid: {cells} active cells of {domain.case.grid.cell_count}, {interface_faces} interface faces")
    say(describe_grid(domain))
    for note in domain.local.notes:
        say(note)
    say("\nRock, in active cells:")
    say(table(_rock_rows(domain)))
    if stresses := describe_stresses(domain):
        say(stresses)
    if case.wells:
        say("\nWells:")
        say(table(_well_rows(domain)))
    if solutes:
        say("\nSolutes, from their lowest to their highest values:")
        say(table(_solute_rows(domain, solutes)))
    if case.fit:
        say(describe_fit(case))
    per_cell = limits.bytes_per_cell(case.geometry.is_boxes, case.model.interface)
    say(
        f"\nMemory: about {limits.memory_needed(cells, 1, per_cell) / 2**30:.2f} GiB on one rank, and"
        f" {limits.BYTES_PER_RANK / 2**30:.2f} GiB for each more"
    )
    warnings = advice(domain)
    for warning in warnings:
        warn(warning)
    if plot:
        draw_grid(domain, plot)
        say(f"Wrote {plot}")
    say("The case can run" + f", but see the {counted(len(warnings), 'warning')}" * bool(warnings) + ".")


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


def _solute_rows(domain: Domain, solutes: list[Solute]) -> list[list[str]]:
    units = domain.case.units

    def spread(values: Array, kind: str = "1") -> str:
        ends = np.array([values.min(), values.max()]) / units.scale(kind) if len(values) else [0.0]
        return " to ".join(dict.fromkeys(f"{end:.6g}" for end in ends))

    lengths = [f"{name} dispersivity [{units.label('length')}]" for name in ("longitudinal", "transverse")]
    rows = [["solute", "initial", "entering at first", "retardation", f"decay [{units.label('1/time')}]", *lengths]]
    for solute in solutes:
        tensor = solute.dispersivity
        by_cell = [tensor.longitudinal, tensor.transverse] if tensor else [np.empty(0)] * 2
        given = (spread(values) for values in (solute.initial, solute.entering.at(When.at(0.0)), solute.retardation))
        lengths = [spread(values[domain.dofs.cells], "length") for values in by_cell]
        rows.append([solute.name, *given, spread(solute.decay, "1/time"), *lengths])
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
