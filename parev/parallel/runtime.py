"""Starts MPI and PETSc."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from parev.errors import CaseError
from parev.parallel.launcher import OPEN_MPI, launched


@contextmanager
def _installed(package: str) -> Iterator[None]:
    try:
        yield
    except (ImportError, RuntimeError) as error:
        reason = str(error).partition("\n")[0]
        cure = "install it (docs/install.md); checking cases and reading results work without it"
        raise CaseError(f"running a case needs {package}, which does not load ({reason}); {cure}") from None


def _mpi() -> Any:
    """Starts MPI, unless the launcher is one under which the library would abort with no word of the cause."""
    with _installed("mpi4py"):
        import mpi4py

        looks_first = launched()[2] == OPEN_MPI and "mpi4py.MPI" not in sys.modules
        if looks_first:
            mpi4py.rc(initialize=False, finalize=True)
        from mpi4py import MPI
    if looks_first:
        if MPI.get_vendor()[0] == "MPICH" and "pmix" not in MPI.Get_library_version().lower():
            raise _mismatch()
        MPI.Init_thread()
    return MPI


def _mismatch() -> CaseError:
    return CaseError(
        f"the launcher, {launched()[2]}, does not match the MPI library in use ({mpi_version()}), so each process"
        " would run alone; start parev with that library's own mpirun, or give srun the right --mpi="
    )


def world() -> Any:
    """The world communicator, once it is known to hold all the processes that were started."""
    comm = _mpi().COMM_WORLD
    if launched()[0] > 1 and comm.size == 1:
        raise _mismatch()
    return comm


def running_world() -> Any:
    """The world communicator if MPI is running on several ranks, and None otherwise. Starts nothing."""
    mpi = sys.modules.get("mpi4py.MPI")
    return mpi.COMM_WORLD if mpi and mpi.Is_initialized() and mpi.COMM_WORLD.size > 1 else None


def start_petsc(comm: Any, options: Sequence[str] = ()) -> Any:
    with _installed("petsc4py"):
        if "petsc4py.PETSc" not in sys.modules:
            import petsc4py

            # Starting PETSc is collective, and ranks outside a split communicator may never come here.
            alone = None if comm.size == _mpi().COMM_WORLD.size else _mpi().COMM_SELF
            petsc4py.init(["parev", "-no_signal_handler", *options], comm=alone)
        from petsc4py import PETSc
    return PETSc


def mpi_version() -> str:
    name, version = _mpi().get_vendor()
    return f"{name} {'.'.join(map(str, version))}"


def petsc_version() -> str:
    petsc = start_petsc(_mpi().COMM_SELF)
    hypre = "with" if petsc.Sys.hasExternalPackage("hypre") else "without"
    return f"{'.'.join(map(str, petsc.Sys.getVersion()))} ({petsc.IntType().nbytes * 8}-bit indices, {hypre} hypre)"
