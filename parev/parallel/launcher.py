"""What the launcher says about this process, before MPI is asked."""

import os
import sys
from contextlib import suppress
from pathlib import Path

OPEN_MPI = "Open MPI's mpirun"
# The variables that give the size and rank under Open MPI's launcher, MPICH's and Slurm's.
_LAUNCHERS = (
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK", OPEN_MPI),
    ("PMI_SIZE", "PMI_RANK", "MPICH's mpirun or one like it"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID", "srun"),
)


def launched() -> tuple[int, int, str]:
    """The number of processes, this one's rank, and who started them."""
    for size, rank, name in _LAUNCHERS:
        if os.environ.get(size, "").isdecimal() and os.environ.get(rank, "").isdecimal():
            return int(os.environ[size]), int(os.environ[rank]), name
    return 1, 0, ""


def prints_to_terminal() -> bool:
    """A rank's own output does not tell: Open MPI always gives it a terminal, and MPICH never does."""
    if not launched()[2]:
        return sys.stdout.isatty()
    with suppress(OSError, ValueError):
        process = Path("/proc/self")
        for _ in range(4):
            process = Path("/proc", (process / "stat").read_text().rpartition(")")[2].split()[1])
            if (process / "comm").read_text().startswith(("mpirun", "mpiexec", "prterun", "orterun")):
                return str((process / "fd" / "1").readlink()).startswith(("/dev/pts/", "/dev/tty"))
    return False


def use_one_thread() -> None:
    """Threads of BLAS and OpenMP fight the ranks for cores. Must come before numpy is imported."""
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
