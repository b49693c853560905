"""parev's own multigrid cycle within whole runs: on several ranks, beside PETSc's, and where it has to give way."""

import numpy as np
import pytest
from support import block, command, reservoir, well, written

import parev
from parev.compiled import library

pytestmark = pytest.mark.skipif(not library.kernels(), reason=library.description())
OWN = "cg with parev's multigrid"


def rough_reservoir():
    tables = reservoir(
        block=[block([0, 0, 1000], [400, 400, 1020], [24, 24, 12])],
        well=[well("P", "producer", [45, 65], bhp=150), well("I", "injector", [345, 305], rate=50)],
        time={"end": 40, "step": 2},
        solver={"tolerance": 1e-8},
    )
    tables["rock"]["permeability"] = "100 * exp(4 * sin(x/23 + z) * cos(y/31 - 2*z))"
    return tables


def test_the_answer_is_the_same_without_the_kernels_and_on_three_ranks(solve, tmp_path, monkeypatch):
    own = solve(rough_reservoir())
    command("run", written(rough_reservoir(), tmp_path / "case.toml"), "-o", tmp_path / "three", ranks=3)
    three = parev.Results(tmp_path / "three")
    monkeypatch.setenv(library.SETTING, "off")
    plain = solve(rough_reservoir(), folder=tmp_path / "plain")

    assert own.summary["linear_solver"] == three.summary["linear_solver"] == OWN != plain.summary["linear_solver"]
    assert own.summary["versions"]["kernels"] == "compiled" and "off" in plain.summary["versions"]["kernels"]
    for results in (own, three):
        np.testing.assert_allclose(results.pressure(), plain.pressure(), atol=1e-4)
        assert results.summary["mass_balance_error"] < 1e-8
    assert three.summary["linear_iterations"] <= 4 / 3 * own.summary["linear_iterations"]
    assert own.summary["linear_iterations"] <= 4 / 3 * plain.summary["linear_iterations"]


def test_a_users_option_for_the_preconditioner_wins(tmp_path):
    tables = rough_reservoir() | {"time": {"end": 2, "step": 2}}
    case = written(tables, tmp_path / "case.toml")
    command("run", case, "-o", tmp_path / "out", "--", "-pc_hypre_boomeramg_strong_threshold", "0.5")
    assert parev.Results(tmp_path / "out").summary["linear_solver"] in ("cg with hypre", "cg with gamg")


def test_petscs_multigrid_takes_over_where_single_precision_fails(solve):
    """Slabs that conduct 10¹¹ times better than those between them leave only the latter's resistance."""
    tables = {
        "units": "metric",
        "model": {"kind": "linear"},
        "block": [block([0, 0, 0], [32, 16, 16], [32, 16, 16])],
        "rock": {"conductivity": "where(sin(pi * (x + 2) / 4) > 0, 1e-5, 1e6)"},
        "boundary": [{"side": "x-", "head": 1, "name": "in"}, {"side": "x+", "head": 0}],
        "time": {"steady": True},
    }
    results = solve(tables)
    assert results.summary["linear_solver"] != OWN
    assert results.budget["boundary:in"][-1] == pytest.approx(1e-5 * 16 * 16 / 16, rel=1e-3)
