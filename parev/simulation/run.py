"""`parev.run`: sets a run up, hands it to the loop, and takes it down again."""

import signal
from collections.abc import Sequence
from contextlib import ExitStack
from os import PathLike
from pathlib import Path
from typing import Any

from parev.build.advice import advice
from parev.build.domain import Domain
from parev.build.model import build_model
from parev.case.case import Case
from parev.case.values import read_clock_time, read_time
from parev.errors import CaseError
from parev.output.fingerprint import fingerprint
from parev.output.folder import Folder
from parev.output.inputs import inputs_among_results
from parev.parallel import runtime
from parev.parallel.communicator import Cancelled, Communicator
from parev.parallel.lone_errors import failing_together
from parev.results import Results
from parev.simulation.request import Request, default_folder, holds_results, lock_folder, read_option
from parev.simulation.stopping import Stop, stop_reason
from parev.stopwatch import Stopwatch


def run(
    case: Case,
    output: str | PathLike[str] | None = None,
    comm: Any = None,
    restart: bool = False,
    overwrite: bool = False,
    until: Any = None,
    walltime: Any = None,
    quiet: bool = False,
) -> Results:
    """Run a case into the folder `output`. Collective over `comm`, which defaults to COMM_WORLD.

    `until` is a simulated time. `walltime` is clock time from this call, in seconds or as text such as "50 min".
    After either, or SIGUSR1, the summary's status is "stopped" and `restart=True` goes on.
    """
    if not isinstance(case, Case):
        raise CaseError("parev.run takes a Case; make one with parev.load_case(path) or parev.Case.from_dict(tables)")
    request = Request(
        default_folder(case) if output is None else Path(output), restart, overwrite, until, walltime, quiet
    )
    stop = Stop()
    with stop.on_signals(signal.SIGUSR1):
        simulate(case, request, runtime.world() if comm is None else comm, stop, Stopwatch())
    return Results(request.folder)


def simulate(
    case: Case, request: Request, mpi_comm: Any, stop: Stop, watch: Stopwatch, added: Sequence[Any] = ()
) -> dict[str, Any]:
    """Run a case on an mpi4py communicator, with some `Extension`s besides its own. Return the summary. Collective."""
    runtime.start_petsc(mpi_comm)
    # These load PETSc, which must have been started first.
    from parev.output.checkpoint import Checkpoint
    from parev.simulation.loop import Loop
    from parev.simulation.progress import Progress
    from parev.simulation.recorder import Recorder, record_stop_in_set_up
    from parev.simulation.restart import compare_past
    from parev.stepping.stage_solver import StageSolver

    until = read_option("until", request.until, lambda value: read_time(value, case.context))
    folder = Folder(request.folder)
    if (walltime := read_option("walltime", request.walltime, read_clock_time)) is not None:
        stop.within(walltime, watch.seconds()["total"])
    with ExitStack() as cleanup:
        comm = Communicator(mpi_comm.Dup())  # our messages stay apart from the caller's
        progress = Progress(case, comm.rank == 0, request.quiet)
        for release in (comm.mpi.Free, folder.unlock, progress.close):
            cleanup.callback(release)
        with watch.phase("set_up"):
            existed = comm.on_root(lambda: folder.exists() and _claim(case, folder, request))
            checkpoint = Checkpoint.newest(comm, folder) if request.restart and existed else None
        if request.restart and not checkpoint:
            progress.note(f"{folder.path} has no checkpoint, so the run starts from the beginning.")
        with failing_together(comm):  # before the clean-up, which is collective
            try:
                with watch.phase("set_up"), comm.cancellable(stop.set_up_test()):
                    domain = _build_domain(case, comm, checkpoint, progress, request.advises)
                    digests = fingerprint(domain)
                    if checkpoint:
                        checkpoint.check_fits(digests, [well.name for well in case.wells], case.input.name)
                    past = compare_past(domain, checkpoint)
                    if past.warning:
                        progress.warn(past.warning)
                    if checkpoint and (summary := _already_finished(case, checkpoint, comm, folder, progress)):
                        return summary
                    model = build_model(domain, checkpoint.reference_potential if checkpoint else None)
                    comm.cancel_if_asked()
                    extensions = [kind(domain, model, watch) for kind in _extensions_of(case)]
                    for extension in extensions:
                        cleanup.callback(extension.close)
                    solver = StageSolver(model, case.tolerance, watch, stop.is_due)
                    cleanup.callback(solver.close)
                    comm.cancel_if_asked()
                    recorder = Recorder(domain, solver, folder, digests, past, watch, [*extensions, *added])
                    cleanup.callback(recorder.close)
            except Cancelled:
                if checkpoint and (summary := _already_finished(case, checkpoint, comm, folder, progress)):
                    return summary
                reason = stop_reason(comm.allgather_objects(stop.signal_name))
                comm.on_root(lambda: _claim(case, folder, request))
                summary = comm.on_root(
                    lambda: record_stop_in_set_up(case, folder, checkpoint, reason, comm.size, watch)
                )
                progress.note(f"The run stopped {reason}, while it was being set up. Go on with --restart.")
                return summary
            comm.on_root(lambda: _claim(case, folder, request))
            if case.input.overridden and folder.case in comm.on_root(lambda: inputs_among_results(case, folder)):
                progress.warn(
                    f"{folder.case}: is this run's input, so it stays without the keys that were set; to repeat the"
                    f" run, use {folder.changed_case.name}"
                )
            summary = Loop(domain, solver, recorder, progress, stop, watch).run(checkpoint, until)
        progress.closing(summary, folder.path)
        return summary


def _extensions_of(case: Case) -> list[Any]:
    """Return the kinds of `Extension` that a case asks for. Others are not imported, which shortens start-up."""
    kinds: list[Any] = []
    if case.solutes:
        from parev.simulation.solutes import Solutes

        kinds.append(Solutes)
    if case.is_traced:
        from parev.simulation.trace import Trace

        kinds.append(Trace)
    return kinds


def _build_domain(case: Case, comm: Communicator, checkpoint: Any, progress: Any, advises: bool) -> Domain:
    """Build this rank's part of the case, and print its notes and warnings. Collective."""
    # The first release split no layers at seals, and its runs must go on with the grid that they have.
    domain = Domain(case, comm, may_split=not (checkpoint and checkpoint.has_grid(case.grid)))
    comm.cancel_if_asked()
    for note in domain.local.notes:
        progress.note(note)
    for warning in advice(domain) if advises else ():
        progress.warn(warning)
    return domain


def _claim(case: Case, folder: Folder, request: Request) -> bool:
    """Lock the folder, and refuse to touch the case's input, or results that the request does not allow for."""
    lock_folder(case, folder, request)
    if folder.holds_results() and not (request.restart or request.overwrite):
        raise holds_results(folder, can_restart=not case.is_traced)
    if request.restart and folder.holds_results() and not (folder.summary.exists() or folder.checkpoints()):
        raise CaseError(
            f"{folder.path}: holds files that a run would replace, but no run; choose another folder with -o"
        )
    return True


def _already_finished(
    case: Case, checkpoint: Any, comm: Communicator, folder: Folder, progress: Any
) -> dict[str, Any] | None:
    """Return the summary of a run that has nothing left to do. Otherwise say where it goes on from. Collective."""
    summary = comm.on_root(folder.read_summary)
    time = checkpoint.time
    end = 0.0 if case.time.steady else case.time.end or 0.0
    for path in checkpoint.damaged:
        progress.warn(f"{path}: is damaged, so the run goes on from the checkpoint before it")
    if summary.get("status") == "finished" and time >= end * (1 - 1e-11) and not checkpoint.damaged:
        progress.note("The run is already finished; to extend it, add --set time.end=...")
        return summary
    if time > end * (1 + 1e-11):
        raise case.error(("time", "end"), f"the run is already at {case.units.show(time, 'time')}; give a later end")
    progress.note(f"Restarting from {checkpoint.path}, at time {case.units.show(time, 'time')}.")
    return None
