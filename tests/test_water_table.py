"""A water table in a case of one's own, against Dupuit's and Boussinesq's closed forms and the balance of water."""

import re

import numpy as np
import pytest
from support import ROOT, block, command, fitted_order, refusal, well, written

from parev.build.domain import Domain
from parev.build.model import build_model
from parev.case.case import Case
from parev.errors import CaseError
from parev.flow.data import When
from parev.parallel.communicator import Communicator
from parev.solvers.jacobian import Jacobian


def aquifer(blocks, form="newton", **tables):
    rock = {"conductivity": 10, "top": 30, "bottom": 0, "specific_yield": 0.2} | tables.pop("rock", {})
    if len(blocks[0]["cells"]) == 3:
        del rock["top"], rock["bottom"]
    model = {"kind": "linear", "z": "up", "water_table": form} | tables.pop("model", {})
    return {"units": "metric", "model": model, "block": blocks, "rock": rock, "time": {"steady": True}, **tables}


def hillside(form="newton", **tables):
    """Three layers on a slope, refined at a well, whose upper cells dry as the rain stops and the well draws."""
    surfaces = ["30 + x/50", "12 + x/150 + sin(y/70)", "x/100"]
    return aquifer(
        [{"lower": [0, 0], "upper": [600, 400], "cells": [8, 6, 3], "surfaces": surfaces, "layers": [2, 1]}],
        form,
        **{
            "fixed_head": [{"line": [[1, 0], [1, 400]], "head": 10, "layer": 3}],
            "recharge": [{"rate": "where(t < 1.5 or t > 400, 0.02, 0)"}],
            "well": [well("W", "producer", [410, 190], schedule=[{"time": 1, "rate": 500}])],
            "refine": [{"wells": "all", "distance": 30, "ratio": [3, 3, 1]}],
            "initial": {"head": 28},
            "time": {"end": 601, "step": 100, "steady_periods": [[0, 1]]},
            **tables,
        },
    )


@pytest.mark.parametrize("form", ["newton", "standard"])
def test_dupuits_parabola_with_recharge_converges_at_second_order_across_an_interface(solve, form):
    """The square of the head obeys Poisson's equation. This one also varies along the interface."""
    square = "400 - 0.2*x + 0.1*y + 2e-4*x*(1000 - x) + 1e-4*y*(600 - y)"

    def error(n):
        blocks = [block([0, 0], [400, 600], [2 * n, 3 * n]), block([400, 0], [1000, 600], [4 * n, 5 * n])]
        sides = [{"side": "all", "head": f"sqrt({square})"}]
        results = solve(aquifer(blocks, form, boundary=sides, recharge=[{"rate": 3e-3}], solver={"tolerance": 1e-9}))
        x, y = results.centers.T
        return np.sqrt(np.average((results.pressure() - np.sqrt(eval(square))) ** 2, weights=results.volumes))

    assert fitted_order([error(n) for n in (2, 4, 8)]) > 1.9


def test_a_well_has_the_drawdown_of_dupuit_and_thiem(solve):
    head = f"sqrt(400 + 2000/(10*{np.pi})*log(hypot(x, y)/500))"
    tables = aquifer(
        [block([-500, -500], [500, 500], [41, 41])],
        boundary=[{"side": "all", "head": head}],
        well=[well("W", "producer", [0, 0], rate=2000, radius=2)],
    )
    exact = np.sqrt(400 + 200 / np.pi * np.log(2 / 500))
    assert 20 - solve(tables).wells["W"]["bhp"][-1] == pytest.approx(20 - exact, rel=0.01)


def test_a_drained_strip_recedes_as_boussinesq_found(solve):
    """From its own shape, the crest falls as 1/(1 + 1.115·K·h₀·t/(Sy·L²)). Any other shape tends to that rate."""
    tables = aquifer(
        [block([0, 0], [100, 1], [100, 1])],
        boundary=[{"side": "x-", "head": 0}],
        initial={"head": 5},
        time={"end": 200, "step": 0.01, "scheme": "tr-bdf2", "max_error": 1e-3},
        output={"times": [100]},
    )
    results = solve(tables)
    rise = 1 / results.pressure(-1)[-1] - 1 / results.pressure(-2)[-1]
    assert rise / 100 == pytest.approx(1.115 * 10 / (0.2 * 100**2), rel=0.01)


@pytest.mark.parametrize("only_when_full", [False, True])
def test_storage_changes_from_elastic_to_drainable_at_the_top(solve, only_when_full):
    tables = aquifer(
        [block([0, 0], [10, 10], [1, 1])],
        model={"confined_storage_only": only_when_full},
        rock={"top": 10, "specific_storage": 1e-3},
        initial={"head": 14},
        recharge=[{"rate": -0.1}],
        time={"end": 8, "step": 4},
    )
    head = solve(tables).pressure()[0]
    released = 1e-3 * 10 * 4 + 0.2 * (10 - head) + (0 if only_when_full else 1e-3 * (100 - head**2) / 2)
    assert released == pytest.approx(0.8, rel=1e-5)


def test_still_water_stays_still_beside_dry_cells_and_interfaces(solve):
    tables = aquifer(
        [block([0, 0], [100, 100], [7, 7])],
        rock={"bottom": "x/5 + y/10"},
        refine=[{"lower": [30, 30], "upper": [70, 70], "ratio": [3, 2]}],
        initial={"head": "max(14, x/5 + y/10)"},
        time={"end": 100, "step": 50},
    )
    results = solve(tables)
    assert results.pressure(-1) == pytest.approx(results.pressure(0), abs=1e-9)


def test_a_producer_falls_back_as_its_cell_dries(solve):
    tables = aquifer(
        [block([0, 0], [100, 100], [5, 5])],
        initial={"head": 4},
        well=[well("W", "producer", [50, 50], rate=30)],
        time={"end": 400, "step": 20},
    )
    table = solve(tables).wells["W"]
    assert table["rate"][1] == -30 and table["bhp"][-1] == 0 and -10 < table["rate"][-1] < 0
    assert -table["cumulative"][-1] < 0.2 * 4 * 100**2


def under_a_dry_layer(form="newton", heads=(9, 5), **tables):
    """Two layers of 10 m, of which only the lower is refined."""
    return aquifer(
        [block([0, 0, 0], [1000, 100, 20], [10, 1, 2])],
        form,
        boundary=[{"side": side, "head": head, "name": name} for side, head, name in zip(("x-", "x+"), heads, "LR")],
        refine=[{"lower": [0, 0, 0], "upper": [1000, 100, 9], "ratio": [3, 1, 1]}],
        **tables,
    )


def test_a_dry_cell_does_not_carry_water_past_the_finer_cells_below_it(solve):
    assert solve(under_a_dry_layer()).budget["boundary:L"][-1] == pytest.approx(10 * 100 * (81 - 25) / 2000, rel=1e-4)


@pytest.mark.parametrize("form", ["newton", "standard"])
def test_recharge_through_a_dry_cell_reaches_all_the_cells_below_it(solve, form):
    results = solve(under_a_dry_layer(form, (5, 5), recharge=[{"rate": 3e-4}], solver={"tolerance": 1e-9}))
    is_wet = results.centers[:, 2] < 10
    x = results.centers[is_wet, 0]
    assert results.budget["boundary:L"][-1] == pytest.approx(-15, rel=1e-6)
    assert results.pressure()[is_wet] == pytest.approx(np.sqrt(25 + 3e-5 * x * (1000 - x)), abs=2e-3)


def test_a_run_warns_of_the_cells_that_the_standard_form_has_removed(solve, capsys):
    solve(under_a_dry_layer("standard"))
    assert "has removed 10 dry cells" in capsys.readouterr().err


def test_too_many_cells_under_a_convertible_one_are_refused():
    tables = under_a_dry_layer() | {"refine": [{"lower": [0, 0, 0], "upper": [90, 100, 9], "ratio": [40, 40, 1]}]}
    with pytest.raises(CaseError, match="refine the cells above them too"):
        build_model(Domain(Case.from_dict(tables), Communicator()))


@pytest.mark.parametrize("saturation", ["central", "upstream"])
def test_the_jacobian_is_the_derivative_of_the_flows(saturation):
    tables = hillside(model={"saturation": saturation})
    tables["refine"].append({"lower": [100, 100, 0], "upper": [250, 200, 8], "ratio": [2, 3, 1]})
    model = build_model(Domain(Case.from_dict(tables), Communicator()))
    model.wells.set_controls(model.wells.shut_state().controls)
    random = np.random.default_rng(1)
    x, direction = random.uniform(-20, 5, model.dofs.size), random.normal(size=model.dofs.size)
    when = When(1.0, 0.0)
    jacobian = Jacobian(np.zeros(model.dofs.size))
    model.add_jacobian(x, when, jacobian)
    pattern = model.pattern()
    product = jacobian.diagonal * direction
    product[: model.dofs.num_owned] += model.constant_matrix() @ direction
    np.add.at(product, pattern.rows, np.concatenate(jacobian.off_diagonal) * direction[pattern.columns])
    change = (
        model.flows(x - 1e-6 * direction, when).net_inflow - model.flows(x + 1e-6 * direction, when).net_inflow
    ) / 2e-6
    is_free = ~model.aquifer.is_idle(x, when)
    assert product[is_free] == pytest.approx(change[is_free], abs=1e-6 * np.abs(change).max())


@pytest.mark.parametrize("form", ["newton", "standard"])
def test_cells_dry_and_wet_again_alike_on_three_ranks_and_across_a_restart(solve, tmp_path, form):
    tables = hillside(form, solver={"tolerance": 1e-9}, output={"every": 100})
    if form == "standard":
        tables["model"]["wetting"] = {"factor": 0.5}
        tables["rock"]["wetting_threshold"] = -0.5
    serial = solve(tables)
    bottoms = serial.centers[:, 2] - serial.widths[:, 2] / 2
    dry = [np.count_nonzero(~(serial.pressure(n) > bottoms)) for n in (1, 4, -1)]
    assert dry[1] > max(dry[0], dry[2]) and serial.budget["stored"][1] == 0
    case, folder = written(tables, tmp_path / "case.toml"), tmp_path / "parallel"
    command("run", case, "-o", folder, "--until", 250, ranks=3)
    parallel = solve(case, folder=folder, restart=True)
    wet = serial.pressure() > bottoms
    assert parallel.pressure()[wet] == pytest.approx(serial.pressure()[wet], abs=1e-5)
    for key in set(serial.budget) - {"error", "average_pressure"}:
        assert parallel.budget[key] == pytest.approx(serial.budget[key], rel=1e-5, abs=1e-3), key


def test_adaptive_steps_go_on_where_the_head_of_a_drying_cell_jumps(solve):
    model = ROOT / "tests/modflow/drying-newton"
    short = {"time.end": 6, "time.steady_periods": [[0, 1]]}
    adaptive, fixed = (solve(model, short | keys) for keys in ({"time.max_error": 0.01}, {"time.step": 0.05}))
    is_wet = fixed.saturation() > 0.01
    assert not is_wet.all() and np.abs(adaptive.head() - fixed.head())[is_wet].max() < 0.05


@pytest.mark.parametrize(
    "form, layers, start, outside", [("newton", 1, -1, 29), ("newton", 1, 30.01, 1), ("standard", 15, 29, 1)]
)
def test_a_long_first_step_is_cut_where_cells_wet_drain_or_are_removed(solve, form, layers, start, outside):
    """A tank of 20 m³ for each metre, with a conductance of 20 m²/day to a given head."""
    tables = aquifer([block([0, 0, 0], [10, 10, 30], [1, 1, layers])], form, rock={"conductivity": 1e5})
    tables |= {"general_head": [{"at": [5, 5], "head": outside, "conductance": 20, "elevations": [0, 1]}]}
    tables |= {"initial": {"head": start}, "time": {"end": 0.5, "step": 0.5, "max_error": 0.01}}
    head = solve(tables, {"rock.specific_storage": 1e-6}).head()[0]
    assert head == pytest.approx(outside + (np.clip(start, 0, 30) - outside) * np.exp(-0.5), abs=0.2)


def test_a_step_in_which_a_cell_fills_from_dry_to_full_has_an_error(solve):
    """From day 6.25 the head outside rises above the bottom by 0.8 m a day, and the tank lags it by 10 days."""
    tables = aquifer([block([0, 0, 0], [10, 10, 3], [1, 1, 1])], initial={"head": -5})
    tables["general_head"] = [{"head": "-5 + 0.8*t", "conductance": 0.02}]
    head = solve(tables | {"time": {"end": 15, "step": 1, "max_error": 0.001}}).head()[0]
    assert head == pytest.approx(0.8 * (8.75 + 10 * np.expm1(-0.875)), abs=0.05)


def test_a_cells_probe_does_not_read_the_head_that_drives_recharge_through_a_dry_part(solve):
    tables = aquifer([block([0, 0, 0], [10, 10, 30], [1, 1, 1])], rock={"conductivity": 0.05})
    tables |= {"recharge": [{"rate": 0.005}], "probe": [{"name": "a", "cell": [1, 1, 1]}]}
    tables["general_head"] = [{"at": [5, 5], "head": 7, "conductance": 0.5, "elevations": [0, 1]}]
    results = solve(tables | {"refine": [{"lower": [0, 0, 0], "upper": [10, 10, 30], "ratio": [1, 1, 3]}]})
    assert np.sort(results.head()) == pytest.approx([8, 9, 10]) and abs(results.probes["a"]["pressure"][-1] - 8) < 0.2


def test_the_standard_form_reports_the_water_that_a_drying_cell_loses(solve):
    """The cell holds 200 m³ and is asked for 300 in one step, so it is removed and gives none."""
    tables = aquifer(
        [block([0, 0], [10, 10], [1, 1])],
        "standard",
        initial={"head": 10},
        pumping=[{"at": [5, 5], "rate": -300, "fall_back": 0}],
        time={"end": 1, "step": 1},
    )
    budget = solve(tables).budget
    assert [budget[key][-1] for key in ("stored", "lost_by_drying", "unmet_pumping")] == pytest.approx([0, 200, 300])


@pytest.mark.parametrize("scheme", ["backward-euler", "crank-nicolson", "tr-bdf2"])
def test_steady_and_transient_periods_alternate(solve, scheme):
    tables = aquifer(
        [block([0, 0], [100, 10], [10, 1])],
        boundary=[{"side": "x-", "head": 10}],
        recharge=[{"rate": "where(t <= 1, 0.01, 0.03)"}],
        initial={"head": 25},
        time={"end": 4, "step": 1, "steady_periods": [[0, 1], [3, 4]], "scheme": scheme},
        output={"every": 1},
    )
    results = solve(tables)
    crests = [results.pressure(n)[-1] for n in range(1, 5)]
    assert [crests[0], crests[3]] == pytest.approx(np.sqrt([110, 130]), rel=1e-3)
    assert crests[0] < crests[1] < crests[2] < crests[3] - 0.1
    assert np.diff(results.budget["stored"]).astype(bool).tolist() == [False, True, True, False]


def test_a_confined_aquifer_conducts_through_its_own_thickness(solve):
    tables = aquifer(
        [block([0, 0], [100, 5], [200, 1])],
        False,
        rock={"top": "10 + x/10", "specific_yield": None},
        boundary=[{"name": "in", "side": "x-", "head": 1}, {"side": "x+", "head": 0}],
    )
    assert solve(tables).budget["boundary:in"][-1] == pytest.approx(10 * 5 / (10 * np.log(2)), rel=1e-4)


def test_with_z_up_layers_still_count_from_the_top(solve):
    tables = aquifer([block([0, 0, -20], [10, 10, 0], [1, 1, 2])], rock={"conductivity": {"layers": [7, 2]}})
    results = solve(tables | {"boundary": [{"side": "z+", "head": 5}]})
    assert results.rock["conductivity_x"][np.argsort(-results.centers[:, 2])] == pytest.approx([7, 2])


def test_a_well_held_at_a_head_may_flow_either_way(solve):
    tables = aquifer(
        [block([0, 0], [100, 100], [3, 3])],
        boundary=[{"side": "all", "head": "where(t <= 1, 12, 8)"}],
        well=[well("W", "either", [50, 50], head=10)],
        initial={"head": 10},
        time={"end": 2, "step": 1, "steady_periods": [[0, 2]]},
    )
    rates = solve(tables).wells["W"]["rate"]
    assert rates[1] / rates[2] == pytest.approx((100 - 144) / (100 - 64), rel=0.01)


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"rock.bottom": "x"}, "rock.bottom.*not below the top"),
        ({"rock.top": None}, "rock.top.*is missing"),
        ({"model.water_table": False}, "specific_yield: belongs to a water table"),
        ({"rock.specific_yield": 20}, "from 0 to 1"),
        ({"rock.conductivity.xy": 1}, "full tensor cannot go with a water table"),
        (
            {
                "rock.conductivity.xy": 1,
                "rock.specific_yield": None,
                "model.water_table": False,
                "barrier.0": {"line": [[50, 0], [50, 100]], "resistance": 5},
            },
            "full tensor cannot go with .* a barrier's resistance",
        ),
        ({"model.wetting.factor": 1}, 'belongs to water_table = "standard"'),
        ({"model.water_table": "standard", "time.scheme": "tr-bdf2"}, "time.scheme.*backward-euler"),
        ({"time.steady_periods": [[2, 1]]}, "steady_periods.*in order"),
        ({"boundary": [], "time.steady_periods": [[0, 1]]}, "no fixed (head|pressure) in the steady period"),
    ],
)
def test_what_cannot_work_is_refused_by_name(overrides, words):
    tables = aquifer(
        [block([0, 0], [100, 100], [3, 3])],
        boundary=[{"side": "x-", "head": 10}],
        initial={"head": 10},
        time={"end": 2, "step": 1},
    )
    assert re.search(words, refusal(tables, overrides))
