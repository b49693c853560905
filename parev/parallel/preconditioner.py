"""The default PETSc options of the linear solver. Any option that the user sets wins."""

from petsc4py import PETSc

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
# Up to these many unknowns, in 1-D, 2-D and 3-D, a Cholesky factor beats multigrid.
_DIRECT_UP_TO = {1: 1_000_000, 2: 50_000, 3: 3_000}


def default_options(unknowns: int, dimension: int, ranks: int) -> dict[str, object]:
    """They include those of the preconditioners that a user may choose instead."""
    options = {**_PIVOTS, **_GAMG, **{f"pc_hypre_boomeramg_{key}": value for key, value in _BOOMERAMG.items()}}
    if unknowns > _DIRECT_UP_TO[dimension]:
        return options | {"pc_type": "hypre" if PETSc.Sys.hasExternalPackage("hypre") else "gamg"}
    factor = {"pc_type": "cholesky", "pc_factor_mat_ordering_type": "nd"}
    if ranks == 1:
        return options | factor
    return options | {"pc_type": "redundant", **{f"redundant_{key}": value for key, value in factor.items()}}


class Defaults:
    """Puts options into PETSc's one database where the user has not, and takes them out again."""

    def __init__(self, options: dict[str, object]) -> None:
        self._database = PETSc.Options()
        self._added = [key for key in options if not self._database.hasName(key)]
        for key in self._added:
            self._database.setValue(key, options[key])

    def remove(self) -> None:
        for key in self._added:
            self._database.delValue(key)
