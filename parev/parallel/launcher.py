"""What can be learned about the MPI launcher without starting MPI."""

import os
import sys
from contextlib import suppress
from pathlib import Path

OPEN_MPI = "Open MPI's mpirun"
ALONE = "PAREV_ALONE"
_OF_LAUNCHERS = ("PMI_", "PMIX_", "OMPI_COMM_", "OMPI_MCA_ess", "OMPI_MCA_orte", "OMPI_MCA_pmix", "PRTE_", "SLURM_")
# The variables that give the size and rank under Open MPI's launcher, MPICH's and Slurm's.
_LAUNCHERS = (
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK", OPEN_MPI),
    ("PMI_SIZE", "PMI_RANK", "MPICH's mpirun or one like it"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID", "srun"),
)


def is_alone() -> bool:
    """Return whether the user has said that this process is a run of its own, whatever has started it."""
    return os.environ.get(ALONE, "0").lower() not in ("", "0", "no", "false")


def hide_launcher() -> None:
    """Remove what would make MPI join this process to the launcher's others. Call it before MPI starts."""
    for name in [name for name in os.environ if name.startswith(_OF_LAUNCHERS)]:
        del os.environ[name]


def is_first() -> bool:
    """Return whether this process does the work of a command that needs only one. Slurm's other tasks say why not."""
    _, rank, name = launched()
    if rank and name == "srun":
        print(f"parev: task {rank} leaves this command to task 0; if each has its own, set {ALONE}=1", file=sys.stderr)
    return not rank


def launched() -> tuple[int, int, str]:
    """Return the number of processes, this one's rank and the launcher's name, from environment variables.

    Without a launcher, return (1, 0, "").
    """
    for size, rank, name in () if is_alone() else _LAUNCHERS:
        if os.environ.get(size, "").isdecimal() and os.environ.get(rank, "").isdecimal():
            return int(os.environ[size]), int(os.environ[rank]), name
    return 1, 0, ""


def prints_to_terminal() -> bool:
    """Return whether standard output ends up on a terminal.

    Under a launcher, look at the launcher's own output. A rank's output says nothing about it, because Open MPI always
    gives a rank a terminal and MPICH never does.
    """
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
    """Limit BLAS and OpenMP to one thread unless the user has set a number. Call this before importing numpy.

    More threads would compete with the other ranks for cores.
    """
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
