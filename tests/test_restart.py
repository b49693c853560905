import json
import resource
import shutil
import signal
import sys
import time

import h5py
import numpy as np
import pytest
from support import PAREV, ROOT, assert_same_run, busy_reservoir, command, finish, start, warm_python, well, written

import parev

ENDLESS = ["--set", "time.end=1e5"]


@pytest.fixture
def case(tmp_path):
    return written(busy_reservoir() | {"checkpoint": {"steps": 2}}, tmp_path / "case.toml")


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def wait_for_steps(folder):
    deadline = time.monotonic() + 100
    while not list(folder.glob("checkpoints/*.h5")):
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.mark.parametrize(
    "timing",
    [{}, {"scheme": "tr-bdf2", "max_error": 0.02, "step": 1e-3}, {"scheme": "crank-nicolson", "max_error": 0.05}],
)
def test_stopped_on_two_ranks_and_restarted_on_three(solve, tmp_path, timing):
    tables = busy_reservoir()
    tables["time"] |= timing
    case, folder = written(tables, tmp_path / "case.toml"), tmp_path / "broken"
    command("run", case, "-o", folder, "--until", "17 h", ranks=2)
    assert (
        parev.Results(folder).summary["status"] == "stopped" and 17 / 24 <= parev.Results(folder).summary["time"] < 1.1
    )
    command("run", case, "-o", folder, "--restart", ranks=3)
    assert_same_run(solve(case), parev.Results(folder))


def test_results_are_replaced_only_when_asked(solve, case, tmp_path):
    folder = tmp_path / "out"
    solve(case, folder=folder)
    (folder / "notes.txt").write_text("mine")
    before = contents(folder)
    with pytest.raises(parev.CaseError, match="--overwrite"):
        solve(case, folder=folder)
    with pytest.raises(parev.CaseError):
        solve(case, {"well.P.skin": -9}, folder=folder, overwrite=True)
    solve(case, folder=folder, restart=True)
    assert contents(folder) == before
    assert solve(case, {"time.end": 0.5}, folder=folder, overwrite=True).times.tolist() == [0, 0.5]
    assert (folder / "notes.txt").read_text() == "mine"


def test_a_finished_run_can_be_extended_with_a_new_schedule_and_a_new_well(solve, case, tmp_path):
    later = {
        "time.end": 3,
        "well.I.schedule": [{"time": 2, "rate": 5}],
        "well.2": well("N", "producer", [150, 150], schedule=[{"time": 2.5, "bhp": 180}]),
    }
    solve(case, folder=tmp_path / "out")
    extended, unbroken = solve(case, later, folder=tmp_path / "out", restart=True), solve(case, later)
    np.testing.assert_allclose(extended.pressure(), unbroken.pressure(), atol=1e-5)
    assert extended.wells["N"]["cumulative"][-1] == pytest.approx(unbroken.wells["N"]["cumulative"][-1], rel=1e-6)
    np.testing.assert_allclose(
        solve(tmp_path / "out" / "resolved-case.toml").pressure(), unbroken.pressure(), atol=1e-12
    )


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"block.west.cells": [4, 7, 2]}, "the grid"),
        ({"rock.permeability.z": 1}, "permeability_z"),
        ({"fluid.viscosity": 3}, "the fluid"),
        ({"well.I": None}, "'I'"),
    ],
)
def test_a_restart_names_what_changed(solve, case, tmp_path, change, named):
    solve(case, folder=tmp_path / "out", until=1)
    before = contents(tmp_path / "out")
    with pytest.raises(parev.CaseError, match=named):
        solve(case, change, folder=tmp_path / "out", restart=True)
    assert contents(tmp_path / "out") == before


@pytest.mark.parametrize("where", [None, 0.001, 0.05, 0.3, 0.7, 0.999])
def test_a_damaged_checkpoint_falls_back_on_the_one_before(solve, case, tmp_path, capsys, where):
    def damage(path):
        data = bytearray(path.read_bytes())
        data[int((where or 0) * len(data))] ^= 0x10 * bool(where)
        path.write_bytes(data if where else data[: len(data) // 2])

    folder = tmp_path / "out"
    solve(case, folder=folder, until=1.2)
    damage(max(folder.glob("checkpoints/*.h5")))
    assert_same_run(solve(case), solve(case, folder=folder, restart=True))
    assert "is damaged" in capsys.readouterr().err
    for path in folder.glob("checkpoints/*.h5"):
        damage(path)
    before = contents(folder)
    with pytest.raises(parev.CaseError, match="every checkpoint is damaged"):
        solve(case, folder=folder, restart=True)
    assert contents(folder) == before


def test_kills_at_random_moments_lose_nothing(tmp_path):
    assert "agree" in finish(
        start(
            [
                sys.executable,
                ROOT / "run_scripts" / "kill-test.py",
                *["--kills", "2", "--only", "flow", "--ranks", "1", "2"],
                "--folder",
                tmp_path,
            ]
        )
    )


@pytest.mark.parametrize(("number", "ranks"), [(signal.SIGUSR1, 2), (signal.SIGTERM, 0), (signal.SIGINT, 0)])
def test_a_signal_stops_the_run_with_a_checkpoint_and_a_folder_in_use_is_refused(case, tmp_path, number, ranks):
    folder = tmp_path / "out"
    process = start([*PAREV, "run", case, "-o", folder, *ENDLESS], ranks)
    try:
        wait_for_steps(folder)
        live = parev.Results(folder)
        assert (
            live.summary["status"] == "running"
            and np.isfinite(live.pressure()).all()
            and len(live.wells["P"]["time"]) > 1
        )
        assert not ranks or "in use" in command("run", case, "-o", folder, "--overwrite", status=2)
    finally:
        process.send_signal(number)
    assert number.name in finish(process, status=75)
    stopped = parev.Results(folder)
    assert stopped.summary["checkpoint"] == f"step-{len(stopped.budget['time']) - 1:08d}.h5"


def test_walltime_stops_and_the_same_command_goes_on(case, tmp_path):
    words = ["run", case, "-o", tmp_path / "out", "--restart"]
    assert "starts from the beginning" in command(*words, "--walltime", "0:00:01", *ENDLESS, status=75)
    end = parev.Results(tmp_path / "out").summary["time"] + 2  # how far one second goes depends on the machine
    assert "Restarting" in command(*words, "--walltime", "50 min", "--set", f"time.end={end}")
    assert "ambiguous" in command(*words, "--walltime", "3:50", status=2)


def test_a_full_disk_is_exit_4_and_earlier_results_stay_whole(solve, case, tmp_path):
    folder = tmp_path / "out"
    solve(case, folder=folder, until=0.5)
    script = "import resource, sys; from mpi4py import MPI; from parev.cli import main"
    script += f"; resource.setrlimit({resource.RLIMIT_FSIZE}, (9000, 9000)); main()"
    printed = finish(start([*warm_python(), "-c", script, "run", case, "-o", folder, "--restart"], ranks=2), status=4)
    assert printed.count("cannot be written") == 1 and parev.Results(folder).times.tolist() == [0, 0.5]
    assert_same_run(solve(case), solve(case, folder=folder, restart=True))
    command("run", case, "-o", case / "below-a-file", status=4)


def test_a_folder_of_format_1_opens_and_restarts(solve, tmp_path):
    folder = shutil.copytree(ROOT / "tests" / "formats" / "1", tmp_path / "old")
    case, old = shutil.copy(folder / "resolved-case.toml", tmp_path / "case.toml"), parev.Results(folder)
    fresh = solve(case, until=old.summary["time"])
    assert_same_run(fresh, old)
    np.testing.assert_allclose(old.flux(), fresh.flux(), atol=1e-5 * np.abs(fresh.flux()).max())
    assert_same_run(solve(case), solve(case, folder=folder, restart=True))


def test_a_newer_format_is_refused_by_name(solve, case, tmp_path):
    folder = tmp_path / "out"
    solve(case, folder=folder, until=1)
    newest = max(folder.glob("checkpoints/*.h5"))
    with h5py.File(newest, "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(parev.CaseError, match=f"{newest.name}: has format version 99"):
        solve(case, folder=folder, restart=True)
    (folder / "summary.json").write_text(json.dumps({"format_version": 99}))
    with pytest.raises(parev.CaseError, match="summary.json: has format version 99"):
        parev.Results(folder)


def test_a_restart_does_not_replace_files_that_no_run_wrote(solve, case, tmp_path):
    (tmp_path / "wells.csv").write_text("my schedule")
    with pytest.raises(parev.CaseError, match="but no run"):
        solve(case, folder=tmp_path, restart=True)
    assert (tmp_path / "wells.csv").read_text() == "my schedule"
