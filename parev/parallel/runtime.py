"""Starting MPI and PETSc, and reporting their versions."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from parev.errors import CaseError
from parev.parallel.launcher import ALONE, OPEN_MPI, hide_launcher, is_alone, launched


@contextmanager
def _explain_import_error(package: str) -> Iterator[None]:
    """Turn a failure to import `package` within the `with` block into a CaseError."""
    try:
        yield
    except (ImportError, RuntimeError) as error:
        reason = str(error).partition("\n")[0]
        cure = "install it (docs/install.md); checking cases and reading results work without it"
        raise CaseError(f"running a case needs {package}, which does not load ({reason}); {cure}") from None


def _mpi() -> Any:
    """Start MPI and return the module `mpi4py.MPI`.

    MPICH without PMIx aborts with no explanation under Open MPI's launcher, so check for that before initializing.
    """
    with _explain_import_error("mpi4py"):
        import mpi4py

        if is_alone() and "mpi4py.MPI" not in sys.modules:
            hide_launcher()
        check_before_init = launched()[2] == OPEN_MPI and "mpi4py.MPI" not in sys.modules
        if check_before_init:
            mpi4py.rc(initialize=False, finalize=True)
        from mpi4py import MPI
    if check_before_init:
        if MPI.get_vendor()[0] == "MPICH" and "pmix" not in MPI.Get_library_version().lower():
            raise _launcher_mismatch_error()
        MPI.Init_thread()
    return MPI


def _launcher_mismatch_error() -> CaseError:
    return CaseError(
        f"the launcher, {launched()[2]}, does not match the MPI library in use ({mpi_version()}), so each process"
        " would run alone; start parev with that library's own mpirun, or give srun the right --mpi=. If each"
        f" is meant to be a run of its own, set {ALONE}=1"
    )


def world() -> Any:
    """Start MPI and return the world communicator. Collective.

    Raise CaseError if several processes were launched but each sees only itself, as with the wrong mpirun.
    """
    comm = _mpi().COMM_WORLD
    if launched()[0] > 1 and comm.size == 1:
        raise _launcher_mismatch_error()
    return comm


def running_world() -> Any:
    """Return the world communicator if MPI is already running on several ranks, or else None. Not collective."""
    mpi = sys.modules.get("mpi4py.MPI")
    return mpi.COMM_WORLD if mpi and mpi.Is_initialized() and mpi.COMM_WORLD.size > 1 else None


def start_petsc(comm: Any, options: Sequence[str] = ()) -> Any:
    """Return the module `petsc4py.PETSc`, initializing it with the command-line `options` if it is not yet loaded.

    This is collective if `comm`, an mpi4py communicator, has all ranks.
    """
    is_started = "petsc4py.PETSc" in sys.modules
    # Ranks can start it together only if all come here, and none has started it alone for an earlier run.
    together = comm.size == _mpi().COMM_WORLD.size and not comm.allreduce(is_started)
    with _explain_import_error("petsc4py"):
        if not is_started:
            import petsc4py

            petsc_comm = None if together else _mpi().COMM_SELF
            petsc4py.init(["parev", "-no_signal_handler", *options], comm=petsc_comm)
        from petsc4py import PETSc
    return PETSc


def stop_petsc() -> None:
    """Shut PETSc down, which writes its logs, and raise CaseError on the ranks where that fails. Collective.

    If this were left to Python's exit, a failure on one rank would go unnoticed, and the others would wait for ever.
    """
    from petsc4py import PETSc

    PETSc._finalize()  # type: ignore[attr-defined]
    if not PETSc.Sys.isFinalized():
        raise CaseError(
            "the results are whole, but PETSc failed at the end; check the options after -- and PETSC_OPTIONS"
        )


def mpi_version() -> str:
    """Return the MPI library's name and version. This starts MPI if it is not running."""
    name, version = _mpi().get_vendor()
    return f"{name} {'.'.join(map(str, version))}"


def petsc_version() -> str:
    """Return PETSc's version, its index size and whether it has hypre. This starts MPI and PETSc if need be."""
    petsc = start_petsc(_mpi().COMM_SELF)
    hypre = "with" if petsc.Sys.hasExternalPackage("hypre") else "without"
    return f"{'.'.join(map(str, petsc.Sys.getVersion()))} ({petsc.IntType().nbytes * 8}-bit indices, {hypre} hypre)"
