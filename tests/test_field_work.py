"""Boundaries, upscaling, probes and steps."""

import datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import block, conserving_run, fitted_order, linear, refusal, reservoir, well

import parev

ENDS = [{"side": "x-", "head": 1}, {"side": "x+", "head": 0}]


def test_a_leaky_boundary_in_one_dimension(solve):
    boundary = [{"name": "river", "side": "x-", "head": 5, "leakance": 0.25}, {"side": "x+", "head": 1}]
    results = solve(
        linear([block([0], [4], [5]), block([4], [10], [3])], rock={"conductivity": 2}, boundary=boundary),
        {"model.area": 3},
    )
    velocity = (5 - 1) / (1 / 0.25 + 10 / 2)
    np.testing.assert_allclose(results.pressure(), 1 + velocity * (10 - results.centers[:, 0]) / 2)
    assert results.budget["boundary:river"] == pytest.approx([3 * velocity])


def test_windows_count_by_covered_area_and_later_entries_win(solve):
    boundary = [
        {"name": "all", "side": "x-", "inflow": "2*t"},
        {"name": "patch", "side": ["x-", "y+"], "lower": [0, 33, 1004], "upper": [0, 71, 1011], "inflow": 1},
        {"name": "corner", "side": "y-", "lower": [90, 0, 1000], "upper": [110, 0, 1020], "inflow": -0.5},
    ]
    budget = solve(
        reservoir(boundary=boundary), {"time": {"end": 0.1, "step": 0.05, "scheme": "crank-nicolson"}}
    ).budget
    expected = {"all": (4000 - 266) * 0.1**2, "patch": 266 * 0.1, "corner": -0.5 * 400 * 0.1}
    assert {name: budget[f"boundary:{name}"][-1] for name in expected} == pytest.approx(expected)
    assert budget["stored"][-1] == pytest.approx(sum(expected.values()), rel=1e-6)
    assert "covers no face" in refusal(reservoir(boundary=boundary), {"boundary.corner.side": "x+"})


def test_exposed_faces_and_hydrostatic_boundaries(solve):
    entry = {"name": "edge", "side": "x+", "inflow": 0.01}
    assert "exposed = true" in refusal(reservoir(boundary=[entry]), {"rock.active": "x < 160"})
    results = solve(reservoir(boundary=[{**entry, "exposed": True}]), {"rock.active": "x < 160"})
    assert results.budget["boundary:edge"][-1] == pytest.approx(0.01 * 4000 * 2)
    still = solve(reservoir(boundary=[{"side": "all", "pressure": 200, "datum": 1000}]), {"initial": {"steady": True}})
    np.testing.assert_allclose(still.pressure(), solve(reservoir()).pressure(), rtol=1e-14)


def test_a_run_from_the_steady_state_has_its_wells_shut_in_that_state(solve):
    tables = linear(
        [block([0, 0], [1, 1], [9, 9])],
        boundary=ENDS,
        source={"rate": 2},
        well=[well("W", "producer", [0.5, 0.5], rate=1, radius=0.001)],
    )
    results = solve(tables, {"initial.steady": True, "time": {"end": 50, "step": 5}})
    np.testing.assert_allclose(results.pressure(0), solve(tables, {"well.W.status": "shut"}).pressure(), atol=1e-9)
    np.testing.assert_allclose(results.pressure(-1), solve(tables).pressure(), atol=1e-6)


@pytest.mark.parametrize("cells", [[1, 1], [3, 1], [2, 1]])
def test_upscaling_is_exact_for_layers(solve, cells):
    layers, widths = np.array([1, 50, 0.2, 7]), np.array([0.1, 0.4, 0.2, 0.3])
    rock = {
        "grid": block([0, 0], [1, 1], [1, 4], widths={"y": widths.tolist()}),
        "conductivity": {"layers": layers.tolist()},
    }
    for axis, expected in (("x", layers @ widths), ("y", 1 / (widths / layers).sum())):
        boundary = [{"name": "in", "side": f"{axis}-", "head": 1}, {"side": f"{axis}+", "head": 0}]
        for shape in (cells, cells[::-1]):
            results = solve(linear([block([0, 0], [1, 1], shape)], rock=rock, boundary=boundary))
            assert results.budget["boundary:in"][0] == pytest.approx(expected, rel=1e-10)


@given(st.integers(0, 10**6))
@settings(max_examples=15)
def test_upscaling_keeps_pore_volume(solve, seed):
    random = np.random.default_rng(seed)
    shape = random.integers(2, 14, 3)
    porosity, net, active = random.uniform(0.05, 0.3, shape), random.uniform(0.5, 1, shape), random.random(shape) < 0.8
    rock = {
        "grid": block([0, 0, 1000], [200, 200, 1020], shape.tolist()),
        "porosity": {"array": np.where(active, porosity, np.nan), "scale": net},
        "permeability": np.where(active, 10 ** random.uniform(0, 3, shape), -1),
        "active": active,
    }
    results = solve(reservoir(rock=rock), {"time.end": 0.25})
    assert results.volumes @ results.rock["porosity"] == pytest.approx(
        (porosity * net * active).mean() * 8e5, rel=1e-12
    )


def test_partly_active_cells_conduct_only_where_their_active_data_touch(solve):
    def flow(active):
        rock = {"grid": block([0, 0], [1, 1], [4, 2]), "active": np.array(active).T}
        boundary = [{**ENDS[0], "name": "in"}, ENDS[1]]
        return solve(linear([block([0, 0], [1, 1], [2, 1])], rock=rock, boundary=boundary)).budget["boundary:in"][0]

    assert flow([[1, 1, 1, 1], [0, 0, 0, 0]]) == pytest.approx(0.5)
    assert flow([[1, 1, 0, 0], [0, 0, 1, 1]]) == pytest.approx(0, abs=1e-12)


def test_rock_by_block_and_a_leaky_barrier(solve):
    blocks = [block([0], [1], [4]), block([1], [2], [5], rock={"conductivity": 4})]
    tables = linear(
        blocks,
        boundary=[{**ENDS[0], "name": "in"}, ENDS[1]],
        barrier=[{"lower": [0.47], "upper": [0.47], "multiplier": 0.1}],
    )
    assert solve(tables).budget["boundary:in"][0] == pytest.approx(1 / (1 + 1 / 4 + 0.25 * 9))


def test_probes_are_second_order_across_an_interface(solve):
    points = np.random.default_rng(1).uniform([0.45, 0], [0.55, 1], (60, 2))
    probes = [{"name": str(n), "at": at} for n, at in enumerate(points.tolist())]
    errors = []
    for n in (2, 4, 8, 16):
        blocks = [block([0, 0], [0.5, 1], [2 * n, 3 * n]), block([0.5, 0], [1, 1], [3 * n, 5 * n])]
        results = solve(linear(blocks, probe=probes, exact={"head": "sin(3*x)*exp(y)"}))
        found = [table["pressure"][0] for table in results.probes.values()]
        errors.append(np.linalg.norm(found - np.sin(3 * points[:, 0]) * np.exp(points[:, 1])))
    assert fitted_order(errors) > 1.85


@pytest.mark.parametrize("fault", [0.5, 0.53])
def test_probes_never_see_across_a_barrier(solve, fault):
    probes = [{"name": name, "at": [fault + offset, 0.3]} for name, offset in (("left", -0.01), ("right", 0.01))]
    tables = linear(
        [block([0, 0], [1, 1], [10, 3])],
        boundary=ENDS,
        probe=probes,
        barrier=[{"lower": [fault, 0], "upper": [fault, 1]}],
    )
    assert [table["pressure"][0] for table in solve(tables).probes.values()] == pytest.approx([1, 0], abs=1e-12)


@pytest.mark.parametrize(("rate", "step"), [(1e-9, 1), (100, 1e-10), (1e-6, 1e-4)])
def test_tiny_rates_and_steps_still_move_the_solution(solve, rate, step):
    tables = reservoir(well=[well("I", "injector", [30, 30], rate=rate)], time={"end": 3 * step, "step": step})
    results = solve(tables, {"initial.pressure": 400})
    assert results.budget["stored"][-1] == pytest.approx(3 * rate * step, rel=1e-6, abs=0)


def test_steps_land_on_given_times_without_slivers(solve):
    wells = [
        well("W", "producer", [30, 30], rate=10, schedule=[{"time": 0.5 + 1e-12, "rate": 20}, {"time": 0.6, "rate": 5}])
    ]
    results = solve(reservoir(well=wells, output={"times": [0.5, 1.1 - 1e-12], "table_times": [1.3]}))
    np.testing.assert_allclose(results.budget["time"], [0, 0.25, 0.5, 0.6, 0.85, 1.1, 1.3, 1.55, 1.8, 2], atol=2e-12)
    assert results.times.tolist() == [0, 0.5 + 1e-12, 1.1 - 1e-12, 2]
    assert results.wells["W"]["rate"][1:5].tolist() == [-10, -10, -20, -5]


def changing_well(**time):
    wells = [well("W", "producer", [30, 30], bhp=190, schedule=[{"time": 1, "rate": 20}])]
    return reservoir(well=wells, time={"end": 2, "step": 1e-4, **time}, output={"times": [0.1, 0.5, 1.05]})


@pytest.fixture(scope="module")
def truth(tmp_path_factory):
    return conserving_run(changing_well(scheme="tr-bdf2", max_error=1e-5), None, tmp_path_factory.mktemp("truth"))


@pytest.mark.parametrize("scheme", ["backward-euler", "crank-nicolson", "tr-bdf2"])
def test_adaptive_steps_follow_max_error_and_restart_small(solve, truth, scheme):
    tables = changing_well(scheme=scheme)
    runs = [solve(tables, {"time.max_error": bound}) for bound in (1e-2, 1e-3)]
    errors = [max(np.abs(run.pressure(n) - truth.pressure(n)).max() for n in range(5)) for run in runs]
    assert errors[0] < 0.15 and errors[1] < errors[0] / 2.5
    times = runs[0].budget["time"]
    assert np.diff(times)[times[:-1] == 1] <= 1.0001e-4 and np.diff(times).max() > 0.03


def test_a_step_that_cannot_be_solved_is_cut_and_then_explained(tmp_path):
    tables = reservoir(well=[well("W", "producer", [30, 30], rate=2e5)], time={"end": 2, "step": 1})
    with pytest.raises(parev.SolverError, match=r"gave up at time [\d.e-]+ day.*\(37.5, 42.8.*bhp limit"):
        parev.run(parev.Case.from_dict(tables, {"rock.permeability": 500}), tmp_path, quiet=True)
    summary = parev.Results(tmp_path).summary
    assert summary["status"] == "failed" and summary["cut_steps"] > 0 and summary["steps"] > 0


def test_dates_stand_for_times(solve):
    wells = [well("W", "producer", [30, 30], schedule=[{"time": "2024-02-29", "rate": 1}])]
    time = {"start": datetime.date(2024, 2, 28), "end": datetime.datetime(2024, 3, 1, 12), "step": 1}
    table = solve(reservoir(well=wells, time=time)).wells["W"]
    assert table["time"].tolist() == [0, 1, 2, 2.5] and table["date"][-1] == np.datetime64("2024-03-01T12:00")
    assert table["cumulative"][-1] == pytest.approx(-1.5)


def test_the_same_case_in_field_units(solve):
    metric = reservoir(
        well=[well("W", "producer", [30, 30], rate=50)], block=[block([0, 0, 1000], [200, 200, 1020], [5, 5, 2])]
    )
    field = {
        "units": "field",
        "block": [block([0, 0, "1 km"], ["200 m", "200 m", "1020 m"], [5, 5, 2])],
        "rock": {
            "porosity": "20 %",
            "permeability": "60 + 40*sin(x*0.3048/30)*cos(y*0.3048/40)",
            "compressibility": "3e-5 1/bar",
        },
        "fluid": {
            "density": "0.85 g/cm3",
            "reference_pressure": "20 MPa",
            "compressibility": "1e-9 /Pa",
            "viscosity": "2 mPa·s",
        },
        "initial": {"pressure": "200 bar", "datum": "1000 m"},
        "time": {"end": "48 h", "step": 0.25},
        "well": [well("W", "producer", ["30 m", "30 m"], rate=50 / 0.158987294928, radius="10 cm")],
    }
    np.testing.assert_allclose(
        solve(field).wells["W"]["bhp"] * 0.0689475729316836, solve(metric).wells["W"]["bhp"], rtol=1e-10
    )


def test_compartments_in_which_nothing_moves_have_no_mass_balance_error(solve):
    boundary = [{"side": "x-", "head": 0.7}, {"side": "x+", "head": 0.1}]
    tables = linear([block([0, 0, 0], [1, 1, 1], [20, 20, 10])], boundary=boundary, rock={"conductivity": "exp(5*x*y)"})
    results = solve(tables | {"barrier": [{"lower": [0.5, 0, 0], "upper": [0.5, 1, 1]}]})
    np.testing.assert_allclose(results.pressure(), np.where(results.centers[:, 0] < 0.5, 0.7, 0.1), atol=1e-10)
    assert results.summary["mass_balance_error"] == 0


@pytest.mark.parametrize("ratio", [1, 3])
def test_shale_behaves_as_sand_does_on_a_longer_clock(solve, ratio):
    def pressure(slower):
        refine = [{"lower": [0, 0, 0], "upper": [200, 200, 2000], "ratio": [ratio] * 3}]
        tables = reservoir(well=[well("W", "producer", [30, 30], bhp=150)], refine=refine)
        return solve(tables, {"rock.permeability": 10 / slower, "time": {"end": slower, "step": slower / 3}}).pressure()

    np.testing.assert_allclose(pressure(1e9), pressure(1), atol=1e-4)


def test_a_pressure_below_zero_is_warned_of_once(solve, capsys):
    solve(reservoir(well=[well("W", "producer", [30, 30], rate=3000)]))
    assert capsys.readouterr().err.count("well.W: its pressure is below zero") == 1


def test_a_gas_like_fluid_in_a_rough_full_tensor_needs_few_iterations(solve):
    k = 10 ** np.random.default_rng(0).normal(1.5, 1.5, (7, 6, 3))
    rock = {"porosity": 0.2, "permeability": {"x": k, "y": k, "z": k / 10, "xy": 0.7 * k}}
    rock["grid"] = block([0, 0, 1000], [200, 200, 1020], k.shape)
    boundary = [{"side": "x-", "pressure": 300}, {"side": "x+", "pressure": 20}]
    results = solve(reservoir(rock=rock, boundary=boundary), {"time": {"steady": True}, "fluid.compressibility": 5e-3})
    assert results.summary["newton_iterations"] <= 5
