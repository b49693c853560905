"""What the launcher says about this process, before MPI is asked."""

import os

# The variables that give the size and rank under Open MPI's launcher, MPICH's and Slurm's.
_LAUNCHERS = (
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK", "Open MPI's mpirun"),
    ("PMI_SIZE", "PMI_RANK", "an MPICH-style launcher"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID", "srun"),
)


def launched() -> tuple[int, int, str]:
    """The number of processes, this one's rank, and who started them."""
    for size, rank, name in _LAUNCHERS:
        if os.environ.get(size, "").isdecimal() and os.environ.get(rank, "").isdecimal():
            return int(os.environ[size]), int(os.environ[rank]), name
    return 1, 0, ""


def use_one_thread() -> None:
    """Threads of BLAS and OpenMP fight the ranks for cores. Must come before numpy is imported."""
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
