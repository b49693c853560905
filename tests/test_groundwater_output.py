"""What a run of groundwater stores and shows: drawdown, elevations, dry cells, and the prisms of a MODFLOW model."""

import json
import re
import shutil

import h5py
import numpy as np
import pytest
from matplotlib.figure import Figure
from support import ROOT, block, command, linear, refusal, well, written
from test_corner_point_output import areas, versions
from test_looking import read_with_vtk

import parev
from parev.cli.check import check_case
from parev.report.page import write_report

SAMPLE = ROOT / "tests" / "formats" / "2-prisms"
# Its model is in feet, and its x axis points north from (7000, 9000). It has an L, a rectangle, a pentagon and a
# triangle, in layers from 30 to 20 and from 20 to 0. The upper triangle is inactive, and the others are dry.
MODEL = SAMPLE / "model" / "mfsim.nam"
AREAS = np.array([300, 80, 250, 75])
NODE_VOLUMES = np.r_[10 * AREAS[:3], np.nan, 20 * AREAS]


def drawn(results, field, **options):
    """Return the axes, the collection of cells, and the other collections by their labels."""
    ax = results.plot(field, ax=Figure().subplots(), **options)
    return ax, ax.collections[0], {other.get_label(): other for other in ax.collections[1:]}


def outlines(collection):
    return np.array([path.vertices for path in collection.get_paths()])


def in_paraview(folder, time):
    """Return the values in the cells, with each one's "Volume" and "center"."""
    cells = read_with_vtk(folder, time)[1][0]
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkFiltersCore import vtkCellCenters
    from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter

    sizes = vtkCellSizeFilter()
    centers = vtkCellCenters()
    for step in (sizes, centers):
        step.SetInputData(cells)
        step.Update()
    data = sizes.GetOutput().GetCellData()
    values = {data.GetArrayName(n): vtk_to_numpy(data.GetArray(n)).copy() for n in range(data.GetNumberOfArrays())}
    return values | {"center": vtk_to_numpy(centers.GetOutput().GetPoints().GetData()).copy()}


def tank():
    """A closed cell whose head falls by 1 a day once its well has started, on day 1, and another at rest."""
    return linear(
        [block([0, 0], [10, 10], [1, 1]), block([20, 0], [30, 10], [1, 1])],
        units="metric",
        rock={"conductivity": 5, "specific_storage": 0.01},
        initial={"head": 40},
        well=[well("W", "producer", [5, 5], status="shut", schedule=[{"time": 1, "rate": 1}])],
        probe=[{"name": "A", "at": [5, 5]}, {"name": "B", "at": [2, 2]}],
        time={"start": "2020-01-01", "end": 4, "step": 1},
    )


def test_drawdown_counts_from_time_0_across_a_restart(solve, tmp_path):
    solve(tank(), folder=tmp_path, until=2)
    results = solve(tank(), {"probe.B.at": [3, 3]}, folder=tmp_path, restart=True)
    assert list(results.probes["A"]) == ["time", "pressure", "date", "drawdown"]
    assert results.probes["A"]["drawdown"] == pytest.approx([0, 0, 1, 2, 3])
    assert results.probes["B"]["drawdown"] == pytest.approx([0, 0, 1, np.nan, np.nan], nan_ok=True)
    assert results.wells["W"]["drawdown"] == pytest.approx(40 - results.wells["W"]["bhp"], nan_ok=True)
    assert results.wells["W"]["drawdown"][-1] > 3 and results.drawdown() == pytest.approx([3, 0])
    shown = in_paraview(tmp_path, 4)
    assert shown["drawdown"] == pytest.approx([3, 0]) and shown["head"] == pytest.approx([37, 40])
    assert versions(tmp_path) == {1}


def test_tables_begun_without_drawdown_go_on_without_it(solve, tmp_path, monkeypatch):
    with monkeypatch.context() as released:
        released.setattr("parev.output.drawdown.Drawdown.of", lambda case, stored: None)
        solve(tank(), folder=tmp_path, until=2)
    solve(tank(), folder=tmp_path, restart=True, until=3)
    results = solve(tank(), folder=tmp_path, restart=True)
    assert list(results.probes["A"]) == ["time", "pressure", "date"] and "drawdown" not in results.wells["W"]
    assert results.probes["A"]["pressure"] == pytest.approx([40, 40, 39, 38, 37])


@pytest.mark.parametrize(
    "change",
    [{"initial": {}}, {"boundary": [{"side": "x-"}]}, {"well.W.schedule": [{"time": 1}]}, {"time": {"steady": True}}],
)
def test_refusals_say_head(change):
    message = refusal(tank(), change)
    assert "head" in message and not re.search("pressure|bhp", message)


@pytest.mark.parametrize("shape", [{"lower": [0, 0, 10], "upper": [8, 6, 40]}, {"surfaces": [40, 10]}])
def test_z_up_is_not_turned_over(solve, tmp_path, shape):
    """Water rises at 0.2 through three layers, of which the top one is from 30 to 40."""
    blocks = [{"lower": [0, 0], "upper": [8, 6], "cells": [2, 2, 3]} | shape]
    sides = [{"side": "all", "head": "100 - z/10"}]
    model = {"kind": "linear", "z": "up"}
    results = solve(linear(blocks, model=model, rock={"conductivity": 2}, boundary=sides), folder=tmp_path)
    np.testing.assert_allclose(results.velocity(), [[0, 0, 0.2]] * 12, atol=1e-6)
    assert results.pressure_at([1, 1, 33]) == pytest.approx([96.7]) and versions(tmp_path) == {2}
    shown = in_paraview(tmp_path, 0)
    np.testing.assert_allclose(shown["center"], results.centers)
    np.testing.assert_allclose(shown["Volume"], 120)
    np.testing.assert_allclose(shown["velocity"], results.velocity())
    ax, cells, _ = drawn(results, "head", layer=1)
    assert np.asarray(cells.get_array()) == pytest.approx([96.5] * 4) and "layer 1" in ax.get_title()
    ax = drawn(results, "head", x=1)[0]
    assert ax.get_ylabel() == "elevation [m]" and not ax.yaxis_inverted()
    with pytest.raises(parev.CaseError, match="steady run, which has no drawdown"):
        results.drawdown()


def test_velocities_and_probes_under_a_water_table_follow_dupuit(solve, monkeypatch):
    """The square of the head falls from 400 to 100, so that 3 flows per width. The aquifer is 30 thick."""
    tables = linear(
        [block([0, 0], [500, 40], [50, 4])],
        model={"kind": "linear", "water_table": True},
        rock={"conductivity": 10, "top": 30, "bottom": 0},
        boundary=[{"side": "x-", "head": 20}, {"side": "x+", "head": 10}],
        probe=[{"name": "P", "at": [251, 15]}],
    )
    results = solve(tables)
    head = np.sqrt(400 - 0.6 * results.centers[:, 0])
    np.testing.assert_allclose(results.volumes, 100 * 30)
    np.testing.assert_allclose(results.saturation(), head / 30, rtol=1e-3)
    np.testing.assert_allclose(results.velocity()[:, 0], 3 / head, rtol=1e-3)
    for found in (results.probes["P"]["pressure"], results.pressure_at([251, 15])):
        assert found == pytest.approx([np.sqrt(400 - 0.6 * 251)], abs=0.005)
    found = []
    monkeypatch.setattr("parev.pictures.groundwater.label_contours", lambda ax, contours, *_: found.append(contours))
    ax = drawn(results, "head")[0]
    (contours,) = found
    for level, lines in zip(contours.levels, contours.allsegs):
        np.testing.assert_allclose(np.vstack([np.empty((0, 2)), *lines])[:, 0], (400 - level**2) / 0.6, atol=0.5)
    assert len(contours.levels) > 3 and ax.figure.axes[1].get_ylabel() == "head [m]"


def test_a_cell_that_is_pumped_dry_has_no_head_and_its_water_is_reported(tmp_path, capsys):
    """Two closed cells hold 20 per metre of head. One is pumped at 30 a day, and has 10 left after the first."""
    tables = linear(
        [block([0, 0], [10, 10], [1, 1]), block([20, 0], [30, 10], [1, 1])],
        units="metric",
        model={"kind": "linear", "water_table": "standard"},
        rock={"conductivity": 1, "top": 10, "bottom": 0, "specific_yield": 0.2},
        initial={"head": 2},
        pumping=[{"at": [5, 5], "rate": -30, "fall_back": 0}],
        probe=[{"name": "dry", "at": [4, 4]}, {"name": "wet", "at": [24, 4]}],
        time={"end": 3, "step": 1},
    )
    results = parev.run(parev.Case.from_dict(tables), tmp_path)
    assert results.head() == pytest.approx([np.nan, 2], nan_ok=True) and results.saturation().tolist() == [0, 0.2]
    assert results.probes["dry"]["pressure"] == pytest.approx([2, 0.5, np.nan, np.nan], nan_ok=True)
    assert results.pressure_at([[4, 4], [24, 4]]) == pytest.approx([np.nan, 2], nan_ok=True)
    assert results.budget["average_pressure"] == pytest.approx([2, 1.25, 2, 2])
    assert list(results.budget)[-2:] == ["unmet_pumping", "lost_by_drying"]
    assert results.budget["unmet_pumping"] == pytest.approx([0, 0, 30, 60])
    assert results.budget["lost_by_drying"] == pytest.approx([0, 0, 10, 10])
    assert results.summary["lost_by_drying"] == pytest.approx(10)
    assert re.search("60 m3 of the given pumping was not met.*\n10 m3 of water was lost", capsys.readouterr().out)


@pytest.fixture(scope="module")
def prisms(tmp_path_factory):
    return parev.run(parev.load_case(MODEL, {"output.flux": True}), tmp_path_factory.mktemp("prisms"), quiet=True)


def test_results_have_the_true_prisms(prisms):
    assert prisms.source_cells.tolist() == [0, 1, 2, 4, 5, 6, 7]
    np.testing.assert_allclose(prisms.on_source(prisms.volumes), NODE_VOLUMES)
    np.testing.assert_allclose(prisms.centers[[1, 4]], [[16, 15, 25], [16, 15, 10]])
    np.testing.assert_allclose(prisms.corners[1, [0, 1], [0, 1], [0, 1]], [[12, 10, 30], [20, 20, 20]])
    assert prisms.cells_at([[18, 2, 25], [13, 12, 5], [40, 1, 25], [40, 1, 5], [40, 19, 5]]).tolist() == [
        0,
        4,
        -1,
        6,
        -1,
    ]
    assert np.isnan(prisms.head()).tolist() == [True] * 3 + [False] * 4
    # The well takes 30 from the triangle, and what does not come out of its storage enters through its one face.
    faces = prisms.faces
    (face,) = np.flatnonzero((np.sort(faces.cells) == [5, 6]).all(axis=1))
    assert faces.areas[face] == pytest.approx(20 * np.hypot(5, 10)) and 0 < abs(prisms.flux()[face]) < 30
    np.testing.assert_allclose(faces.centers[face], [32.5, 5, 10])


def test_paraview_has_the_true_prisms(prisms):
    shown = in_paraview(prisms._folder.path, 2)
    assert shown["Volume"].min() > 0
    np.testing.assert_allclose(np.bincount(shown["cell"], shown["Volume"]), NODE_VOLUMES[prisms.source_cells])
    assert prisms.cells_at(shown["center"]).tolist() == shown["cell"].tolist()
    np.testing.assert_array_equal(shown["head"], prisms.head()[shown["cell"]])
    assert set(shown["cell"][shown["fixed_head"] > 0]) == {3} and set(shown["cell"][shown["pumping"] > 0]) == {6}


def test_maps_and_sections_of_prisms(prisms):
    ax, cells, marks = drawn(prisms, "head", layer=2)
    np.testing.assert_allclose(areas(outlines(cells)), AREAS)
    np.testing.assert_allclose(outlines(cells).min(axis=(0, 1)), [6980, 9000])
    assert set(marks) == {"fixed head", "pumping"} and ax.get_xlabel() == "map x [ft]"
    np.testing.assert_allclose(areas(outlines(drawn(prisms, "head", layer=1)[2]["dry"])), AREAS[:3])

    _, cells, marks = drawn(prisms, "head", y=5)
    widths = np.array([20, 12.5, 7.5])
    np.testing.assert_allclose(areas(outlines(cells)), np.r_[10 * widths[:2], 20 * widths])
    assert [line[0, 1] for line in marks["water table"].get_segments()] == pytest.approx(prisms.head()[[3, 5, 6]])
    with pytest.raises(parev.CaseError, match="x= or y="):
        drawn(prisms, "head", i=1)


def test_check_and_the_report_use_the_words_of_groundwater(prisms, capsys, monkeypatch):
    def labels(figure, alternative):
        return " ".join([alternative, *(ax.get_ylabel() for ax in figure.axes)])

    monkeypatch.setattr("parev.report.html.image", labels)
    check_case(MODEL, [], None)
    printed = capsys.readouterr().out
    assert "8 nodes, as 4 columns in 2 layers" in printed and "fixed head 1, pumping 1" in printed
    page = re.sub(r"<(style|script).*?</\1>", "", write_report(prisms._folder.path).read_text(), flags=re.DOTALL)
    assert "drawdown [ft]" in page and "boundary:WEL" in page
    assert not re.search("pressure|bhp|block", printed + page, re.IGNORECASE)


def test_refined_prisms_are_stored_alike_on_three_ranks(solve, tmp_path):
    case = tmp_path / "case.toml"
    case.write_text(
        f"[import]\nmodflow = {json.dumps(str(MODEL))}\n[[refine]]\nwells = 'all'\ndistance = 1\nratio = [2, 2, 2]\n"
    )
    one = solve(case)
    command("run", case, "-o", tmp_path / "three", ranks=3)
    np.testing.assert_allclose(np.bincount(one.source_cells, one.volumes), np.nan_to_num(NODE_VOLUMES))
    with h5py.File(one._folder.geometry) as first, h5py.File(tmp_path / "three" / "geometry.h5") as second:
        for name in ("points", "corners", "pieces/cell", "top", "source_cells"):
            np.testing.assert_array_equal(first[name], second[name])
    np.testing.assert_allclose(in_paraview(tmp_path / "three", 2)["head"], in_paraview(one._folder.path, 2)["head"])
    is_upper_part = (one.source_cells == 7) & (one.centers[:, 2] > 10)
    assert one.on_source(np.where(is_upper_part, np.nan, one.centers[:, 2]))[7] == pytest.approx(5)


def test_a_folder_of_prisms_opens_and_restarts(solve, tmp_path):
    folder = shutil.copytree(SAMPLE, tmp_path / "old")
    old = parev.Results(folder)
    case = folder / "resolved-case.toml"
    np.testing.assert_allclose(np.bincount(old.source_cells, old.volumes), np.nan_to_num(NODE_VOLUMES))
    fresh = solve(case, until=old.summary["time"])
    np.testing.assert_allclose(old.head(), fresh.head())
    np.testing.assert_allclose(*(outlines(drawn(results, "head")[1]) for results in (old, fresh)))
    whole = solve(case)
    restarted = solve(case, folder=folder, restart=True)
    np.testing.assert_allclose(restarted.head(), whole.head())
    for key, values in whole.probes["near"].items():
        np.testing.assert_allclose(restarted.probes["near"][key], values, atol=1e-6)


@pytest.mark.parametrize("ratio", [2, 5])
def test_a_concave_column_is_split_into_parts_that_fill_it(tmp_path, ratio):
    refine = [{"lower": [0, 0, 0], "upper": [45, 20, 30], "ratio": [ratio, ratio, 1]}]
    case = parev.load_case(written({"import": {"modflow": str(MODEL)}, "refine": refine}, tmp_path / "case.toml"))
    plan = case.geometry.plan
    assert plan.areas.min() > 0 and np.bincount(plan.source, plan.areas) == pytest.approx(AREAS * 0.3048**2)
    assert plan.polygons(np.arange(len(plan))).hold(plan.centers).all()
    edges = case.geometry.edges[case.geometry.edges.second >= 0]
    for column, side in ((edges.first, 1), (edges.second, -1)):
        assert (side * ((edges.middles() - plan.centers[column]) * edges.normals()).sum(axis=1) > 0).all()


def test_a_head_in_a_prism_stays_within_those_of_its_wet_neighbours(solve):
    """The pump nearly empties the triangle, whose velocity is then that of a steep gradient."""
    points = np.random.default_rng(0).uniform([0, 0, 0], [45, 20, 20], (300, 3))
    results = solve(
        {
            "import": {"modflow": MODEL},
            "model": {"water_table": "newton"},
            "pumping": [{"name": "WEL", "at": [37, 3], "rate": -1e4, "layer": 2}],
            "probe": [{"name": "tip", "at": [44, 0.5, 1]}],
        }
    )
    wet = results.head()[results.saturation() > 0]
    heads = results.pressure_at([[44, 0.5, 1], *points])
    assert wet.min() - 1e-9 <= np.nanmin(heads) < np.nanmax(heads) <= wet.max() + 1e-9
    assert results.probes["tip"]["pressure"][-1] == pytest.approx(heads[0])


def test_drawdown_counts_from_the_end_of_a_first_steady_period_and_not_from_its_guess(solve, tmp_path):
    tables = tank() | {"general_head": [{"head": 10, "conductance": 0.01}], "output": {"times": [1, 2]}}
    tables["time"] |= {"end": 2, "steady_periods": [[0, 1]]}
    results = solve(tables, folder=tmp_path)
    # The storage and the conductance are both 1, so one step of pumping 1 lowers the head by a half.
    assert results.probes["A"]["drawdown"] == pytest.approx([np.nan, 0, 0.5], nan_ok=True, abs=1e-6)
    assert results.drawdown() == pytest.approx([0.5, 0], abs=1e-6) and not results.drawdown(0).any()
    assert in_paraview(tmp_path, 2)["drawdown"] == pytest.approx([0.5, 0], abs=1e-6)
