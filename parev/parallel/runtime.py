"""Starts MPI and PETSc."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from parev.errors import CaseError
from parev.parallel.launcher import launched


@contextmanager
def _installed(package: str) -> Iterator[None]:
    try:
        yield
    except (ImportError, RuntimeError) as error:
        reason = str(error).partition("\n")[0]
        cure = "install it (docs/install.md); checking cases and reading results work without it"
        raise CaseError(f"running a case needs {package}, which does not load ({reason}); {cure}") from None


def _mpi() -> Any:
    with _installed("mpi4py"):
        from mpi4py import MPI
    return MPI


def world() -> Any:
    """The world communicator, once it is known to hold all the processes that were started."""
    comm, (size, _, launcher) = _mpi().COMM_WORLD, launched()
    if size > 1 and comm.size == 1:
        raise CaseError(
            f"{launcher} started {size} processes, but each runs alone: the launcher does not match the MPI library"
            f" in use ({mpi_version()}); start parev with that library's own mpirun, or give srun the right --mpi="
        )
    return comm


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
