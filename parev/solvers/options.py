"""The default PETSc options of the solvers. Any option that the user sets wins."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from petsc4py import PETSc

Options = Mapping[str, object]

_BOOMERAMG = {
    "coarsen_type": "PMIS",
    "interp_type": "ext+i",
    "P_max": 4,
    "truncfactor": 0.3,
    "strong_threshold": 0.25,
    "no_CF": True,
    "keeptranspose": True,
    "relax_type_down": "l1-Gauss-Seidel",
    "relax_type_up": "backward-l1-Gauss-Seidel",
}
_GAMG: dict[str, object] = {
    # Smoothed aggregates fill in badly on layered rock; plain ones, made only along strong couplings, do not.
    "pc_gamg_agg_nsmooths": 0,
    "pc_gamg_aggressive_coarsening": 0,
    "pc_gamg_threshold": 0.05,
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": 1,
    "mg_levels_pc_type": "sor",
}
# PETSc takes a pivot below 2e-14 for zero, and in SI units ordinary ones are smaller.
_PIVOTS = {f"{prefix}pc_factor_zeropivot": 1e-300 for prefix in ("", "sub_", "redundant_", "mg_coarse_sub_")}
# Up to these many unknowns, in 1-D, 2-D and 3-D, a direct factorization beats multigrid.
_DIRECT_UP_TO = {1: 1_000_000, 2: 50_000, 3: 3_000}
_OFTEN_FACTORIZED = 3  # times fewer for a matrix that is not symmetric, which changes in every iteration
_WITH_TRUE_RESIDUAL = ("cg", "fcg", "gmres", "fgmres", "lgmres", "bcgs")


def krylov_options(symmetric: bool, prefix: str = "") -> dict[str, object]:
    """Return the options of the Krylov method: conjugate gradients if the matrix is symmetric, and GMRES if not."""
    options: dict[str, object] = {"ksp_type": "cg" if symmetric else "gmres"}
    if PETSc.Options().getString(f"{prefix}ksp_type", "cg") in _WITH_TRUE_RESIDUAL:
        options["ksp_norm_type"] = "unpreconditioned"
    return options


def preconditioner_options(unknowns: int, dimension: int, ranks: int, symmetric: bool) -> dict[str, object]:
    """Return the options that choose the preconditioner, and those of the ones that a user may choose instead."""
    options = {**_PIVOTS, **_GAMG, **{f"pc_hypre_boomeramg_{key}": value for key, value in _BOOMERAMG.items()}}
    if unknowns > _DIRECT_UP_TO[dimension] / (1 if symmetric else _OFTEN_FACTORIZED):
        return options | {"pc_type": "hypre" if PETSc.Sys.hasExternalPackage("hypre") else "gamg"}
    return options | _factorization(ranks, symmetric)


def coarse_options(ranks: int) -> dict[str, object]:
    """Return the options of the direct solver for the coarse unknowns around a multigrid cycle."""
    if PETSc.Sys.hasExternalPackage("mumps"):
        return {"pc_type": "cholesky", "pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_14": 100}
    return _PIVOTS | _factorization(ranks, symmetric=True)


def most_coarse_unknowns() -> int:
    """Return the size up to which that direct solver stays affordable."""
    return 400_000 if PETSc.Sys.hasExternalPackage("mumps") else 50_000


def _factorization(ranks: int, symmetric: bool) -> dict[str, object]:
    factor: dict[str, object] = {"pc_type": "cholesky" if symmetric else "lu", "pc_factor_mat_ordering_type": "nd"}
    if ranks == 1:
        return factor
    return {"pc_type": "redundant", **{f"redundant_{key}": value for key, value in factor.items()}}


def user_tunes_preconditioner() -> bool:
    """Return whether the user has set any option of PETSc's preconditioners. Call it outside `defaults`."""
    return any(name.startswith(("pc_", "mg_")) for name in PETSc.Options().getAll())


def user_sets(*names: str) -> bool:
    """Return whether the user has set any of these options. Call it outside `defaults`."""
    return any(map(PETSc.Options().hasName, names))


@contextmanager
def defaults(options: Options, prefix: str = "") -> Iterator[None]:
    """Put options into PETSc's database for the length of a block, where the user has not set them.

    There is one database for the whole process, so options left in it would reach every other solver.
    """
    database = PETSc.Options()
    added = {prefix + key: value for key, value in options.items() if not database.hasName(prefix + key)}
    for key, value in added.items():
        database.setValue(key, value)
    try:
        yield
    finally:
        for key in added:
            database.delValue(key)
