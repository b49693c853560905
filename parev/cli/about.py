"""`parev --version`: the versions of parev and its libraries."""

import h5py

from parev.compiled.library import description
from parev.errors import ParevError
from parev.parallel import runtime
from parev.parallel.launcher import launched
from parev.terminal import say
from parev.version import FORMAT_VERSION, VERSION


def show_versions() -> None:
    """Print the versions of parev, MPI, PETSc and HDF5 on rank 0. Every rank must call this, since it starts MPI."""
    lines = [f"parev {VERSION} (file format {FORMAT_VERSION})"]
    for name, read in (("MPI", runtime.mpi_version), ("PETSc", runtime.petsc_version)):
        try:
            lines.append(f"{name}: {read()}")
        except ParevError:
            lines.append(f"{name}: not installed")
    if launched()[1] == 0:
        say(
            "\n".join(
                [*lines, f"HDF5: {h5py.version.hdf5_version} (h5py {h5py.__version__})", f"Kernels: {description()}"]
            )
        )
