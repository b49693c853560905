"""Parallel transient flow in porous media, on blocks whose grids need not match."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from parev.errors import CaseError, OutputError, SolverError
from parev.version import VERSION as __version__

if TYPE_CHECKING:
    from parev.case.case import Case
    from parev.fitting.gradient import gradient
    from parev.readers import load_case
    from parev.results import Results
    from parev.simulation.run import run

__all__ = ["Case", "CaseError", "OutputError", "Results", "SolverError", "__version__", "gradient", "load_case", "run"]

# Imported on first use: start-up is paid on every rank, and reading results needs neither MPI nor PETSc.
_HOMES = {"Case": "case.case", "load_case": "readers", "Results": "results", "run": "simulation.run"}
_HOMES["gradient"] = "fitting.gradient"


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'parev' has no attribute {name!r}")
    return getattr(import_module(f"parev.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
