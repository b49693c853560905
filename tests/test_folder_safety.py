"""A results folder never loses its case's input, mixes two runs, or hides what a restart changed."""

import shutil
import signal
import sys
import xml.etree.ElementTree as ElementTree

import h5py
import numpy as np
import pytest
from support import ROOT, block, finish, linear, start, well, written

import parev
from parev.output import files, snapshot
from parev.report.page import write_report
from parev.simulation import stopping


def tank(**tables):
    """A closed aquifer, from which a well takes 10 m³ a day for 50 days and then 20."""
    schedule = [{"time": 0, "rate": 10}, {"time": 50, "rate": 20}]
    usual = {
        "units": "metric",
        "rock": {"conductivity": 5, "specific_storage": 0.01},
        "initial": {"head": 0},
        "well": [well("P", "producer", [55, 55], schedule=schedule)],
        "time": {"end": 100, "step": 10},
    }
    return linear([block([0, 0], [100, 100], [10, 10])], **usual | tables)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file() and path.name != ".lock"}


@pytest.mark.parametrize("options", [{}, {"overwrite": True}, {"restart": True}])
@pytest.mark.parametrize("name", ["wells.csv", "geometry.h5", "fields/000000.h5"])
def test_input_with_the_name_of_a_result_is_refused_and_kept(solve, tmp_path, name, options):
    (tmp_path / "fields").mkdir()
    (tmp_path / "link").symlink_to(tmp_path)
    if name == "wells.csv":
        (tmp_path / name).write_text("time,rate\n0,10\n")
        change = {"well.P.schedule": {"file": name}}
    else:
        with h5py.File(tmp_path / name, "w") as file:
            file["k"] = np.ones((10, 10))
        change = {"rock.conductivity": {"file": name}}
    case = written(tank(), tmp_path / "case.toml")
    before = contents(tmp_path)
    with pytest.raises(parev.CaseError, match=f"{name}: .*move or rename it"):
        solve(case, change, folder=tmp_path / "link", **options)
    assert contents(tmp_path) == before


def test_a_resolved_case_runs_in_its_own_folder_and_stays(solve, tmp_path, capsys):
    out = tmp_path / "out"
    heads = solve(tank(), {"rock.conductivity": np.arange(1.0, 101).reshape(10, 10)}, folder=out).pressure()
    case = out / "resolved-case.toml"
    inputs = {path: path.read_bytes() for path in (case, out / "resolved-arrays.npz")}
    np.testing.assert_allclose(solve(case, folder=out, overwrite=True).pressure(), heads, rtol=1e-12)
    assert not capsys.readouterr().err
    solve(case, {"time.end": 110}, folder=out, restart=True)
    assert "resolved-case-changed.toml" in capsys.readouterr().err
    assert solve(out / "resolved-case-changed.toml").wells["P"]["cumulative"][-1] == pytest.approx(-1700)
    with pytest.raises(parev.CaseError, match="resolved-arrays.npz: the case reads"):
        solve(case, {"rock.specific_storage": np.ones((10, 10))}, folder=out, overwrite=True)
    assert inputs.items() <= contents(out).items()


def test_results_never_show_a_later_run(solve, tmp_path, monkeypatch):
    def run(rate):
        return solve(tank(well=[well("P", "producer", [55, 55], rate=rate)]), folder=tmp_path, overwrite=True)

    runs = [run(rate) for rate in (1, 2, 4)]
    assert [results.wells["P"]["cumulative"][-1] for results in runs] == pytest.approx([-100, -200, -400])
    monkeypatch.setattr(snapshot, "_SMALL_TABLE_BYTES", 0)
    with_long_tables = run(5)
    run(6)
    for read in (runs[0].pressure, lambda: runs[1].rock, lambda: with_long_tables.wells):
        with pytest.raises(parev.CaseError, match="written again"):
            read()


@pytest.mark.parametrize("small", [0, 1 << 20])
def test_results_stay_as_they_were_when_the_run_goes_on(solve, tmp_path, monkeypatch, small):
    monkeypatch.setattr(snapshot, "_SMALL_TABLE_BYTES", small)
    first = solve(tank(output={"every": 10}), folder=tmp_path, until=30)
    (tmp_path / "report.html").write_text("day 30")
    solve(tank(output={"every": 10}), folder=tmp_path, restart=True)
    assert first.times[-1] == first.budget["time"][-1] == 30
    assert first.pressure().mean() == pytest.approx(-300 / (0.01 * 100 * 100))
    assert not (tmp_path / "report.html").exists()


@pytest.mark.parametrize(
    ("schedule", "first"),
    [
        ([(0, 30), (50, 20)], "0"),
        ([(0, 10), (40, 20)], "40"),
        ([(0, 10), (20, 0), (30, 10), (50, 20)], "20"),
        ([(0, 10), (20, 10), (50, 20)], None),
        ([(0, 10), (50, 20), (60, 5)], None),
    ],
)
def test_a_restart_warns_of_an_edited_past(solve, tmp_path, capsys, schedule, first):
    solve(tank(), folder=tmp_path, until=60)
    edit = {"well.P.schedule": [{"time": time, "rate": rate} for time, rate in schedule]}
    for until in (70, None, None):
        results = solve(tank(), edit, folder=tmp_path, restart=True, until=until)
        printed = capsys.readouterr().err
        if first:
            assert "well.P" in printed and f"first at {first} day" in printed and "--overwrite" in printed
        else:
            assert not printed
    assert ("--overwrite" in (tmp_path / "resolved-case.toml").read_text()) == bool(first)
    assert results.wells["P"]["cumulative"][-1] == pytest.approx(-700 - 40 * schedule[-1][1])


@pytest.mark.parametrize(("begins", "warns"), [(0, True), (60, False)])
def test_a_new_well_has_no_past(solve, tmp_path, capsys, begins, warns):
    solve(tank(), folder=tmp_path, until=60)
    tables = tank()
    tables["well"].insert(0, well("N", "injector", [15, 15], schedule=[{"time": begins, "rate": 1}]))
    for until in (70, None):
        solve(tables, folder=tmp_path, restart=True, until=until)
        printed = capsys.readouterr().err
        assert ("well.N" in printed) == warns and "well.P" not in printed


@pytest.mark.parametrize(
    "save",
    [
        lambda data: data.replace(b"\n", b"\r\n"),
        lambda data: data.replace(b"\n", b"\r"),
        lambda data: b"\xef\xbb\xbf" + data,
        lambda data: data.decode().encode("utf-16"),
        lambda data: data.rstrip(),
    ],
    ids=["windows", "mac", "byte-order-mark", "utf-16", "no-last-newline"],
)
def test_a_restart_mends_a_table_that_was_saved_again(solve, tmp_path, save):
    solve(tank(), folder=tmp_path, until=30)
    (tmp_path / "wells.csv").write_bytes(save((tmp_path / "wells.csv").read_bytes()))
    table = solve(tank(), folder=tmp_path, restart=True).wells["P"]
    assert table["time"].tolist() == list(range(0, 101, 10)) and table["cumulative"][-1] == pytest.approx(-1500)


@pytest.mark.parametrize(("old", "new"), [(b",", b";"), (b"-10.0", b"-90.0"), (b",P,", b',"P",'), (b".0,", b",")])
def test_a_restart_refuses_a_table_that_was_changed(solve, tmp_path, old, new):
    solve(tank(), folder=tmp_path, until=30)
    (tmp_path / "wells.csv").write_bytes((tmp_path / "wells.csv").read_bytes().replace(old, new))
    before = contents(tmp_path)
    with pytest.raises(parev.CaseError, match="wells.csv: .*changed since the run wrote it"):
        solve(tank(), folder=tmp_path, restart=True)
    assert contents(tmp_path) == before


def test_a_table_of_the_first_release_is_mended_too_and_a_joined_row_is_not_dropped(solve, tmp_path):
    folder = shutil.copytree(ROOT / "tests" / "formats" / "1", tmp_path / "old")
    rows = (folder / "wells.csv").read_bytes()
    (folder / "wells.csv").write_bytes(rows.replace(b"\n", b"\r\n"))
    solve(folder / "resolved-case.toml", folder=folder, restart=True, until=1)
    assert (folder / "wells.csv").read_bytes().startswith(rows)
    (folder / "wells.csv").write_bytes(rows.replace(b"\n0.5,P", b"0.5,P"))
    with pytest.raises(parev.CaseError, match="row 5 has 11 cells"):
        parev.Results(folder).wells["P"]


@pytest.mark.parametrize("before", [(20, 50), (26, 54)], ids=["more-faces", "as-many-faces"])
def test_fluxes_lie_on_their_own_faces_after_a_window_moves(solve, tmp_path, before):
    def run(low, high, **options):
        feed = {"side": "x-", "lower": [0, low], "upper": [0, high], "inflow": 0.1}
        return solve(tank(boundary=[feed], output={"every": 10, "flux": True}), folder=tmp_path, **options)

    run(*before, until=10)
    assert run(*before, restart=True, until=20).flux(0).any()
    run(23, 57, restart=True, until=30)
    results = run(23, 57, restart=True)
    x, y = results.faces.centers.T
    expected = 0.1 * results.faces.areas * ((y > 23) & (y < 57))
    for index in (3, -1):
        np.testing.assert_allclose(results.flux(index)[x == 0], expected[x == 0], atol=1e-9)
    with pytest.raises(parev.CaseError, match="window"):
        results.flux(2)
    assert (tmp_path / "faces-from-000000.h5").exists()
    assert run(23, 57, overwrite=True).flux(0).any() and not (tmp_path / "faces-from-000000.h5").exists()


def test_results_open_beside_h5py(solve, tmp_path):
    results = solve(tank(), folder=tmp_path)
    with h5py.File(tmp_path / "fields" / "000001.h5") as file:
        assert np.array_equal(results.pressure(), file["pressure"])


@pytest.mark.parametrize("wells", [{}, {"well": []}])
def test_without_stored_times_paraview_gets_the_mesh(solve, tmp_path, wells):
    solve(tank(output={"fields": False}, **wells), folder=tmp_path)
    root = ElementTree.parse(tmp_path / "results.xdmf")
    assert root.find(".//Grid[@CollectionType='Temporal']") is None
    assert root.find(".//Grid[@Name='cells']/Topology").get("NumberOfElements") == "100"
    assert root.find(".//Attribute[@Name='conductivity_x']") is not None


def test_no_temporary_name_comes_twice_and_no_checkpoint_either(solve, tmp_path, monkeypatch):
    published = []

    def publish(partial, path):
        published.append((partial.name, path.name))
        files.publish(partial, path)

    monkeypatch.setattr("parev.output.hdf5.publish", publish)
    # The stop comes within the step that follows the first checkpoint.
    monkeypatch.setattr(stopping.Stop, "is_due", lambda *_, **__: any(tmp_path.glob("checkpoints/*.h5")))
    for _ in range(2):
        assert solve(tank(checkpoint={"steps": 2}), folder=tmp_path, restart=True).summary["steps"] == 2
    partials, names = zip(*published)
    assert names.count("step-00000002.h5") == 1 and names.count("layout.h5") == 2
    assert len(set(partials)) == len(partials)


def test_a_stop_during_set_up_leaves_a_folder_that_restarts(solve, tmp_path, monkeypatch):
    monkeypatch.setattr(stopping, "_SHORT_SET_UP_SECONDS", 0)
    solve(tank(well=[]), folder=tmp_path)
    stopped = solve(tank(), folder=tmp_path, overwrite=True, walltime=1e-3)
    assert stopped.summary["status"] == "stopped" and not (tmp_path / "geometry.h5").exists()
    assert write_report(tmp_path).exists()
    solve(tank(), folder=tmp_path, restart=True, until=30)
    assert solve(tank(), folder=tmp_path, restart=True, walltime=1e-3).summary["time"] == 30
    finished = solve(tank(), folder=tmp_path, restart=True)
    assert finished.wells["P"]["cumulative"][-1] == pytest.approx(-1500)
    assert finished.summary.keys() == stopped.summary.keys()
    assert solve(tank(), folder=tmp_path, restart=True, walltime=1e-3).summary["status"] == "finished"


@pytest.mark.parametrize("method", [{}, {"ksp_type": "gmres"}, {"ksp_type": "bcgs"}])
def test_a_signal_ends_a_long_linear_solve(solve, tmp_path, monkeypatch, method):
    solve(tank())  # starts PETSc
    from parev.solvers.krylov import Krylov
    from parev.solvers.options import defaults

    look = Krylov._abandon_if_asked

    def signal_in_fifth_iteration(self, ksp, iteration, norm):
        if iteration == 5 and not self._prefix:
            signal.raise_signal(signal.SIGUSR1)
        look(self, ksp, iteration, norm)

    monkeypatch.setattr(Krylov, "_abandon_if_asked", signal_in_fifth_iteration)
    with defaults({"pc_type": "jacobi", **method}):
        summary = solve(tank(), {"block.0.cells": [60, 60]}).summary
    assert (summary["reason"], summary["steps"]) == ("on the signal SIGUSR1", 0)
    assert 5 <= summary["linear_iterations"] <= 9  # the solver looks in the eighth, and GMRES finishes one more


FAILING = """
from mpi4py import MPI
from parev.cli import main
from parev.parallel import lone_errors
from parev.flow.model import Model
lone_errors._WAIT_SECONDS = 0.5
flows = Model.flows
def short_of_memory(self, unknowns, when):
    if MPI.COMM_WORLD.rank == {rank} and when.time > 0:
        raise MemoryError
    return flows(self, unknowns, when)
Model.flows = short_of_memory
main()
"""


@pytest.mark.parametrize(
    ("rank", "options", "said"),
    [
        (None, ["--", "-ksp_monitor", ":nodir/log.txt"], "nodir/log.txt"),
        (None, ["--", "-log_view", ":nodir/log.txt"], "failed at the end"),
        (1, [], "on rank 1: the case does not fit"),
    ],
)
def test_an_error_on_one_rank_ends_the_job(tmp_path, rank, options, said):
    words = [sys.executable, "-c", FAILING.format(rank=rank), "run", written(tank(), tmp_path / "case.toml"), *options]
    assert said in finish(start(words, ranks=2, cwd=tmp_path), status=2, timeout=60)


def test_a_schedule_among_earlier_results_is_kept(solve, tmp_path):
    solve(tank(), folder=tmp_path)
    (tmp_path / "wells.csv").write_text("time,rate\n0,10\n")
    with pytest.raises(parev.CaseError, match="wells.csv: the case reads this file"):
        solve(tank(), {"well.P.schedule": {"file": tmp_path / "wells.csv"}}, folder=tmp_path, overwrite=True)
    assert (tmp_path / "wells.csv").read_text() == "time,rate\n0,10\n"
