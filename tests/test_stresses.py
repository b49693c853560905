"""Rivers, drains, recharge and the other stresses, and the shapes, zones, rasters and tables that describe them."""

import json

import numpy as np
import pytest
from scipy.integrate import quad
from support import DAY, EXAMPLES, ROOT, block, command, linear, refusal, reservoir, well, written

import parev
from parev.build.domain import Domain
from parev.build.model import build_model
from parev.flow.data import When
from parev.parallel.communicator import Communicator

SQUARE = [block([0, 0], [100, 100], [10, 10])]
LAYERS = [block([0, 0, 0], [100, 100, 30], [5, 5, 3])]
UP = {"kind": "linear", "z": "up"}


def aquifer(blocks=SQUARE, **tables):
    return linear(blocks, **{"time": {"end": 10, "step": 1}, "initial": {"head": 0}, **tables})


def sites(tables, key, time=0.0):
    """The centres of the cells of the only term's sites, and one of its keys at each."""
    domain = Domain(parev.Case.from_dict(tables), Communicator())
    (term,) = domain.terms
    return domain.mesh.centers(term.sites.unknowns), term.data[key].at(When.at(time))


def formula(value, points, key="conductivity"):
    case = parev.Case.from_dict(aquifer(rock={key: value}) if key != "head" else aquifer(initial={"head": value}))
    field = case.initial.pressure if key == "head" else case.rock[0]["x"].field
    return field.formula(np.array(points, float))


def geojson(path, *features):
    features = [
        {"type": "Feature", "geometry": {"type": kind, "coordinates": coordinates}, "properties": properties}
        for kind, coordinates, properties in features
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return str(path)


def box(west, south, east, north):
    return [[west, south], [east, south], [east, north], [west, north]]


# The laws

RIVER = {"at": [0.5, 0.5], "stage": 5, "bed": 3, "conductance": 2}
EVAPORATION = {"rate": 4, "surface": 10, "extinction_depth": 8}


@pytest.mark.parametrize(
    ("key", "entry", "outside", "inflow"),
    [
        ("river", RIVER, 8, -2),  # the head is 6
        ("river", RIVER, -7, 4),  # the head is below the bed
        ("river", RIVER | {"bed": 5}, 1, 0),
        ("drain", {"elevation": 5, "conductance": 2}, 8, -2),
        ("drain", {"elevation": 5, "conductance": 2}, 4, 0),
        ("general_head", {"head": 5, "conductance": 1, "scale": 2}, -7, 8),
        ("fixed_head", {"at": [0.5, 0.5], "head": 5}, 8, -3),
        ("recharge", {"rate": 3}, 0, 3),
        ("pumping", {"at": [0.2, 0.9], "rate": -3}, 0, -3),
        ("evapotranspiration", EVAPORATION, 20, -4),
        ("evapotranspiration", EVAPORATION, 8, -2),
        ("evapotranspiration", EVAPORATION, 1, 0),
        ("evapotranspiration", EVAPORATION | {"segments": [[0.5, 0.25]]}, 10.5, -2.5),  # the head is 8
        ("evapotranspiration", EVAPORATION | {"segments": [[0.5, 0.25]]}, 4.5, -0.5),  # the head is 4
    ],
)
def test_one_cell_against_a_head_outside(solve, key, entry, outside, inflow):
    """A conductance of 1 joins the cell to the outside, so its head is `outside` plus the inflow."""
    tables = linear([block([0, 0], [1, 1], [1, 1])], boundary=[{"side": "x-", "head": outside}], **{key: [entry]})
    results = solve(tables | {"rock": {"conductivity": 0.5}, "solver": {"tolerance": 1e-10}})
    assert results.head()[0] == pytest.approx(outside + inflow, abs=1e-7)
    assert results.budget[f"boundary:{key}"][-1] == pytest.approx(inflow, abs=1e-7)


def test_pumping_falls_back_as_its_cell_dries(solve):
    """Half way through the last 4 m, the pump takes half of its rate, which is what the leakage then gives."""
    results = solve(
        linear(
            [block([0, 0], [1, 1], [1, 1])],
            model={"kind": "linear", "water_table": True},
            rock={"top": 10, "bottom": 0},
            general_head=[{"head": 7, "conductance": 1}],
            pumping=[{"at": [0.5, 0.5], "rate": -10, "fall_back": 0.4}],
        )
    )
    assert results.head()[0] == pytest.approx(2, abs=1e-5)
    assert results.budget["boundary:pumping"][-1] == pytest.approx(-5, abs=1e-5)


def column(form, head, **tables):
    """Three layers of 10 m, which leakage into the lowest feeds through a conductance of 1."""
    return linear(
        [block([0, 0, 0], [100, 100, 30], [1, 1, 3])],
        model=UP | {"water_table": form},
        general_head=[{"at": [5, 5], "layer": 3, "head": head, "conductance": 1}],
        solver={"tolerance": 1e-9},
        **tables,
    )


@pytest.mark.parametrize(("form", "head", "taken"), [("standard", 18, 3), ("newton", 13.5, 3), ("newton", 2, 1.5)])
def test_pumping_comes_from_the_wet_layers_until_the_lowest_dries(solve, form, head, taken):
    results = solve(column(form, head, pumping=[{"at": [5, 5], "rate": -3}]))
    assert results.budget["boundary:pumping"][-1] == pytest.approx(-taken)
    assert results.budget["unmet_pumping"][-1] == pytest.approx(3 - taken)
    assert results.head()[0] == pytest.approx(head - taken)


def test_an_aquifer_over_clay_gives_a_pump_all_that_leaks_into_it(solve):
    tables = column("newton", 18, rock={"conductivity": {"layers": [1, 1, 1e-12]}})
    tables["general_head"][0]["layer"] = 2
    results = solve(tables | {"pumping": [{"at": [5, 5], "rate": -16}]})
    assert 7 < -results.budget["boundary:pumping"][-1] < 8  # the head is in the aquifer's lowest metre


def test_a_river_leaks_through_a_removed_cell(solve):
    results = solve(column("standard", 15, river=[{"at": [5, 5], "stage": 23, "bed": 22, "conductance": 2}]))
    assert np.isnan(results.head()[2])
    assert results.budget["boundary:river"][-1] == pytest.approx(2)


def test_hantushs_leaky_well(solve):
    transmissivity, storativity, leakance, rate = 500, 1e-3, 5e-3, 1000
    widths = np.r_[10 * 1.25 ** np.arange(17, 0, -1), np.full(21, 10), 10 * 1.25 ** np.arange(1, 18)]
    half = widths.sum() / 2
    radii = {"near": 50, "far": 100}
    results = solve(
        linear(
            [block([-half] * 2, [half] * 2, [len(widths)] * 2, widths={"x": widths, "y": widths})],
            units="metric",
            model={"kind": "linear", "thickness": 20},
            rock={"conductivity": transmissivity / 20, "specific_storage": storativity / 20},
            initial={"head": 0},
            general_head=[{"name": "aquitard", "head": 0, "conductance": leakance}],
            well=[well("W", "producer", [0, 0], rate=rate)],
            probe=[{"name": name, "at": [0.6 * r, 0.8 * r]} for name, r in radii.items()],
            time={"end": 0.3, "step": 0.01, "scheme": "tr-bdf2"},
        )
    )
    for name, r in radii.items():
        leak = r**2 * leakance / transmissivity / 4
        for step in (5, 15, 30):
            u = r**2 * storativity / (4 * transmissivity * results.probes[name]["time"][step])
            function = quad(lambda y, leak=leak: np.exp(-y - leak / y) / y, u, np.inf)[0]
            drawdown = rate / (4 * np.pi * transmissivity) * function
            assert -results.probes[name]["pressure"][step] == pytest.approx(drawdown, rel=0.01)


def test_the_valleys_river_gain_converges(solve):
    assert len((EXAMPLES / "valley.toml").read_text().splitlines()) < 60
    gains = []
    for factor in (1, 2, 4):
        overrides = {"block.0.cells": [20 * factor, 12 * factor], "time.step": 30, "time.end": 60}
        results = solve(EXAMPLES / "valley.toml", overrides)
        gains.append(-results.budget["boundary:river"][-1])
    changes = np.abs(np.diff(gains))
    assert changes[1] < changes[0] / 2 and changes[1] < 0.005 * gains[-1]


# Shapes

GRIDS = {
    "boxes": {"block": SQUARE},
    "refined": {"block": SQUARE, "refine": [{"lower": [20, 30], "upper": [60, 70], "ratio": [3, 2]}]},
    "stacked": {
        "block": [block([0, 0, 0], [100, 100, 10], [7, 3, 2]), block([0, 0, 10], [60, 100, 20], [4, 5, 1])],
        "model": UP,
    },
    "surfaces": {
        "block": [block([0, 0], [100, 100], [10, 5, 2], surfaces=["30 + x/10", "y/20"])],
        "refine": [{"lower": [20, 30, 25], "upper": [60, 70, 50], "ratio": [3, 2, 2]}],
        "model": UP,
    },
}


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize(
    ("place", "size", "middle"),
    [
        ({}, 1e4, [50, 50]),
        ({"at": [[40, 60], [100, 0], [13, 27]]}, 3, [51, 29]),
        ({"line": [[-30, -40], [30, 40], [30, 40], [30, 90]]}, 100, [22.5, 42.5]),  # partly outside, and along an edge
        ({"line": [[0, 100], [0, 0], [100, 0]]}, 200, [25, 25]),
        ({"polygon": [[[5, 5], [95, 5], [5, 65]], box(15, 15, 35, 25)]}, 2500, [35.8, 25.4]),
    ],
)
def test_every_grid_gets_the_whole_of_a_shape_once(grid, place, size, middle):
    """The integral of a linear function is its value at the centroid, times the size."""
    tables = aquifer(**GRIDS[grid], recharge=[{"rate": "1 + x + 3*y", **place}])
    assert sites(tables, "rate")[1].sum() == pytest.approx(size * (1 + middle[0] + 3 * middle[1]), rel=1e-7)


def test_a_line_on_an_edge_is_shared_unless_one_side_is_inactive():
    tables = aquifer(rock={"active": "(x < 30) + (y < 50)"}, recharge=[{"line": [[30, 0], [30, 100]], "rate": 1}])
    centers, rate = sites(tables, "rate")
    assert [rate[centers[:, 0] == x].sum() for x in (25, 35)] == pytest.approx([75, 25])


@pytest.mark.parametrize(("stage", "expected"), [([10, 0], [8, 1]), ([10, 8, 2], [9, 3]), (["x", 0], [12, 3.5])])
def test_values_are_interpolated_along_a_line(stage, expected):
    river = {"line": [[-5, 5], [35, 5], [35, 65]], "stage": stage, "bed": -1, "conductance": 1}
    centers, values = sites(aquifer(river=[river]), "stage")
    assert [values[(centers == point).all(axis=1)][0] for point in ([15, 5], [35, 55])] == pytest.approx(expected)


@pytest.mark.parametrize("z", ["up", "down"])
@pytest.mark.parametrize(
    ("key", "entry", "shares"),
    [
        ("recharge", {"rate": 1}, [1, 0, 0]),
        ("recharge", {"rate": 1, "at": [10, 10]}, [0, 1, 0]),  # the top cell is inactive there
        ("recharge", {"rate": 1, "layer": [2, 3]}, [0, 1, 0]),
        ("drain", {"elevation": 50, "conductance": 1}, [1, 0, 0]),
        ("drain", {"elevation": -15, "conductance": 1}, [0, 1, 0]),
        ("drain", {"elevation": -99, "conductance": 1}, [0, 0, 1]),
        ("river", {"stage": 0, "bed": -21, "conductance": 1}, [0, 0, 1]),
        ("river", {"stage": 0, "bed": -21, "conductance": 1, "layer": 1}, [1, 0, 0]),
        ("general_head", {"head": 0, "conductance": 1}, [1 / 3] * 3),
        ("general_head", {"head": 0, "conductance": 1, "elevations": [-22, -12]}, [0, 0.8, 0.2]),
        ("pumping", {"rate": 1}, [0.1, 0.2, 0.7]),
    ],
)
def test_the_layers_that_a_stress_takes(z, key, entry, shares):
    """The ground is at elevation 0, whichever way z points."""
    ends = [-30, 0] if z == "up" else [0, 30]
    tables = aquifer(
        [block([0, 0, ends[0]], [100, 100, ends[1]], [5, 5, 3])],
        model={"kind": "linear", "z": z},
        rock={"conductivity": {"layers": [1, 2, 7]}, "active": "(x > 20) + (abs(z) > 10)"},
        **{key: [{"at": [50, 50], **entry}]},
    )
    centers, values = sites(tables, "rate" if "rate" in entry else "conductance")
    assert [values[np.abs(centers[:, 2]) == depth].sum() for depth in (5, 15, 25)] == pytest.approx(shares)


def test_an_array_in_plan_holds_in_all_layers():
    centers, rate = sites(aquifer(LAYERS, recharge=[{"rate": np.add.outer(np.arange(5), 10 * np.arange(5))}]), "rate")
    np.testing.assert_allclose(rate, 400 * (centers[:, 0] // 20 + 10 * (centers[:, 1] // 20)))


def test_fixed_heads_on_a_line_and_in_a_polygon(solve):
    held = [
        {"name": "lake", "polygon": box(-5, -5, 22, 105), "head": 8},
        {"name": "canal", "line": [[93, 0], [97, 100]], "head": 0},
    ]
    results = solve(linear(SQUARE, fixed_head=held))
    np.testing.assert_allclose(results.head(), np.minimum(9.5 - results.centers[:, 0] / 10, 8), atol=1e-5)
    assert results.budget["boundary:lake"][-1] == pytest.approx(10, rel=1e-5)
    assert results.budget["boundary:canal"][-1] == pytest.approx(-10, rel=1e-5)


@pytest.mark.parametrize("cells", [[10, 10], [17, 9]])
def test_a_slanting_barrier_has_the_same_resistance_on_any_grid(solve, cells):
    """A flux of 1 crosses it at a right angle, and the head falls by the resistance. It passes through centres."""
    head = "-(0.6*x + 0.8*y) - 70*(3*x + 4*y > 355.000001)"
    inflows = {"x-": 0.6, "x+": -0.6, "y-": 0.8, "y+": -0.8}
    results = solve(
        linear(
            [block([0, 0], [100, 100], cells)],
            barrier=[{"line": [[-15, 100], [125, -5]], "resistance": 70}],
            boundary=[{"side": side, "inflow": inflow} for side, inflow in inflows.items()],
            general_head=[{"at": [1, 1], "head": 0, "conductance": 1}],
            solver={"tolerance": 1e-10},
        )
    )
    error = results.head() - formula(head, results.centers, "head")
    assert np.ptp(error) < 1e-5


def test_a_barrier_may_reach_through_some_layers_only(solve):
    tables = linear(
        LAYERS,
        model=UP,
        rock={"conductivity": {"x": 1, "y": 1, "z": 1e-12}},
        boundary=[{"name": "in", "side": "x-", "head": 1}, {"side": "x+", "head": 0}],
        barrier=[
            {"line": [[42, -1], [38, 101]], "layer": 1},
            {"lower": [60, 0, 0], "upper": [60, 100, 10], "resistance": 300},
            {"line": [[20, 0], [20, 100]], "elevations": [0, 10], "resistance": 200, "scale": 2},
        ],
    )
    assert solve(tables).budget["boundary:in"][-1] == pytest.approx(1000 / 100 + 1000 / 500, rel=1e-5)


def test_shapes_and_values_from_geojson(tmp_path):
    file = geojson(
        tmp_path / "rivers.geojson",
        ("MultiLineString", [[[0, 5, 9], [20, 5, 9]], [[20, 5, 9], [40, 5, 9]]], {"Kind": "a", "up": 8, "C": 2}),
        ("LineString", [[0, 55], [10, 55]], {"Kind": "b", "up": 4, "C": "3 cm/s"}),
        ("LineString", [[0, 75], [10, 75]], {"Kind": "c"}),
        ("Point", [0, 75], {"Kind": "a"}),
    )
    line = {"file": file, "where": {"kind": ["a", "b"]}}
    river = {"line": line, "stage": [{"property": "up"}, 0], "bed": 0, "conductance": {"property": "c"}}
    for key, expected in {"stage": [7, 5, 3, 1, 2], "conductance": [20, 20, 20, 20, 0.3]}.items():
        centers, values = sites(aquifer(river=[river]), key)
        assert values[np.lexsort(centers.T)] == pytest.approx(expected)
    assert "feature 3: up: has no value" in refusal(aquifer(river=[river | {"line": {"file": file}}]))
    assert "write one of 'a', 'b', 'c'" in refusal(aquifer(river=[river | {"line": line | {"where": {"kind": "x"}}}]))


# Time


@pytest.mark.parametrize(
    ("interpolation", "scheme", "volume"), [("stepwise", "backward-euler", 22.5), ("linear", "crank-nicolson", 16.25)]
)
def test_steps_land_on_the_times_of_a_table(solve, interpolation, scheme, volume):
    rate = {"times": [0, 2.5, 7.5], "values": [1, 4, 0], "interpolation": interpolation}
    results = solve(aquifer(pumping=[{"at": [5, 5], "rate": rate}], time={"end": 10, "step": 3, "scheme": scheme}))
    assert results.budget["boundary:pumping"][-1] == pytest.approx(volume, rel=1e-9)
    assert {2.5, 7.5} <= set(results.budget["time"])


def test_a_table_of_dates_from_a_spreadsheet(tmp_path):
    (tmp_path / "rain.csv").write_text("Date;Stage;Rain [mm/day]\n2024-03-01;7;2,5\n2024-03-04;7;4\n")
    rate = {"file": str(tmp_path / "rain.csv"), "column": "rain", "scale": "x/50"}
    tables = aquifer(units="metric", recharge=[{"rate": rate}], time={"start": "2024-03-02", "end": 9, "step": 1})
    assert [sites(tables, "rate", day * DAY)[1].sum() * DAY for day in (1.9, 2)] == pytest.approx([25, 40])


def test_any_rank_count_and_a_restart_give_the_same_heads(solve, tmp_path):
    stage = {"times": [0, 1.5], "values": [27, 24]}
    tables = aquifer(
        LAYERS,
        model=UP | {"water_table": True},
        rock={"conductivity": 5, "specific_storage": 1e-4, "specific_yield": 0.2, "active": "z < 35 - x/8"},
        refine=[{"lower": [40, 40, 10], "upper": [80, 80, 20], "ratio": [2, 3, 1]}],
        initial={"head": 25},
        river=[{"line": [[40, 0], [40, 60], [100, 60]], "stage": [stage, 23], "bed": 18, "conductance": 1}],
        drain=[{"polygon": box(5, 5, 70, 45), "elevation": 24, "conductance": 0.1}],
        fixed_head=[{"line": [[0, 99], [50, 99]], "head": stage}],
        recharge=[{"rate": "0.01*(t < 2.5)"}],
        evapotranspiration=[{"rate": 0.02, "surface": 28, "extinction_depth": 5, "segments": [[0.3, 0.4]]}],
        pumping=[{"at": [60, 40], "rate": -30}],
        barrier=[{"line": [[0, 10], [90, 100]], "resistance": 20}],
        time={"end": 4, "step": 1},
        solver={"tolerance": 1e-9},
    )
    whole = solve(tables)
    case = written(tables, tmp_path / "case.toml")
    solve(case, folder=tmp_path / "parts", until=2.5)
    assert "warning" not in command("run", case, "-o", tmp_path / "parts", "--restart", ranks=3)
    parts = parev.Results(tmp_path / "parts")
    np.testing.assert_allclose(parts.head(), whole.head(), atol=1e-6)
    for name in (name for name in whole.budget if name.startswith("boundary:")):
        assert whole.budget[name][-1] != 0
        np.testing.assert_allclose(parts.budget[name], whole.budget[name], rtol=1e-5)


# Zones and rasters


def test_the_last_zone_counts(tmp_path):
    file = geojson(tmp_path / "zones.json", *(("Polygon", [box(x, 60, x + 9, 70)], {"k": x}) for x in (10, 30)))
    zones = [
        {"polygon": [box(0, 0, 50, 50), box(10, 10, 20, 20)], "value": "x"},
        {"polygon": box(40, 40, 60, 55), "value": "3 cm/s"},
        {"polygon": {"file": file}, "value": {"property": "k"}},
    ]
    points = [[5, 5], [15, 15], [45, 45], [15, 65], [35, 65], [99, 99]]
    assert formula({"zones": zones, "default": 7, "scale": 2}, points) == pytest.approx([10, 14, 0.06, 20, 60, 14])
    assert "no zone holds that point" in refusal(aquifer(rock={"conductivity": {"zones": zones}}))


def plane(x, y):
    return 1 + x / 10 + y


PIXELS = plane(*np.meshgrid(np.arange(10, 100, 20), np.arange(90, 0, -20)))


def ascii_grid(path, pixels=PIXELS, origin="xllcorner 0\nYLLCORNER 0"):
    rows = "\n".join(" ".join(map(str, row)) for row in pixels)
    path.write_text(f"ncols 5\r\nnrows 5\n{origin}\ncellsize 20\nNODATA_value -1\n{rows}\n")
    return {"file": str(path)}


def geotiff(path, by_centers):
    tifffile = pytest.importorskip("tifffile")
    tie = (1, 1, 0, 30, 70, 0) if by_centers else (0, 0, 0, 0, 100, 0)
    keys = (1, 1, 0, 1, 1025, 0, 1, 1 + by_centers)
    tags = [(33550, "d", 3, (20, 20, 0)), (33922, "d", 6, tie), (34735, "H", 8, keys)]
    tifffile.imwrite(path, PIXELS.astype("f4"), extratags=tags, compression="zlib")
    return {"file": str(path)}


@pytest.mark.parametrize("by_centers", [False, True])
@pytest.mark.parametrize("suffix", ["asc", "tif"])
def test_a_raster_lies_where_it_says(tmp_path, suffix, by_centers):
    path = tmp_path / f"map.{suffix}"
    origin = "xllcenter 10\nyllcenter 10" if by_centers else "xllcorner 0\nyllcorner 0"
    raster = geotiff(path, by_centers) if suffix == "tif" else ascii_grid(path, origin=origin)
    points = [[13, 27], [88, 61], [100, 0]]
    assert formula(raster, points, "head") == pytest.approx([plane(13, 27), plane(88, 61), plane(90, 10)])
    assert formula(raster, points) == pytest.approx([plane(10, 30), plane(90, 70), plane(90, 10)])


def test_a_raster_needs_data_in_active_cells_only(tmp_path):
    raster = ascii_grid(tmp_path / "k.asc", np.where(PIXELS > 90, -1, PIXELS))
    assert "(5, 85) m, since k.asc has no data there" in refusal(aquifer(rock={"conductivity": raster}))
    tables = aquifer(rock={"conductivity": raster, "active": "y < 80"}, recharge=[{"rate": raster}])
    assert sites(tables, "rate")[1].sum() == pytest.approx(8000 * plane(50, 40))
    assert formula(raster | {"default": 3}, [[5, 85], [500, 0]]) == pytest.approx([3, 3])
    assert "has 20 values for 5 rows of 5" in refusal(aquifer(initial={"head": ascii_grid(tmp_path / "h", PIXELS[1:])}))


def test_a_surface_may_have_no_data_where_the_rock_is_inactive(tmp_path):
    top = ascii_grid(tmp_path / "top.asc", np.where(PIXELS > 90, -1, PIXELS))
    tables = aquifer([block([10, 10], [90, 90], [4, 4, 1], surfaces=[top, "y - 5"])], model=UP)
    mesh = Domain(parev.Case.from_dict(tables | {"rock": {"active": "y < 70"}}), Communicator()).mesh
    assert mesh.volumes().sum() == pytest.approx(80 * 60 * (plane(50, 40) - 35))
    tables["block"][0]["cells"] = [4, 8, 1]
    tables["block"][0]["surfaces"][1] = 0
    assert "since top.asc has no data there" in refusal(tables)


@pytest.mark.parametrize("grid", ["boxes", "surfaces"])
def test_refining_all_wells_takes_in_pumping(grid):
    tables = aquifer(**GRIDS[grid], pumping=[{"at": [45, 50.1], "rate": -1}])
    dimension = len(tables["block"][0]["cells"])
    tables["refine"] = [{"wells": "all", "distance": 0, "ratio": [3, 3, 1][:dimension]}]
    assert parev.Case.from_dict(tables).grid.cell_count == 100 + 8 * (dimension - 1)


# MODFLOW's packages

PACKAGES = {"import": {"modflow": str(ROOT / "tests" / "stresses" / "mfsim.nam")}}


def refined(ratio):
    return PACKAGES | {"refine": [{"lower": [-1, -1, -99], "upper": [999, 999, 99], "ratio": ratio}]}


@pytest.mark.parametrize(("name", "parts"), [("head", 1), ("split", 3)])
def test_packages_give_modflows_heads(solve, name, parts):
    results = solve(refined([parts, parts, 1]))
    x, y, z = results.centers.T
    cells = (1 * (z < 10), ((240 - y) * parts // 60).astype(int), (x * parts // 90).astype(int))
    for period, expected in enumerate(np.load(ROOT / "tests" / "stresses" / "expected.npz")[name]):
        np.testing.assert_allclose(results.head(period - 3), expected[cells], atol=1e-6)


def test_split_layers_share_a_package_and_a_scale_multiplies_it():
    domain = Domain(parev.Case.from_dict(refined([2, 1, 2]), {"river.RIV.scale": 3}), Communicator())
    in_feet_and_hours = {}
    for term in domain.terms:
        (name,) = term.sites.budget
        key, power = ("conductance", 2) if "conductance" in term.data else ("rate", 3)
        values = term.data[key].at(When.at(0.0)) * 3600 / 0.3048**power
        elevations = domain.mesh.centers(term.sites.unknowns)[values != 0, 2] / 0.3048
        in_feet_and_hours[name] = (pytest.approx(values.sum()), set(elevations.round(3)))
    assert in_feet_and_hours["boundary:RIV"] == (3 * 20, {20, 40})
    assert in_feet_and_hours["boundary:RCH"] == (2e-3 * 450 * 240, {40})
    assert in_feet_and_hours["boundary:WEL"] == (-50, {-12.5, 2.5, 20, 40})


def test_the_wet_parts_of_a_split_layer_take_the_whole_of_a_package():
    """With the same head in all parts, each package gives what it gives in the unrefined model."""
    budgets = []
    for tables in (PACKAGES, refined([1, 1, 4])):
        model = build_model(Domain(parev.Case.from_dict(tables, {"model.water_table": "standard"}), Communicator()))
        heads = np.full(model.dofs.size, 22 * 0.3048 - model.hydrostatic.reference_potential)
        budgets.append(dict(zip(model.budget_entries, model.flows(heads, When.at(0.0)).budget)))
    for name in ("boundary:WEL", "boundary:RIV"):
        assert budgets[1][name] == pytest.approx(budgets[0][name]) != 0


@pytest.mark.parametrize("ratio", [[2, 2, 1], [4, 3, 1]])
def test_a_wel_rate_stays_at_the_centre_of_its_cell(ratio):
    moments = []
    for tables in (PACKAGES, refined(ratio)):
        domain = Domain(parev.Case.from_dict(tables), Communicator())
        (term,) = (term for term in domain.terms if term.sites.is_pumping)
        moments.append(term.data["rate"].at(When.at(0.0)) @ domain.mesh.centers(term.sites.unknowns))
    assert moments[1] == pytest.approx(moments[0])


def test_shapes_lie_on_a_modflow_grid_too():
    tables = {"import": {"modflow": str(ROOT / "tests" / "modflow" / "voronoi-plume" / "mfsim.nam"), "take": ["grid"]}}
    tables |= {"time": {"end": 1, "step": 1}, "initial": {"head": 0}}
    case = parev.Case.from_dict(tables)
    (west, south, _), (east, north, _) = case.geometry.bounds
    area = (east - west) * (north - south)
    triangle = [[west, south], [east, south], [east, north]]
    for place, size in [({"polygon": triangle}, area / 2), ({"line": triangle[:2]}, east - west)]:
        assert sites(tables | {"recharge": [{"rate": 1, **place}]}, "rate")[1].sum() * DAY == pytest.approx(size)


def test_a_package_must_be_of_its_tables_kind_and_grid():
    package = {"file": PACKAGES["import"]["modflow"], "name": "M/DRN_0"}
    assert "has no RIV package 'M/DRN_0'; write one of M/" in refusal(PACKAGES | {"river": [{"package": package}]})
    assert "the case has another grid" in refusal(aquifer(drain=[{"package": package}]))


# Bad input

LINE = {"line": [[0, 0], [50, 50]], "stage": 2, "bed": 1, "conductance": 1}


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"river": [LINE | {"line": [[200, 0], [300, 50]]}]}, "river.0.line: meets no active cell"),
        ({"river": [LINE | {"stage": [2, 0]}]}, "river.0.stage: is below the bed at"),
        ({"river": [LINE | {"stage": [3, 2, 1]}]}, "has 3 values for a line of 2 vertices"),
        ({"river": [LINE | {"conductance": "1 m2/day"}]}, "is not a unit of length/time"),
        ({"river": [LINE | {"conductance": -1}]}, "river.0.conductance: is negative"),
        ({"river": [LINE | {"at": [1, 1]}]}, "an entry has one place"),
        ({"river": [LINE | {"layer": 1}]}, "applies only in 3-D"),
        ({"river": [{"stage": 2, "bed": 1, "conductance": 1}]}, "has no place"),
        ({"pumping": [{"at": [[5, 5], [5, 500]], "rate": 1}]}, "the point (5, 500) m is in no active cell"),
        ({"fixed_head": [{"polygon": box(1, 1, 3, 3), "head": 1}]}, "holds the centre of no active cell"),
        ({"recharge": [{"polygon": [[0, 0], [9, 9], [9, 0], [0, 9]], "rate": 1}]}, "Self-intersection"),
        ({"recharge": [{"rate": {"times": [1, 2], "values": [1, 2]}}]}, "the table starts after the run does"),
        ({"recharge": [{"rate": {"times": [0, 0], "values": [1, 2]}}]}, "the times must increase"),
        ({"evapotranspiration": [EVAPORATION | {"segments": [[0.5, 0.2], [0.4, 0.1]]}]}, "must lie in order"),
        ({"evapotranspiration": [EVAPORATION | {"extinction_depth": 0}]}, "extinction_depth: is 0 at"),
        ({"barrier": [{"line": [[1, 1], [2, 2]], "resistance": 1}]}, "separates no two active cells"),
        ({"rock": {"conductivity": {"times": [0], "values": [1]}}}, "cannot change with time"),
    ],
)
def test_bad_input_is_named(tables, message):
    assert message in refusal(aquifer(**tables))


def test_stresses_belong_to_the_linear_model():
    message = refusal(reservoir(river=[LINE], barrier=[{"line": LINE["line"], "resistance": 1}]))
    assert "river.0: belongs to groundwater" in message and "barrier.0.resistance: belongs to groundwater" in message
