"""MODFLOW 6 simulations, run as they are and as part of a case. See modflow/README.md for the expected answers."""

import shutil
import tomllib

import numpy as np
import pytest
from support import EXAMPLES, ROOT, SHARED, command, refusal, written

import parev
from parev.cli.check import check_case
from parev.cli.starter import write_starting_case

SUITE = ROOT / "tests" / "modflow"
FREYBERG = SHARED / "data" / "freyberg"
SIMULATIONS = [
    *sorted(path.parent for path in SUITE.glob("*/mfsim.nam")),
    *sorted(path for path in (SUITE / "mixed").iterdir() if path.name != "split"),
    pytest.param(FREYBERG, marks=pytest.mark.skipif(not FREYBERG.is_dir(), reason="it is not beside the checkout")),
]


def at_times(table, column, times):
    return table[column][np.abs(table["time"][:, None] - times).argmin(axis=0)]


def check_heads(results, expected):
    assert results.times[1:] == pytest.approx(expected["times"], rel=1e-12)
    heads = np.array([results.on_source(results.head(n)) for n in range(1, len(results.times))])
    wet_heads = np.where(heads > expected["dry_below"], heads, np.nan)
    np.testing.assert_allclose(wet_heads, expected["head"], rtol=0, atol=1e-4)


def check_budget(results, expected):
    net = dict(zip(expected["budget_terms"], (expected["budget_in"] - expected["budget_out"]).T))
    tolerance = 1e-5 * expected["budget_in"].sum(axis=1)

    def own(column):
        return at_times(results.budget, column, expected["times"])

    # MODFLOW's budget of the aquifer ends at the wells' screens, and parev's takes in the water in their bores.
    released = sum(net.pop(name, 0) for name in ("STO-SS", "STO-SY", "MAW"))
    assert (np.abs(own("wells") - own("stored") - released) <= tolerance).all()
    for name, volumes in net.items():
        assert (np.abs(own(f"boundary:{name}") - volumes) <= tolerance).all(), name


@pytest.mark.parametrize("folder", SIMULATIONS, ids=lambda folder: folder.name)
def test_a_simulation_gives_modflows_answers(solve, folder):
    results = solve(folder / "mfsim.nam")
    expected = np.load(folder / "expected.npz")
    check_heads(results, expected)
    check_budget(results, expected)
    for n, peers in enumerate(expected.get("concentration", ()), 1):
        # MODFLOW's own schemes differ by about as much on these coarse grids.
        differences = np.abs(results.on_source(results.concentration("solute", n)) - peers)
        assert differences.max() < 0.15 * expected["concentration"].max() and differences.sum() < 0.1 * peers.sum()
    for table, heads in zip(results.wells.values(), expected.get("well_head", np.empty((0, 0))).T, strict=True):
        is_active = np.isfinite(heads)
        assert at_times(table, "bhp", expected["times"])[is_active] == pytest.approx(heads[is_active], abs=1e-4)


def test_three_ranks_restart_a_run_that_stopped_within_a_period(tmp_path):
    folder = SUITE / "mixed" / "perched"
    parev.run(parev.load_case(folder), tmp_path / "out", until=40 + 90 / 7.104, quiet=True)  # period 2's first step
    command("run", folder, "-o", tmp_path / "out", "--restart", ranks=3)
    for check in (check_heads, check_budget):
        check(parev.Results(tmp_path / "out"), np.load(folder / "expected.npz"))


def test_a_model_refined_everywhere_is_the_model_split_beforehand(solve):
    folder = SUITE / "mixed" / "split"
    everywhere = {"lower": [0, 0, -10], "upper": [570, 420, 40], "ratio": [3, 3, 1]}
    results = solve({"import": {"modflow": folder}, "refine": [everywhere]})
    expected = np.load(folder / "expected.npz")
    x, y, _ = results.centers.round(6).T
    order = np.lexsort([x, -y, results.source_cells // 30])
    for n, heads in enumerate(expected["head"], 1):
        assert results.head(n)[order] == pytest.approx(heads[np.isfinite(heads)], abs=1e-4)
    check_budget(results, expected)


@pytest.fixture
def wellfield(tmp_path):
    return shutil.copytree(EXAMPLES / "wellfield", tmp_path / "wellfield")


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def test_observations_are_probes_in_the_models_units_and_the_resolved_case_runs_again(tmp_path, wellfield):
    edit(wellfield / "wellfield.dis", "METERS", "FEET")
    edit(wellfield / "wellfield.tdis", "DAYS", "HOURS\n  START_DATE_TIME 2024-03-01")
    parev.run(parev.load_case(wellfield, {"time.end": "2024-03-16 05:00:00"}), tmp_path / "first", quiet=True)
    resolved = tmp_path / "first" / "resolved-case.toml"
    results = parev.run(parev.load_case(resolved), tmp_path / "second", quiet=True)
    heads = [results.probes[name]["pressure"][-1] for name in ("PUMPED", "FARM")]
    assert heads == pytest.approx([31.784622546, 32.435837640], abs=1e-6)  # from MODFLOW 6.8.1, at 365
    assert (tmp_path / "second" / "budget.csv").read_text().startswith("time [h],stored [ft3]")


def test_units_that_a_model_states_hold_and_others_are_labels(wellfield):
    assert 'is in "metric" units' in refusal(wellfield, {"units.length": "ft"})
    edit(wellfield / "wellfield.dis", "LENGTH_UNITS METERS", "")
    case = parev.load_case(wellfield, {"units.length": "cm"})
    assert case.units.label("length/time") == "cm/day"
    assert "states no unit of length" in case.input.imported.notes[0]
    assert "write one of m, ft, cm" in refusal(wellfield, {"units.length": "yard"})


def test_an_entry_with_an_imported_name_replaces_all_packages_of_that_type(solve, wellfield):
    edit(wellfield / "wellfield.nam", "RCH6 wellfield.rch", "RCH6 wellfield.rch\n  RCH6 wellfield.rch")
    tables = {"import": {"modflow": wellfield}, "recharge": [{"name": "RCH", "rate": 2e-4}], "time": {"end": 365}}
    assert solve(tables).budget["boundary:RCH"][-1] == pytest.approx(2e-4 * 1600 * 1200 * 365)


def test_another_form_of_the_water_table_drops_the_keys_that_it_has_no_use_for():
    folder = SUITE / "mixed" / "perched"
    assert parev.load_case(folder).model.wetting.factor == 0.5
    assert parev.load_case(folder, {"model.water_table": "newton"}).model.wetting is None
    assert "specific_yield" not in parev.load_case(folder, {"model.water_table": False}).input.tables["rock"]


def test_a_table_of_the_case_adds_to_the_imported_one_and_zones_replace_an_array(tmp_path):
    zones = {"zones": [{"polygon": [[0, 0], [900, 0], [0, 900]], "value": 0.1}], "default": 0.2}
    own = {"model": {"water_table": "standard"}, "rock": {"specific_yield": zones}}
    case = parev.load_case(written({"import": {"modflow": str(EXAMPLES / "wellfield")}, **own}, tmp_path / "case.toml"))
    assert case.is_linear and case.is_z_up and case.model.water_table == "standard"
    assert case.input.tables["rock"]["specific_yield"] == zones


def test_all_refusals_come_at_once_and_only_from_the_parts_taken(wellfield, capsys):
    edit(wellfield / "wellfield.nam", "  OBS6", "  SFR6 streams.sfr\n  LAK6 lakes.lak\n  CSUB6 clay.csub\n  OBS6")
    with pytest.raises(parev.CaseError) as caught:
        check_case(wellfield, [], None)
    for line, name in ((13, "SFR"), (14, "LAK"), (15, "CSUB")):
        assert f"wellfield.nam:{line}: {name}: " in str(caught.value)
    assert "Refused:\n  SFR, LAK, CSUB" in capsys.readouterr().out
    assert "SFR" not in refusal(wellfield, {"import.take": ["grid", "rock", "initial", "time"]})
    assert 'needs the part "grid"' in refusal(wellfield, {"import.take": ["initial"]})


def test_models_that_disagree_are_refused_unless_the_case_decides(tmp_path):
    folder = shutil.copytree(SUITE / "parent-child", tmp_path / "model")
    edit(folder / "child.nam", "SAVE_FLOWS", "NEWTON")
    assert "child.nam:2: NEWTON: the model PARENT and the model CHILD differ" in refusal(folder)
    assert parev.load_case(folder, {"model.water_table": "newton"}).model.water_table == "newton"


def test_xt3d_becomes_consistent_fluxes(tmp_path):
    folder = shutil.copytree(SUITE / "voronoi-plume", tmp_path / "model")
    edit(folder / "flow.npf", "BEGIN options", "BEGIN options\n  XT3D")
    case = parev.load_case(folder)
    assert (case.model.interface, case.model.saturation) == ("consistent", "upstream")
    assert [warning.split(": ")[1] for warning in case.warnings] == ["XT3D"]


def test_mass_loading_and_a_concentration_for_an_imported_boundary(solve, tmp_path):
    folder = shutil.copytree(SUITE / "column", tmp_path / "model")
    edit(folder / "solute.nam", "CNC6", "SRC6")
    edit(folder / "solute.cnc", "1 1 1 1.0", "1 1 9 3.0")
    tables = {"import": {"modflow": "model"}, "time": {"end": 2}, "solute": [{"name": "Dye"}]}
    tables["fixed_head"] = [{"name": "CHD", "concentration": {"Dye": 5}}]
    results = solve(written(tables, tmp_path / "case.toml"))
    assert results.solutes["solute"]["sources"][-1] == pytest.approx(6)
    assert results.concentration("Dye")[0] > 4 and not results.concentration("Dye")[-1]


@pytest.mark.parametrize(
    "file, old, new, words",
    [
        ("solute.mst", "linear", "freundlich", "solute.mst:3: FREUNDLICH"),
        ("solute.mst", "FIRST_ORDER", "ZERO_ORDER", "ZERO_ORDER_DECAY"),
        ("solute.ssm", " aux ", " auxmixed ", "AUXMIXED"),
        ("solute.ssm", "wells", "pumps", "has no such package"),
        ("solute.nam", "OC6", "IST6", "IST"),
        ("solute.dsp", " 8.0", " -8.0", "give zero or more"),
    ],
)
def test_what_is_refused_in_a_transport_model_spares_the_flow(tmp_path, file, old, new, words):
    folder = shutil.copytree(SUITE / "plume", tmp_path / "model")
    edit(folder / file, old, new)
    assert words in refusal(folder)
    assert not parev.load_case(folder, {"import.take": ["grid", "rock", "initial", "boundaries", "time"]}).solutes


def test_results_do_not_replace_a_file_of_the_simulation(wellfield):
    (wellfield / "wellfield.wel").rename(wellfield / "wells.csv")
    edit(wellfield / "wellfield.nam", "wellfield.wel", "wells.csv")
    with pytest.raises(parev.CaseError, match=r"wells\.csv: the case reads this file"):
        parev.run(parev.load_case(wellfield), wellfield, overwrite=True, quiet=True)


def test_the_starting_case_can_have_its_comments_switched_on(tmp_path, wellfield):
    write_starting_case(wellfield / "mfsim.nam", tmp_path / "start")
    lines = (tmp_path / "start" / "mfsim.toml").read_text().splitlines()[1:]
    tables = tomllib.loads("\n".join(line.removeprefix("# ") for line in lines if not line.endswith(":")))
    case = parev.load_case(written(tables, tmp_path / "start" / "changed.toml"))
    assert case.grid.cell_count > 384
    assert case.time.scheme == "tr-bdf2"
