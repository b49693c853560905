"""Against OPM Flow, MODFLOW 6 and Theis's solution, on public data."""

import sys

import numpy as np
import pytest
from scipy.special import exp1
from support import ROOT, SHARED, command, needs_shared

import parev

sys.path.insert(0, str(ROOT / "benchmarks" / "peers"))
from compare import differences

pytestmark = needs_shared


def assert_the_peers_answer(folder, reference, start, cells, allowed):
    found = differences(
        folder / f"{reference.rpartition('-')[2]}.csv", SHARED / "cases" / "reference" / f"{reference}.csv", start
    )
    assert all(found[column][0] < limit for column, limit in allowed.items()), found
    summary = parev.Results(folder).summary
    assert summary["cells"] == cells and summary["mass_balance_error"] < 1e-6


@pytest.mark.parametrize(
    ("case", "ranks", "reference", "start", "cells", "allowed"),
    [
        ("egg", 1, "egg-wells", 400, 18553, {"rate": 0.001, "bhp": 0.001}),
        ("egg-refined", 2, "egg-fine-wells", 400, 45265, {"rate": 0.008, "bhp": 0.02}),
        ("spe9-schedule", 1, "spe9-schedule-wells", 3600, 9000, {"rate": 0.002, "bhp": 0.002}),
        ("spe9-schedule", 3, "spe9-schedule-wells", 3600, 9000, {"rate": 0.002, "bhp": 0.002}),
        ("spe10-coarse", 1, "spe10-wells", 6000, 160480, {"rate": 0.07, "bhp": 0.03}),
        ("aquifer", 1, "aquifer-probes", 0, 1122000, {"pressure": 0.001}),
    ],
)
def test_the_peers_answer(tmp_path, case, ranks, reference, start, cells, allowed):
    command("run", SHARED / "cases" / f"{case}.toml", "-o", tmp_path, ranks=ranks)
    assert_the_peers_answer(tmp_path, reference, start, cells, allowed)


def test_theis_drawdown_and_time_error(solve, tmp_path):
    case = SHARED / "cases" / "theis.toml"  # its max_error is 1e-3
    runs = [solve(case, folder=tmp_path / "out"), *(solve(case, {"time.max_error": error}) for error in (1e-4, 1e-6))]
    assert_the_peers_answer(tmp_path / "out", "theis-probes", 100, 4513, {"pressure": 0.007})
    assert runs[0].summary["steps"] <= 200
    times = runs[0].times[1:]
    drawdowns = [100 - run.wells["PW"]["bhp"][np.isin(run.wells["PW"]["time"], times)] for run in runs]
    with np.errstate(divide="ignore"):
        theis = [
            2000 / (4 * np.pi * 500) * exp1(0.15**2 * 2e-4 / (4 * 500 * np.maximum(times - start, 0)))
            for start in (0, 1)
        ]
    assert np.abs(drawdowns[0] - (theis[0] - theis[1])).max() < 0.006 * theis[0].max()
    errors = [
        max(np.abs(run.pressure(n) - runs[2].pressure(n)).max() for n in range(len(run.times))) for run in runs[:2]
    ]
    assert errors[1] < errors[0] / 3
