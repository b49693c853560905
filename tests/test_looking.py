"""What people look at: ParaView's view, the report, plots, and the commands' output."""

import csv
import os
import pty
import re
import sys

import numpy as np
import pandas
import pytest
from matplotlib.figure import Figure
from PIL import Image
from support import (
    ENVIRONMENT,
    EXAMPLES,
    PAREV,
    block,
    busy_reservoir,
    command,
    finish,
    linear,
    reservoir,
    start,
    well,
    written,
)

import parev
from parev.report.page import write_report

NAMES = ["<script>alert(1)</script>", "=1+1", "a/b", "Øst, 2", "'quoted' \"twice\"", "$x_ [1]$"]


def read_with_vtk(folder, time):
    xdmf = pytest.importorskip("vtkmodules.vtkIOXdmf2")
    from vtkmodules.vtkCommonExecutionModel import vtkStreamingDemandDrivenPipeline as Pipeline

    reader = xdmf.vtkXdmfReader()
    reader.SetFileName(str(folder / "results.xdmf"))
    reader.UpdateInformation()
    reader.UpdateTimeStep(time)
    data = reader.GetOutputDataObject(0)
    parts = [data.GetBlock(n) for n in range(data.GetNumberOfBlocks())] if data.IsA("vtkMultiBlockDataSet") else [data]
    return reader.GetOutputInformation(0).Get(Pipeline.TIME_STEPS()), parts


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_vtk_reads_the_time_series_after_a_restart(solve, tmp_path, dimension):
    pytest.importorskip("vtkmodules")
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkFiltersCore import vtkCellCenters
    from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter

    tables = busy_reservoir()
    if dimension < 3:
        blocks = [
            block([0, 0][:dimension], [1, 2][:dimension], [4, 3][:dimension]),
            block([1, 0][:dimension], [3, 2][:dimension], [5, 4][:dimension]),
        ]
        tables = linear(
            blocks,
            exact={"head": "x*x*t"},
            rock={"active": "x < 2.5"},
            time={"end": 2, "step": 0.25},
            output={"every": 0.5},
        )
    solve(tables, folder=tmp_path, until=1.2)
    results = solve(tables, folder=tmp_path, restart=True)
    times, (cells, *wells) = read_with_vtk(tmp_path, 1.5)
    assert list(times) == results.times.tolist() == [0, 0.5, 1, 1.5, 2]

    def values(data, name):
        return vtk_to_numpy(data.GetCellData().GetArray(name))

    centers, sizes = vtkCellCenters(), vtkCellSizeFilter()
    for stage in (centers, sizes):
        stage.SetInputData(cells)
        stage.Update()
    upwards = np.array([1, 1, -1][:dimension])
    np.testing.assert_allclose(
        vtk_to_numpy(centers.GetOutput().GetPoints().GetData())[:, :dimension], results.centers * upwards
    )
    np.testing.assert_allclose(values(sizes.GetOutput(), ["Length", "Area", "Volume"][dimension - 1]), results.volumes)
    assert np.array_equal(values(cells, "pressure"), results.pressure(3))
    assert np.array_equal(values(cells, "velocity")[:, :dimension], results.velocity(3) * upwards)
    for name, expected in {**results.rock, "block": results.blocks, "rank": 0}.items():
        assert (values(cells, name) == expected).all()
    assert dimension < 3 or (wells[0].GetNumberOfCells(), wells[0].GetBounds()) == (3, (20, 190, 30, 180, -1020, -1000))


@pytest.fixture
def oddly_named(solve, tmp_path):
    tables = reservoir(
        title="</title><script>document.title = 'run'</script> & more",
        well=[well(name, "producer", [20 + 30 * n, 50], rate=10) for n, name in enumerate(NAMES)],
        probe=[{"name": name, "at": [20 + 30 * n, 150, 1010]} for n, name in enumerate(NAMES)],
        boundary=[
            {"name": name, "side": side, "inflow": 0} for name, side in zip(NAMES, ["x-", "x+", "y-", "y+", "z-", "z+"])
        ],
    )
    return solve(tables, folder=tmp_path / "out", until=1.5)


def test_names_stay_text(oddly_named, tmp_path):
    assert list(oddly_named.wells) == list(oddly_named.probes) == NAMES
    assert list(oddly_named.budget)[7:] == [f"boundary:{name}" for name in NAMES]
    with (tmp_path / "out" / "wells.csv").open(encoding="utf-8") as file:
        cells = [row[1] for row in csv.reader(file)][1:7]
    assert cells[1] == "'=1+1" and all(name in cell for name, cell in zip(NAMES, cells))
    assert (
        pandas.DataFrame(oddly_named.wells["=1+1"])["rate"].iloc[-1] == -10
        and len(pandas.DataFrame(oddly_named.budget)) == 7
    )
    printed = command(
        "check", tmp_path / "out" / "resolved-case.toml", "--plot", tmp_path / "plot.png", "--set", 'title="\\u001b[2J"'
    )
    assert (
        all(name in printed for name in NAMES)
        and "\x1b" not in printed
        and Image.open(tmp_path / "plot.png").width > 1000
    )


def test_the_report_of_odd_names(oddly_named, tmp_path):
    shown = write_report(tmp_path / "out").read_text("utf-8")
    assert "<script>alert" not in shown and "&lt;script&gt;alert(1)" in shown and "Øst, 2" in shown
    assert "This run stopped" in shown and "(s)" not in re.sub(r"(?s)<script.*?</script>", "", shown)
    sections = ["At a glance", "Explore", "Pressure", "Rock", "Wells", "Probes", "Budget", "Solver"]
    assert re.findall(r"<h2>(.*?)</h2>", shown) == sections
    assert all(link.startswith(("data:", "#")) for link in re.findall(r'(?:src|href)="(.*?)"', shown))


def test_reports_of_failed_steady_and_fieldless_runs(solve, tmp_path):
    with pytest.raises(parev.SolverError):
        solve(reservoir(well=[well("W", "producer", [30, 30], rate=1e9)]), folder=tmp_path / "failed")
    assert "This run failed" in write_report(tmp_path / "failed").read_text()
    for fields in (True, False):
        solve(
            linear([block([0], [1], [9])], exact={"head": "x**3"}, output={"fields": fields}),
            folder=tmp_path / str(fields),
        )
        assert ("No fields" in write_report(tmp_path / str(fields)).read_text()) != fields


def test_a_plot_shows_the_true_cells_of_its_plane(solve):
    results = solve(busy_reservoir())
    ax = results.plot("pressure", ax=Figure().subplots(), y=61)
    cut = np.abs(results.centers[:, 1] - 61) < results.widths[:, 1] / 2
    assert np.array_equal(ax.collections[0].get_array(), results.pressure()[cut])
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_ylim()) == ("x [m]", "depth [m]", (1020, 1000))


def test_results_need_neither_mpi_nor_petsc(solve, tmp_path):
    solve(busy_reservoir(), folder=tmp_path)
    script = f"""
import sys; sys.modules.update(petsc4py=None)
import h5py
sys.modules.update(mpi4py=None)
import parev.simulation.run
assert "matplotlib" not in sys.modules, "every rank of every run would pay for it"
results = parev.Results({str(tmp_path)!r})
results.plot()
print(results.pressure_at([[100, 100, 1010], [-1, 0, 0]]) - results.probes["edge"]["pressure"][-1])
"""
    near, outside = map(float, finish(start([sys.executable, "-c", script])).strip("[]\n").split())
    assert abs(near) < 0.5 and np.isnan(outside)


def test_check_describes_and_warns(tmp_path):
    tables = reservoir(units="si", well=[well("W", "producer", [30, 30], bhp=190)], time={"end": 1, "step": 5})
    printed = command(
        "check",
        written(tables, tmp_path / "case.toml"),
        "--set",
        "rock.permeability=100",
        "--set",
        "model.gravity=false",
    )
    index = 2 * np.pi * 100 * 20 / np.log(0.14 * np.hypot(25, 200 / 7) / 0.1)
    assert (
        re.search(rf"W +3 +{index:.6g}", printed)
        and re.search(r"east +5 × 9 × 4 +180 +180", printed)
        and "Memory" in printed
    )
    assert all(
        words in printed for words in ("100 m2, is no real rock's", "200 Pa is an unlikely", "longer than the run")
    )


@pytest.mark.parametrize("ranks", [0, 2])
def test_a_terminal_gets_a_bar_and_a_pipe_plain_lines(tmp_path, ranks):
    piped = command("run", EXAMPLES / "paper-1.toml", cwd=tmp_path, ranks=ranks)
    assert "step 3" in piped and "\x1b" not in piped and (tmp_path / "paper-1.out" / "summary.json").exists()
    screen, keyboard = pty.openpty()
    process = start(
        [*PAREV, "run", EXAMPLES / "paper-1.toml", "--overwrite"],
        ranks,
        cwd=tmp_path,
        stdout=keyboard,
        env=ENVIRONMENT | {"TERM": "xterm"},
    )
    assert process.wait(100) == 0 and "━" in os.read(screen, 1 << 16).decode()


def study(folder):
    return pandas.read_csv(folder / "convergence.csv").rename(columns=lambda heading: heading.split(" [")[0])


def test_converge_against_an_exact_solution(tmp_path):
    command("converge", EXAMPLES / "full-tensor.toml", "-o", tmp_path, ranks=2)
    table = study(tmp_path)
    assert list(table) == ["level", "cells", "h", "dt", "error_p", "order_p", "error_u", "order_u"]
    assert table["cells"].tolist() == [202, 808, 3232] and table["dt"].tolist() == [0.1, 0.05, 0.025]
    assert table["order_p"].iloc[-1] > 1.9 and Image.open(tmp_path / "convergence.png").width > 500
    assert "--overwrite" in command("converge", EXAMPLES / "full-tensor.toml", "-o", tmp_path, status=2)


def test_converge_estimates_the_true_error_of_a_real_case(solve, tmp_path):
    case = written(reservoir(well=[well("W", "producer", [30, 30], bhp=190)]), tmp_path / "case.toml")
    command("converge", case, "--in", "time", "--levels", 4, "-o", tmp_path)
    coarse, truth = solve(case), solve(case, {"time.scheme": "tr-bdf2", "time.step": 0.01})
    assert study(tmp_path)["error_p"][0] == pytest.approx(
        np.sqrt(coarse.volumes @ (coarse.pressure() - truth.pressure()) ** 2), rel=0.03
    )
    rate = pandas.read_csv(tmp_path / "convergence-wells.csv").iloc[0]
    assert rate["error"] == pytest.approx(abs(coarse.wells["W"]["rate"][-1] - truth.wells["W"]["rate"][-1]), rel=0.05)


def test_converge_keeps_the_resistance_of_a_leaky_barrier(tmp_path):
    tables = linear(
        [block([0], [1], [4])],
        boundary=[{"name": "in", "side": "x-", "head": 1}, {"side": "x+", "head": 0}],
        barrier=[{"lower": [0.5], "upper": [0.5], "Multiplier": 0.1}],
    )
    command("converge", written(tables, tmp_path / "case.toml"), "-o", tmp_path)
    flows = [parev.Results(tmp_path / f"level-{level}").budget["boundary:in"][0] for level in range(3)]
    assert flows == pytest.approx([1 / (1 + 0.25 * 9)] * 3)
