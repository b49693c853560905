"""`parev adapt`, against closed forms, and the keys that it writes."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special
from support import EXAMPLES, ROOT, block, command, linear, refusal, well, written

import parev
from parev.adaptation.adapt import read_accuracy, run_adaptation
from parev.grid.boxes import merged
from parev.grid.cells import Patches
from parev.parallel import runtime
from parev.report.page import write_report
from parev.simulation.request import Request
from parev.stopwatch import Stopwatch


def adapt(case, folder, accuracy, max_cells=None):
    runtime.start_petsc(runtime.world())
    case = parev.Case.from_dict(case) if isinstance(case, dict) else case
    run_adaptation(case, Request(folder), runtime.world(), Stopwatch(), accuracy, max_cells)
    return parev.Results(folder)


def assert_honest(results, error, accuracy):
    assert error / 1.5 <= results.summary["estimated_error"] <= min(accuracy, 4 * error)


def test_the_example_meets_theis(tmp_path, solve):
    results = adapt(parev.load_case(EXAMPLES / "unrefined.toml"), tmp_path / "out", 0.04)
    errors = []
    for table, key, radius in (
        (results.wells["pump"], "bhp", 0.15),
        *zip(results.probes.values(), ["pressure"] * 2, (40, 150)),
    ):
        drawdown = special.exp1(radius**2 * 1e-5 / (100 * table["time"][1:])) / np.pi
        errors.append(np.abs(100 - table[key][1:] - drawdown).max() / drawdown.max())
    assert_honest(results, max(errors), 0.04)
    assert results.summary["cells"] < 1500 and 'alt="Error against cells' in write_report(tmp_path / "out").read_text()
    last = (tmp_path / "out/adaptation.csv").read_text().split()[-1].split(",")[1:]
    assert [*map(float, last)] == [results.summary[key] for key in ("cells", "steps", "estimated_error")]
    np.testing.assert_array_equal(solve(tmp_path / "out/adapted.toml").pressure(), results.pressure())


def slab(cells, **tables):
    """The head at x = 0 is raised by 1 at time 0, and the diffusivity is 100."""
    tables = linear([block([0] * len(cells), [200] * len(cells), cells)], initial={"head": 0}, **tables)
    tables |= {"rock": {"conductivity": 1, "specific_storage": 0.01}, "boundary": [{"side": "x-", "head": 1}]}
    return tables | {"time": {"end": 8, "step": 2}, "probe": [{"name": "A", "at": [17, 90, 90][: len(cells)]}]}


@pytest.mark.parametrize("cells", [[8], [8, 2, 2]])
def test_steps_are_tightened_and_only_the_axis_that_needs_it_is_split(tmp_path, cells):
    results = adapt(slab(cells), tmp_path, 0.01)
    table = results.probes["A"]
    assert table["time"].tolist() == [0, 2, 4, 6, 8] and results.summary["steps"] > 8
    exact = special.erfc(17 / np.sqrt(400 * table["time"][1:]))
    assert_honest(results, np.abs(table["pressure"][1:] - exact).max() / exact.max(), 0.01)
    assert (results.widths[:, 1:] == 100).all() and results.widths[:, 0].max() == 25


def test_a_leaky_barrier_and_data_finer_than_the_grid_on_three_ranks(tmp_path):
    """Flow along x through resistances in series. The probe lies within a coarse cell."""
    data = np.exp(np.random.default_rng(0).normal(size=32))
    np.save(tmp_path / "k.npy", np.tile(data[:, None], (1, 2)))
    rock = {"conductivity": {"file": "k.npy"}, "grid": block([0, 0], [32, 2], [32, 2])}
    tables = linear([block([0, 0], [32, 2], [4, 2])], rock=rock, probe=[{"name": "A", "at": [19, 1]}])
    tables["boundary"] = [{"side": "x-", "head": 0}, {"side": "x+", "inflow": 1}]
    case = written(tables, tmp_path / "case.toml")
    command("adapt", case, "--accuracy", "0.1%", "-o", tmp_path / "out", ranks=3)
    results = parev.Results(tmp_path / "out")
    assert results.probes["A"]["pressure"][0] == pytest.approx((1 / data[:19]).sum(), rel=1e-3)
    assert results.widths[:, 0].min() <= 1 and results.summary["estimated_error"] <= 1e-3

    tables |= {"rock": {"conductivity": 1}, "barrier": [{"lower": [16, 0], "upper": [16, 2], "multiplier": 0.2}]}
    results = adapt(tables | {"source": {"rate": 1}}, tmp_path / "leaky", 1e-3)
    assert results.probes["A"]["pressure"][0] == pytest.approx(33 * 19 - 19**2 / 2 + 17 * 4 * 8, rel=1e-3)
    assert results.widths[:, 0].min() < 8


def test_a_wall_between_the_centres_is_found(tmp_path):
    tables = linear([block([0], [1000], [5])], rock={"conductivity": "where(abs(x - 465) < 10, 1e-3, 1)"})
    tables |= {
        "boundary": [{"side": "x-", "head": 0}, {"side": "x+", "inflow": 1}],
        "probe": [{"name": "A", "at": [900]}],
    }
    assert adapt(tables, tmp_path, 0.02).probes["A"]["pressure"][0] == pytest.approx(880 + 20e3, rel=0.5)


def test_a_single_layer_is_split_for_a_well_that_is_partly_open(tmp_path):
    tables = linear([block([0, 0, 0], [500, 500, 30], [5, 5, 1])], rock={"conductivity": 10}, units="metric")
    tables |= {
        "boundary": [{"side": "x-", "head": 0}],
        "well": [well("W", "injector", [250, 250], rate=100, depths=[0, 5])],
    }
    assert adapt(tables, tmp_path, 0.1, max_cells=1500).widths[:, 2].min() < 5


def test_a_deck_stops_at_the_most_cells_and_says_so(tmp_path, capsys, solve):
    case = parev.load_case(ROOT / "tests/decks/fault/MODEL.DATA", {"time.end": 2})
    results = adapt(case, tmp_path / "out", 0.03, max_cells=(most := case.grid.cell_count + 400))
    assert most - 400 < results.summary["cells"] <= most and results.summary["estimated_error"] > 0.03
    assert "raise --max-cells" in capsys.readouterr().err
    assert results.pore_volumes.sum() == pytest.approx(solve(case.input.path, {"time.end": 2}).pore_volumes.sum())


def test_a_simulation_leaves_the_probe_at_its_pump_out(tmp_path, capsys):
    results = adapt(parev.load_case(EXAMPLES / "wellfield", {"time.end": 30}), tmp_path, 0.3, max_cells=1000)
    assert "PUMPED is left out" in capsys.readouterr().out and "FARM" in results.summary["adaptation"]["worst"]
    assert json.loads((tmp_path / "summary.json").read_text())["mass_balance_error"] < 1e-6


def test_a_fitted_field_survives_refinement(solve):
    factors = np.arange(1.0, 11)
    tables = slab([8], refine=[{"lower": [0], "upper": [25], "ratio": [3]}, {"boxes": [[0, 50]], "ratio": [2]}])
    tables["multiplier"] = [{"key": "rock.conductivity", "by_cell": factors, "refinements": 1}]
    results = solve(tables)
    edges = np.r_[0, 25 / 3, 50 / 3, np.arange(25, 201, 25)]
    cells = parev.Case.from_dict(tables | {"refine": tables["refine"][:1]}).grid.locate(results.centers)
    assert len(set(cells)) == len(edges) - 1
    np.testing.assert_allclose(results.rock["conductivity_x"], factors[cells])


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.integers(1, 3))
def test_merged_boxes_split_just_their_cells(seed, dimension):
    is_marked = np.random.default_rng(seed).random([5] * dimension) < 0.6
    corners = np.argwhere(is_marked).astype(float)
    boxes = merged(np.stack([corners, corners + 1], axis=1)).reshape(-1, 2 * dimension).tolist()
    tables = slab([5] * dimension, refine=[{"boxes": boxes, "ratio": [2] * dimension}] if boxes else [])
    tables |= {"block": [block([0] * dimension, [5] * dimension, [5] * dimension)], "probe": []}
    cells = Patches.whole(parev.Case.from_dict(tables).grid).cells()
    np.testing.assert_array_equal(cells.width(0) < 1, is_marked[tuple(cells.centers().astype(int).T)])
    assert cells.volumes().sum() == 5**dimension


def test_what_is_refused(tmp_path):
    assert "is no box" in refusal(slab([8], refine=[{"boxes": [[5, 1]], "ratio": [2]}]))
    for tables, words in (
        (slab([8]) | {"probe": []}, "add a .*probe"),
        ({"import": {"modflow": str(ROOT / "tests/modflow/unstructured")}, "well": []}, "not rectangles|add a"),
    ):
        with pytest.raises(parev.CaseError, match=words):
            adapt(tables, tmp_path / "out", 0.01)
    for text in ("2", "0", "one"):
        with pytest.raises(parev.CaseError, match="--accuracy"):
            read_accuracy(text)
    assert not (tmp_path / "out").exists()


def strip_of_water(probe, **tables):
    return {
        "model": {"kind": "linear", "water_table": "standard", "z": "up"},
        "block": [block([0, 0, 0], [300, 10, 30], [10, 1, 1])],
        "rock": {"conductivity": 20, "specific_yield": 0.2},
        "initial": {"head": 9.5},
        "time": {"end": 20, "step": 10, "steady_periods": [[0, 20]]},
        "boundary": [{"side": "x-", "head": 9}, {"side": "x+", "head": 8}],
        "probe": [{"name": "a", **probe}],
        **tables,
    }


def test_a_probe_that_falls_dry_in_the_check_is_named_and_steady_periods_keep_their_steps(tmp_path, capsys):
    results = adapt(strip_of_water({"at": [195, 5, 15]}), tmp_path / "high", 0.05)
    assert "the probe a lies in a dry cell once" in capsys.readouterr().err and results.summary["steps"] == 2
    adapt(strip_of_water({"cell": [7, 1, 1]}), tmp_path / "by-cell", 0.05)
    assert "dry cell once" not in capsys.readouterr().err


def test_the_most_cells_hold_where_one_model_lies_over_another(tmp_path):
    case = {
        "import": {"modflow": str(ROOT / "tests/modflow/parent-child")},
        "probe": [{"name": "p", "at": [825, 585, 7.5]}],
    }
    results = adapt(case | {"time": {"steady": True}}, tmp_path / "out", 1e-4, 4000)
    assert results.summary["cells"] <= 4000 and "4,000 cells" in results.summary["adaptation"]["reason"]
