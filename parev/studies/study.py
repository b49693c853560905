"""`parev converge`: running the levels of a study, then tabulating and plotting their errors."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from parev.case import limits
from parev.case.case import Case
from parev.errors import CaseError
from parev.output.files import writing
from parev.output.folder import Folder
from parev.parallel.communicator import Communicator
from parev.results import Results
from parev.simulation.request import Request
from parev.simulation.run import simulate
from parev.simulation.stopping import Stop
from parev.stopwatch import Stopwatch
from parev.studies.findings import FILES, write_findings
from parev.studies.levels import level_case
from parev.terminal import say


def run_study(case: Case, path: Path, mpi_comm: Any, levels: int, direction: str, overwrite: bool) -> None:
    """Run a case at `levels` levels of refinement, and write the results and their errors into `path`. Collective.

    `direction` is "space", "time" or "both". `mpi_comm` is an mpi4py communicator.
    """
    if case.time.steady and direction == "time":
        raise case.error(("time", "steady"), "a steady case has no steps to halve; use --in space")
    comm = Communicator(mpi_comm)
    in_space = direction != "time"
    in_time = direction != "space" and not case.time.steady
    with comm.synchronize_errors():
        cases = [level_case(case, level, in_space, in_time) for level in range(levels)]
    finest = cases[-1].grid.cell_count
    if not case.exact and finest * limits.BYTES_PER_COMPARED_CELL > comm.broadcast(limits.memory_at_hand()):
        raise CaseError(
            f"{case.input.name}: the last level has {finest:,} cells, and one machine must hold them to compare the"
            " levels; ask for fewer with --levels, or use --in time"
        )
    folders = [path / f"level-{level}" for level in range(levels)]
    study = Folder(path)
    with ExitStack() as cleanup:
        cleanup.callback(study.unlock)
        comm.on_root(lambda: _prepare_folder(study, overwrite))
        done = 0
        try:
            for level, folder in zip(cases, folders):
                summary = simulate(
                    level, Request(folder, overwrite=overwrite, quiet=True), mpi_comm, Stop(), Stopwatch()
                )
                if comm.rank == 0:
                    say(
                        f"level {done}: {summary['cells']:,} cells, {summary['steps']} steps,"
                        f" {summary['seconds']['total']:.1f} s"
                    )
                done += 1
        except CaseError as error:
            if not done:
                raise
            raise CaseError(
                f"{error}\nThat is level {done} of the study; ask for fewer with --levels, or use --in time"
            ) from None
        finally:
            # Report on the finished levels even if a later one failed.
            if done >= 2 and comm.rank == 0:
                with np.errstate(all="ignore"):
                    write_findings(
                        cases[:done], [Results(folder) for folder in folders[:done]], path, in_space, in_time
                    )


def _prepare_folder(study: Folder, overwrite: bool) -> None:
    """Lock the study's folder. Remove an earlier study's tables and plot if `overwrite` allows, or else raise."""
    study.lock()
    earlier = [study.path / name for name in FILES if (study.path / name).exists()]
    if earlier and not overwrite:
        raise CaseError(
            f"{study.path}: already holds a study; replace it with --overwrite, or choose another folder with -o"
        )
    with writing(study.path):
        for path in earlier:
            path.unlink()
