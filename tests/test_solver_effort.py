"""How much work a run takes on multigrid: a fault here leaves every answer right, and only makes it slow.

Builds and solves are counted by PETSc's own log. Their bounds follow from the rules in docs/method.md.
"""

import re
from dataclasses import dataclass

import numpy as np
import pytest
from support import block, command, reservoir, well, written

import parev

FIXED = {"end": 8, "step": 0.2}
ADAPTIVE = {"end": 8, "step": 1e-3, "max_error": 0.01}
CYCLES = 10  # BoomerAMG gains a digit in under two iterations, and the default tolerance asks for six digits


@dataclass
class Effort:
    results: parev.Results
    steps: int
    attempts: int  # with the steps that were cut
    newton: int
    linear: int
    builds: int  # of any preconditioner
    switches: int
    growth: float  # the longest step over the shortest


@pytest.fixture
def effort(tmp_path):
    """Runs a closed reservoir of 3,371 cells with one producer, which reaches a limit of 194 bar after a day or so."""

    def run(time, **limit):
        tables = reservoir(
            block=[
                block([0, 0, 1000], [100, 200, 1020], [10, 20, 8]),
                block([100, 0, 1000], [200, 200, 1020], [11, 23, 7]),
            ],
            well=[well("P", "producer", [45, 65], rate=20, **limit)],
            time=time,
        )
        log = command("run", written(tables, tmp_path / "case.toml"), "-o", tmp_path / "out", "--", "-log_view")
        results = parev.Results(tmp_path / "out")
        summary = results.summary
        is_compiled = summary["versions"]["kernels"] == "compiled"
        if not is_compiled and "without hypre" in summary["versions"]["petsc"]:
            pytest.skip("the bounds are not for GAMG, and there are neither compiled kernels nor hypre")
        assert summary["linear_solver"] == ("cg with parev's multigrid" if is_compiled else "cg with hypre")
        assert summary["mass_balance_error"] < 1e-6

        def logged(event):
            return sum(map(int, re.findall(rf"^{event} +(\d+) ", log, re.MULTILINE)))

        # The counts that parev reports leave out no work that matters, and the log was understood.
        assert summary["linear_iterations"] == pytest.approx(logged("PCApply"), rel=0.1)
        assert 0 < summary["newton_iterations"] <= logged("KSPSolve")
        assert logged("PCSetUp") > 0
        controls = results.wells["P"]["control"][1:]
        lengths = np.diff(results.steps["time"])
        return Effort(
            results,
            steps=summary["steps"],
            attempts=summary["steps"] + summary["cut_steps"],
            newton=summary["newton_iterations"],
            linear=summary["linear_iterations"],
            builds=logged("PCSetUp"),
            switches=int((controls[1:] != controls[:-1]).sum()),
            growth=lengths.max() / lengths.min(),
        )

    return run


# The two schemes that use the step's start first settle the well, with a diagonal preconditioner of its own.
@pytest.mark.parametrize(
    ("scheme", "stages", "builds"), [("backward-euler", 1, 1), ("crank-nicolson", 1, 2), ("tr-bdf2", 2, 2)]
)
def test_fixed_steps_share_one_preconditioner_and_start_from_a_good_guess(effort, scheme, stages, builds):
    work = effort(FIXED | {"scheme": scheme})
    assert work.steps == work.attempts == 40
    assert work.builds <= builds
    assert work.newton <= 1.25 * stages * work.steps
    assert work.linear <= CYCLES / 4 * stages * work.steps
    # Late on, the pressure falls at one rate everywhere, so each increment is nearly the one before.
    late = np.diff(work.results.steps["linear_iterations"])[20:]
    assert late.mean() <= CYCLES / 5 * stages


def test_a_well_that_reaches_its_limit_costs_one_more_preconditioner(effort):
    work = effort(FIXED, bhp=194)
    assert work.switches == 1 and work.steps == work.attempts == 40
    assert work.builds == 2
    assert work.newton <= 1.5 * work.steps
    assert work.linear <= CYCLES / 2 * work.steps


@pytest.mark.parametrize(
    ("time", "stages", "limit"),
    [({}, 1, {}), ({}, 1, {"bhp": 194}), ({"scheme": "tr-bdf2", "max_error": 1e-3}, 2, {})],
    ids=["backward-euler", "switching", "tr-bdf2"],
)
def test_adaptive_steps_keep_the_preconditioner_until_they_change_threefold(effort, time, stages, limit):
    work = effort(ADAPTIVE | time, **limit)
    assert work.switches == len(limit) and work.growth > 500
    assert work.steps <= 90 and work.attempts <= 1.1 * work.steps
    # One build settles the well and one starts the run. A switch in a step that is cut is undone and made again.
    assert work.builds <= 2 + np.log(work.growth) / np.log(3) + 3 * work.switches
    assert work.newton <= 1.5 * stages * work.attempts
    # Each attempt also solves for its error estimate, with no first guess.
    assert work.linear <= CYCLES * (1 + stages / 5) * work.attempts
