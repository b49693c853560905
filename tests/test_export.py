"""What goes to other programs, read back by their own libraries, and what comes from them."""

import json
import shutil

import flopy
import numpy as np
import pytest
import shapely
import xarray
import xugrid
from resdata.grid import Grid
from resdata.resfile import ResdataFile
from resdata.summary import Summary
from support import EXAMPLES, ROOT, block, command, linear, refusal, reservoir, well

import parev
from parev.export.command import export_results

SIMULATIONS = ROOT / "tests" / "modflow"


def exported(results, name, **options):
    folder = results._folder.path
    return export_results(folder, folder / name, **options)[0]


def test_netcdf_of_a_turned_simulation_lies_where_flopy_puts_it(solve, tmp_path):
    folder = shutil.copytree(EXAMPLES / "wellfield", tmp_path / "model")
    dis = next(folder.glob("*.dis"))
    dis.write_text(dis.read_text().replace("END OPTIONS", "XORIGIN 5e5\nYORIGIN 4e6\nANGROT 30\nEND OPTIONS", 1))
    results = solve(folder)
    grid = flopy.mf6.MFSimulation.load(sim_ws=folder, verbosity_level=0).get_model().modelgrid
    data = xugrid.open_dataset(exported(results, "all.nc", layer=2, crs="epsg:32631"))
    lower = results.source_cells >= grid.ncpl
    centers = np.c_[grid.xcellcenters.ravel(), grid.ycellcenters.ravel()]
    np.testing.assert_allclose(data.ugrid.grid.centroids, centers, rtol=0, atol=1e-3)
    np.testing.assert_allclose(np.c_[data["x"].values, data["y"].values], centers, rtol=0, atol=1e-6)
    np.testing.assert_array_equal(data["head"].values[-1], results.head()[lower])
    assert data["head"].attrs["units"] == "m" and data.ugrid.grid.area == pytest.approx(1e4)


def test_xarray_has_the_fields_and_a_mesh_of_polygons(solve, tmp_path):
    results = solve(SIMULATIONS / "voronoi-plume", {"time.end": 30})
    data = results.to_xarray()
    name = next(iter(results.solutes))
    np.testing.assert_array_equal(
        data[f"concentration:{name}"].sel(time=results.times[-1]), results.concentration(name)
    )
    np.testing.assert_array_equal(data.velocity[-1], results.velocity())
    command("export", results._folder.path, tmp_path / "out.nc")
    with xarray.open_dataset(tmp_path / "out.nc") as stored:
        xarray.testing.assert_equal(stored[list(data)], data)
        np.testing.assert_allclose(xugrid.Ugrid2d.from_dataset(stored).area, results.widths[:, :2].prod(axis=1))


@pytest.mark.parametrize("name", ["drying-rewet", "parent-child", "quadtree"])
def test_flopy_reads_the_heads(solve, name):
    results = solve(SIMULATIONS / name)
    simulation = flopy.mf6.MFSimulation.load(sim_ws=SIMULATIONS / name, verbosity_level=0, load_only=["dis", "disv"])
    paths = export_results(results._folder.path, results._folder.path / "heads.hds")
    files = [flopy.utils.HeadFile(path) for path in paths]
    for file, model in zip(files, simulation.model_names, strict=True):
        assert (
            np.squeeze(file.get_data()).shape == np.squeeze(np.empty(simulation.get_model(model).modelgrid.shape)).shape
        )
    heads = np.concatenate([file.get_data(totim=results.times[-1]).ravel() for file in files])
    np.testing.assert_allclose(np.where(np.abs(heads) == 1e30, np.nan, heads), results.on_source(results.head()))
    periods = simulation.tdis.perioddata.array
    assert files[0].get_kstpkper()[-1] == (periods["nstp"][-1] - 1, len(periods) - 1)


@pytest.mark.parametrize("z", ["up", "down"])
def test_flopys_order_comes_in_and_goes_out(solve, tmp_path, z):
    """Each value says where it belongs: 100 × the layer + 10 × the row from the north + the column."""
    values = np.tensordot([100, 10, 1], np.indices((2, 3, 4)) + 1.0, 1)
    np.save(tmp_path / "k.npy", values)
    np.savetxt(tmp_path / "k.txt", values.reshape(-1, 4))
    named = xarray.DataArray(values, {"layer": [1, 2], "y": [2.5, 1.5, 0.5], "x": np.arange(4) + 0.5})
    named.rename(y="row", x="column").drop_vars("row").to_netcdf(tmp_path / "k.nc")
    tables = linear([block([0, 0, 0], [4, 3, 2], [4, 3, 2])], initial={"head": {"array": values, "order": "flopy"}})
    tables |= {"model": {"kind": "linear", "z": z}, "time": {"end": 1e-12, "step": 1e-12}}
    for field in (
        *({"file": str(tmp_path / f"k.{suffix}"), "order": "flopy"} for suffix in ("npy", "txt")),
        {"file": str(tmp_path / "k.nc")},
        named.transpose("x", "layer", "y").sortby("y"),
    ):
        results = solve(tables | {"rock": {"conductivity": field, "specific_storage": 1e3}})
        x, y, height = results.centers.T
        layer = 2.5 - height if z == "up" else height + 0.5
        np.testing.assert_array_equal(results.rock["conductivity_x"], 100 * layer + 10 * (3.5 - y) + x + 0.5)
    np.testing.assert_allclose(flopy.utils.HeadFile(exported(results, "a.hds")).get_data(), values, rtol=1e-9)
    assert 'add order = "flopy"' in refusal(tables | {"rock": {"conductivity": values, "specific_storage": 1}})


def test_flopys_order_on_a_simulation(solve, tmp_path):
    values = np.arange(1.0, 1 + 2 * 12 * 16).reshape(2, 12, 16)
    results = solve(EXAMPLES / "wellfield", {"rock.conductivity": {"array": values, "order": "flopy"}, "time.end": 365})
    np.testing.assert_allclose(results.on_source(results.rock["conductivity_x"]), values.ravel())
    xarray.DataArray(values, dims=("layer", "row", "column")).T.to_netcdf(tmp_path / "k.nc")
    for field in ({"file": str(tmp_path / "k.nc")}, {"array": values.ravel(), "order": "flopy"}):
        other = solve(EXAMPLES / "wellfield", {"rock.conductivity": field, "time.end": 365})
        np.testing.assert_array_equal(other.rock["conductivity_x"], results.rock["conductivity_x"])
    for field, words in (
        ({"array": values.transpose(0, 2, 1), "order": "flopy"}, r"the grid has \(2, 12, 16\)"),
        (xarray.DataArray(values, dims=("layer", "y", "x")), "which way y runs"),
        (xarray.DataArray(values, {"row": -np.arange(12)}, ("layer", "row", "column")), "numbers that decrease"),
    ):
        with pytest.raises(parev.CaseError, match=words):
            parev.load_case(EXAMPLES / "wellfield", {"rock.conductivity": field})


@pytest.mark.parametrize("name", ["field", "pinch", "blocks"])
def test_resdata_reads_the_grid_the_restart_and_the_summary(solve, name):
    blocks = reservoir(well=[well("a long name", "producer", [40, 60], rate=50)])
    results = solve(blocks if name == "blocks" else ROOT / "tests" / "decks" / name / "MODEL.DATA")
    stem = str(exported(results, "CASE.EGRID").with_suffix(""))
    grid = Grid(f"{stem}.EGRID", apply_mapaxes=False)
    active = range(grid.get_num_active())
    cells = results.cells_at([grid.get_xyz(active_index=n) for n in active])
    assert sum(grid.cell_volume(active_index=n) for n in active) == pytest.approx(results.volumes.sum(), rel=1e-4)
    restart = ResdataFile(f"{stem}.UNRST")
    np.testing.assert_allclose(restart["PRESSURE"][len(results.times) - 1], results.pressure()[cells], rtol=1e-6)
    np.testing.assert_allclose(
        ResdataFile(f"{stem}.INIT")["PERMX"][0], results.rock["permeability_x"][cells], rtol=1e-6
    )
    summary = Summary(stem)
    assert (restart.dates[-1] - summary.start_time).total_seconds() / 86400 == pytest.approx(results.times[-1])
    for own, table in results.wells.items():
        injected, produced, bhp = (summary.numpy_vector(f"{key}:{own[:8]}") for key in ("WWIR", "WWPR", "WBHP"))
        np.testing.assert_allclose([injected - produced, bhp], [table["rate"], np.nan_to_num(table["bhp"])], rtol=1e-6)


def test_contours_and_a_capture_zone_as_geojson(tmp_path):
    command("trace", EXAMPLES / "wellhead.toml", "-o", tmp_path)
    results = parev.Results(tmp_path)
    features = json.loads(exported(results, "map.geojson").read_text())["features"]
    shapes = [(each["properties"], shapely.geometry.shape(each["geometry"])) for each in features]
    name = next(iter(results.wells))
    (zone,) = [shape for about, shape in shapes if about.get("name") == name]
    np.testing.assert_array_equal(shapely.contains_xy(zone, *results.centers.T), results.capture(name) >= 0.5)
    contours = [(about["head"], shape) for about, shape in shapes if about["kind"] == "contour"]
    gaps = np.concatenate([results.pressure_at(shapely.get_coordinates(shape)) - head for head, shape in contours])
    assert np.percentile(np.abs(gaps), 90) < 0.05 * (contours[1][0] - contours[0][0])


def test_what_cannot_be_exported_is_refused_and_jupyter_gets_summaries(solve):
    results = solve(reservoir(title="<b>"))
    for name, options, words in (
        ("a.vtk", {}, ".nc, .hds"),
        ("a.hds", {}, "no heads"),
        ("a.nc", {"layer": 99}, "1 to"),
    ):
        with pytest.raises(parev.CaseError, match=words):
            exported(results, name, **options)
    (results._folder.path / "A.UNRST").write_text("another program's")
    with pytest.raises(parev.CaseError, match="A.UNRST: exists"):
        exported(results, "A.EGRID")
    assert "&lt;b&gt;" in results._repr_html_() and "264" in parev.Case.from_dict(reservoir())._repr_html_()


def test_listed_rows_do_not_depend_on_the_steps(solve, tmp_path):
    tables = reservoir(
        well=[well("P", "producer", [40, 60], rate=50)], output={"table_times": [0.3, 1], "rows": "listed"}
    )
    solve(tables, {"time.max_error": 0.1}, folder=tmp_path / "parts", until=0.5)
    for results in (solve(tables), solve(tables, {"time.max_error": 0.1}, folder=tmp_path / "parts", restart=True)):
        assert results.wells["P"]["time"].tolist() == [0, 0.3, 1, 2] and len(results.steps["time"]) > 8


def test_the_wet_parts_of_a_split_layer_give_its_contours_and_its_concentration(solve):
    """Dupuit's strip, with under 9 m of water in the lower of two layers of 30 m."""
    tables = {
        "units": "metric",
        "model": {"kind": "linear", "water_table": "newton", "z": "up"},
        "block": [block([0, 0, 0], [300, 30, 60], [15, 3, 2])],
        "refine": [{"lower": [0, 0, 0], "upper": [300, 30, 30], "ratio": [1, 1, 3]}],
        "rock": {"conductivity": 20, "porosity": 0.2, "specific_yield": 0.2},
        "initial": {"head": 9},
        "time": {"end": 10, "step": 10, "steady_periods": [[0, 10]]},
        "boundary": [{"side": "x-", "head": 9, "concentration": {"s": 5}}, {"side": "x+", "head": 8}],
        "solute": [{"name": "s", "initial": "5*(z < 10)"}],
    }
    results = solve(tables)
    for feature in json.loads(exported(results, "map.geojson", layer=2).read_text())["features"] or [None]:
        x = shapely.geometry.shape(feature["geometry"]).centroid.x
        assert feature["properties"]["head"] == pytest.approx(np.sqrt(81 - 17 * x / 300), abs=0.01)
    with pytest.raises(parev.CaseError, match="is dry"):
        exported(results, "top.geojson", layer=1)
    restart = ResdataFile(str(exported(results, "CASE.EGRID").with_suffix(".UNRST")))
    np.testing.assert_allclose(restart["CONC1"][-1].numpy_view()[45:], 5, rtol=1e-5)
