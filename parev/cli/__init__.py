"""The command line. Each command imports what it needs only when it runs, so that --help is fast."""

import sys
import time
from pathlib import Path
from typing import Any, NoReturn

import click

from parev.errors import ParevError
from parev.parallel.launcher import is_first, launched, use_one_thread
from parev.parallel.runtime import running_world
from parev.terminal import say

_PATH = click.Path(path_type=Path)
_CASE = click.argument("case_file", metavar="CASE", type=_PATH)
_SET = click.option("--set", "settings", metavar="KEY=VALUE", multiple=True, help="Set one key of the case.")
_OVERWRITE = click.option("--overwrite", is_flag=True, help="Replace earlier results in DIR.")
_OUTPUT = click.option("-o", "--output", metavar="DIR", type=_PATH, help="The results folder [default: CASE.out].")
_WALLTIME = click.option(
    "--walltime", metavar="DURATION", help='Stop, ready for --restart, within this clock time ("50 min", 1:30:00).'
)
_QUIET = click.option("-q", "--quiet", is_flag=True, help="Print only warnings and errors.")
_PETSC = click.argument("petsc_options", metavar="[-- PETSc options]", nargs=-1)


def _show_version(context: click.Context, option: Any, wanted: bool) -> None:
    if wanted:
        from parev.cli.about import show_versions

        show_versions()
        context.exit()


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.option(
    "--version",
    is_flag=True,
    expose_value=False,
    is_eager=True,
    callback=_show_version,
    help="Show parev's version, and its libraries'.",
)
def parev() -> None:
    """Parallel transient flow in porous media, on blocks whose grids need not match.

    Exit status: 0 done, 2 bad input, 3 the solver gave up, 4 output could not be written, 75 stopped early and
    ready for --restart.
    """


@parev.command()
@_CASE
@_OUTPUT
@click.option("--restart", is_flag=True, help="Go on from the newest whole checkpoint in DIR.")
@_OVERWRITE
@_SET
@click.option("--until", metavar="TIME", help="Stop, with a checkpoint, on reaching this simulated time.")
@_WALLTIME
@_QUIET
@_PETSC
def run(**options: Any) -> int:
    """Run a case. For several ranks, start it with mpirun.

    CASE is a case file (CASE.toml), an Eclipse deck of one phase (MODEL.DATA), or a MODFLOW 6 simulation (mfsim.nam
    or its folder).
    """
    from parev.cli.solve import run_case

    return run_case(**options)


@parev.command()
@_CASE
@_SET
@click.option("--plot", metavar="FILE", type=_PATH, help="Draw the grid, rock and wells (.png, .pdf or .svg).")
def check(**options: Any) -> None:
    """Check a case and describe it, without solving.

    CASE is a case file (CASE.toml), an Eclipse deck (MODEL.DATA), or a MODFLOW 6 simulation (mfsim.nam or its
    folder). Of a deck or a simulation, it lists what is taken, left and refused.
    """
    from parev.cli.check import check_case

    if is_first():
        check_case(**options)


@parev.command()
@_CASE
@click.option("--levels", metavar="N", type=click.IntRange(2, 12), default=3, show_default=True, help="How many runs.")
@click.option(
    "--in",
    "direction",
    type=click.Choice(["space", "time", "both"], case_sensitive=False),
    default="both",
    show_default=True,
    help="What each level halves.",
)
@click.option("-o", "--output", metavar="DIR", type=_PATH, help="The study's folder [default: CASE.out].")
@_OVERWRITE
@_SET
@_PETSC
def converge(**options: Any) -> None:
    """Run a case on ever finer cells or steps, and estimate its errors.

    CASE is a case file (CASE.toml), an Eclipse deck of one phase (MODEL.DATA), or a MODFLOW 6 simulation (mfsim.nam
    or its folder).
    """
    from parev.cli.solve import converge_case

    converge_case(**options)


@parev.command()
@_CASE
@_OUTPUT
@_OVERWRITE
@_SET
@click.option("--at", metavar="TIME", default="0", show_default=True, help="The time whose controls and data hold.")
@_QUIET
@_PETSC
def trace(**options: Any) -> None:
    """Solve a case's steady flow, and say where its water goes.

    The results have travel times, each well's capture zone, and allocation.csv, which lists what flows from where to
    where. CASE is as for `parev run`, and needs rock.porosity.
    """
    from parev.cli.solve import trace_case

    trace_case(**options)


@parev.command()
@_CASE
@_OUTPUT
@click.option("--restart", is_flag=True, help="Go on from the runs that a stopped fit has left in DIR.")
@_OVERWRITE
@_SET
@_WALLTIME
@_QUIET
@_PETSC
def fit(**options: Any) -> int:
    """Fit the parameters in a case's [fit] to its measurements.

    DIR gets the best run, parameters.csv with the standard errors, residuals.csv, and the case fitted.toml.
    """
    from parev.cli.solve import fit_case

    return fit_case(**options)


@parev.command()
@_CASE
@click.option(
    "--accuracy", metavar="SHARE", default="1%", show_default=True, help="The error allowed at any well or probe."
)
@click.option(
    "--max-cells",
    metavar="N",
    type=click.IntRange(1),
    help="The most active cells that the grid may get [default: 100000, or 4 times the case's own if that is more].",
)
@_OUTPUT
@_OVERWRITE
@_SET
@_QUIET
@_PETSC
def adapt(**options: Any) -> None:
    """Find a grid and time steps that give the wells and probes an accuracy, and run the case on them.

    DIR gets that run, its case adapted.toml, and adaptation.csv with the error after each pass.
    """
    from parev.cli.solve import adapt_case

    adapt_case(**options)


@parev.command()
@click.argument("folder", metavar="DIR", type=_PATH)
def report(folder: Path) -> None:
    """Write DIR/report.html, one page that shows a run."""
    from parev.report.page import write_report

    if is_first():
        say(f"Wrote {write_report(folder)}")


@parev.command()
@click.argument("folder", metavar="DIR", type=_PATH)
@click.argument("file", type=_PATH)
@click.option("--layer", type=click.IntRange(1), help="Only this layer, from 1 at the top (.nc and .geojson).")
@click.option("--crs", metavar="EPSG:N", help="The map's coordinate system (.nc and .geojson).")
@click.option("--overwrite", is_flag=True, help="Replace files that exist.")
def export(folder: Path, file: Path, **options: Any) -> None:
    """Write a run's results for another program, by FILE's extension.

    That is .nc for xarray and QGIS, .hds for flopy, .EGRID for ResInsight, or .geojson for contours and capture zones.
    """
    from parev.export.command import export_results

    if is_first():
        say("Wrote " + ", ".join(map(str, export_results(folder, file, **options))))


@parev.command()
@click.argument("name", required=False)
@click.argument("folder", metavar="[DIR]", type=_PATH, required=False)
@click.option("--from", "model", metavar="MODEL", type=_PATH, help="Start from a deck or a simulation, not an example.")
def init(name: str | None, folder: Path | None, model: Path | None) -> None:
    """List the bundled examples, copy one into DIR, or start from another program's model.

    `parev init --from MODEL [DIR]` writes a case that imports an Eclipse deck (MODEL.DATA) or a MODFLOW 6 simulation
    (mfsim.nam or its folder). For a deck of several phases, that is a well test on its grid, rock and completions.
    """
    from parev.cli.examples import copy_example, list_examples

    if model and folder:
        raise click.UsageError("with --from, give only a folder, and no example's name")
    if not is_first():
        return
    if model:
        from parev.cli.starter import write_starting_case

        write_starting_case(model, Path(name or "."))
    elif name:
        copy_example(name, folder or Path())
    else:
        list_examples()


@parev.command()
def schema() -> None:
    """Print the JSON Schema of a case, for editors."""
    import json

    from parev.case.schema import json_schema

    say(json.dumps(json_schema(), indent=2))


def main() -> NoReturn:
    """Run the command line and exit with its status. Only rank 0 prints the errors that are meant for users."""
    use_one_thread()
    mpi_rank = launched()[1]
    try:
        status = parev.main(prog_name="parev", standalone_mode=False) or 0
    except click.ClickException as error:
        status = 2
        if mpi_rank == 0:
            error.show()
    except click.Abort:
        status = 130
    except ParevError as error:
        status = error.exit_status
        if running_world().rank == 0 if running_world() else mpi_rank == 0 or launched()[2] == "srun":
            say("\n".join(f"error: {line}" for line in str(error).split("\n")), sys.stderr)
    except Exception:
        if not running_world():
            raise
        # An unexpected error may be on this rank only. Abort, so that the other ranks do not wait for ever.
        sys.excepthook(*sys.exc_info())
        running_world().Abort(1)
    if status and mpi_rank and not running_world():
        # A launcher ends the job as soon as one rank fails, so give rank 0 time to print the error.
        time.sleep(2)
    sys.exit(status)
