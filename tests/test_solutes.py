"""Solutes, against closed forms and conservation."""

import shutil

import h5py
import numpy as np
import pytest
from solute_cases import POROSITY, aquifer, column, column_answer, error_of, plume, plume_answer
from support import ROOT, block, busy_reservoir, command, fitted_order, random_layout, refusal, well, written

import parev

TIGHT = {"solver.tolerance": 1e-12}


def assert_closes(results, share=1e-10):
    for name, table in results.solutes.items():
        moved = max(np.abs(table[key]).max() for key in table if key not in ("time", "error"))
        moved = max(moved, results.pore_volumes @ results.concentration(name, 0))
        balance = table["stored"] + table["decayed"] - table["wells"] - table["boundaries"] - table["sources"]
        assert np.abs(balance).max() <= share * moved, name
        np.testing.assert_allclose(table["error"], balance, atol=1e-13 * moved)


def test_a_column_with_sorption_and_decay(solve):
    results = solve(column())
    assert error_of(results, column_answer) < 1.2 * 0.0012
    assert_closes(results)
    mass = 2 * results.pore_volumes @ results.concentration("c")
    assert results.solutes["c"]["stored"][-1] == pytest.approx(mass, rel=1e-12)


def test_a_plume_along_the_diagonal_has_second_order(solve):
    errors = [error_of(solve(plume(cells)), plume_answer) for cells in (60, 120)]
    assert errors[0] < 1.2 * 0.159 and errors[1] < 1.2 * 0.042 and fitted_order(errors) > 1.8


def test_refined_patches_make_a_plume_no_worse(solve):
    results = solve(plume(60, patches=True), TIGHT)
    assert error_of(results, plume_answer) < 0.159
    assert_closes(results)


def test_diffusion_through_a_closed_side_and_a_half_life(solve):
    """In the steady state, c = cosh(k·(L − x))/cosh(k·L), with k² the decay over the diffusion."""
    sides = [{"side": "x-", "fixed_concentration": {"c": 1}}, {"side": "x+", "head": 0}]
    tables = aquifer([block([0], [3], [60])], 200, 5, {"diffusion": 0.1, "half_life": np.log(2) / 0.1}, boundary=sides)
    results = solve(tables | {"probe": [{"name": "on a face", "at": [1]}]})
    assert error_of(results, lambda x: np.cosh(3 - x) / np.cosh(3)) < 0.02
    assert results.probes["on a face"]["concentration:c"][-1] == pytest.approx(np.cosh(2) / np.cosh(3), rel=0.01)


def test_each_direction_has_its_own_dispersivity(solve):
    """A cloud's variance grows by twice the dispersivity times the distance."""
    spread = {"longitudinal": 3, "transverse": 1, "vertical": 0.25}
    solute = {"initial": "exp(-((x - 50)**2 + y**2 + z**2)/200)", "dispersivity": spread}
    tables = aquifer([block([0, -60, -50], [200, 60, 50], [50, 15, 13])], 60, 60, solute)
    results = solve(tables | {"boundary": [{"side": ["x-", "x+"], "head": "-x"}]})
    before, after = (np.cov(results.centers.T, aweights=results.concentration("c", n).clip(0)) for n in (0, -1))
    np.testing.assert_allclose(np.diag(after - before), 120 * np.array([3, 1, 0.25]), rtol=0.02)


@pytest.mark.parametrize("seed", range(6))
def test_advection_makes_no_new_extreme_on_any_layout(solve, seed):
    dimension = 2 + seed % 2
    inlet = {"side": "x-", "head": 1, "concentration": {"c": "where(t < 0.3, 3, 2)"}}
    tables = aquifer(random_layout(seed, dimension, holes=False), 1, 0.25, {"initial": "where(x < y, 2, 3)"})
    tables["rock"]["conductivity"] = "0.25*exp(3*sin(40*x*y))"
    tables |= {"boundary": [inlet, {"side": "x+", "head": 0, "concentration": {"c": 2}}], "output": {"every": "step"}}
    results = solve(tables, TIGHT)
    values = np.array([results.concentration("c", n) for n in range(len(results.times))])
    assert values.min() >= 2 - 1e-11 and values.max() <= 3 + 1e-11 and 0.3 in results.times
    assert_closes(results)


def test_dispersion_is_stable_where_fine_cells_meet_coarse_ones(solve):
    tables = plume(10) | {"refine": [{"lower": [200, 200], "upper": [400, 400], "ratio": [9, 9]}]}
    c = solve(tables, {"solute.c.dispersivity": {"longitudinal": 100}, "time.end": 300}).concentration("c")
    assert c.min() > -0.01 and c.max() < 0.3


def five_spot(ratios):
    pulse = [{"time": 0, "rate": 100, "concentration": {"c": 1}}, {"time": 5, "rate": 100}]
    wells = [well("I", "injector", [5, 5], schedule=pulse), well("P", "producer", [95, 95], head=0)]
    refine = [{"wells": "all", "distance": 3 / 3**n, "ratio": [3, 3]} for n in range(ratios)]
    tables = aquifer([block([0, 0], [100, 100], [10, 10])], 25, 5, {}, well=wells, refine=refine)
    return tables | {"rock": tables["rock"] | {"conductivity": 50}, "well": [each | {"radius": 0.01} for each in wells]}


def test_finer_wells_take_no_more_global_steps(solve):
    nine, finer = (solve(five_spot(ratios), TIGHT) for ratios in (2, 3))
    assert finer.summary["solutes"]["c"]["steps"] <= nine.summary["solutes"]["c"]["steps"]
    assert finer.solutes["c"]["wells"][1] == pytest.approx(500)
    assert list(finer.wells["I"]["concentration:c"][1:3]) == [1, 0]
    np.testing.assert_allclose(*(run.wells["P"]["concentration:c"] for run in (nine, finer)), atol=0.01)
    assert_closes(finer)


def test_a_tracer_between_wells_is_followed_in_a_far_larger_model(solve):
    """Between two wells 2a apart, the first water arrives after 4π·porosity·thickness·a²/(3·rate)."""
    arrival = 4 * np.pi * POROSITY * 50**2 / (3 * 100)
    wells = [
        well("I", "injector", [-50, 0], rate=100, concentration={"c": 1}),
        well("P", "producer", [50, 0], rate=100),
    ]
    refine = [{"lower": [-size] * 2, "upper": [size] * 2, "ratio": [ratio] * 2} for size, ratio in ((450, 3), (90, 9))]
    tables = aquifer([block([-4500] * 2, [4500] * 2, [75, 75])], 1.2 * arrival, 0.4 * arrival, {}, well=wells)
    results = solve(tables | {"refine": refine, "boundary": [{"side": "all", "head": 0}]}, {"rock.conductivity": 50})
    _, _, before, after = results.wells["P"]["concentration:c"]
    assert before < 0.01 and after > 0.12


def test_crossflow_carries_a_solute_through_a_stopped_well(solve):
    sides = [
        {"side": "all", "lower": [0, 0, 0], "upper": [50, 50, 10], "head": 5, "concentration": {"c": 7}},
        {"name": "out", "side": "x+", "lower": [0, 0, 10], "upper": [50, 50, 20], "head": 0},
    ]
    bore = well("W", "producer", [25, 25], status="stopped")
    tables = aquifer([block([0, 0, 0], [50, 50, 20], [5, 5, 2])], 100, 50, {"initial": {"layers": [7, 0]}})
    results = solve(tables | {"boundary": sides, "well": [bore]}, {"rock.conductivity.z": 0} | TIGHT)
    assert results.wells["W"]["concentration:c"][-1] == pytest.approx(7)
    passed = -results.budget["boundary:out"][-1]
    table = results.solutes["c"]
    assert passed > 0 and table["stored"][-1] - table["boundary:out"][-1] == pytest.approx(7 * passed)


def hillside(form, initial, entering):
    """Pumping dries cells, and rain fills them again."""
    given = {"concentration": {"c": entering}}
    return {
        "units": "metric",
        "model": {"kind": "linear", "water_table": form, "z": "up"},
        "block": [block([0, 0, 0], [200, 100, 15], [8, 4, 3])],
        "refine": [{"lower": [100, 0, 0], "upper": [150, 50, 15], "ratio": [2, 2, 1]}],
        "rock": {"conductivity": 5, "specific_yield": 0.1, "specific_storage": 1e-4, "porosity": 0.3},
        "initial": {"head": 11},
        "time": {"end": 60, "step": 10},
        "output": {"every": "step"},
        "solute": [{"name": "c", "initial": initial, "retardation": 1.5, "dispersivity": {"longitudinal": 5}}],
        "fixed_head": [{"line": [[1, 0], [1, 100]], "layer": 3, "head": 10.5, **given}],
        "river": [{"line": [[60, 0], [60, 100]], "stage": 11, "bed": 10.2, "conductance": 0.2, **given}],
        "recharge": [{"rate": "where(t < 30, 0.001, 0.02)", **given}],
        "well": [well("P", "producer", [160, 60], rate=250, schedule=[{"time": 30, "status": "stopped"}])],
    }


@pytest.mark.parametrize(
    "form, scheme", [("newton", "backward-euler"), ("newton", "tr-bdf2"), ("standard", "backward-euler")]
)
def test_a_uniform_concentration_stays_so_while_cells_dry(solve, form, scheme):
    results = solve(hillside(form, 4, 4), {"time.scheme": scheme, "solver.tolerance": 1e-11})
    assert (results.saturation(3) == 0).any() and (results.saturation(0) > 0).all()
    for n in range(len(results.times)):
        np.testing.assert_allclose(results.concentration("c", n), 4, rtol=1e-10)
    np.testing.assert_allclose(results.wells["P"]["concentration:c"], 4, rtol=1e-10)
    np.testing.assert_allclose(results.solutes["c"]["stored"], 4 * results.budget["stored"], atol=1e-5)
    assert_closes(results)


def test_what_a_falling_water_table_leaves_behind_returns(solve):
    """One cell loses half its depth, and is then filled with clean water."""
    rock = {"top": 10, "bottom": 0, "conductivity": 1, "specific_yield": 0.1, "porosity": 0.3}
    tables = aquifer([block([0, 0], [1, 1], [1, 1])], 2, 0.25, {"initial": 6}, rock=rock, initial={"head": 9})
    results = solve(tables | {"recharge": [{"rate": "where(t < 1, -0.4, 0.4)"}]}, {"model.water_table": True})
    assert results.concentration("c")[0] == pytest.approx(6 * (2.7 - 0.4) / 2.7)


def pond(head, **solute):
    tables = {"model": {"kind": "linear", "water_table": "newton"}, "block": [block([0, 0], [100, 100], [3, 3])]}
    tables["rock"] = {"top": 20, "bottom": 0, "conductivity": 10, "porosity": 0.3, "specific_yield": 0.2}
    tables["rock"]["specific_storage"] = 0
    tables |= {"solute": [{"name": "s", **solute}], "boundary": [{"side": "x-", "head": head}], "initial": {"head": 5}}
    return tables | {"loading": [{"solute": "s", "at": [50, 50], "rate": 1}], "units": "metric"}


def test_fast_decay_leaves_the_right_mass_after_long_steps(solve, capsys):
    results = solve(pond(5, half_life=3.8) | {"time": {"end": 36500, "step": 3650}})
    assert results.solutes["s"]["stored"][-1] == pytest.approx(3.8 / np.log(2), rel=1e-6)
    assert "decays within a thousandth of the run" in capsys.readouterr().err


def test_a_leap_of_the_water_table_is_booked(solve):
    time = {"end": 60, "step": 10, "steady_periods": [[0, 60]]}
    results = solve(pond({"times": [0, 30], "values": [5, 15]}) | {"time": time})
    held = results.concentration("s") @ (0.3 * results.volumes * results.saturation())
    assert results.solutes["s"]["stored"][-1] == pytest.approx(held)
    assert_closes(results)


def thin_water(form, layers, **tables):
    """A strip, 30 m thick with under 9 m of water, through which 20·10·(9² − 8²)/(2·290) m³ flow each day."""
    return {
        "units": "metric",
        "model": {"kind": "linear", "water_table": form, "z": "up"},
        "block": [block([0, 0, 0], [300, 10, 30], [30, 1, layers])],
        "rock": {"conductivity": 20, "porosity": 0.2, "specific_yield": 0.2},
        "initial": {"head": 9},
        "time": {"end": 3000, "step": 300, "steady_periods": [[0, 3000]]},
        "fixed_head": [{"at": [x, 5], "head": head, "elevations": [0, 1]} for x, head in ((5, 9), (295, 8))],
        "solute": [{"name": "s", "dispersivity": {"longitudinal": 2, "transverse": 1}}],
        **tables,
    }


@pytest.mark.parametrize("form", ["newton", "standard"])
def test_a_load_and_a_cells_probe_follow_the_water_into_the_wet_part_of_a_split_layer(solve, form):
    tables = thin_water(form, 1, refine=[{"lower": [0, 0, 0], "upper": [300, 10, 30], "ratio": [1, 1, 3]}])
    tables |= {"loading": [{"solute": "s", "at": [55, 5], "rate": 100}], "probe": [{"name": "a", "cell": [21, 1, 1]}]}
    results = solve(tables)
    flow = 20 * 10 * (9**2 - 8**2) / (2 * 290)
    assert results.probes["a"]["concentration:s"][-1] == pytest.approx(100 / flow, rel=3e-3)
    assert results.probes["a"]["pressure"][-1] == pytest.approx(np.sqrt(81 - 17 * 200 / 290), abs=2e-3)
    assert results.concentration("s").max() < 1.01 * 100 / flow
    assert_closes(results, 1e-6)


def test_what_dry_cells_hold_reaches_neither_the_water_nor_a_well_at_rest(solve):
    def run(in_dry_cells):
        initial = f"where(z > 10, {in_dry_cells}, 10*z*exp(-((x - 60)/20)**2))"
        tables = thin_water("standard", 6, recharge=[{"rate": 0.002}], well=[well("M", "producer", [125, 5], rate=0)])
        return solve(tables, {"solute.0.initial": initial, "time.end": 200, "time.step": 20})

    clean, laden = run(0), run(1000)
    is_wet = clean.saturation() > 0
    np.testing.assert_allclose(laden.concentration("s")[is_wet], clean.concentration("s")[is_wet], atol=1e-9)
    np.testing.assert_allclose(laden.wells["M"]["concentration:s"][1:], clean.wells["M"]["concentration:s"][1:])
    assert clean.wells["M"]["concentration:s"].max() > 1


def test_a_load_in_a_dry_cell_waits_there_with_a_warning(solve, capsys):
    results = solve(thin_water("newton", 3, loading=[{"solute": "s", "at": [55, 5], "layer": 1, "rate": 100}]))
    assert not results.concentration("s").any() and results.solutes["s"]["stored"][-1] == pytest.approx(3e5)
    assert "is loaded into a dry cell" in capsys.readouterr().err


def test_held_cells_and_loading(solve):
    tables = aquifer([block([0, 0], [100, 10], [20, 1])], 300, 100, {}, boundary=[{"side": ["x-", "x+"], "head": "-x"}])
    tables["fixed_concentration"] = [{"name": "pond", "solute": "c", "at": [22, 5], "value": 2}]
    tables["loading"] = [{"solute": "c", "polygon": [[50, 0], [60, 0], [60, 10], [50, 10]], "rate": 0.05}]
    results = solve(tables)
    np.testing.assert_allclose(results.concentration("c")[[2, 7, 16]], [0, 2, 2 + 5 / 2.5], atol=1e-6)
    table = results.solutes["c"]
    assert table["sources"][-1] == pytest.approx(1500) and np.diff(table["boundary:pond"])[-1] == pytest.approx(500)
    assert_closes(results)


def test_concentrations_from_a_schedule_file(solve, tmp_path):
    (tmp_path / "rates.csv").write_text("time,rate,Concentration:C [mg/L]\n0,100,3\n5,100,\n10,100,0\n")
    tables = five_spot(0)
    tables["well"][0] |= {"schedule": {"file": "rates.csv"}, "concentration": {"c": 1}}
    results = solve(written(tables, tmp_path / "case.toml"), {"time.end": 15})
    assert list(results.wells["I"]["concentration:c"][1:]) == [3, 1, 0]


def laden_reservoir():
    tables = busy_reservoir()
    tables["solute"] = [
        {
            "name": "salt & <co>",
            "initial": "where(x < 90, 1, 0.2)",
            "dispersivity": {"longitudinal": 5, "transverse": 1},
        },
        {"name": "Tracer", "retardation": "1 + y/100", "decay": 0.2},
    ]
    tables["rock"]["porosity"] = "where(abs(x - 150) + abs(y - 60) < 25, 0, 0.002)"
    tables["well"][1]["concentration"] = {"Tracer": 5}
    tables["boundary"][0]["fixed_concentration"] = {"salt & <co>": 0.5}
    tables["boundary"][1]["concentration"] = {"tracer": "t"}
    return tables | {"solver": {"tolerance": 1e-11}, "time": {"end": 1, "step": 0.25, "scheme": "crank-nicolson"}}


@pytest.mark.parametrize(
    "tables", [laden_reservoir(), hillside("newton", "x/200", 0.3) | {"solver": {"tolerance": 1e-11}}]
)
def test_ranks_and_a_restart_change_nothing(solve, tmp_path, tables):
    case = written(tables, tmp_path / "case.toml")
    whole = solve(case)
    assert_closes(whole)
    solve(case, folder=tmp_path / "parts", until=tables["time"]["end"] / 2)
    command("run", case, "-o", tmp_path / "parts", "--restart", ranks=3)
    parts = parev.Results(tmp_path / "parts")
    for name, table in whole.solutes.items():
        np.testing.assert_allclose(parts.concentration(name), whole.concentration(name), atol=1e-7)
        for key, values in table.items():
            np.testing.assert_allclose(parts.solutes[name][key], values, atol=1e-7 * np.abs(table["stored"]).max())
        for ours, theirs in zip(
            (*whole.wells.values(), *whole.probes.values()), (*parts.wells.values(), *parts.probes.values())
        ):
            np.testing.assert_allclose(ours[f"concentration:{name}"], theirs[f"concentration:{name}"], atol=1e-7)
    with pytest.raises(parev.CaseError, match="the retardation of .* changed"):
        solve(case, {"solute.0.retardation": 3, "time.end": 99}, folder=tmp_path / "parts", restart=True)


def test_a_stored_folder_with_solutes_opens_and_restarts(solve, tmp_path):
    folder = shutil.copytree(ROOT / "tests" / "formats" / "1-solutes", tmp_path / "old")
    case = shutil.copy(folder / "resolved-case.toml", tmp_path / "case.toml")
    for until in (20, None):
        stored = parev.Results(folder) if until else solve(case, folder=folder, restart=True)
        fresh = solve(case, until=until)
        assert_closes(stored, 1e-8)
        for name in ("salt", "dye"):
            np.testing.assert_allclose(stored.concentration(name), fresh.concentration(name), atol=1e-7)


def test_paraview_is_shown_each_solute(solve, tmp_path):
    from xml.etree import ElementTree

    results = solve(laden_reservoir(), {"time.end": 0.25}, folder=tmp_path)
    *_, item = ElementTree.parse(tmp_path / "results.xdmf").iterfind(
        ".//Attribute[@Name='concentration:salt & <co>']/*"
    )
    path, dataset = item.text.split(":")
    with h5py.File(tmp_path / path) as file:
        assert np.array_equal(file[dataset], results.concentration("salt & <co>"))


@pytest.mark.parametrize(
    "overrides, words",
    [
        (
            {"boundary.inlet.fixed_concentration": {"d": 1}},
            "unknown solute 'd'",
        ),
        ({"solute": None}, 'add a [[solute]] with name = "c"'),
        ({"solute.c.half_life": 3}, "says the same as decay"),
        ({"boundary.inlet.concentration.c": 1}, "has a fixed_concentration here too"),
        ({"solute.1.name": "C"}, "another solute is named 'C'"),
    ],
)
def test_what_is_refused_on_loading(overrides, words):
    assert words in refusal(column(), overrides)


@pytest.mark.parametrize(
    "overrides, words",
    [
        ({"rock.porosity": None}, "rock.porosity.*is missing"),
        ({"rock.porosity": 25}, "must be from 0 to 1"),
        ({"time.steady": True}, "needs time to move in"),
        ({"solute.c.retardation": "x - 9"}, "retardation.*is 0 or less at"),
        ({"solute.c.dispersivity.longitudinal": -1}, "longitudinal.*is negative at"),
        ({"boundary.inlet.fixed_concentration.c": "sqrt(100 - t)"}, "has no finite value"),
    ],
)
def test_what_is_refused_on_running(solve, overrides, words):
    with pytest.raises(parev.CaseError, match=words):
        solve(column(), overrides)
