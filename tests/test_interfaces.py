"""Non-matching interfaces on flat cells and rough rock: bounds, seals, iterations and warnings."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from rough_cases import overshoot, rough_case
from support import (
    EXAMPLES,
    SHARED,
    assert_same_run,
    block,
    command,
    linear,
    needs_shared,
    random_layout,
    reservoir,
    well,
    written,
)

import parev

TWO_POINT = {"model.interface": "two-point"}
ALONG_X = [{"name": "in", "side": "x-", "head": 1}, {"side": "x+", "head": 0}]


def sealed_layers(**tables):
    """Layers that do not line up across a vertical interface. Without limits, a head of 11.4 comes out."""
    rock = {"conductivity": {"x": "where(sin(x*y/20) > 0, 1e-4, 1)", "y": 1e-7}, "specific_storage": 1e-4}
    blocks = [block([0, 0], [100, 20], [5, 9]), block([100, 0], [200, 20], [5, 11])]
    return linear(blocks, rock=rock, boundary=ALONG_X, **tables)


def thin_layers():
    return linear(
        [block([0, 0, 0], [20000, 20000, 1], [60, 60, 2]), block([0, 0, 1], [20000, 20000, 3], [40, 40, 4])],
        units="metric",
        rock={"conductivity": 10},
        boundary=[{"side": "x-", "head": 50}],
        well=[well("P", "producer", [12010, 10010], rate=50)],
    )


# In the last seven, it is a probe that a cell's corrected fluxes would lead astray.
@pytest.mark.parametrize("seed", [*range(40), 112, 392, 466, 479, 671, 762, 812])
def test_cells_and_probes_stay_within_the_data(solve, seed):
    assert overshoot(solve(rough_case(seed))) < 0.01


def test_sealed_layers_and_long_cells_are_limited(solve):
    long_cells = [block([0, 0], [40, 2000], [4, 3]), block([40, 0], [80, 2000], [6, 5])]
    corner = [{"side": "y+", "head": 0}, {"side": "x+", "head": 1}]
    for tables in (sealed_layers(), linear(long_cells, boundary=corner)):
        results = solve(tables)
        assert overshoot(results) < 0.01
        assert 0 < results.summary["limited_faces"] <= results.summary["interface_faces"]


@pytest.mark.parametrize("scheme", ["crank-nicolson", "tr-bdf2"])
def test_a_time_scheme_that_overshoots_limits_nothing(solve, scheme):
    blocks = [block([0, 0], [0.5, 1], [4, 5]), block([0.5, 0], [1, 1], [5, 7])]
    time = {"end": 10, "step": 2, "scheme": scheme}
    boundary = [{"side": "x-", "head": "(1 + tanh(20*(t - 5)))/2"}]
    results = solve(linear(blocks, boundary=boundary, initial={"head": 0}, time=time, output={"every": 2}))
    assert overshoot(results) > 0.02
    assert results.summary["limited_faces"] == 0


@pytest.mark.parametrize("scheme", ["backward-euler", "tr-bdf2"])
def test_limits_depend_on_neither_ranks_nor_restarts(solve, tmp_path, scheme):
    time = {"end": 40, "step": 2, "scheme": scheme}
    tables = sealed_layers(initial={"head": 0}, time=time, output={"every": 4}, probe=[{"name": "p", "at": [99, 7]}])
    whole = solve(tables)
    case, folder = written(tables, tmp_path / "case.toml"), tmp_path / "parts"
    command("run", case, "-o", folder, "--until", 6, ranks=3)
    assert parev.Results(folder).summary["limited_faces"] > 0
    command("run", case, "-o", folder, "--restart", ranks=2)
    assert_same_run(whole, parev.Results(folder))
    assert parev.Results(folder).summary["limited_faces"] == whole.summary["limited_faces"]
    assert 'Name="limited"' in (folder / "results.xdmf").read_text()


def test_thin_layers_take_no_more_iterations_than_two_point_fluxes(solve, tmp_path):
    results = solve(thin_layers())
    assert results.wells["P"]["bhp"][-1] == pytest.approx(47.05, abs=0.005)  # as a direct solver gives
    assert results.summary["linear_iterations"] <= 2 * solve(thin_layers(), TWO_POINT).summary["linear_iterations"]
    command("run", written(thin_layers(), tmp_path / "case.toml"), "-o", tmp_path / "three", ranks=3)
    on_three = parev.Results(tmp_path / "three")
    np.testing.assert_allclose(on_three.pressure(), results.pressure(), rtol=0, atol=1e-4)
    assert on_three.summary["linear_iterations"] <= 2 * results.summary["linear_iterations"]


def test_channels_in_flat_cells_take_no_more_iterations_than_two_point_fluxes(solve):
    blocks = [
        block(
            [600 * i, 600 * j, 4 * k],
            [600 * (i + 1), 600 * (j + 1), 4 * (k + 1)],
            [12 + 3 * ((i + j + k) % 2)] * 2 + [4],
        )
        for i, j, k in itertools.product(range(2), range(2), range(3))
    ]
    sand = "sin(y/45 + 2*sin(x/130 + z/3) + z/5) > -0.3"
    along = f"where({sand}, 400, 2)"
    tables = reservoir(
        block=blocks,
        rock={"porosity": 0.2, "permeability": {"x": along, "y": along, "z": f"where({sand}, 200, 1e-4)"}},
        well=[well("I", "injector", [560, 640], bhp=250), well("P", "producer", [110, 90], bhp=150)],
        initial={"pressure": 200, "datum": 0},
        time={"end": 50, "step": 10},
    )
    iterations = [solve(tables, scheme).summary["linear_iterations"] for scheme in ({}, TWO_POINT)]
    assert iterations[0] <= 2 * iterations[1]


@needs_shared
def test_spe10_on_unrelated_blocks_has_the_flow_of_a_fine_matching_grid(solve):
    results = solve(SHARED / "faults" / "interfaces" / "spe10-blocks.toml")
    assert results.budget["boundary:in"][-1] == pytest.approx(1269.35, rel=0.05)
    assert overshoot(results) < 0.01


def two_sands(top=24, shale=0):
    """A well in the upper of two sands, which 2 m of shale part. A box around it is refined."""
    grid = block([0, 0, 0], [1000, 1000, 50], [1, 1, 3], widths={"z": [top, 2, 48 - top]})
    return reservoir(
        model={"gravity": False},
        block=[block([0, 0, 0], [1000, 1000, 50], [10, 10, 5])],
        refine=[{"wells": "all", "distance": 60, "ratio": [3, 3, 5]}],
        rock={"porosity": 0.2, "permeability": {"layers": [100, shale, 100]}, "grid": grid},
        initial={"pressure": 200},
        time={"end": 100, "step": 50},
        well=[well("P", "producer", [550, 550], depths=[0, 4], rate=50)],
        probe=[{"name": "near", "at": [550, 550, 49]}, {"name": "far", "at": [50, 50, top + 3]}],
    )


@pytest.mark.parametrize(("top", "shale", "more"), [(24, 0, {}), (24, 1e-6, TWO_POINT), (4, 0, {}), (43, 0, {})])
def test_a_seal_holds_where_a_box_is_refined_across_it(solve, top, shale, more):
    tables = two_sands(top, shale)
    tables["refine"][0] = {"lower": [500, 500, 0], "upper": [600, 600, 50], "ratio": [3, 3, 5]}
    boxed = solve(tables, more)
    everywhere = solve(tables, {"refine.0.lower": [0, 0, 0], "refine.0.upper": [1000, 1000, 50]})
    for name in ("near", "far"):
        assert boxed.probes[name]["pressure"][-1] == pytest.approx(everywhere.probes[name]["pressure"][-1], abs=0.02)
    assert boxed.probes["near"]["pressure"][-1] > 199.9
    assert 200 - boxed.wells["P"]["bhp"][-1] == pytest.approx(200 - everywhere.wells["P"]["bhp"][-1], rel=0.02)


def test_an_upright_seal_holds_through_two_levels_of_refinement(solve, tmp_path):
    grid = block([0, 0], [100, 100], [3, 1], widths={"x": [43, 1, 56]})
    rock = {"conductivity": np.array([[1], [1e-12], [1]]), "grid": grid}
    refine = [
        {"lower": [30, 30], "upper": [70, 70], "ratio": [2, 2]},
        {"lower": [40, 40], "upper": [50, 50], "ratio": [5, 5]},
    ]
    results = solve(linear([block([0, 0], [100, 100], [5, 5])], rock=rock, refine=refine, boundary=ALONG_X))
    assert results.budget["boundary:in"][-1] == pytest.approx(100 / (99 + 1e12), rel=0.02)


def test_a_split_layer_is_the_same_on_three_ranks_and_check_reports_it(solve, tmp_path):
    tables = two_sands()
    tables["refine"][0]["distance"] = 30
    case = written(tables, tmp_path / "case.toml")
    assert "from z = 20 m to 30 m holds a seal" in command("check", case)
    command("run", case, "-o", tmp_path / "three", ranks=3)
    assert_same_run(solve(tables), parev.Results(tmp_path / "three"))


def test_a_run_from_before_layers_were_split_goes_on_with_its_grid(solve, tmp_path, monkeypatch, capfd):
    tables = two_sands()
    tables["refine"][0]["distance"] = 30
    with monkeypatch.context() as patch:
        patch.setattr("parev.build.domain.find_bypassed_seals", lambda *arguments: [])
        cells = solve(tables, folder=tmp_path / "out", until=50).summary["cells"]
    assert solve(tables, folder=tmp_path / "out", restart=True).summary["cells"] == cells
    assert "holds a seal" in capfd.readouterr().err


def test_a_tight_lens_splits_nothing(solve):
    tables = two_sands()
    lens = "where((abs(z - 25) < 1) * (abs(x - 550) < 200) * (abs(y - 550) < 200), 0, 100)"
    tables["rock"] = {"porosity": 0.2, "permeability": {"x": 100, "y": 100, "z": lens}}
    tables["refine"][0]["distance"] = 30
    assert solve(tables).summary["cells"] == parev.Case.from_dict(tables).grid.cell_count


def test_two_point_fluxes_on_flat_cells_draw_a_warning(tmp_path):
    case = written(thin_layers(), tmp_path / "case.toml")
    setting = ["--set", "model.interface=two-point"]
    for printed in (
        command("check", case, *setting),
        command("run", case, "-q", "-o", tmp_path / "out", *setting, ranks=2),
    ):
        assert printed.count("short-circuit") == 1
        assert "6,400 of 6,400" in printed and "the same grid lines along x" in printed
    assert "warning" not in command("check", case) + command("check", EXAMPLES / "paper-1.toml", *setting)


def test_points_in_rough_rock_stay_within_the_cells_around_them(solve):
    random = np.random.default_rng(0)
    k = 100 * np.exp(3 * random.standard_normal((8, 8, 6)))
    tables = reservoir(
        model={"gravity": False},
        block=[block([0, 0, 0], [800, 800, 12], [8, 8, 6])],
        rock={"porosity": 0.2, "permeability": {"x": k, "y": k, "z": k / 10}},
        initial={"pressure": 200},
        time={"end": 0.3, "step": 0.1},
        well=[well("P", "producer", [450, 450], bhp=100)],
    )
    results = solve(tables)
    points = random.uniform(0, 1, (2000, 3)) * [800, 800, 12]
    around = (np.abs(results.centers - results.centers[results.cells_at(points), None]) < 1.1 * results.widths).all(
        axis=2
    )
    pressures = np.where(around, results.pressure(), np.nan)
    found = results.pressure_at(points)
    assert (found <= np.nanmax(pressures, axis=1) + 1e-6).all() and (found >= np.nanmin(pressures, axis=1) - 1e-6).all()


@given(st.integers(0, 10**6), st.sampled_from([2, 3]), st.sampled_from([1, 100]))
@settings(max_examples=20)
def test_a_linear_head_is_exact_at_any_point_and_on_flat_cells(solve, seed, dimension, flatness):
    random = np.random.default_rng(seed)
    size = np.array([flatness] * (dimension - 1) + [1])
    blocks = [
        block((entry["lower"] * size).tolist(), (entry["upper"] * size).tolist(), entry["cells"])
        for entry in random_layout(seed, dimension, holes=False)
    ]
    slope = random.uniform(-1, 1, dimension) / size
    head = " + ".join(f"({value:.17g})*{axis}" for value, axis in zip(slope, "xyz"))
    results = solve(linear(blocks, boundary=[{"side": "all", "head": head}], solver={"tolerance": 1e-12}))
    points = random.uniform(-0.2, 1.2, (200, dimension)).clip(0, 1) * size
    np.testing.assert_allclose(results.pressure_at(points), points @ slope, rtol=0, atol=1e-7)
    assert results.summary["limited_faces"] == 0


@pytest.mark.parametrize(
    ("amplitude", "flatness", "consistent", "two_point"),
    [(0, 1, 0, 1.7), (0, 10, 0, 143), (0, 100, 0, 2126), (4, 10, 0.8, 144), (4, 100, 3.5, 5282)],
)
def test_the_table_of_errors_on_flat_cells(solve, amplitude, flatness, consistent, two_point):
    """The true flow follows from the harmonic mean of exp(a·sin x), which is 1/I₀(a)."""
    height = 20 / flatness
    blocks = [block([0, 0], [120, height], [24, 4]), block([0, height], [120, 2 * height], [29, 4])]
    tables = linear(blocks, rock={"conductivity": f"exp({amplitude}*sin(2*pi*x/30))"}, boundary=ALONG_X)
    for scheme, percent in (({}, consistent), (TWO_POINT, two_point)):
        flow = solve(tables, scheme).budget["boundary:in"][-1]
        assert 100 * (flow * 60 * np.i0(amplitude) / height - 1) == pytest.approx(percent, rel=0.005, abs=0.05)


def test_limits_are_lifted_once_the_front_has_passed(solve):
    blocks = [block([0, 0], [120, 0.2], [24, 4]), block([0, 0.2], [120, 0.4], [29, 4])]
    time = {"end": 2e5, "step": 0.01, "max_error": 0.01}
    results = solve(linear(blocks, boundary=ALONG_X, initial={"head": 0}, time=time))
    assert results.summary["limited_faces"] > 0
    np.testing.assert_allclose(results.pressure(), 1 - results.centers[:, 0] / 120, atol=2e-3)


@pytest.mark.parametrize("rate", [1e-20, -1e-20, 1e-12])
def test_a_faint_source_does_not_lift_the_bounds(solve, rate):
    assert overshoot(solve(sealed_layers(source={"rate": rate}))) < 0.01


def test_a_mound_of_recharge_is_not_limited(solve):
    blocks = [block([0, 0], [120, 0.2], [24, 1]), block([0, 0.2], [120, 0.4], [29, 1])]
    results = solve(linear(blocks, boundary=[{"side": ["x-", "x+"], "head": 0}], source={"rate": 1}))
    assert results.summary["limited_faces"] == 0
    assert results.pressure().max() == pytest.approx(120**2 / 8, rel=0.01)


@pytest.mark.parametrize("conductivity", [1e-7, 0])
@pytest.mark.parametrize("top", [12, 12.5, 14, 16.5, 17])
def test_a_seal_holds_wherever_it_lies_in_its_coarse_cell(solve, top, conductivity):
    grid = block([0, 0], [100, 30], [1, 3], widths={"y": [top, 1, 29 - top]})
    tables = linear(
        [block([0, 0], [100, 30], [10, 5])],
        refine=[{"lower": [30, 0], "upper": [70, 30], "ratio": [3, 6]}],
        rock={"conductivity": np.array([[1, conductivity, 1]]), "grid": grid},
        boundary=[
            {"name": "in", "side": "y-", "head": 1},
            {"side": "y+", "head": 0},
            {"side": "x-", "head": "y < 15", "leakance": 1e-15},
        ],
    )
    assert solve(tables).budget["boundary:in"][-1] == pytest.approx(100 * conductivity, rel=0.02, abs=1e-12)


def test_points_are_exact_beside_a_jump_in_the_rock(solve):
    head = "y + where(x < 0.5, x, 0.5 + (x - 0.5)/10)"
    rock = {"conductivity": "where(x < 0.5, 1, 10)"}
    results = solve(linear([block([0, 0], [1, 1], [4, 4])], rock=rock, boundary=[{"side": "all", "head": head}]))
    x, y = np.random.default_rng(0).random((2, 500))
    np.testing.assert_allclose(results.pressure_at(np.c_[x, y]), y + np.minimum(x, 0.45 + x / 10), atol=1e-6)
