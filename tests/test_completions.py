"""Wells that are given by their cells, efficiencies, and gauges."""

import numpy as np
import pytest
from support import BAR, DAY, MILLIDARCY, ROOT, assert_same_run, block, command, linear, refusal, well, written

import parev
from parev.build.domain import Domain
from parev.parallel.communicator import Communicator

METRIC_FACTOR = 1e-3 / DAY / BAR  # one cP·m3/day/bar
DARCY = MILLIDARCY / METRIC_FACTOR
DECKS = ROOT / "tests" / "decks"
PERMEABILITY = np.array([100, 25, 1.0])
WIDTHS = np.array([40, 30, 5.0])


def box(*wells, **tables):
    return {
        "units": "metric",
        "block": [block([0, 0, 1000], [200, 120, 1015], [5, 4, 3])],
        "rock": {"porosity": 0.2, "permeability": dict(zip("xyz", PERMEABILITY.tolist())), "compressibility": 3e-5},
        "fluid": {"density": 1000, "reference_pressure": 200, "compressibility": 4e-5, "viscosity": 1},
        "initial": {"pressure": 200, "datum": 1000},
        "time": {"end": 4, "step": 1, "scheme": "backward-euler"},
        "well": list(wells),
        **tables,
    }


def producer(*completions, **more):
    return well("P", "producer", None, completions=list(completions), **(more or {"rate": 40}))


def tanks(*wells, **tables):
    """Two cells of 100 m3 of storage for each metre of head, with no flow between them."""
    return linear(
        [block([0, 0, 0], [100, 100, 20], [1, 1, 2])],
        units="metric",
        rock={"conductivity": {"x": 1, "y": 1, "z": 0}, "specific_storage": 1e-3},
        initial={"head": "where(z < 10, 50, 30)"},
        well=list(wells),
        **{"time": {"end": 4, "step": 1}, "output": {"every": 1}, **tables},
    )


def domain_of(tables, overrides=None):
    return Domain(parev.Case.from_dict(tables, overrides), Communicator())


def factors(tables, overrides=None):
    """The connection factor of each piece, in cP·m3/day/bar."""
    wells = domain_of(tables, overrides).wells
    return wells.completions.index(wells.schedule.at(0.0).skin) / METRIC_FACTOR


def kh_and_radius(axis, widths=WIDTHS):
    (k1, k2), (d1, d2) = np.delete(PERMEABILITY, axis), np.delete(widths, axis)
    return np.sqrt(k1 * k2) * widths[axis], 0.28 * np.sqrt(k2 * d1**2 + k1 * d2**2) / (np.sqrt(k1) + np.sqrt(k2))


@pytest.mark.parametrize("axis", range(3))
def test_a_completion_has_peacemans_index_or_what_it_is_given(axis):
    given = [{}, {"radius": 0.2, "skin": 2}, {"kh": 700}, {"multiplier": 0.25}, {"connection_factor": 4.5, "skin": -9}]
    completions = [{"cell": [n + 1, 2, 2], "direction": "XYZ"[axis], **keys} for n, keys in enumerate(given)]
    kh, radius = kh_and_radius(axis)
    resistance = np.log(radius / 0.1) + 1.5
    expected = np.array([kh / resistance, kh / (resistance - np.log(2) + 2), 700 / resistance, kh / resistance / 4])
    tables = box(producer(*completions, rate=1, skin=1.5))
    np.testing.assert_allclose(factors(tables), [*(2 * np.pi * DARCY * expected), 4.5], rtol=1e-13)
    assert "well.P.skin: has no effect on the completions that have a" in domain_of(tables).local.warnings[0]


def test_given_values_are_in_the_units_of_a_deck_and_hold_in_impermeable_rock():
    completions = [
        {"cell": [1, 1, 1], "direction": "x", "connection_factor": 4.5},
        {"cell": [2, 1, 1], "connection_factor": "3 cP*m3/day/bar"},
        {"cell": [3, 1, 1], "direction": "y", "kh": 1200},
    ]
    found = factors(box(producer(*completions), units="field"), {"rock.permeability.z": 0})
    rb_per_psi = 0.158987294928 / 0.0689475729
    by_kh = 2 * np.pi * 0.00112712 * 1200 / np.log(0.28 * 5 / 0.1)
    np.testing.assert_allclose(found, [4.5 * rb_per_psi, 3, by_kh * rb_per_psi], rtol=5e-6)


def test_in_finer_cells_a_factor_becomes_a_skin_and_kh_is_shared():
    completions = [{"cell": [1, 1, 1]}, {"cell": [1, 1, 2], "kh": 900}, {"cell": [1, 1, 3], "connection_factor": 3}]
    tables = box(producer(*completions), refine=[{"wells": "all", "distance": 0, "ratio": [3, 5, 2]}])
    kh, coarse_radius = kh_and_radius(2)
    _, radius = kh_and_radius(2, WIDTHS / [3, 5, 2])
    skins = np.array([0, 0, 2 * np.pi * DARCY * kh / 3 - np.log(coarse_radius / 0.1)])
    halves = np.pi * DARCY * np.array([kh, 900, kh]) / (np.log(radius / 0.1) + skins)
    np.testing.assert_allclose(factors(tables), np.repeat(halves, 2), rtol=1e-12)
    wells = domain_of(tables).wells
    np.testing.assert_allclose(wells.paths[0], [[[20, 15, 1000], [20, 15, 1015]]])
    np.testing.assert_allclose(wells.reference_points, [[20, 15, 1002.5]])
    message = refusal(tables, {"well.P.completions.0.skin": -7})
    assert "well.P.completions.0: the well, with skin -7, is too wide for its cell of 40 m × 30 m" in message


def stimulated(skin, ratios, anisotropy=1, **keys):
    """A well amid cells of 30 m, with Thiem's heads around it. Its exact bhp is 0, and a skin of 1 costs 1 m."""
    stretch = anisotropy**0.25
    distance = f"sqrt(((x - 165)*{stretch})**2 + ((y - 165)/{stretch})**2)"
    return linear(
        [block([0, 0], [330, 330], [11, 11])],
        rock={"conductivity": {"x": 1, "y": anisotropy}},
        boundary=[{"side": "all", "head": f"log({distance}/{0.05 * (stretch + 1 / stretch)}) + {skin}"}],
        well=[producer({"cell": [6, 6], **(keys or {"skin": skin})}, rate=2 * np.pi * anisotropy**0.5)],
        refine=[{"wells": "all", "distance": 0 if n else 200, "ratio": ratio} for n, ratio in enumerate(ratios)],
    )


@pytest.mark.parametrize(
    ("skin", "ratios", "anisotropy", "open_cells"),
    [
        (-2.85, [[3, 3]], 1, 1),
        (-2.95, [[3, 3]], 1, 9),
        (-3.6, [[9, 9]], 1, 25),
        (-3.6, [[2, 2]], 1, 4),
        (-3.6, [[3, 1]], 9, 3),
        (-3.6, [[9, 9]], 100, 9),
        (-4.0, [[3, 3], [3, 3]], 1, 9),
    ],
)
def test_a_completion_too_wide_for_its_fine_cell_spreads_and_keeps_thiems_drawdown(
    solve, skin, ratios, anisotropy, open_cells
):
    tables = stimulated(skin, ratios, anisotropy)
    assert domain_of(tables).wells.open_cells == [open_cells]
    assert solve(tables).wells["P"]["bhp"][-1] == pytest.approx(0, abs=0.03)


def test_a_large_connection_factor_keeps_its_unrefined_drawdown_on_one_rank_and_two(solve, tmp_path):
    factor = 2 * np.pi / (np.log(0.14 * np.hypot(30, 30) / 0.1) - 3.6)
    unrefined = solve(stimulated(-3.6, [], connection_factor=factor)).wells["P"]["bhp"]
    tables = stimulated(-3.6, [[3, 3]], connection_factor=factor)
    refined = solve(tables)
    assert refined.wells["P"]["bhp"] == pytest.approx(unrefined, abs=0.01)
    command("run", written(tables, tmp_path / "case.toml"), "-o", tmp_path / "parallel", ranks=2)
    assert parev.Results(tmp_path / "parallel").wells["P"]["bhp"] == pytest.approx(refined.wells["P"]["bhp"], abs=1e-4)


@pytest.mark.parametrize("axis", range(3))
def test_a_spread_completion_has_the_index_of_its_square_in_flat_cells(axis):
    """The square's radius follows from a unit source, shared by 3 × 3 cells of a large periodic five-point grid."""
    tables = box(producer({"cell": [3, 2, 2], "direction": "xyz"[axis], "kh": 500, "connection_factor": 1000}))
    tables["refine"] = [{"wells": "all", "distance": 0, "ratio": [3, 3, 3]}]
    along_a, along_b = np.delete(PERMEABILITY / WIDTHS**2, axis)
    angles = 2 * np.pi * (np.arange(2000) + 0.5) / 2000
    square = ((1 + 2 * np.cos(angles)) / 3) ** 2
    stiffness = np.add.outer(along_a * (2 - 2 * np.cos(angles)), along_b * (2 - 2 * np.cos(angles)))
    gain = 2 * np.pi * np.sqrt(along_a * along_b) * ((1 - np.outer(square, square)) / stiffness).mean()
    conductance = 2 * np.pi * DARCY * 500
    assert factors(tables) == pytest.approx([conductance / 27 / (conductance / 1000 - np.log(3) + gain)] * 27, rel=1e-6)


def test_a_well_by_cell_is_the_well_through_the_centres_of_its_active_cells(solve):
    common = {
        "rock.active": "z > 1005",
        "refine": [{"lower": [40, 30, 1000], "upper": [80, 60, 1010], "ratio": [3] * 3}],
    }
    by_cell = box(producer(*({"cell": [2, 2, k]} for k in (1, 2, 3))))
    by_place = box(well("P", "producer", [60, 45], rate=40, reference_depth=1007.5))
    assert_same_run(solve(by_cell, common), solve(by_place, common), 1e-8)


def test_a_completion_in_two_dimensions_is_vertical():
    tables = box(producer({"cell": [2, 2]}, {"cell": [3, 2], "kh": 500}), initial={"pressure": 200})
    flat = {"block.0": block([0, 0], [200, 120], [5, 4]), "rock.permeability.z": None, "model.thickness": 5}
    kh, radius = kh_and_radius(2)
    np.testing.assert_allclose(factors(tables, flat), 2 * np.pi * DARCY * np.array([kh, 500]) / np.log(radius / 0.1))


def test_on_a_corner_point_grid_a_path_through_the_centres_is_the_well_by_cell():
    """In this column the cells are 50 m by 60 m, and run from 2002.8 m to 2034.8 m."""
    wells = [
        producer(*({"cell": [4, 4, k]} for k in range(1, 7))),
        well("A", "producer", [175, 210], rate=1),
        well("B", "producer", None, path=[[175, 210, 1900], [175, 210, 2100]], rate=1),
        well("C", "producer", [160, 210], rate=1),
    ]
    barrier = {"lower": [165, 0, 1900], "upper": [165, 600, 2100], "multiplier": 0}
    tables = box(*wells, grid={"file": str(DECKS / "fault" / "MODEL.DATA")}, barrier=[barrier])
    domain = domain_of(tables, {"block": None})
    completions = domain.wells.completions
    kh, radius = kh_and_radius(2, np.array([50, 60, 32]))
    index = completions.sum_by_well(completions.index(np.zeros(4)), domain.comm)
    np.testing.assert_allclose(index, 2 * np.pi * MILLIDARCY * kh / np.log(radius / 0.1), rtol=1e-6)
    np.testing.assert_allclose(domain.wells.paths[:3], [[[[175, 210, 2002.8], [175, 210, 2034.8]]]] * 3)
    np.testing.assert_allclose(domain.wells.reference_points[:3, 2], [2004.8, 2002.8, 2002.8])
    (warning,) = domain.local.warnings
    assert "well.C: the well at (160, 210," in warning
    assert "draws on the far side of barrier" in warning


@pytest.mark.parametrize("folder", sorted(DECKS.glob("*/")), ids=lambda folder: folder.name)
def test_a_deck_has_opm_flows_transmissibilities_factors_and_reference_depths(folder):
    flow = np.load(folder / "grid.npz")
    case = parev.load_case(folder / "MODEL.DATA")
    domain = Domain(case, Communicator())
    completions = domain.wells.completions
    unit = case.units.scale("viscosity") * case.units.scale("volume/time/pressure")
    pairs = np.sort([domain.mesh.natural(cells) for cells in domain.mesh.inner_cells], axis=0)
    transmissibility = domain.face_transmissibility()[: pairs.shape[1]] / unit
    pairs, pair = np.unique(pairs[:, transmissibility > 0], axis=1, return_inverse=True)
    order = np.lexsort([flow["cell_b"], flow["cell_a"]])
    assert np.array_equal(pairs, [flow["cell_a"][order], flow["cell_b"][order]])
    totals = np.bincount(pair.ravel(), transmissibility[transmissibility > 0])
    np.testing.assert_allclose(totals, flow["transmissibility"][order], rtol=1e-6)

    names = [case.wells[n].name for n in completions.well]
    connections = list(zip(names, domain.mesh.natural(completions.cell).tolist()))
    expected = list(zip(flow["well"].tolist(), flow["well_cell"].tolist()))
    assert sorted(connections) == sorted(expected)
    order = [connections.index(connection) for connection in expected]
    found = completions.index(np.zeros(len(case.wells))) / unit
    np.testing.assert_allclose(found[order], flow["connection_factor"], rtol=1e-6)
    depths = domain.wells.reference_points[completions.well, 2] / case.units.scale("length")
    np.testing.assert_allclose(depths[order], flow["reference_depth"], rtol=2e-7)


def changing():
    completions = [
        {"cell": [1, 1, 1], "status": "shut", "time": 1.5},
        {"cell": [1, 1, 1]},
        {"cell": [1, 1, 2], "time": 2.5},
    ]
    return tanks(producer(*completions, rate=100))


@pytest.mark.parametrize("scheme", ["backward-euler", "tr-bdf2"])
def test_completions_open_and_shut_at_their_times(solve, scheme):
    results = solve(changing(), {"time.scheme": scheme})
    table = results.wells["P"]
    assert table["time"].tolist() == [0, 1, 1.5, 2, 2.5, 3, 4]
    assert table["control"].tolist() == ["stopped", "rate", "rate", "shut", "shut", "rate", "rate"]
    np.testing.assert_allclose(table["cumulative"], [0, -100, -150, -150, -150, -200, -300])
    heads = [results.pressure(n) for n in range(5)]
    np.testing.assert_allclose(heads, [[50, 30], [49, 30], [48.5, 30], [48.5, 29.5], [48.5, 28.5]])


def test_the_dates_of_completions_settle_the_time_zone_as_those_of_schedules_do():
    tables = box(producer({"cell": [1, 1, 1], "time": "2020-01-02T00:00:00+02:00"}))
    case = parev.Case.from_dict(tables, {"time.start": "2020-01-01"})
    assert case.wells[0].completions[0].time == DAY


def test_a_restart_follows_the_completions_and_notices_another_past(solve, tmp_path, capsys):
    whole = solve(changing())
    for until in (1, 2.5):
        solve(changing(), folder=tmp_path / "parts", until=until, restart=until > 1)
    parts = solve(changing(), folder=tmp_path / "parts", restart=True)
    assert_same_run(whole, parts, 1e-9)
    assert not capsys.readouterr().err

    edited = {"well.P.completions.2.cell": [1, 1, 1], "time.end": 5}
    results = solve(changing(), edited, folder=tmp_path / "parts", restart=True)
    assert "its controls or completions differ from those that were run, first at 2.5 day" in capsys.readouterr().err
    np.testing.assert_allclose(results.pressure(-1), [47.5, 28.5])


def test_rock_that_stores_nothing_needs_an_open_completion_at_all_times(solve):
    completions = [{"cell": [1, 1, 1]}, {"cell": [1, 1, 2]}, {"cell": [1, 1, 2], "status": "shut", "time": 5}]
    tables = tanks(producer(*completions, rate=100))
    tables["rock"]["specific_storage"] = "where(z < 10, 1e-3, 0)"
    results = solve(tables)
    np.testing.assert_allclose(results.pressure(-1), [46, results.wells["P"]["bhp"][-1]], rtol=1e-6)
    assert "has no storage and no fixed head at time 5 day" in refusal(tables, {"time.end": 6})


@pytest.mark.parametrize("completions", [[], [{"cell": [1, 1, 1]}], [{"cell": [1, 1, 2], "status": "shut"}]])
def test_a_well_with_no_open_active_completion_stays_shut(solve, capsys, completions):
    results = solve(box(producer(*completions, rate=40, gauge=True)), {"rock.active": "z > 1005"})
    assert set(results.wells["P"]["control"]) == {"shut"}
    assert np.isnan(results.wells["P"]["bhp"]).all()
    np.testing.assert_allclose(results.pressure(-1), results.pressure(0))
    assert "none is ever open in an active cell" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (
            {"well.P.completions.0.cell": [6, 1, 1]},
            "completions.0.cell (set by an override): [6, 1, 1] lies outside the grid of 5 × 4 × 3",
        ),
        ({"well.P.completions.0.cell": [0, 1, 1]}, "must be a whole number from 1 up"),
        ({"well.P.completions.0.skin": -5}, "raise the skin, lower the radius, or give connection_factor"),
        ({"well.P.completions.0.kh": "3 bar"}, "'bar' is not a unit of this key; use one such as 'mD*m'"),
        ({"well.P.completions.0.directon": "x"}, "direction"),
        ({"well.P.at": [1, 1]}, "well.P.at (set by an override): the well's completions already say where it is"),
        ({"well.P.efficiency": 90}, "must be above 0 and at most 1"),
        ({"rock.permeability.x": 0}, "its open cells have no permeability across it"),
        ({"block.1": block([200, 0, 1000], [300, 120, 1015], [2, 2, 2])}, "only in a grid of one block"),
    ],
)
def test_bad_completions_are_refused(overrides, message):
    assert message in refusal(box(producer({"cell": [1, 1, 1]})), overrides)


def two_wells():
    produced = [
        {"cell": [1, 1, 1], "skin": 2},
        {"cell": [1, 1, 2], "connection_factor": 1.5},
        {"cell": [1, 1, 3], "time": 2},
        {"cell": [1, 1, 1], "time": 2, "status": "shut"},
    ]
    injected = [{"cell": [3, 4, 3], "direction": "x", "radius": 0.15}, {"cell": [4, 4, 3], "direction": "y", "kh": 500}]
    later = [{"time": 2, "bhp": 205, "efficiency": 0.3}]
    return box(
        producer(*produced, rate=40, bhp=150, efficiency=0.6),
        well("I", "injector", None, completions=injected, bhp=205, efficiency=0.8, schedule=later),
    )


def test_efficiencies_and_new_completions_agree_with_opm_flow(solve):
    """The numbers are WBHP, WWIR and WWIT from OPM Flow 2022.10, on the same model with COMPDAT and WEFAC."""
    results = solve(two_wells())
    produced = results.wells["P"]
    injected = results.wells["I"]
    np.testing.assert_allclose(produced["bhp"][1:], [184.2171, 183.3614, 184.2115, 183.1446], atol=0.015)
    np.testing.assert_allclose(injected["rate"][1:], [23.87111, 26.32762, 54.75581, 63.8032], rtol=1e-3)
    np.testing.assert_allclose(injected["cumulative"][1:], [19.09689, 40.15899, 56.58574, 75.72669], rtol=1e-3)
    assert produced["rate"][1:].tolist() == [-40] * 4
    np.testing.assert_allclose(produced["cumulative"], -24 * produced["time"])
    np.testing.assert_allclose(results.budget["stored"], produced["cumulative"] + injected["cumulative"], atol=1e-4)


def test_a_limit_is_met_by_the_rate_while_the_well_flows(solve, tmp_path):
    (tmp_path / "rates.csv").write_text("time,rate,head,efficiency\n0,100,39,0.5\n1,100,39,\n")
    completions = [{"cell": [1, 1, 1], "connection_factor": 10}]
    table = solve(tanks(producer(*completions, schedule={"file": str(tmp_path / "rates.csv")}))).wells["P"]
    assert table["control"][[1, 3, 4]].tolist() == ["rate", "bhp", "bhp"]
    np.testing.assert_allclose(table["bhp"][1:], [39.5, 39, 39, 39])
    np.testing.assert_allclose(table["rate"][1:], [-100, -100, -100 / 1.05, -100 / 1.05**2], rtol=1e-6)


def test_a_gauge_reads_the_weighted_pressure_of_its_open_completions_and_changes_nothing(solve):
    completions = [
        {"cell": [1, 1, 1], "connection_factor": 3},
        {"cell": [1, 1, 2], "connection_factor": 1},
        {"cell": [1, 1, 1], "time": 2, "status": "shut"},
    ]
    gauges = [{"name": "G", "completions": completions}, {"name": "H", "at": [50, 50], "depths": [5, 20]}]
    results = solve(tanks(*({"radius": 0.1, "gauge": True, **gauge} for gauge in gauges)))
    np.testing.assert_allclose(results.wells["G"]["bhp"], [45, 45, 45, 30, 30])
    np.testing.assert_allclose(results.wells["H"]["bhp"], (50 + 2 * 30) / 3)
    assert set(results.wells["G"]["control"]) == {"shut"}
    np.testing.assert_allclose(results.pressure(-1), [50, 30])


def test_gauges_and_completions_hold_across_ranks_and_a_restart(solve, tmp_path):
    tables = two_wells() | {"refine": [{"wells": ["I"], "distance": 0, "ratio": [3, 3, 1]}]}
    across = [{"cell": [i, 2, 2], "direction": "x", "connection_factor": i} for i in range(1, 6)]
    tables["well"].append(
        well("G", "producer", None, completions=across, status="shut", gauge=True, reference_depth=1000)
    )
    whole = solve(tables)
    assert whole.wells["G"]["bhp"][0] == pytest.approx(200, abs=1e-9)
    solve(tables, folder=tmp_path / "out", until=1)
    command("run", written(tables, tmp_path / "case.toml"), "-o", tmp_path / "out", "--restart", ranks=2)
    assert_same_run(whole, parev.Results(tmp_path / "out"))
