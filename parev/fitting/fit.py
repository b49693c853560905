"""`parev fit`: finds the parameters, and leaves the best run and the findings in a folder."""

from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import Any

import numpy as np

from parev.arrays import Array
from parev.build.advice import advice
from parev.build.domain import Domain
from parev.case.case import Case
from parev.case.values import read_clock_time
from parev.errors import CaseError, SolverError
from parev.fitting.findings import Findings
from parev.fitting.gauss_newton import fit_few
from parev.fitting.journal import Journal, digest_of
from parev.fitting.parameters import read_parameters, with_values
from parev.fitting.quasi_newton import fit_fields
from parev.fitting.runs import Runs
from parev.fitting.sensitivity import sensitivity
from parev.fitting.variables import Variables
from parev.output.extension import Constants
from parev.output.files import write_whole, writing
from parev.output.folder import Folder
from parev.output.formats import format_version
from parev.output.named_fields import MULTIPLIER, SENSITIVITY
from parev.output.provenance import write_case
from parev.parallel.communicator import Communicator
from parev.parallel.lone_errors import failing_together
from parev.simulation.progress import Progress
from parev.simulation.recorder import record_stop_in_set_up
from parev.simulation.request import Request, holds_results, lock_folder, read_option
from parev.simulation.run import simulate
from parev.simulation.stopping import Stop, stop_reason
from parev.stepping.failures import Interrupted
from parev.stopwatch import Stopwatch
from parev.terminal import counted
from parev.version import VERSION

_MOST_SHOWN = 6  # parameters in a line of progress


def run_fit(case: Case, request: Request, mpi_comm: Any, stop: Stop, watch: Stopwatch) -> dict[str, Any]:
    """Fit a case on an mpi4py communicator, and return the summary. PETSc must have been started. Collective."""
    folder = Folder(request.folder)
    journal = Journal(folder.trials)
    if (walltime := read_option("walltime", request.walltime, read_clock_time)) is not None:
        stop.within(walltime, watch.seconds()["total"])
    with ExitStack() as cleanup:
        comm = Communicator(mpi_comm.Dup())
        cleanup.callback(comm.mpi.Free)
        cleanup.callback(folder.unlock)
        progress = Progress(case, comm.rank == 0, request.quiet)
        with failing_together(comm):
            variables = _set_up(case, comm, progress)
            digest = comm.on_root(lambda: digest_of(case))
            if summary := comm.on_root(lambda: _claim(case, folder, journal, request)):
                journal.check(summary["fit"]["case"], digest)
                progress.note("The fit is already finished.")
                return summary
            comm.on_root(lambda: journal.begin(digest, request.restart))
            runs = Runs(case, comm, variables, journal, stop, folder.path)
            try:
                with watch.phase("fitting"):
                    fitted, findings, fields = _find(case, comm, runs, stop, progress, folder)
            except Interrupted:
                reason = stop_reason(comm.allgather_objects(stop.signal_name))
                comm.on_root(lambda: _remove_findings(folder))
                summary = comm.on_root(lambda: record_stop_in_set_up(case, folder, None, reason, comm.size, watch))
                progress.note(f"The fit stopped {reason}, after {runs.count} runs. Go on with --restart.")
                return summary
            except (CaseError, SolverError):
                comm.on_root(lambda: None if runs.count else journal.remove())
                raise
        found = comm.on_root(lambda: _write(fitted, findings, folder)) | {"case": digest}
        progress.note(f"\nAfter {found['runs']} runs, {found['reason']}.\n" if found["converged"] else "")
        progress.note(findings.text() + "\n")
        for warning in found["warnings"]:
            progress.warn(warning)
        folder.unlock()
        last = Request(request.folder, overwrite=True, quiet=True, advises=False)
        summary = simulate(fitted, last, mpi_comm, stop, watch, [Constants({"fit": found}, fields)])
        if summary["status"] == "finished" and found["converged"]:
            comm.on_root(journal.remove)
        if summary["status"] == "stopped":
            progress.note(f"The last run stopped {summary['reason']}. Go on with --restart.")
        progress.note(
            f"Results and {folder.fitted.name} are in {folder.path}; `parev report {folder.path}` draws them."
        )
        return summary


def _set_up(case: Case, comm: Communicator, progress: Progress) -> Variables:
    with comm.synchronize_errors():
        parameters = read_parameters(case, needs_noise_level=True)
    domain = Domain(case, comm)
    for warning in advice(domain):
        progress.warn(warning)
    if case.drawdown_from and any(series.quantity == "drawdown" for series in case.observations):
        start = case.units.show(case.drawdown_from, "time")
        progress.note(f"Drawdown counts from the end of the first steady period, at {start}, and not from time 0.")
    return Variables(case, domain, parameters)


def _claim(case: Case, folder: Folder, journal: Journal, request: Request) -> dict[str, Any]:
    """Lock the folder, and refuse to replace what the request does not allow. Return a finished fit's summary."""
    lock_folder(case, folder, request, "fit", [*folder.fit_files(), folder.case])
    if request.overwrite or (request.restart and journal.exists()):
        return {}
    if request.restart and "fit" in (summary := folder.read_summary()):
        return summary
    if journal.exists() or folder.holds_results() or folder.fit_files():
        raise holds_results(folder, can_restart=journal.exists())
    return {}


def _find(
    case: Case, comm: Communicator, runs: Runs, stop: Stop, progress: Progress, folder: Folder
) -> tuple[Case, Findings, dict[str, Array]]:
    """Return the fitted case, the findings, and the fields to store with its run."""
    assert case.fit
    variables = runs.variables
    parameters = variables.parameters
    progress.note(case.title or case.input.name)
    progress.note(
        f"Fitting {counted(len(parameters), 'parameter')} to {counted(len(runs.measurements.values), 'reading')}."
    )
    optimise = fit_fields if variables.has_prior.any() else fit_few
    estimate = runs.lead(partial(optimise, runs, case.fit.max_runs, _witness(runs, progress)))
    values = variables.values(estimate.x)
    with comm.synchronize_errors():
        fitted = with_values(case, parameters, values)
    fields = {}
    for n, parameter in enumerate(parameters):
        if parameter.is_field:
            own = fields[MULTIPLIER.format(parameter.name)] = variables.in_owned_cells(values[n])
            values[n] = float(np.exp(comm.sum(np.log(own).sum()) / comm.sum(len(own))))
    findings = Findings(case, runs, estimate, values)
    if case.output.fields:
        try:
            domain = Domain(fitted, comm)
            fields[SENSITIVITY] = sensitivity(domain, runs.measurements, estimate.errors, stop.is_due, folder.path)
        except SolverError as error:
            findings.warnings.append(f"there is no map of the sensitivity: {error}")
    return fitted, findings, fields


def _witness(runs: Runs, progress: Progress) -> Callable[[Array, Array], None]:
    measurements = runs.measurements
    parameters = runs.variables.parameters
    num_told = 0

    def show(x: Array, simulated: Array) -> None:
        nonlocal num_told
        for failure in runs.failures[num_told:]:
            progress.note(f"A run failed, so the step was shortened: {failure}")
        num_told = len(runs.failures)
        misfit = f"misfit {np.sqrt(np.mean(measurements.residuals(simulated) ** 2)):.5g}"
        shown = [] if len(x) > _MOST_SHOWN else [f"{own.name} {own.value(v):.5g}" for own, v in zip(parameters, x)]
        progress.note(f"run {runs.count:3d}{' (stored)' * runs.is_recalled}: " + ", ".join([misfit, *shown]))

    return show


def _write(fitted: Case, findings: Findings, folder: Folder) -> dict[str, Any]:
    _remove_findings(folder)
    write_whole(folder.table("parameters"), findings.parameters_table())
    write_whole(folder.table("residuals"), findings.residuals_table())
    heading = f"The case with the values that parev {VERSION} has fitted. Format version {format_version(fitted)}."
    write_case(fitted, folder.fitted, folder.fitted_arrays, heading)
    return findings.summary()


def _remove_findings(folder: Folder) -> None:
    with writing(folder.path):
        for path in folder.fit_files():
            path.unlink()
