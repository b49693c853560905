"""What a run on a corner-point grid stores, and what its results, pictures and ParaView's view show.

The grid is made of equal parallelepipeds, so that every place and size has a closed form.
"""

import json
import re
import shutil

import h5py
import numpy as np
import pytest
from matplotlib.figure import Figure
from support import ROOT, assert_same_run, block, command, linear, reservoir, well, written
from test_looking import read_with_vtk

import parev
from parev.cli.check import check_case
from parev.report.page import write_report

SHAPE = (5, 4, 3)
HOLE = 4 + 5 * 3  # the inactive cell, in a corner of the top layer
LEAN = 0.5  # of the pillars, along x
VOLUME = 100 * 50 * 10
REFINE = [{"wells": "all", "distance": 5, "ratio": [3, 3, 2]}]


def place(index, cell, hand=1):
    """Return the point at grid coordinates (..., 3) in a cell. Throws are 6 from i = 2 on, and 3 from j = 3 on."""
    i, j, k = np.moveaxis(np.asarray(index, float), -1, 0)
    depth = 1000 + 10 * k + 5 * i + 6 * (cell[..., 0] >= 2) + 3 * (cell[..., 1] >= 3)
    return np.stack([100 * i + LEAN * (depth - 1000), hand * 50 * j, depth], axis=-1)


def indices(numbers):
    return np.stack(np.unravel_index(numbers, SHAPE, order="F"), axis=-1)


def corners_of(cells, hand=1):
    cells = cells[:, None, None, None]
    return place(cells + np.moveaxis(np.indices((2, 2, 2)), 0, -1), cells, hand)


def faulted(folder, hand=1, keywords="", **tables):
    """Return a case on that grid, of which only the throw along i has a name."""
    nx, ny, nz = SHAPE
    pillars = [
        [100 * i, hand * 50 * j, 1000, 100 * i + 100 * LEAN, hand * 50 * j, 1100]
        for j in range(ny + 1)
        for i in range(nx + 1)
    ]
    depths = corners_of(indices(np.arange(nx * ny * nz)))[..., 2].reshape(nz, ny, nx, 2, 2, 2)
    arrays = {"COORD": pillars, "ZCORN": depths.transpose(0, 5, 1, 4, 2, 3), "ACTNUM": np.arange(60) != HOLE}
    text = "".join(f"{name}\n{' '.join(f'{v:g}' for v in np.ravel(values))} /\n" for name, values in arrays.items())
    (folder / "grid.grdecl").write_text(f"SPECGRID\n5 4 3 1 F /\n{text}FAULTS\nMAIN 2 2 1 4 1 3 X /\n/\n{keywords}")
    cells = [{"cell": [4, 2, k]} for k in (1, 2, 3)]
    case = reservoir(
        grid={"file": str(folder / "grid.grdecl")},
        rock={"porosity": 0.2, "permeability": 100, "net_to_gross": 0.8},
        well=[well("P", "producer", None, rate=50, completions=cells)],
        probe=[{"name": "near", "at": [135, hand * 85, 1021]}],
        time={"end": 0.5, "step": 0.25},
        output={"flux": True},
    )
    del case["block"]
    return case | tables


def run(tables, folder):
    return parev.run(parev.Case.from_dict(tables), folder, quiet=True)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("faulted")


@pytest.fixture(scope="module")
def plain(folder):
    return run(faulted(folder), folder / "plain")


@pytest.fixture(scope="module")
def mirrored(tmp_path_factory):
    """Left-handed, in feet, refined, and with a map whose x axis points north from (7000, 9000)."""
    folder = tmp_path_factory.mktemp("mirrored")
    keywords = "MAPAXES\n6900 9000 7000 9000 7000 9100 /\nNNC\n1 1 1 5 1 3 0.25 /\n/\n"
    return run(faulted(folder, -1, keywords, units="field", refine=REFINE, initial={"pressure": 3000}), folder / "out")


def drawn(results, **options):
    """Return the axes, the polygons, the cells that these show, and the lines by their labels."""
    ax = results.plot(np.arange(len(results.volumes)), ax=Figure().subplots(), **options)
    cells, *others = ax.collections
    lines = {other.get_label(): np.concatenate(other.get_segments()) for other in others}
    return ax, np.array([path.vertices for path in cells.get_paths()]), cells.get_array().data.astype(int), lines


def areas(polygons):
    x, y = (polygons - polygons[:, :1]).transpose(2, 0, 1)
    return np.abs((x[:, :-1] * y[:, 1:] - x[:, 1:] * y[:, :-1]).sum(axis=1)) / 2


def test_results_have_the_true_cells(plain):
    assert plain.source_cells.tolist() == [n for n in range(60) if n != HOLE]
    cells = indices(plain.source_cells)
    np.testing.assert_allclose(plain.corners, corners_of(cells), atol=1e-9)
    np.testing.assert_allclose(plain.centers, place(cells + 0.5, cells))
    np.testing.assert_allclose(plain.widths, [[np.hypot(100 + 5 * LEAN, 5), 50, np.hypot(10 * LEAN, 10)]] * 59)
    np.testing.assert_allclose(plain.volumes, VOLUME)
    np.testing.assert_allclose(plain.pore_volumes, VOLUME * 0.2 * 0.8)
    assert np.array_equal(plain.head(), plain.pressure())


def test_refined_cells_make_up_their_source_cells(mirrored):
    assert len(mirrored.volumes) > 100
    cells = indices(np.arange(60))
    is_active = np.arange(60) != HOLE
    np.testing.assert_allclose(np.bincount(mirrored.source_cells, mirrored.volumes), VOLUME * is_active)
    means = np.transpose([mirrored.on_source(along) for along in mirrored.centers.T])
    np.testing.assert_allclose(means, np.where(is_active[:, None], place(cells + 0.5, cells, -1), np.nan))


def test_points_find_their_cells_and_the_pressures_of_probes(plain, mirrored):
    cells = indices(np.arange(60))
    points = place(cells + np.random.default_rng(1).uniform(0.01, 0.99, (60, 3)), cells, -1)
    found = mirrored.cells_at(points)
    assert np.flatnonzero(found < 0).tolist() == np.flatnonzero(np.isnan(mirrored.pressure_at(points))).tolist()
    assert np.where(found < 0, HOLE, mirrored.source_cells[found]).tolist() == list(range(60)) and found[HOLE] < 0
    for results, hand in ((plain, 1), (mirrored, -1)):
        near, above = results.pressure_at([[135, hand * 85, 1021], [350, hand * 85, 1010]])
        assert near == pytest.approx(results.probes["near"]["pressure"][-1], abs=1e-6) and np.isnan(above)


def test_source_cells_of_boxes(solve):
    tables = linear([block([0, 0], [4, 3], [4, 3])], exact={"head": "x"})
    results = solve(tables | {"refine": [{"lower": [1, 1], "upper": [2, 2], "ratio": [2, 2]}]})
    assert results.source_cells.tolist() == (results.centers // 1 @ [1, 4]).tolist() and len(results.volumes) == 15
    np.testing.assert_allclose(results.corners[:, 1, 0], results.centers + results.widths * [0.5, -0.5])
    with pytest.raises(parev.CaseError, match=r"no source_cells.*2 blocks"):
        solve(reservoir(time={"end": 1, "step": 1})).on_source(0)
    with pytest.raises(parev.CaseError, match=r"no source_cells.*older"):
        parev.Results(ROOT / "tests" / "formats" / "1").on_source(0)


def test_faces_close_their_cells_and_conduct_as_in_a_deck(plain, mirrored):
    for results in (plain, mirrored):
        faces = results.faces
        outward = np.zeros((len(results.volumes) + 1, 3))
        for cells, sign in zip(faces.cells.T, (1, -1)):
            np.add.at(outward, cells, sign * faces.normals * faces.areas[:, None])
        np.testing.assert_allclose(outward[:-1], 0, atol=1e-6)
        low, high = results.centers[faces.cells[(faces.cells >= 0).all(axis=1) & (faces.axis >= 0)].T]
        assert ((high - low) * faces.normals[(faces.cells >= 0).all(axis=1) & (faces.axis >= 0)]).sum(axis=1).min() > 0
    along_j = (plain.faces.cells == [0, 5]).all(axis=1)
    assert plain.faces.transmissibility[along_j] == pytest.approx([0.00852702 * 100 * 0.8 * 1000 / 50], rel=1e-6)
    explicit = mirrored.faces.axis == -1
    assert mirrored.faces.transmissibility[explicit] == pytest.approx([0.25]) and not mirrored.faces.areas[explicit]


def test_boxes_have_conductances_and_stay_in_format_1(solve, tmp_path):
    tables = linear([block([0, 0], [8, 3], [4, 1])], exact={"head": "x"}, rock={"conductivity": 5})
    faces = solve(tables | {"output": {"flux": True}}, folder=tmp_path).faces
    is_inner = (faces.cells >= 0).all(axis=1)
    assert faces.transmissibility[is_inner] == pytest.approx([5 * 3 / 2] * 3)
    assert faces.normals[is_inner].tolist() == [[1, 0]] * 3 and versions(tmp_path) == {1}


def versions(folder):
    found = {json.loads((folder / "summary.json").read_text())["format_version"]}
    found.add(int(re.search(r'format_version" Value="(\d)', (folder / "results.xdmf").read_text())[1]))
    for path in folder.rglob("*.h5"):
        with h5py.File(path) as file:
            found.add(file.attrs["format_version"])
    return found


def test_velocity_follows_the_dip(tmp_path):
    """Between throws, two-point fluxes and fixed pressures at both ends give a uniform flow down the layers."""
    tables = faulted(
        tmp_path, model={"gravity": False, "interface": "two-point"}, time={"steady": True}, well=[], probe=[]
    )
    tables["rock"] |= {"active": "x > 220 and y < 150", "net_to_gross": 1}
    tables["fluid"] |= {"compressibility": 0}
    tables["boundary"] = [{"side": "x-", "exposed": True, "pressure": 203}, {"side": "x+", "pressure": 200}]
    del tables["initial"]
    velocity = run(tables, tmp_path / "out").velocity()
    along = np.array([100 + 5 * LEAN, 0, 5])
    np.testing.assert_allclose(velocity, [0.00852702 * 100 / 2 * along / (along @ along)] * 27, rtol=1e-5, atol=1e-9)


def test_vtk_reads_true_cells_and_faults(plain, mirrored):
    pytest.importorskip("vtkmodules")
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkFiltersCore import vtkCellCenters
    from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter

    def through(stage, data):
        stage.SetInputData(data)
        stage.Update()
        return stage.GetOutput()

    def values(data, name):
        return vtk_to_numpy(data.GetCellData().GetArray(name))

    for results in (mirrored, plain):
        _, (cells, wells, faults) = read_with_vtk(results._folder.path, 0.5)
        centers = vtk_to_numpy(through(vtkCellCenters(), cells).GetPoints().GetData())
        np.testing.assert_allclose(centers, results.centers * [1, 1, -1])
        np.testing.assert_allclose(values(through(vtkCellSizeFilter(), cells), "Volume"), results.volumes)
        assert np.array_equal(values(cells, "pressure"), results.pressure()) and wells.GetNumberOfCells()
        named = values(through(vtkCellSizeFilter(), faults), "Area")[values(faults, "fault") == 0]
        assert named.sum() == pytest.approx(2 * 12 * 50 * np.hypot(10 * LEAN, 10))
    assert cells.GetNumberOfPoints() == len(np.unique(plain.corners.reshape(-1, 3).round(6), axis=0))
    assert set(values(faults, "fault")) == {-1, 0}


def test_a_layer_has_holes_and_fault_traces(plain):
    ax, polygons, cells, lines = drawn(plain, layer=1)
    assert cells.tolist() == list(range(19)) and ax.get_title() == "layer 1"
    np.testing.assert_allclose(areas(polygons), (100 + 5 * LEAN) * 50)
    np.testing.assert_allclose(polygons[:, :4].mean(axis=1), plain.centers[cells, :2])
    assert set(lines["faults"][:, 0].round(6)) == {200 + LEAN * (15 + throw) for throw in (0, 3, 6, 9)}
    assert set(lines["throw"][:, 1]) == {150}
    assert drawn(plain)[0].get_title() == "layer 2"


def test_only_maps_are_turned(mirrored):
    ax, polygons, cells, lines = drawn(mirrored, layer=2)
    x, y, _ = mirrored.centers[cells].T
    np.testing.assert_allclose(polygons[:, :4].mean(axis=1), np.c_[7000 - y, 9000 + x], atol=LEAN * 2.5 + 1e-6)
    assert areas(polygons).sum() == pytest.approx(20 * (100 + 5 * LEAN) * 50) and ax.get_xlabel() == "map x [ft]"
    assert lines["wells"][:, 0] == pytest.approx(7075)
    _, polygons, cells, _ = drawn(mirrored, y=-60)
    np.testing.assert_allclose(polygons.min(axis=1), mirrored.corners[cells].min(axis=(1, 2, 3))[:, ::2], atol=1e-5)


def test_a_row_keeps_the_shapes_and_the_throw(plain, mirrored):
    ax, polygons, cells, lines = drawn(plain, j=2)
    assert indices(plain.source_cells[cells])[:, 1].tolist() == [1] * 15 and ax.yaxis_inverted()
    true = plain.corners[cells][:, [0, 1, 1, 0], 0, [0, 0, 1, 1]][..., ::2]
    np.testing.assert_allclose(polygons[:, :4] - polygons[0, 0], true - true[0, 0], atol=1e-9)
    assert (lines["wells"][:, 1].min(), lines["wells"][:, 1].max()) == pytest.approx((1023.5, 1053.5))
    assert "wells" not in drawn(plain, j=3)[3]
    # This row steps aside by 1.5 in 50 at its throw, since the pillars lean.
    assert areas(drawn(mirrored, i=4)[1]).sum() == pytest.approx(12 * 50 * 10, rel=(1.5 / 50) ** 2)


def test_planes_cut_the_cells(plain):
    _, polygons, _, lines = drawn(plain, z=1027)
    # Layers span 30 in depth and fall by 5 in 100, so only the last columns lie below this plane.
    widths = [(27 - 6 - throw) / 5 * 100 for throw in (0, 3)]
    assert areas(polygons).sum() == pytest.approx(150 * widths[0] + 50 * widths[1], rel=1e-6)
    assert lines["faults"][:, 0] == pytest.approx(200 + 27 * LEAN)
    assert areas(drawn(plain, y=0)[1]) == pytest.approx([1000] * 15)
    assert areas(drawn(plain, x=300)[1]).sum() == pytest.approx(200 * 30 * 100 / (100 + 5 * LEAN))


@pytest.mark.parametrize(
    ("options", "words"),
    [({"layer": 4}, "1 to 3"), ({"i": 1.5}, "whole"), ({"z": 900}, "no active cell"), ({"i": 1, "z": 1}, "one of")],
)
def test_views_outside_the_grid_are_refused(plain, options, words):
    with pytest.raises(parev.CaseError, match=words):
        drawn(plain, **options)


def test_check_and_the_report_describe_the_grid(plain, folder, capsys):
    check_case(written(faulted(folder), folder / "case.toml"), [], folder / "grid.png")
    printed = capsys.readouterr().out
    assert re.search(rf"width along k \[m\] +{np.hypot(10 * LEAN, 10):.6g}", printed)
    page = write_report(folder / "plain").read_text()
    # Each pair of columns across a throw has 5 overlaps, and the hole takes one of them away.
    for text in (printed, page):
        assert f"{(4 + 5) * 5 - 2} across faults" in text and "5 × 4 × 3" in text and "1 block" not in text


def test_any_number_of_ranks_stores_the_same_geometry(tmp_path):
    tables = faulted(tmp_path, refine=REFINE)
    run(tables, tmp_path / "one")
    command("run", written(tables, tmp_path / "case.toml"), "-o", tmp_path / "two", ranks=2)
    assert versions(tmp_path / "two") == {2}
    for name in ("geometry.h5", "faces.h5"):
        with h5py.File(tmp_path / "one" / name) as one, h5py.File(tmp_path / "two" / name) as two:
            keys = []
            one.visit(keys.append)
            for key in (key for key in keys if isinstance(one[key], h5py.Dataset)):
                np.testing.assert_allclose(two[key], one[key], rtol=1e-12, atol=1e-12, err_msg=key)


def test_a_folder_of_format_2_opens_and_restarts(solve, tmp_path):
    folder = shutil.copytree(ROOT / "tests" / "formats" / "2", tmp_path / "old")
    old = parev.Results(folder)
    case = folder / "resolved-case.toml"
    fresh = solve(case, until=old.summary["time"])
    assert_same_run(fresh, old)
    for options in ({}, {"j": 2}):
        np.testing.assert_allclose(drawn(old, **options)[3]["faults"], drawn(fresh, **options)[3]["faults"])
    assert_same_run(solve(case), solve(case, folder=folder, restart=True))
