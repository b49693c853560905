"""What long steps could miss or spoil: pulses, tides, sudden starts, well limits and close output times."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import block, linear, reservoir, well

import parev
from parev.build.advice import advice
from parev.build.domain import Domain
from parev.parallel.communicator import Communicator

SCHEMES = [{"scheme": name} for name in ("backward-euler", "crank-nicolson", "tr-bdf2")]
SCHEMES.append({"scheme": "theta", "implicit_weight": 0.6})


def warnings(tables):
    return advice(Domain(parev.Case.from_dict(tables), Communicator()))


def rained_on(rain, **time):
    return linear(
        [block([0, 0, 0], [100, 100, 20], [2, 2, 1])],
        units="metric",
        rock={"conductivity": 5, "specific_storage": 0.005},
        initial={"head": 10},
        boundary=[{"side": "x-", "head": 10}, {"name": "rain", "side": "z-", "inflow": rain}],
        time={"end": 200, **time},
    )


@pytest.mark.parametrize("scheme", SCHEMES[:3])
@pytest.mark.parametrize("steps", [{"step": 1, "max_error": 0.01}, {"step": 7}])
@pytest.mark.parametrize(
    ("rain", "depth"),
    [
        ("where(t > 100 and t <= 103, 0.02, 0)", 0.06),
        ("where(abs(t - 77.7) < 1e-4 and x < 50, 1, 0)", 1e-4),
        ("0.01*(t % 50 >= 49.5) + 0.001*(floor(t/7) == 3)", 0.027),
    ],
)
def test_no_pulse_of_rain_is_missed(solve, rain, depth, steps, scheme):
    tables = rained_on(rain, **steps, **scheme)
    assert solve(tables).budget["boundary:rain"][-1] == pytest.approx(depth * 1e4, rel=1e-6)
    assert not warnings(tables)


def test_a_pulse_is_the_same_across_a_restart_on_its_edge(solve, tmp_path):
    tables = rained_on("where(t > 100 and t <= 103, 0.02, 0)", step=20, scheme="crank-nicolson")
    solve(tables, folder=tmp_path / "out", until=100)
    restarted = solve(tables, folder=tmp_path / "out", restart=True)
    np.testing.assert_allclose(restarted.budget["average_pressure"], solve(tables).budget["average_pressure"])


@pytest.mark.parametrize(
    ("pulse", "days"),
    [
        ("exp(-((t - 120)/0.5)**2)", 0.5 * np.sqrt(np.pi)),
        ("max(0, 1 - abs(t - 77)/2)", 2),
        ("where(t > 50, exp(-(t - 50)/2), 0)", 2),
    ],
)
def test_adaptive_steps_follow_a_smooth_pulse_of_a_source(solve, pulse, days):
    tables = rained_on(0, step=1, max_error=0.01) | {"source": {"rate": f"1e-3*{pulse}"}}
    assert solve(tables).budget["sources"][-1] == pytest.approx(1e-3 * days * 2e5, rel=0.02)


def tide(**time):
    return linear(
        [block([0], [1000], [100])],
        units="metric",
        rock={"conductivity": 10, "specific_storage": 0.001},
        initial={"head": 0},
        boundary=[{"side": "x-", "head": "sin(2*pi*t/0.5)"}],
        probe=[{"name": "shore", "at": [25]}],
        time={"end": 3, **time},
    )


def test_adaptive_steps_follow_a_tide_whose_period_divides_the_first_step(solve):
    probe = solve(tide(step=1, max_error=0.002)).probes["shore"]
    amplitude = np.ptp(probe["pressure"][probe["time"] > 2.5]) / 2
    assert amplitude == pytest.approx(np.exp(-25 * np.sqrt(np.pi * 0.001 / (10 * 0.5))), rel=0.02)


def test_fixed_steps_that_miss_a_tide_draw_a_warning():
    (warning,) = warnings(tide(step=1))
    assert "time.step" in warning and "head" in warning
    assert not warnings(tide(step=0.05))


def test_a_steady_start_keeps_the_data_of_time_zero(solve):
    tables = tide(step=100, end=400) | {"initial": {"steady": True}}
    tables["boundary"][0]["head"] = "where(t > 0, 2, 1)"
    np.testing.assert_allclose(solve(tables).probes["shore"]["pressure"][[0, -1]], [1, 2], atol=1e-3)


@pytest.mark.parametrize("scheme", SCHEMES[1:])
@pytest.mark.parametrize(("head", "settled"), [(1, 4), ("where(t > 2.5, 1, 0)", 6)])
def test_a_jump_of_a_boundary_does_not_ring(solve, scheme, head, settled):
    tables = linear(
        [block([0, 0], [100, 1], [50, 1])],
        units="metric",
        rock={"conductivity": 10, "specific_storage": 1e-4},
        initial={"head": 0},
        boundary=[{"side": "x-", "head": head}],
        probe=[{"name": "near", "at": [1, 0.5]}],
        time={"end": 8, "step": 1, **scheme},
    )
    np.testing.assert_allclose(solve(tables).probes["near"]["pressure"][settled:], 1, atol=0.02)


def compartment(**tables):
    return reservoir(
        **{
            "model": {"thickness": 10},
            "block": [block([0, 0], [600, 600], [15, 15])],
            "rock": {"porosity": 0.2, "permeability": 500},
            "fluid": {"density": 850, "reference_pressure": 200, "compressibility": 1e-4, "viscosity": 1},
            "initial": {"pressure": 200},
            **tables,
        }
    )


@pytest.mark.parametrize("step", [10, 30])
def test_a_well_takes_from_a_compartment_what_its_limit_allows(solve, step):
    time = {"end": 360, "step": step, "scheme": "tr-bdf2"}
    results = solve(compartment(well=[well("P", "producer", [300, 300], bhp=150)], time=time))
    assert results.wells["P"]["cumulative"][-1] == pytest.approx(720_000 * np.expm1(-50e-4), rel=0.005)


@given(st.integers(0, 10**6), st.sampled_from(SCHEMES))
@settings(max_examples=24)
def test_no_well_takes_the_rock_past_its_limit(solve, seed, scheme):
    """A sealing barrier makes two compartments, each with its own well and its own limit."""
    random = np.random.default_rng(seed)
    step = 10 ** random.uniform(0, 2.5)
    limits = 200 + random.choice([-1, 1], 2) * random.uniform(5, 100, 2)
    wells = []
    for name, x, limit in zip("AB", (random.uniform(0, 230), random.uniform(250, 600)), limits):
        control = {"bhp": limit}
        if random.random() < 0.6:
            control["rate"] = 40 * abs(limit - 200) / step * 10 ** random.uniform(-1, 1)
        more = {"skin": random.uniform(-4, 5), "storage": random.choice([0, 0, 1.0])}
        if random.random() < 0.3:
            more["schedule"] = [{"time": 2.3 * step, "status": "stopped"}, {"time": 4 * step, **control}]
        wells.append(
            well(name, "injector" if limit > 200 else "producer", [x, random.uniform(0, 600)], **control, **more)
        )
    tables = compartment(
        rock={"porosity": 0.2, "permeability": 300 * np.exp(random.uniform(0, 2) * random.normal(size=(15, 15)))},
        barrier=[{"lower": [240, 0], "upper": [240, 600]}],
        well=wells,
        time={"end": 12 * step, "step": step, **scheme},
        output={"every": "step"},
    )
    results = solve(tables)
    limit = np.where(results.centers[:, 0] < 240, *limits)
    reached = [((results.pressure(n) - 200) / (limit - 200)).max() for n in range(len(results.times))]
    assert max(reached) < 1.03


def test_a_shut_wellbore_keeps_its_fluid(solve):
    schedule = [{"time": 1, "status": "shut"}, {"time": 3, "rate": 20}, {"time": 4, "status": "stopped"}]
    tables = linear(
        [block([0, 0], [100, 100], [5, 5])],
        units="metric",
        model={"kind": "linear", "thickness": 10},
        rock={"conductivity": 0.5, "specific_storage": 1e-4},
        initial={"head": 50},
        well=[well("P", "producer", [50, 50], storage=0.8, rate=20, schedule=schedule)],
        time={"end": 14, "step": 0.25},
    )
    np.testing.assert_allclose(50 - solve(tables).pressure(), 40 / 10.8, rtol=1e-4)


def test_output_times_far_below_the_step_are_all_stored(solve):
    year = 365.25 * 86400
    seconds = [1, 10, 20, 60, 10 * year, 10 * year + 2]
    tables = compartment(
        well=[well("P", "producer", [300, 300], bhp=150)],
        time={"end": "50 yr", "step": "5 yr"},
        output={"times": [f"{time:.0f} s" for time in seconds]},
    )
    np.testing.assert_allclose(solve(tables).times[1:-1] * 86400, seconds, rtol=1e-10)


def test_many_warnings_of_one_kind_become_one():
    wells = [well(f"W{name}", "producer", [20 + 40 * n, 20], bhp=0.01 + n / 1e3) for n, name in enumerate("abcdefgh")]
    found = warnings(compartment(well=wells, time={"end": 1, "step": 2}))
    assert len(found) == 2
    assert "well.Wa.bhp" in found[1] and "8 in all" in found[1]


@pytest.mark.parametrize("leakance", ["where(t < 2.5, 1, 0)", "max(0, 3 - t)", "(t - 3)**2"])
@pytest.mark.parametrize("cells", [[10, 10], [16, 16, 16]])
def test_a_leakance_that_falls_to_zero_is_named_as_the_cause(solve, leakance, cells):
    tables = linear(
        [block([0] * len(cells), [100] * len(cells), cells)],
        rock={"specific_storage": 0},
        initial={"head": 0},
        boundary=[{"side": "x-", "head": 1, "leakance": leakance}, {"side": "x+", "inflow": 0.01}],
        time={"end": 5, "step": 1},
    )
    with pytest.raises(parev.CaseError, match="leakance that held it has fallen to zero"):
        solve(tables)


@pytest.mark.parametrize(
    "rain",
    [
        "where(t > 100 and t <= 103, 0.02*(103 - t)/3, 0)",
        "0.001*(t % 2)",
        "where(t > where(x < 50, 100, 120) and t <= where(x < 50, 103, 123), 0.02, 0)",
        "where(t > 10 and t <= 11, 0.1, 0) + 0.02*max(0, 1 - abs(t - 101)/0.9)",
    ],
)
def test_fixed_steps_that_get_a_volume_wrong_draw_a_warning(rain):
    (warning,) = warnings(rained_on(rain, step=2))
    assert "time.step" in warning


@pytest.mark.parametrize(
    "rain", ["1e-4*t", "0.01*(1 + sin(t/30))", "min(t/50, 1)", "1 - exp(-t/5)", "0.01*(x < t)", "exp(-((t - 99)/4)**2)"]
)
def test_fixed_steps_that_follow_the_data_draw_none(rain):
    assert not warnings(rained_on(rain, step=2))


@pytest.mark.parametrize(
    ("rain", "scheme", "volume"),
    [
        ("where(t > where(x < 50, 100, 120) and t <= where(x < 50, 103, 123), 0.02, 0)", "backward-euler", 600),
        ("where(t > 10 and t <= 10.01, 2, 0) + 0.02*exp(-((t - 101)/0.5)**2)", "tr-bdf2", 200 + 100 * np.sqrt(np.pi)),
    ],
)
def test_adaptive_steps_see_rain_by_zones_and_a_shower_beside_a_storm(solve, rain, scheme, volume):
    results = solve(rained_on(rain, step=1, max_error=0.01, scheme=scheme))
    assert results.budget["boundary:rain"][-1] == pytest.approx(volume, rel=0.02)


def test_the_far_tail_of_a_storm_is_no_obstacle(solve):
    results = solve(rained_on("0.02*exp(-((t - 101)/3)**2)", step=1))
    assert results.budget["boundary:rain"][-1] == pytest.approx(600 * np.sqrt(np.pi), rel=1e-6)


def test_a_ripple_below_the_error_allowed_costs_no_steps(solve):
    tables = tide(step=1, max_error=0.01, end=30) | {"initial": {"head": 1}}
    tables["boundary"][0]["head"] = "1 + 1e-4*sin(2*pi*t/0.5)"
    assert solve(tables).summary["steps"] < 30


@pytest.mark.parametrize("scheme", SCHEMES[1:3])
def test_a_small_change_is_held_to_its_limit_beside_a_large_one(solve, scheme):
    tables = compartment(
        block=[block([0, 0], [600, 600], [5, 5])],
        barrier=[{"lower": [120, 0], "upper": [120, 600]}],
        well=[well("I", "injector", [50, 50], bhp=500), well("P", "producer", [300, 300], bhp=199, rate=0.115)],
        time={"end": 700, "step": 100, **scheme},
    )
    assert solve(tables).wells["P"]["cumulative"][-1] == pytest.approx(-57.6, rel=0.02)
