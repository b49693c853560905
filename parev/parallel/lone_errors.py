"""Errors that only some ranks have. The others wait in a collective call, so the job must be aborted."""

import sys
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager

from parev.errors import CaseError, ParevError
from parev.parallel.communicator import OUT_OF_MEMORY, Communicator
from parev.terminal import say

_WAIT_SECONDS = 5.0  # for the other ranks to fail too
_PRINT_SECONDS = 0.3  # for the launcher to pass the message on
_TAG = 32_000  # other messages have the tag 0
_PETSC_OUT_OF_MEMORY = 55


@contextmanager
def failing_together(comm: Communicator) -> Iterator[None]:
    """Let an error out of the `with` block only if every rank has one. Otherwise print it and abort the job.

    The block may be collective, and so may the clean-up after it. Errors of PETSc, and a lack of memory, become a
    `CaseError`. Nothing is communicated unless there is an error.
    """
    try:
        yield
    except Exception as raised:
        error = _explained(raised)
        if not _all_ranks_arrive(comm):
            _abort(comm, error)
        with comm.synchronize_errors():  # so that ranks with different errors clean up alike
            if error is raised:
                raise
            raise error from None


def _explained(error: Exception) -> Exception:
    """Return the error to show. PETSc wraps whatever fails in a callback, so look for the innermost cause."""
    while _is_from_petsc(error) and isinstance(error.__cause__, Exception):
        error = error.__cause__
    if isinstance(error, MemoryError) or getattr(error, "ierr", None) == _PETSC_OUT_OF_MEMORY:
        return CaseError(OUT_OF_MEMORY)
    if not _is_from_petsc(error):
        return error
    lines = [line.split("] ", 1)[-1] for line in str(error).splitlines() if "() at " not in line]
    return CaseError(f"PETSc refused to solve ({'; '.join(lines)[:400]}); check the options after -- and PETSC_OPTIONS")


def _is_from_petsc(error: Exception) -> bool:
    petsc = sys.modules.get("petsc4py.PETSc")
    return petsc is not None and isinstance(error, petsc.Error)


def _all_ranks_arrive(comm: Communicator) -> bool:
    """Return whether all ranks call this within a few seconds.

    It is a barrier of point-to-point messages, which cannot be mistaken for a collective call that others are in.
    """
    deadline = time.monotonic() + _WAIT_SECONDS
    distance = 1
    while distance < comm.size:
        sent = comm.mpi.Isend(b"", (comm.rank + distance) % comm.size, _TAG)
        received = comm.mpi.Irecv(bytearray(), (comm.rank - distance) % comm.size, _TAG)
        while not (received.Test() and sent.Test()):
            if time.monotonic() > deadline:
                return False
            time.sleep(0.001)
        distance *= 2
    return True


def _abort(comm: Communicator, error: Exception) -> None:
    is_for_users = isinstance(error, ParevError)
    text = str(error) if is_for_users else "".join(traceback.format_exception(error)).rstrip()
    say(f"error: on rank {comm.rank}: {text}", sys.stderr)
    time.sleep(_PRINT_SECONDS)
    comm.mpi.Abort(getattr(error, "exit_status", 1))
