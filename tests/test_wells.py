import numpy as np
import pytest
from scipy.special import exp1
from support import BAR, DAY, MILLIDARCY, block, linear, refusal, reservoir, well

from parev.flow.wells.peaceman import PeacemanIndex
from parev.report.well_test import periods

SCHEMES = [{"time.scheme": name} for name in ("backward-euler", "crank-nicolson", "tr-bdf2")]
SCHEMES.append({"time.scheme": "theta", "time.implicit_weight": 0.7})
K, H, MU, PHI, C, Q = 100 * MILLIDARCY, 10.0, 1e-3, 0.2, 1e-5 / BAR, 20 / DAY
RADIAL = Q * MU / (4 * np.pi * K * H) / BAR  # bar for each unit of ln(t)


def well_test(**more):
    return {
        "units": "metric",
        "model": {"thickness": H},
        "block": [block([-20250, -20250], [20250, 20250], [25, 25])],
        "refine": [{"wells": "all", "distance": 7000 / 3**n, "ratio": [3, 3]} for n in range(5)],
        "rock": {"porosity": PHI, "permeability": 100},
        "fluid": {"density": 1000, "reference_pressure": 300, "compressibility": 1e-5, "viscosity": 1},
        "initial": {"pressure": 300},
        "time": {"end": 1, "step": "1 s", "scheme": "tr-bdf2", "max_error": 1e-3},
        "well": [well("W", "producer", [0, 0], rate=20, **more)],
    }


def test_peacemans_index_along_each_axis():
    pieces = PeacemanIndex.of(
        np.array([np.diag([100, 25, 10])] * 3) * MILLIDARCY, np.array([[20.0, 10, 5]] * 3), np.diag([20.0, 10, 5])
    )
    np.testing.assert_allclose(pieces.equivalent_radius[0], [1.38284451, 1.71507715, 2.63986532], rtol=1e-8)
    np.testing.assert_allclose(
        pieces.index(np.full(3, 0.1), np.zeros(3)), [7.46531608e-13, 6.89973780e-13, 4.73604402e-13], rtol=1e-8
    )


def test_a_well_in_a_full_tensor_has_the_drawdown_of_the_closed_form(solve):
    tensor = np.array([[3.0, 1.2], [1.2, 1.0]])
    (a, b), (_, c) = np.linalg.inv(tensor)
    scale = 1 / (2 * np.pi * np.sqrt(np.linalg.det(tensor)))
    boundary = [{"side": "all", "head": f"{scale}*log({a}*x*x + 2*{b}*x*y + {c}*y*y)/2"}]
    tables = linear(
        [block([-100, -100], [100, 100], [81, 61])], boundary=boundary, well=[well("W", "producer", [0, 0], rate=1)]
    )
    results = solve(tables | {"rock": {"conductivity": {"x": 3, "y": 1, "xy": 1.2}}})
    stretched_radius = 0.1 * np.mean(np.linalg.eigvalsh(tensor) ** -0.5)
    assert results.wells["W"]["bhp"][0] == pytest.approx(scale * np.log(stretched_radius), abs=0.015 * scale)


def test_horner_slope_gives_back_the_permeability(solve):
    table = solve(well_test(skin=2, schedule=[{"time": 0.5, "status": "stopped"}])).wells["W"]
    late = table["time"] > 0.51
    slope = np.polyfit(np.log(table["time"][late] / (table["time"][late] - 0.5)), table["bhp"][late], 1)[0]
    assert -slope == pytest.approx(RADIAL, rel=0.01)
    drawdown = RADIAL * (exp1(0.1**2 * PHI * MU * C / (4 * K * 0.5 * DAY)) + 2 * 2)
    assert 300 - table["bhp"][table["time"] == 0.5] == pytest.approx(drawdown, rel=0.006)
    assert np.median(periods(table)[1].derivative[-8:]) == pytest.approx(RADIAL, rel=0.02)


def test_a_well_that_others_overpower_has_no_test_period(solve):
    wells = [well("I", "injector", [30, 30], rate=0.01), well("P", "producer", [50, 50], rate=100)]
    tables = solve(reservoir(well=wells)).wells
    assert periods(tables["I"]) == [] and len(periods(tables["P"])) == 1


def test_wellbore_storage_has_unit_slope(solve):
    table = solve(well_test(storage=2.0), {"time.end": "20 s", "time.max_step": "2 s"}).wells["W"]
    np.testing.assert_allclose(300 - table["bhp"], 20 * table["time"] / 2.0, rtol=0.005, atol=1e-12)
    np.testing.assert_allclose(table["cumulative"], -20 * table["time"], rtol=1e-9)


def test_the_slope_doubles_near_a_sealing_fault(solve):
    tables = well_test() | {"barrier": [{"lower": [90, -20250], "upper": [90, 20250]}]}
    period = periods(solve(tables, {"time.end": 3, "time.max_step": 0.1}).wells["W"])[0]
    image = 180**2 * PHI * MU * C / (4 * K * period.elapsed * DAY)
    np.testing.assert_allclose(
        period.derivative[period.elapsed > 1e-3], RADIAL * (1 + np.exp(-image))[period.elapsed > 1e-3], rtol=0.04
    )
    assert period.derivative[-2] == pytest.approx(2 * RADIAL, rel=0.02)


def test_pseudo_steady_decline_in_a_closed_box(solve):
    results = solve(
        well_test(), {"block": [block([-200, -200], [200, 200], [41, 41])], "refine": [], "time.max_step": 0.1}
    )
    table, pores = results.wells["W"], 400**2 * H * PHI
    assert np.diff(table["bhp"])[-1] / np.diff(table["time"])[-1] == pytest.approx(-20 / (pores * 1e-5), rel=1e-3)
    dietz = RADIAL * np.log(4 * 400**2 / (np.exp(np.euler_gamma) * 30.8828 * 0.1**2))
    assert results.budget["average_pressure"][-1] - table["bhp"][-1] == pytest.approx(dietz, rel=0.005)


def test_a_well_by_a_constant_head_line(solve):
    tables = well_test() | {"boundary": [{"side": "x+", "pressure": 300}], "probe": [{"name": "A", "at": [20, 45]}]}
    tables["block"] = [block([-19340, -20250], [100, 20250], [12, 25])]
    results = solve(tables, {"well.W.at": [-10 / 3, 0], "time.end": 0.2})

    def drawdown(*squared_distances):
        return RADIAL * np.subtract(*exp1(np.array(squared_distances) * PHI * MU * C / (4 * K * 0.2 * DAY)))

    assert 300 - results.wells["W"]["bhp"][-1] == pytest.approx(drawdown(0.1**2, (620 / 3) ** 2), rel=0.006)
    assert 300 - results.probes["A"]["pressure"][-1] == pytest.approx(
        drawdown((70 / 3) ** 2 + 45**2, (550 / 3) ** 2 + 45**2), rel=0.01
    )


def test_a_horizontal_well_gives_the_same_answer_along_each_axis(solve):
    def turned(turn):
        def roll(values):
            return np.roll(values, turn).tolist()

        blocks = [
            block([0, 0, 0], roll([100, 60, 30]), roll([5, 6, 3])),
            block(roll([100, 0, 0]), roll([200, 60, 30]), roll([4, 5, 5])),
        ]
        wells = [well("W", "producer", None, path=[roll([33, 25, 14]), roll([161, 25, 14])], bhp=190)]
        tables = reservoir(block=blocks, well=wells, model={"gravity": False})
        return solve(
            tables, {"rock.permeability": dict(zip("xyz", roll([100, 25, 10]))), "solver.tolerance": 1e-10}
        ).wells["W"]["rate"]

    np.testing.assert_allclose([turned(1), turned(2)], [turned(0)] * 2, rtol=1e-8)


def test_a_partly_open_cell_counts_by_length(solve):
    def rate(depths):
        tables = linear(
            [block([0, 0, 0], [10, 10, 4], [1, 1, 1])], well=[well("W", "producer", [5, 5], depths=depths, head=0)]
        )
        results = solve(tables | {"boundary": [{"side": "x-", "head": 1}]})
        return -results.wells["W"]["rate"][0] / results.pressure()[0]

    per_length = 2 * np.pi / np.log(0.14 * np.sqrt(200) / 0.1)
    assert (rate([1, 2.5]), rate([[-3, 1], [2, 3]])) == pytest.approx((1.5 * per_length, 2 * per_length))


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_rate_is_delivered_exactly_and_no_rate_swings(solve, scheme):
    schedule = [{"time": 0.6, "rate": 90}, {"time": 1.1, "status": "shut"}]
    wells = [well("I", "injector", [30, 30], rate=40, schedule=schedule), well("P", "producer", [170, 170], bhp=190)]
    results = solve(reservoir(well=wells), {**scheme, "fluid.formation_volume_factor": 1.25, "time.step": 0.05})
    table = results.wells["I"]
    np.testing.assert_allclose(table["cumulative"], np.interp(table["time"], [0, 0.6, 1.1], [0, 24, 69]), rtol=1e-9)
    assert (np.diff(table["bhp"][2:13], 2) < 0).all() and np.isnan(table["bhp"][-1])
    assert (np.diff(results.wells["P"]["rate"][1:13]) > 0).all()
    mass = [results.volumes @ np.exp(1.3e-4 * (results.pressure(n) - 200)) * 0.2 / 1.25 for n in (0, -1)]
    assert mass[1] - mass[0] == pytest.approx(69 + results.wells["P"]["cumulative"][-1], rel=1e-6)


def test_a_well_on_an_edge_opens_the_higher_cell_once(solve):
    def rate(at):
        return solve(reservoir(well=[well("W", "producer", at, bhp=190)])).wells["W"]["rate"]

    np.testing.assert_allclose(rate([100, 200 / 9]), rate([101, 23]), rtol=1e-9)
    np.testing.assert_allclose(rate([200, 200]), rate([199, 199]), rtol=1e-9)


def test_wells_that_cannot_be_opened_are_named(solve):
    tables = reservoir(well=[well("W7", "producer", [30, 30], bhp=190)])
    skipped = solve(tables, {"rock.active": "z < 1013", "well.W7.depths": [900, 1100], "well.W7.reference_depth": 1000})
    open_part = solve(tables, {"rock.active": "z < 1013", "well.W7.depths": [1000, 1000 + 40 / 3]})
    np.testing.assert_allclose(skipped.wells["W7"]["rate"], open_part.wells["W7"]["rate"], rtol=1e-9)
    assert "well.W7: all its cells are inactive" in refusal(tables, {"rock.active": "x > 60"})
    assert "W7" in refusal(tables, {"well.W7.at": [300, 30]})
    smallest = 25 * 0.1 * np.exp(5) / (0.14 * np.hypot(25, 200 / 7))
    assert f"smallest cell allowed is {smallest:.8g} m" in refusal(tables, {"well.W7.skin": -5})


@pytest.mark.parametrize("scheme", SCHEMES[:3])
def test_a_well_never_flows_backwards_and_opens_when_it_can(solve, scheme):
    wells = [well("I", "injector", [30, 30], rate=30, bhp=197), well("P", "producer", [170, 170], rate=100)]
    table = solve(reservoir(well=wells), {**scheme, "time.step": 0.1, "time.end": 4}).wells["I"]
    assert list(dict.fromkeys(table["control"][1:])) == ["stopped", "bhp", "rate"]
    assert (
        (table["rate"] >= 0).all()
        and (table["rate"] <= 30).all()
        and (table["bhp"][table["rate"] > 0] <= 197 + 1e-6).all()
    )


def test_rate_gives_way_to_the_limit_and_back(solve):
    wells = [
        well("P", "producer", [30, 30], rate=100, bhp=185),
        well("I", "injector", [170, 170], schedule=[{"time": 1, "rate": 600}]),
    ]
    results = solve(reservoir(well=wells), {"time.step": 0.05, "time.end": 4})
    control = results.wells["P"]["control"][1:]
    assert control[np.r_[True, control[1:] != control[:-1]]].tolist() == ["rate", "bhp", "rate"]
    assert set(results.wells["I"]["control"][:21]) == {"shut"}


@pytest.mark.parametrize("nudge", [0, 1e-12, -1e-9, 1e-7, -1e-6])
def test_a_tie_of_rate_and_limit_settles(solve, nudge):
    tables = reservoir(
        well=[well("P", "producer", [30, 30], rate=100)], boundary=[{"side": "x+", "pressure": 200, "datum": 1000}]
    )
    limit = solve(tables, {"time": {"steady": True}}).wells["P"]["bhp"][0] * (1 + nudge)
    results = solve(tables, {"well.P.bhp": limit, "time.end": 100, "time.step": 2})
    control = results.wells["P"]["control"][1:]
    assert (control[1:] != control[:-1]).sum() <= 1 and results.summary["steps"] == 50


def test_a_producer_turned_injector_keeps_no_old_limit(solve):
    schedule = [{"time": 1, "type": "injector", "rate": 200}]
    table = solve(reservoir(well=[well("W", "producer", [30, 30], rate=50, bhp=150, schedule=schedule)])).wells["W"]
    assert table["rate"][1:].tolist() == [-50] * 4 + [200] * 4 and table["bhp"][-1] > 200


def test_a_stopped_well_lets_layers_crossflow_and_a_shut_one_does_not(solve):
    tables = reservoir(
        block=[block([0, 0, 0], [90, 90, 20], [3, 3, 2])], well=[well("W", "producer", [45, 45], status="stopped")]
    )
    layers = {
        "rock.permeability.z": 0,
        "model.gravity": False,
        "initial": {"pressure": {"layers": [190, 210]}},
        "time.end": 10,
    }
    assert np.ptp(solve(tables, layers).pressure()) < 0.01
    assert np.ptp(solve(tables, {**layers, "well.W.status": "shut"}).pressure()) == pytest.approx(20)


def test_incompressible_flow_between_wells_with_limits(solve):
    wells = [well("I", "injector", [30, 30], rate=100, bhp=260), well("P", "producer", [170, 170], rate=60, bhp=150)]
    stiff = {"fluid.compressibility": 0, "rock.compressibility": 0, "time.scheme": "crank-nicolson"}
    results = solve(reservoir(well=wells), stiff)
    assert results.wells["I"]["control"][-1] == "bhp"
    np.testing.assert_allclose(results.wells["I"]["rate"][1:], 60, rtol=1e-6)
    assert "no storage and no fixed pressure" in refusal(
        reservoir(well=wells), {**stiff, "well.I.bhp": None, "well.P.bhp": None}
    )
