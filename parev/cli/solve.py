"""The commands that solve: `run`, `trace`, `fit`, `adapt` and `converge`."""

import signal
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from parev.errors import CaseError
from parev.parallel import runtime
from parev.simulation.stopping import UNTIL, Stop
from parev.stopwatch import Stopwatch, process_age

if TYPE_CHECKING:
    from parev.case.case import Case

_READY_FOR_RESTART = 75
_SIGNALS = (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT)


def _load(case_file: Path, settings: Sequence[str], petsc_options: Sequence[str]) -> tuple["Case", Any]:
    """Start MPI, load the case and start PETSc. Return the case and the mpi4py world communicator. Collective."""
    # Start MPI before the imports: an h5py built with MPI would start it without our check of the launcher.
    comm = runtime.world()
    from parev.case.overrides import parse_setting
    from parev.parallel.communicator import Communicator
    from parev.parallel.lone_errors import failing_together
    from parev.readers import load_case

    if petsc_options and not petsc_options[0].startswith("-"):
        raise CaseError(f"'{petsc_options[0]}' is not an option; give one case file, and quote values that hold spaces")
    with Communicator(comm).synchronize_errors():
        case = load_case(case_file, dict(map(parse_setting, settings)))
    with failing_together(Communicator(comm)):
        runtime.start_petsc(comm, petsc_options)
    return case, comm


def _shut_down(comm: Any) -> None:
    """On several ranks, stop PETSc while a failure can still end the job. Collective."""
    from parev.parallel.communicator import Communicator
    from parev.parallel.lone_errors import failing_together

    if comm.size > 1:
        with failing_together(Communicator(comm)):
            runtime.stop_petsc()


def run_case(
    case_file: Path, output: Path | None, settings: Sequence[str], petsc_options: Sequence[str], **options: Any
) -> int:
    """Carry out `parev run`, and return the exit status. Collective.

    The status is 75 if a signal or the walltime stopped the run, and otherwise 0. `options` are fields of `Request`.
    """
    stop = Stop()
    stop.listen(*_SIGNALS)  # before the slow imports, during which a signal would otherwise kill the run
    case, comm = _load(case_file, settings, petsc_options)
    from parev.simulation.request import Request, default_folder
    from parev.simulation.run import simulate

    summary = simulate(case, Request(output or default_folder(case), **options), comm, stop, Stopwatch(process_age()))
    _shut_down(comm)
    return _READY_FOR_RESTART if summary["status"] == "stopped" and summary["reason"] != UNTIL else 0


def trace_case(
    case_file: Path, output: Path | None, settings: Sequence[str], petsc_options: Sequence[str], at: str, **options: Any
) -> None:
    """Carry out `parev trace`. `options` are fields of `Request`. Collective."""
    case, comm = _load(case_file, settings, petsc_options)
    from parev.case.values import read_time
    from parev.simulation.request import Request, default_folder, read_option
    from parev.simulation.run import simulate

    case = case.traced_at(read_option("at", at, lambda value: read_time(value, case.context)) or 0.0)
    simulate(case, Request(output or default_folder(case), **options), comm, Stop(), Stopwatch(process_age()))
    _shut_down(comm)


def fit_case(
    case_file: Path, output: Path | None, settings: Sequence[str], petsc_options: Sequence[str], **options: Any
) -> int:
    """Carry out `parev fit`, and return the exit status. `options` are fields of `Request`. Collective."""
    stop = Stop()
    stop.listen(*_SIGNALS)
    case, comm = _load(case_file, settings, petsc_options)
    from parev.fitting.fit import run_fit
    from parev.simulation.request import Request, default_folder

    summary = run_fit(case, Request(output or default_folder(case), **options), comm, stop, Stopwatch(process_age()))
    _shut_down(comm)
    return _READY_FOR_RESTART if summary["status"] == "stopped" else 0


def adapt_case(
    case_file: Path, output: Path | None, settings: Sequence[str], petsc_options: Sequence[str], **options: Any
) -> None:
    """Carry out `parev adapt`. `options` are the accuracy, the most cells, and fields of `Request`. Collective."""
    case, comm = _load(case_file, settings, petsc_options)
    from parev.adaptation.adapt import read_accuracy, run_adaptation
    from parev.simulation.request import Request, default_folder

    aims = read_accuracy(options.pop("accuracy")), options.pop("max_cells")
    run_adaptation(case, Request(output or default_folder(case), **options), comm, Stopwatch(process_age()), *aims)
    _shut_down(comm)


def converge_case(
    case_file: Path, output: Path | None, settings: Sequence[str], petsc_options: Sequence[str], **options: Any
) -> None:
    """Carry out `parev converge`. `options` go to `run_study`. Collective."""
    case, comm = _load(case_file, settings, petsc_options)
    from parev.simulation.request import default_folder
    from parev.studies.study import run_study

    run_study(case, output or default_folder(case), comm, **options)
    _shut_down(comm)
