"""Eclipse decks as cases: their answers against OPM Flow's, what is refused, and a case's own keys over them."""

import csv
import datetime
import pickle
import shutil
import tomllib

import numpy as np
import pytest
from click.testing import CliRunner
from support import BAR, DAY, ROOT, SHARED, assert_same_run, written

import parev
from parev.cli import parev as command_line
from parev.studies.levels import level_case

DECKS = ROOT / "tests" / "decks"
SCHEDULES = ROOT / "tests" / "schedules"
SMALL_DECKS = "fault slanted dip pinch no-pinch rotated multipliers field horizontal".split()  # noqa: SIM905
needs_data = pytest.mark.skipif(not (SHARED / "decks").is_dir(), reason="the public data are not beside the checkout")

BOX = """RUNSPEC
DIMENS
 3 3 2 /
WATER
METRIC
START
 1 JAN 2020 /
GRID
DX
 18*100 /
DY
 18*100 /
DZ
 18*10 /
TOPS
 9*2000 /
PORO
 18*0.2 /
PERMX
 18*100 /
PERMY
 18*100 /
PERMZ
 18*10 /
PROPS
PVTW
 200 1.25 4E-5 0.5 0 /
DENSITY
 850 1000 1 /
ROCK
 200 5E-5 /
SOLUTION
EQUIL
 2000 200 /
SCHEDULE
WELSPECS
 P G 1 1 /
 Q G 3 3 /
/
COMPDAT
 P 2* 1 2 OPEN 2* 0.2 /
 Q 2* 1 2 OPEN 2* 0.2 /
/
WCONPROD
 P OPEN WRAT 1* 20 3* 100 /
/
TSTEP
 0.5 2 /
WCONPROD
 P OPEN WRAT 1* 30 3* 100 /
/
TSTEP
 1 /
END
"""
LIVE_OIL = """PROPS
PVTO
 20 50 1.10 1.2 /
 80 150 1.30 0.8
    250 1.28 0.9 /
/
SWOF
 0.2 0 1 0
 1 1 0 0 /
"""


@pytest.fixture
def deck(tmp_path):
    """Writes the small deck, with each given text replaced by the next."""

    def write(*changes):
        text = BOX
        for old, new in zip(changes[::2], changes[1::2]):
            assert old in text
            text = text.replace(old, new)
        (tmp_path / "BOX.DATA").write_text(text)
        return tmp_path / "BOX.DATA"

    return write


def importing(path, take=None, **tables):
    return {"import": {"eclipse": str(path), **({"take": take} if take else {})}, **tables}


def refused(case, overrides=None):
    with pytest.raises(parev.CaseError) as caught:
        (parev.Case.from_dict if isinstance(case, dict) else parev.load_case)(case, overrides)
    return str(caught.value)


def line_of(path, text):
    return f"{path}:{path.read_text().split(text)[0].count(chr(10)) + 1}:"


def printed(*words):
    result = CliRunner().invoke(command_line, list(map(str, words)))
    return result.output + str(result.exception or "")


def assert_wells_agree_with_flow(results, folder, initial):
    """Returns the largest change of any bhp, which the pressures are judged against."""
    with (folder / "wells.csv").open() as file:
        rows = list(csv.DictReader(file))
    change = max(abs(float(row["bhp"]) - initial) for row in rows if float(row["bhp"]))
    for name in {row["well"] for row in rows}:
        times, bhp, rate = np.array([[r["time"], r["bhp"], r["rate"]] for r in rows if r["well"] == name], float).T
        ours = results.wells[name]
        assert ours["time"][1:] == pytest.approx(times), "one step for each report step"
        assert np.array_equal(np.isnan(ours["bhp"][1:]), bhp == 0), name
        assert np.nan_to_num(ours["bhp"][1:]) == pytest.approx(bhp, abs=1e-3 * change), name
        assert ours["rate"][1:] == pytest.approx(rate, abs=2e-3 * np.abs(rate).max()), name
    assert results.times[1:] == pytest.approx(times)
    return change


def assert_agrees_with_flow(results, folder, initial):
    change = assert_wells_agree_with_flow(results, folder, initial)
    flow = np.load(folder / "grid.npz")
    assert np.array_equal(np.sort(results.source_cells), flow["cell"])
    assert results.on_source(results.pressure(-1))[flow["cell"]] == pytest.approx(flow["pressure"], abs=1e-3 * change)


@pytest.mark.parametrize("name", SMALL_DECKS)
def test_a_deck_gives_flows_answer(solve, capsys, name):
    assert_agrees_with_flow(solve(DECKS / name / "MODEL.DATA"), DECKS / name, 3900 if name == "field" else 200)
    assert "warning" not in capsys.readouterr().err


@needs_data
def test_norne_gives_flows_answer(solve):
    assert_agrees_with_flow(solve(SHARED / "decks" / "norne" / "MODEL.DATA"), SHARED / "decks" / "norne", 268.77)


def test_a_refined_deck_gives_flows_answer_for_the_deck_split_beforehand(solve):
    refine = [{"lower": [-1e4] * 3, "upper": [1e4] * 3, "ratio": [3, 3, 2]}]
    results = solve(DECKS / "fault" / "MODEL.DATA", {"refine": refine})
    assert_wells_agree_with_flow(results, DECKS / "fault" / "split", 200)


def test_each_rule_of_the_schedule_is_flows(solve):
    assert_wells_agree_with_flow(solve(SCHEDULES / "MODEL.DATA"), SCHEDULES, 200)


def test_oil_flows_as_water_with_the_same_properties_does(solve, deck):
    water = solve(deck())
    oil = deck("WATER", "OIL", "PVTW", "PVCDO", "850 1000", "1000 850", "WRAT 1* 20 3*", "ORAT 20 4*")
    oil.write_text(oil.read_text().replace("WRAT 1* 30 3*", "LRAT 99 1 1 30 1*"))
    assert_same_run(water, solve(oil), 1e-9)


def test_the_surface_volume_produced_leaves_the_pores_of_a_closed_deck(solve, deck):
    results = solve(deck("WATER\n", "WATER\nNOGRAV\n"))
    in_place = 18 * 1e5 * 0.2 / 1.25 * np.exp(9e-5 * (results.pressure(-1) - 200)).mean()
    assert 18 * 1e5 * 0.2 / 1.25 - in_place == pytest.approx(20 * 2.5 + 30, rel=1e-5)


def test_a_well_with_an_efficiency_of_zero_is_shut(solve, deck):
    rates = solve(deck("TSTEP\n 0.5 2 /", "TSTEP\n 0.5 /\nWEFAC\n P 0 /\n/\nTSTEP\n 2 /\nWEFAC\n P 1 /\n/")).wells["P"]
    assert rates["rate"][1:] == pytest.approx([-20, 0, -30]) and np.isnan(rates["bhp"][2])


def test_dates_times_and_steps_all_count_from_the_start(deck):
    steps = "TSTEP\n 10*0.1 /\nTIME\n 5 7 /\nDATES\n 1 'JLY' 2020 06:00 /\n/\n"
    case = parev.load_case(deck("TSTEP\n 0.5 2 /\n", steps))
    assert np.array(case.output.times[8:]) / DAY == pytest.approx([0.9, 1, 5, 7, 182.25, 183.25], rel=1e-15)
    assert case.time.start == datetime.datetime(2020, 1, 1)
    assert "goes back from day 2.5 to day 1" in refused(deck("TSTEP\n 1 /", "DATES\n 2 JAN 2020 /\n/"))


def test_all_that_is_not_applied_is_refused_at_once_with_its_line(deck):
    path = deck(
        *("0.5 0 /", "0.5 1E-4 /"),
        *("SCHEDULE\n", "AQUFETP\n 1 2000 200 1E9 1E-4 50 /\n/\nSCHEDULE\nGCONPROD\n G WRAT 1* 5 /\n/\n"),
        *("P G 1 1 /", "P G 1 1 5* NO /"),
        *("WRAT 1* 20 3* 100 /", "RESV 4* 20 100 /"),
        *("3* 100 /\n/\nTSTEP\n 1 /", "3* 100 10 1 /\n R OPEN BHP /\n/\nMULTX\n 18*0.5 /\nWELPIE\n/\nTSTEP\n 1 /"),
    )
    message = refused(path)
    expected = {
        " 200 1.25": "PVTW: item 5",
        "AQUFETP": "AQUFETP: aquifers",
        "GCONPROD": "GCONPROD: group controls",
        " P G 1 1": "WELSPECS: well P: item 10 bans crossflow",
        " P OPEN RESV": "WCONPROD: well P: a rate at reservoir conditions",
        " P OPEN WRAT": "WCONPROD: well P: a tubing-head pressure",
        " R OPEN": "WCONPROD: no WELSPECS before this defines the well 'R'",
        "MULTX": "MULTX: ",
        "WELPIE": "WELPIE: this keyword is unknown",
    }
    for text, start in expected.items():
        assert f"{line_of(path, text)} {start}" in message
    assert len(message.splitlines()) == len(expected)
    listed = printed("check", path)
    assert "GCONPROD" in listed.split("Refused:")[1].splitlines()[1]

    own = {"fluid": {"viscosity": 1}, "time": {"end": 1, "step": 1}}
    case = parev.Case.from_dict(importing(path, ["grid", "rock", "fluid", "initial"], **own))
    assert case.fluid.viscosity == 1e-3 and not case.wells


def test_tables_by_region_are_refused_only_if_those_in_use_differ(deck):
    tables = ("0.5 0 /", "0.5 0 /\n 200 1.25 4E-5 3 0 /\n/", "2000 200 /", "2000 200 /\n 2100 207.8466 /\n 2000 210 /")

    def regions(fluid, equilibration):
        return deck(*tables, "SOLUTION", f"REGIONS\nPVTNUM\n {fluid} /\nEQLNUM\n {equilibration} /\nSOLUTION")

    # 100 m of fluid of 800 kg/m³ weigh 7.84532 bar, and 0.00123 bar more as it is compressed.
    assert parev.load_case(regions("9*2 9*3", "9*1 9*2")).fluid.viscosity == 3e-3
    message = refused(regions("9*1 9*2", "9*1 9*3"))
    assert "PVTW: differs between the regions" in message and "EQUIL: differs between the regions" in message


def test_an_error_in_an_imported_value_names_the_decks_line(deck, tmp_path):
    path = deck("4E-5 0.5", "4E-5 -0.5", "1* 30", "1* -30")
    own = [{"name": "N", "type": "producer", "at": [1, 1], "radius": -1, "rate": 1}]
    case = written(importing(path, well=own), tmp_path / "case.toml")
    message = refused(case)
    assert f"{line_of(path, ' 200 1.25')} fluid.viscosity" in message
    assert f"{line_of(path, ' P OPEN WRAT 1* -30')} well.P.schedule.0.rate" in message
    assert f"{case}:" in next(line for line in message.splitlines() if "well.N.radius" in line)


def test_the_cases_own_keys_override_and_exclude_imported_ones(deck):
    own = {
        "rock": {"permeability": 7},
        "initial": {"steady": True},
        "boundary": [{"side": "x-", "pressure": 200, "datum": 2000}],
        "time": {"end": 1},
        "well": [
            {"name": "N", "type": "injector", "at": [150, 150], "radius": 0.1, "rate": 5},
            {"name": "P", "bhp": 190},
            {"name": "Q", "type": "producer", "at": [250, 50], "radius": 0.1, "rate": 1},
        ],
    }
    case = parev.Case.from_dict(importing(deck(), **own))
    producer, moved, added = case.wells
    assert (producer.rate, producer.bhp, producer.schedule, len(producer.completions)) == (None, 190 * BAR, [], 2)
    assert (moved.at, moved.completions, added.name) == ([250, 50], [], "N")
    assert case.initial.steady and case.input.tables["rock"]["permeability"] == 7
    assert (case.time.step, case.output.times, case.warnings) == (DAY, [DAY / 2], [])
    assert pickle.loads(pickle.dumps(case.input)).tables == case.input.tables

    assert parev.load_case(deck(), {"initial.pressure": "25 MPa"}).initial.datum == 2000
    assert parev.load_case(deck(), {"initial.pressure": "200 + z/10"}).initial.datum is None
    assert '"metric" units' in refused(importing(deck(), units="field"))
    block = [{"lower": [0, 0, 0], "upper": [1, 1, 1], "cells": [3, 3, 2]}]
    assert 'needs the part "grid"' in refused(importing(deck(), block=block))
    assert 'needs the part "grid"' in refused(deck(), {"import.take": ["rock"]})
    assert "use one such as Q" in refused(importing(deck(), well=[{"name": "q", "rate": 1}]))
    assert "import.take.0" in refused(deck(), {"import.take": ["rocks"]})
    assert "import.eclipse: there is no file" in refused(importing("ABSENT.DATA"))


def test_one_scale_multiplies_all_three_imported_permeabilities(deck):
    own = parev.Case.from_dict(importing(deck(), rock={"permeability": {"scale": 2}}))
    for case in (own, parev.load_case(deck(), {"rock.permeability.scale": 2})):
        assert [case.rock[0][axis].field.factor / 9.869233e-16 for axis in "xyz"] == pytest.approx([2] * 3)
    assert "x.scale" in refused(deck(), {"rock.permeability.scale": 2, "rock.permeability.z.scale": 3})


def test_an_override_of_a_wells_control_holds_through_its_schedule(solve, deck):
    results = solve(deck(), {"well.P.rate": 1e4, "well.P.bhp": 190, "well.Q.bhp": 195, "time.end": 4.5})
    assert list(results.wells["P"]["time"]) == [0, 0.5, 2.5, 3.5, 4.5]
    assert results.wells["P"]["bhp"][1:] == pytest.approx(190)
    case = parev.load_case(deck(), {"well.P.bhp": 190, "well.P.rate": 1, "well.P.schedule.0.rate": 86400})
    assert (case.wells[0].schedule[0].rate, case.wells[0].schedule[0].bhp) == (1, 190 * BAR)
    assert not solve(deck(), {"well.P.status": "shut"}).wells["P"]["rate"].any()
    converted = deck("WCONPROD\n P OPEN WRAT 1* 30 3* 100", "WCONINJH\n P WATER OPEN 30")
    case = parev.load_case(converted, {"well.P.bhp": 190})
    assert case.wells[0].schedule[0].bhp is None and "holds only while" in case.warnings[0]


def test_the_resolved_case_runs_again_and_the_decks_files_are_protected(solve, tmp_path):
    folder = shutil.copytree(DECKS / "horizontal", tmp_path / "deck")
    first = solve(folder / "MODEL.DATA", {"time.end": 14}, folder=tmp_path / "out")
    resolved = tmp_path / "out" / "resolved-case.toml"
    assert "import" not in tomllib.loads(resolved.read_text())
    assert_same_run(first, solve(resolved), 1e-12)

    (folder / "GRID.INC").rename(folder / "wells.csv")
    (folder / "MODEL.DATA").write_text((folder / "MODEL.DATA").read_text().replace("GRID.INC", "wells.csv"))
    for case in (folder / "MODEL.DATA", resolved):
        with pytest.raises(parev.CaseError, match="wells.csv: the case reads this file"):
            solve(case, folder=folder, overwrite=True)


def test_a_study_halves_every_report_step(solve, deck, tmp_path):
    results = parev.run(level_case(parev.load_case(deck()), 1, False, True), tmp_path / "out", quiet=True)
    assert list(results.wells["P"]["time"]) == [0, 0.25, 0.5, 1.5, 2.5, 3, 3.5]


def test_check_lists_what_is_taken_and_left(deck):
    path = deck("SCHEDULE\n", "SUMMARY\nFPR\nSCHEDULE\nRPTRST\n BASIC=2 /\n")
    listed = printed("check", path, "--set", 'import.take=["grid", "rock", "fluid", "initial", "completions", "time"]')
    taken, harmless, not_taken = listed.split("\nLeft, since")
    assert "PVTW" in taken and "COMPDAT" in taken and "RPTRST" in harmless and "WCONPROD" in not_taken
    assert "The case can run." in listed


def test_a_deck_of_several_phases_is_refused_and_init_makes_a_well_test_of_it(solve, deck, tmp_path, capsys):
    action = "ACTIONX\n A 1 /\n FPR < 10 /\n/\nCOMPDAT\n P 2* 1 2 SHUT /\n/\nENDACTIO\nTSTEP\n 0.5 2 /\n"
    plugged = "WELSPECS\n DRY G 2 2 /\n/\nWELOPEN\n P SHUT 0 0 1 /\n Q SHUT 0 0 0 /\n/\nEND\n"
    path = deck(
        "WATER\n", "WATER\nOIL\nGAS\nDISGAS\n", "PROPS\n", LIVE_OIL, "TSTEP\n 0.5 2 /\n", action, "END\n", plugged
    )
    message = refused(path)
    assert "oil, water and gas" in message and "parev init --from" in message and "\n" not in message

    assert "Wrote" in printed("init", "--from", path, tmp_path / "new")
    case = parev.load_case(tmp_path / "new" / "BOX.toml")
    assert case.fluid.viscosity == pytest.approx(0.85e-3) and case.volume_factor == pytest.approx(1.29)
    assert case.written_fluid.density == pytest.approx((850 + 80) / 1.29, rel=1e-5)
    assert [[entry.status for entry in well.completions] for well in case.wells] == [["shut", "open"], ["open"] * 2]
    wells = solve(tmp_path / "new" / "BOX.toml", {"time.max_error": 1}).wells
    assert (
        wells["P"]["rate"].min() < 0 and not wells["Q"]["rate"].any() and wells["Q"]["bhp"][-1] < wells["Q"]["bhp"][0]
    )
    assert "warning" not in capsys.readouterr().err

    (tmp_path / "new" / "BOX.toml").write_text("# mine")
    assert "exists and differs" in printed("init", "--from", path, tmp_path / "new")


@pytest.mark.parametrize(
    ("changes", "imports_all"),
    [
        ((), True),
        (("ROCK\n 200 5E-5 /", "ROCKTAB\n 100 0.9 1\n 300 1 1 /"), False),
        (("WATER", "OIL", "PVTW\n 200 1.25 4E-5 0.5 0", "PVDO\n 100 1.3 1\n 300 1.2 2"), False),
        (("WCONPROD", "CSKIN\n P 1 1 1 1 3 /\n/\nWCONPROD"), False),
        (("WATER", "GAS", BOX[BOX.index("SOLUTION") :], ""), False),
    ],
    ids=["water", "compaction", "dead oil", "refused completions", "gas with no wells"],
)
def test_init_writes_a_case_that_passes_check_with_its_comments_made_keys(deck, tmp_path, changes, imports_all):
    printed("init", "--from", deck(*changes), tmp_path)
    case = tmp_path / "BOX.toml"
    assert ("take =" not in case.read_text()) == imports_all
    assert printed("check", case).endswith("The case can run.\n")
    lines = [line[2:] if " = " in line and line[0] == "#" or line[:3] == "# [" else line for line in case.open()]
    case.write_text("".join(lines))
    assert parev.load_case(case).grid.cell_count > 18


@needs_data
def test_init_makes_a_case_of_spe9(tmp_path):
    printed("init", "--from", SHARED / "data" / "spe9" / "SPE9_CP.DATA", tmp_path)
    listed = printed("check", tmp_path / "SPE9_CP.toml")
    assert "9000 active cells" in listed and listed.endswith("The case can run.\n")
