"""Wells beside barriers, in upscaled cells and under overburden, and barriers in series and in refined cells."""

import numpy as np
import pytest
from support import assert_same_run, block, command, linear, refusal, well, written

import parev
from parev.build.advice import advice
from parev.build.domain import Domain
from parev.flow.wells.peaceman import PeacemanIndex
from parev.grid import refine
from parev.grid.boxes import touching_between
from parev.parallel.communicator import Communicator
from parev.studies.levels import level_case

SIDES = ["x-", "x+", "y-", "y+"]


def warnings_of(case):
    case = parev.Case.from_dict(case) if isinstance(case, dict) else case
    return advice(Domain(case, Communicator()))


def rate(results):
    return -results.wells["P"]["rate"][-1]


def inflow(results, name):
    return results.budget[f"boundary:{name}"][-1]


def deep_reservoir(top=2000, **completion):
    return {
        "units": "metric",
        "block": [block([0, 0, top], [500, 500, 2020], [5, 5, (2020 - top) // 10])],
        "rock": {"porosity": 0.2, "permeability": 100, "active": "z > 2000"},
        "fluid": {"density": 1000, "viscosity": 1, "compressibility": 4e-5, "reference_pressure": 200},
        "boundary": [{"side": SIDES, "pressure": 200, "datum": 2000}],
        "well": [{"name": "P", "type": "producer", "radius": 0.1, "bhp": 180, **completion}],
        "time": {"steady": True},
    }


@pytest.mark.parametrize(
    ("top", "completion"),
    [
        (2000, {"path": [[250, 250, 0], [250, 250, 2020]]}),
        (1800, {"path": [[250, 250, 1800], [250, 250, 2020]]}),
        (1800, {"path": [[250, 250, 2020], [250, 250, 1900], [0, 0, 0]]}),
        (1800, {"at": [250, 250]}),
    ],
)
def test_bhp_holds_where_the_well_opens_to_the_rock(solve, top, completion):
    tables = deep_reservoir(top, **completion)
    assert rate(solve(tables)) == pytest.approx(271.9, rel=1e-3)
    assert not warnings_of(tables)


def test_stated_depths_keep_their_meaning(solve):
    """100 m of water weigh 9.81 of the 20 bar of drawdown."""
    stated = deep_reservoir(path=[[250, 250, 0], [250, 250, 2020]], reference_depth=1900)
    from_depths = deep_reservoir(at=[250, 250], depths=[1900, 2020])
    for tables in (stated, from_depths):
        assert rate(solve(tables)) == pytest.approx(271.9 * (20 - 9.80665) / 20, rel=2e-3)
    assert not warnings_of(stated)
    assert ["reference_depth" in line for line in warnings_of(from_depths)] == [True]


def faulted(barriers, at=(105, 50), **more):
    return linear(
        [block([0, 0], [200, 100], [10, 5])],
        barrier=barriers,
        boundary=[{"name": "west", "side": "x-", "head": 50}, {"name": "east", "side": "x+", "head": 50}],
        well=[well("P", "producer", list(at), rate=120)],
        **more,
    )


def wall(x, **more):
    return {"lower": [x, 0], "upper": [x, 100], **more}


@pytest.mark.parametrize(
    ("barriers", "at", "side"),
    [
        ([wall(107)], (105, 50), "west"),
        ([wall(113)], (115, 50), "east"),
        ([wall(107)], (108, 50), "east"),
        ([{"lower": [107, 0], "upper": [107, 47]}, {"lower": [0, 47], "upper": [107, 47]}], (105, 45), "west"),
    ],
)
def test_a_well_draws_on_its_own_side_of_a_sealing_barrier(solve, barriers, at, side):
    tables = faulted(barriers, at)
    assert inflow(solve(tables), side) == pytest.approx(120, rel=1e-6)
    assert not warnings_of(tables)


def flat_seal(depths):
    return linear(
        [block([0, 0, 0], [100, 100, 40], [5, 5, 4])],
        barrier=[{"lower": [0, 0, 13], "upper": [100, 100, 13]}],
        boundary=[{"name": "top", "side": "z-", "head": 50}, {"name": "base", "side": "z+", "head": 50}],
        well=[well("P", "producer", [50, 50], rate=120, depths=depths)],
    )


@pytest.mark.parametrize(("depths", "side"), [([5, 13], "top"), ([11, 12], "top"), ([13, 18], "base")])
def test_a_screen_draws_on_its_own_side_of_a_flat_seal(solve, depths, side):
    assert inflow(solve(flat_seal(depths)), side) == pytest.approx(120, rel=1e-6)


def test_a_screen_through_a_seal_is_shared_by_its_lengths(solve):
    """With a large skin, the rock's resistance is negligible."""
    results = solve(flat_seal([11, 19]), {"well.P.skin": 1e4})
    assert inflow(results, "top") == pytest.approx(120 * 2 / 8, rel=1e-3)


@pytest.mark.parametrize(("barriers", "active"), [([wall(103), wall(107)], 1), ([wall(107)], "abs(x - 90) > 1")])
def test_a_well_with_no_cell_on_its_side_draws_a_warning(barriers, active):
    case = parev.Case.from_dict(faulted(barriers), {"rock.active": active})
    assert sum("well.P" in line and "barrier" in line for line in warnings_of(case)) == 1


def thin_layers(offset, skin):
    return deep_reservoir(path=[[35, 35, 2000], [35 + offset, 35, 2010]], skin=skin, bhp=195) | {
        "block": [block([0, 0, 2000], [70, 70, 2010], [7, 7, 10])],
        "rock": {"porosity": 0.2, "permeability": {"x": 100, "y": 100, "z": 1}},
    }


def test_a_stimulated_well_slightly_off_vertical_flows_like_a_vertical_one(solve):
    assert rate(solve(thin_layers(0.105, -2))) == pytest.approx(68.3, rel=0.002)
    assert "too wide" in refusal(thin_layers(0.105, -3.1))


def test_no_skin_lets_a_slight_projection_swamp_the_index():
    skins = np.linspace(-2.9, 1, 4000)
    tensor, widths, lengths = (
        np.repeat([value], len(skins), axis=0) for value in (np.diag([100.0, 100, 1]), [10.0, 10, 1], [0.05, 0.02, 1])
    )
    vertical = 2 * np.pi * 100 / (np.log(0.14 * np.hypot(10, 10) / 0.1) + skins)
    index = PeacemanIndex.of(tensor, widths, lengths).index(np.full(len(skins), 0.1), skins)
    np.testing.assert_allclose(index, vertical, rtol=2e-3)


def silt_bed(layers, **completion):
    return linear(
        [block([0, 0, 0], [180, 180, 30], [9, 9, layers])],
        rock={
            "conductivity": {"layers": [10] * 4 + [1] + [10] * 5},
            "grid": block([0, 0, 0], [180, 180, 30], [1, 1, 10]),
        },
        boundary=[{"side": SIDES, "head": 40}],
        well=[{"name": "P", "type": "producer", "radius": 0.1, "head": 35, **completion}],
    )


@pytest.mark.parametrize(
    ("completion", "tolerance"),
    [({"at": [90, 90], "depths": [12, 15]}, 0.02), ({"path": [[60, 90, 13.5], [120, 90, 13.5]]}, 0.15)],
)
def test_a_screen_in_an_upscaled_cell_meets_the_rock_of_its_own_bed(solve, completion, tolerance):
    coarse = silt_bed(1, **completion)
    fine = silt_bed(10, **completion)
    assert rate(solve(coarse)) == pytest.approx(rate(solve(fine)), rel=tolerance)
    assert ["well.P" in line and "upscaling" in line for line in warnings_of(coarse)] == [True]
    assert not warnings_of(fine)


@pytest.mark.parametrize("completion", [{"at": [90, 90]}, {"path": [[75, 90, 0], [105, 90, 30]]}])
def test_a_well_through_a_whole_upscaled_layer_draws_no_warning(completion):
    assert not warnings_of(silt_bed(1, **completion))


def test_wells_are_placed_alike_on_three_ranks(solve, tmp_path):
    tables = silt_bed(1, at=[85, 90], depths=[12, 15])
    tables["barrier"] = [{"lower": [x, 0, 0], "upper": [x, 180, 30]} for x in (87, 163, 167)]
    tables["well"].append(well("Q", "producer", [165, 170], rate=1))
    path = written(tables, tmp_path / "case.toml")
    printed = command("run", path, "-q", "-o", tmp_path / "three", ranks=3)
    assert_same_run(solve(path), parev.Results(tmp_path / "three"))
    assert printed.count("upscaling") == printed.count("far side") == 1


def leaky(barriers, **more):
    boundary = [{"name": "inlet", "side": "x-", "head": 10}, {"side": "x+", "head": 0}]
    return linear([block([0, 0], [100, 100], [10, 2])], barrier=barriers, boundary=boundary, **more)


@pytest.mark.parametrize(
    ("multipliers", "cells"),
    [((0.1, 0.05), 10 + 9 + 19), ((0.5, 0.5, 0.5), 13), ((2, 0.1), 9.5 + 9), ((0, 0.1), np.inf)],
)
def test_the_resistances_of_barriers_on_one_face_add(solve, multipliers, cells):
    results = solve(leaky([wall(48 + 2 * n, multiplier=multiplier) for n, multiplier in enumerate(multipliers)]))
    assert inflow(results, "inlet") == pytest.approx(100 / cells, rel=1e-6, abs=1e-7)


def refinement(west, east, ratio):
    return [{"lower": [west, 0], "upper": [east, 100], "ratio": ratio}]


@pytest.mark.parametrize("east", [60, 50])
def test_the_warning_on_a_refined_barrier_gives_the_multiplier_that_keeps_its_resistance(solve, east):
    tables = leaky([wall(50, multiplier=0.01)], refine=refinement(40, east, [4, 1]))
    (warning,) = parev.Case.from_dict(tables).warnings
    assert "barrier.0" in warning and "refinement" in warning
    advised = float(warning.split(" use ")[1].split()[0])
    assert inflow(solve(tables, {"barrier.0.multiplier": advised}), "inlet") == pytest.approx(100 / 109, rel=1e-3)


@pytest.mark.parametrize(
    ("multiplier", "refined"),
    [(0, refinement(40, 60, [4, 4])), (0.01, refinement(40, 60, [1, 4])), (0.01, refinement(10, 40, [4, 4]))],
)
def test_a_refinement_that_leaves_a_barrier_as_it_was_draws_no_warning(multiplier, refined):
    assert not parev.Case.from_dict(leaky([wall(50, multiplier=multiplier)], refine=refined)).warnings


def test_the_levels_of_a_study_keep_the_resistance_of_two_barriers(tmp_path):
    case = parev.Case.from_dict(leaky([wall(48, multiplier=0.1), wall(52, multiplier=0.05)]))
    for level in (1, 2):
        halved = level_case(case, level, in_space=True, in_time=False)
        results = parev.run(halved, tmp_path / str(level), quiet=True)
        assert inflow(results, "inlet") == pytest.approx(100 / 38, rel=1e-6)
        assert not warnings_of(halved)


def test_bisection_finds_every_pair_of_touching_boxes():
    random = np.random.default_rng(0)
    first, second = (random.integers(0, [[200], [12]], (count, 2, 2)).cumsum(axis=1) for count in (700, 1500))
    meet = ((first[:, None, 0] <= second[:, 1]) & (first[:, None, 1] >= second[:, 0])).all(axis=2)
    assert sorted(zip(*touching_between(first, second))) == sorted(zip(*np.nonzero(meet)))


def test_a_refinement_visits_only_the_blocks_that_it_reaches(monkeypatch):
    visits = []
    mark_parts = refine.mark_parts
    monkeypatch.setattr(refine, "mark_parts", lambda *arguments: visits.append(1) or mark_parts(*arguments))
    corners = 3 * np.random.default_rng(0).permutation(np.argwhere(np.ones((30, 30))))[:300]
    entries = [{"lower": corner, "upper": corner + 1, "ratio": [2, 2]} for corner in corners]
    case = parev.Case.from_dict(linear([block([0, 0], [90, 90], [90, 90])], refine=entries))
    assert case.grid.cell_count == 90**2 + 3 * 300
    assert len(visits) < 4 * 300


def walled_strip(barrier, **tables):
    """1000 m by 100 m, with a transmissivity of 300 m²/day. The cell from 500 to 550 has its centre left of 530."""
    return {
        "units": "metric",
        "model": {"kind": "linear"},
        "time": {"steady": True},
        "block": [block([0, 0], [1000, 100], [20, 1])],
        "rock": {"top": 30, "bottom": 0, "conductivity": 10},
        "boundary": [{"side": "x-", "head": 20, "name": "L"}, {"side": "x+", "head": 10, "name": "R"}],
        "barrier": [barrier],
        "probe": [{"name": "A", "at": [535, 50]}],
        **tables,
    }


@pytest.mark.parametrize("line", [[[530, 0], [530, 100]], [[520, 100], [540, 0]]])
def test_a_well_and_a_probe_keep_their_side_of_a_line(solve, line):
    tables = walled_strip({"line": line}, well=[well("P", "producer", [535, 50], rate=10)])
    results = solve(tables)
    assert (inflow(results, "L"), inflow(results, "R")) == pytest.approx((0, 10), abs=1e-5)
    right = 10 - 10 * 425 / (300 * 100)  # at the centre of the next cell
    assert results.probes["A"]["pressure"][-1] == pytest.approx(right, abs=0.005)
    assert results.pressure_at([[528, 50], [535, 50]]) == pytest.approx([20, right], abs=0.005)
    assert not warnings_of(tables)


def test_a_probe_behind_a_leaky_line_has_the_head_of_resistances_in_series(solve):
    results = solve(walled_strip({"line": [[530, 0], [530, 100]], "resistance": 100}))
    assert results.probes["A"]["pressure"][-1] == pytest.approx(10 + 10 * 46.5 / (100 + 100))


@pytest.mark.parametrize("barrier", [{"line": [[530, 0], [530, 100]]}, {"lower": [530, 0], "upper": [530, 100]}])
def test_pumping_behind_a_barrier_draws_a_warning(barrier):
    pumping = [{"at": [[528, 50], [535, 50], [560, 50]], "rate": -10}]
    (warning,) = warnings_of(walled_strip(barrier, pumping=pumping))
    assert "pumping" in warning and "535" in warning and "far side of barrier" in warning


def test_a_line_in_some_layers_draws_warnings_only_there():
    tables = walled_strip(
        {"line": [[530, 0], [530, 100]], "layer": 1},
        block=[block([0, 0, 0], [1000, 100, 30], [20, 1, 2])],
        rock={"conductivity": 10},
        probe=[{"name": "high", "at": [535, 50, 5]}, {"name": "low", "at": [535, 50, 25]}],
        well=[well("P", "producer", [535, 50], rate=10)],
        pumping=[{"at": [535, 50], "rate": -10, "layer": 2}],
    )
    of_probe, of_well = warnings_of(tables)
    assert "probe.high" in of_probe and "well.P" in of_well
