"""`parev adapt`: searches for the grid and the steps, and leaves their run and their case in a folder."""

from contextlib import ExitStack
from functools import partial
from typing import Any

from parev.adaptation.search import Search
from parev.adaptation.series import series_names
from parev.build.advice import advice
from parev.build.domain import Domain
from parev.case.case import Case
from parev.errors import CaseError
from parev.output.extension import Constants
from parev.output.files import write_whole
from parev.output.folder import Folder
from parev.output.formats import format_version
from parev.output.named_fields import ERROR_SHARE
from parev.output.provenance import write_case
from parev.parallel.communicator import Communicator
from parev.parallel.lone_errors import failing_together
from parev.simulation.progress import Progress
from parev.simulation.request import Request, holds_results, lock_folder
from parev.simulation.run import simulate
from parev.simulation.stopping import Stop
from parev.stopwatch import Stopwatch
from parev.version import VERSION


def read_accuracy(text: str) -> float:
    """Return a share that is written as 1% or as 0.01."""
    try:
        share = float(text.strip().removesuffix("%")) / (100 if "%" in text else 1)
    except ValueError:
        share = 0.0
    if not 1e-5 <= share < 1:
        raise CaseError(f"--accuracy {text}: is no share from 0.001% to below 100%; write it as 1% or as 0.01")
    return share


def run_adaptation(
    case: Case, request: Request, mpi_comm: Any, watch: Stopwatch, accuracy: float, max_cells: int | None
) -> dict[str, Any]:
    """Adapt a case on an mpi4py communicator, and return the summary. PETSc must have been started. Collective."""
    folder = Folder(request.folder)
    with ExitStack() as cleanup:
        comm = Communicator(mpi_comm.Dup())
        cleanup.callback(comm.mpi.Free)
        cleanup.callback(folder.unlock)
        progress = Progress(case, comm.rank == 0, request.quiet)
        with failing_together(comm), watch.phase("adapting"):
            comm.on_root(lambda: folder.exists() and _claim(case, folder, request))
            domain = Domain(case, comm)
            for warning in advice(domain):
                progress.warn(warning)
            progress.note(case.title or case.input.name)
            search = Search(domain, accuracy, max_cells, folder.path)
            del domain
            comm.on_root(lambda: _claim(case, folder, request))
            for note in search.versions.notes:
                progress.note(note)
            search.run(partial(_report, search, progress, folder))
            adapted = search.case()
        found = _findings(search, accuracy)
        folder.unlock()
        added = Constants(found, {ERROR_SHARE: search.passes[-1].sources})
        last = Request(request.folder, overwrite=True, quiet=True, advises=False)
        summary = simulate(adapted, last, mpi_comm, Stop(), watch, [added])
        comm.on_root(lambda: _write_table(search, folder, summary["steps"]))
    own = found["adaptation"]
    if own["steps_tightened"]:
        progress.note(
            "The steps were too long, and are now shorter. The tables keep the times of the case's own steps."
        )
    progress.note(
        f"\nWith {summary['cells']:,} cells and {summary['steps']:,} steps, the error is about"
        f" {_percent(found['estimated_error'])}, in {own['worst']}: {_percent(own['grid_error'])} from the grid, and"
        f" {_percent(own['time_error'])} from the steps."
    )
    if not own["reached"]:
        reached = _percent(found["estimated_error"])
        progress.warn(f"the accuracy of {_percent(accuracy)} was not reached, only {reached}: {own['reason']}")
    for warning in search.warnings:
        progress.warn(warning)
    if case.solutes:
        progress.warn("the estimate leaves the solutes out; parev converge gives their error")
    progress.note(f"Results and {folder.adapted.name} are in {folder.path}; `parev report {folder.path}` draws them.")
    return summary


def _claim(case: Case, folder: Folder, request: Request) -> bool:
    lock_folder(case, folder, request, "search", [*folder.adaptation_files(), folder.case])
    if not request.overwrite and (folder.holds_results() or folder.adaptation_files()):
        raise holds_results(folder, can_restart=False)
    return True


def _report(search: Search, progress: Progress, folder: Folder) -> None:
    """Print the last pass, and write its case, so that a search that is cut short leaves its grid."""
    last = search.passes[-1]
    about = "" if last.is_checked else "roughly "
    progress.note(
        f"pass {len(search.passes) - 1}: {last.cells:,} cells, grid error {about}{_percent(last.errors.max())}"
    )

    def write() -> None:
        case = search.case()
        heading = f"The case as parev {VERSION} has adapted it. Format version {format_version(case)}."
        write_case(case, folder.adapted, folder.adapted_arrays, heading)
        _write_table(search, folder, len(last.series.times) - 1)

    search.versions.comm.on_root(write)


def _write_table(search: Search, folder: Folder, last_steps: int) -> None:
    steps = [len(each.series.times) - 1 for each in search.passes[:-1]] + [last_steps]
    rows = [
        f"{n},{each.cells},{count},{float(search.error(each).max())!r}\n"
        for n, (each, count) in enumerate(zip(search.passes, steps))
    ]
    write_whole(folder.table("adaptation"), "".join(["pass,cells,steps,estimated_error\n", *rows]))


def _findings(search: Search, accuracy: float) -> dict[str, Any]:
    last = search.passes[-1]
    errors = search.error(last)
    worst = int(errors.argmax())
    details = {
        "accuracy": accuracy,
        "reached": bool(errors[worst] <= accuracy),
        "reason": search.reason * bool(errors[worst] > accuracy),
        "worst": series_names(search.versions.written)[worst],
        "grid_error": float(last.errors[worst]),
        "time_error": float(errors[worst] - last.errors[worst]),
        "steps_tightened": bool(search.time and "time" in search.time.stepping),
        "passes": [[each.cells, float(each.errors.max())] for each in search.passes],
        "uniform": search.uniform(),
    }
    return {"estimated_error": float(errors[worst]), "adaptation": details}


def _percent(share: float) -> str:
    return f"{100 * share:.0f}%" if share > 0.1 else f"{100 * share:.2g}%"
