"""Units, dates, rate tables and hints: each gives the right value, a warning or a refusal."""

import datetime

import numpy as np
import pytest
from support import DAY, MILLIDARCY, block, linear, refusal, reservoir, well

import parev
from parev.case.unit_parser import read_unit
from parev.case.unit_prefixes import PREFIXES
from parev.case.units import Units

GALLON = 231 * 0.0254**3
BARREL = 42 * GALLON
YEAR = 365.25 * DAY
SI_PREFIXES = {
    **dict(zip("yzafpnum", range(-24, 0, 3))),
    **dict(zip(["yocto", "zepto", "atto", "femto", "pico", "nano", "micro", "milli"], range(-24, 0, 3))),
    **dict(zip("kMGTPEZY", range(3, 27, 3))),
    **dict(zip(["kilo", "mega", "giga", "tera", "peta", "exa", "zetta", "yotta"], range(3, 27, 3))),
    **{"c": -2, "centi": -2, "d": -1, "deci": -1, "da": 1, "deca": 1, "deka": 1, "h": 2, "hecto": 2},
    **{"µ": -6, "μ": -6, "mu": -6},
}


@pytest.mark.parametrize("prefix", PREFIXES)
def test_every_prefix_has_its_definition(prefix):
    factor = 10.0 ** SI_PREFIXES[prefix]
    for unit, kind, size in [("litre", "volume", 1e-3), ("second", "time", 1), ("Pa", "pressure", 1)]:
        assert Units().to_si(f"1 {prefix}{unit}", kind) == pytest.approx(factor * size, rel=1e-12, abs=0)
    doubtful = {"gal": ("m",), "bbl": ("m", "M"), "yr": ("m",), "darcy": ("M",)}
    for unit, kind, size in [
        ("gal", "volume", GALLON),
        ("bbl", "volume", BARREL),
        ("yr", "time", YEAR),
        ("darcy", "permeability", 1000 * MILLIDARCY),
    ]:
        if prefix in doubtful[unit]:
            with pytest.raises(ValueError, match=f"'{prefix}{unit}' is refused"):
                Units().to_si(f"1 {prefix}{unit}", kind)
        else:
            assert Units().to_si(f"1 {prefix}{unit}", kind) == pytest.approx(factor * size, rel=1e-12, abs=0)


@pytest.mark.parametrize(
    ("text", "kind", "si"),
    [
        ("0.5 Mgal/d", "volume/time", 5e5 * GALLON / DAY),
        ("0.5 MGAL/D", "volume/time", 5e5 * GALLON / DAY),
        ("0.5 MGD", "volume/time", 5e5 * GALLON / DAY),
        ("2 Mlitre/d", "volume/time", 2000 / DAY),
        ("0.7 Mm3/yr", "volume/time", 7e5 / YEAR),
        ("3 kbbl/d", "volume/time", 3000 * BARREL / DAY),
        ("3 KBOPD", "volume/time", 3000 * BARREL / DAY),
        *((f"1 {unit}", "volume", 1e3) for unit in ("ML", "Ml", "dam3", "kSm3")),
        *((f"1 {unit}", "volume", 1e6) for unit in ("hm3", "Mm³", "Mm^3", "MSm3", "GL")),
        *((f"1 {unit}", "volume", 1e9) for unit in ("km3", "Gm3")),
        *((f"1 {unit}", "volume", 1e-6) for unit in ("mL", "ml", "cm3", "CM3")),
        *((f"2 {unit}", "time", 2e6 * YEAR) for unit in ("Myr", "Ma", "MYR", "Myears")),
        *((f"1 {unit}", "permeability", MILLIDARCY) for unit in ("mD", "md", "MD")),
        ("1 Min", "time", 60),
        ("1 Mbar", "pressure", 1e11),
        ("1 KPA", "pressure", 1e3),
    ],
)
def test_prefixes_as_people_write_them(text, kind, si):
    assert Units().to_si(text, kind) == pytest.approx(si, rel=1e-12, abs=0)


@pytest.mark.parametrize("unit", ["Mft3", "kft3", "Mrb", "Mbpd", "MM3", "Nm3", "NM3", "MBAR", "mpa", "Tm3", "dy", "ma"])
def test_doubtful_prefixes_are_refused(unit):
    with pytest.raises(ValueError, match=f"'{unit}' is refused"):
        Units().to_si(f"1 {unit}", "volume")


@pytest.mark.parametrize("factor", [1, 1.4])
def test_reservoir_and_surface_volumes_are_converted(solve, factor):
    rates = ["140 rm3/day", "140 RB/D", "140 sm3/day", "0.14 krm3/day"]
    wells = [well(f"P{n}", "producer", [30, 20 + 40 * n], rate=rate) for n, rate in enumerate(rates)]
    wells[0]["storage"] = "0.7 rm3/bar"
    tables = reservoir(well=wells, boundary=[{"side": "x+", "inflow": "0.01 sm3/m2/day"}], time={"end": 1, "step": 1})
    tables["fluid"]["formation_volume_factor"] = f"{factor} rb/stb"
    results = solve(tables)
    surface = [-results.wells[entry["name"]]["rate"][-1] for entry in wells]
    assert surface == pytest.approx([140 / factor, 140 * BARREL / factor, 140, 140 / factor])
    assert results.budget["boundaries"][-1] == pytest.approx(0.01 * 200 * 20)
    assert parev.Case.from_dict(tables).wells[0].storage == pytest.approx(0.7e-5 / factor)


@pytest.fixture
def aquifer(tmp_path):
    """Makes a case whose one well follows a table."""

    def make(text, time=None, own=None, **keys):
        (tmp_path / "rates.csv").write_text(text, "utf-8")
        schedule = {"file": str(tmp_path / "rates.csv"), **keys}
        return linear(
            [block([0, 0], [300, 300], [3, 3])],
            units="metric",
            rock={"conductivity": 200, "specific_storage": 1e-3},
            initial={"head": 50},
            boundary=[{"side": "all", "head": 50}],
            well=[well("P1", "producer", [150, 150], schedule=schedule) | (own or {})],
            time={"end": 4, "step": 1, **(time or {})},
        )

    return make


def warnings(tables, overrides=None):
    return parev.Case.from_dict(tables, overrides).warnings


def produced(results):
    return -results.wells["P1"]["cumulative"][-1]


def days(tables):
    return [entry.time / DAY for entry in parev.Case.from_dict(tables).wells[0].schedule]


@pytest.mark.parametrize(
    ("in_case", "in_file", "heading", "warns"),
    [
        ("", "-05:00", "date", True),
        ("", " GMT-5", "date", True),
        ("", "", "date (UTC-05:00)", True),
        ("-05:00", "", "date", False),
        ("-05:00", "-05:00", "date", False),
        ("", "Z", "date", False),
        ("", "", "date", False),
    ],
)
def test_all_dates_are_on_one_clock(aquifer, solve, tmp_path, in_case, in_file, heading, warns):
    time = {"start": f"2024-05-06T00:00:00{in_case}", "end": f"2024-05-07T01:00:00{in_case}"}
    tables = aquifer(f"{heading},rate [m3/h]\n2024-05-06T00:00:00{in_file},0\n2024-05-06T05:00:00{in_file},2\n", time)
    assert ["time zone UTC-05:00" in line for line in warnings(tables)] == [True] * warns
    results = solve(tables, folder=tmp_path / "out")
    assert produced(results) == pytest.approx(40)
    assert results.wells["P1"]["date"][0] == np.datetime64("2024-05-06T00:00")
    assert parev.load_case(tmp_path / "out" / "resolved-case.toml").wells[0].schedule[1].time == 5 * 3600


def test_offsets_hold_across_a_change_to_summer_time(aquifer):
    text = "date,rate\n2024-03-30T00:00+01:00,1\n2024-04-01T00:00+02:00,2\n"
    tables = aquifer(text, {"start": "2024-03-29T23:00Z"})
    assert days(tables) == pytest.approx([0, 47 / 24]) and not warnings(tables)
    tables = aquifer(text, {"start": datetime.date(2024, 3, 30)})
    assert days(tables) == pytest.approx([0, 47 / 24]) and "offset" in warnings(tables)[0]


@pytest.mark.parametrize(
    "cell", ["#REF!", "#N/A", "#DIV/0!", "#NAME?", "#BEZUG!", "#NV", "#¡VALOR!", "#ЗНАЧ!", "#####"]
)
def test_a_spreadsheets_error_is_no_remark(aquifer, cell):
    for text in (
        f"time,rate\n0,10\n{cell},40\n2,10\n",
        f"time,rate\n\n{cell},{cell}\n2,10\n",
        f"time,well,rate\n0,P1,10\n1,{cell},40\n",
    ):
        message = refusal(aquifer(text))
        assert "rates.csv:3: " in message and cell in message


def test_remarks_and_the_errors_of_spare_columns_are_skipped(aquifer):
    tables = aquifer("time,rate\n-,-\n0,10\n# pump off!\n#1,40\n#####\n#CHECK THIS!\n2,10\n")
    assert days(tables) == [0, 2] and not warnings(tables)
    assert days(aquifer("gor,t,q\n5,0,10\n#DIV/0!,1,0\n", columns={"time": "t", "rate": "q"})) == [0, 1]
    assert days(aquifer("well,time,rate\n#1,0,10\n#2,1,5\n#1,2,0\n", well="#1")) == [0, 2]


@pytest.mark.parametrize(
    ("text", "own", "words"),
    [
        ("time,rate,bhp\n0,30,45\n2,,45\n", {}, "csv:3: has a blank rate"),
        ("time,rate\n0,30\n1,\n2\n", {"head": 45}, "csv:3: has a blank rate in this row (and in 1 more)"),
        ("time,rate,bhp\n0,30,\n2,,45\n", {}, None),
        ("time,rate,status\n0,30,\n2,,shut\n", {"bhp": 45}, None),
        ("time,rate\n0,10\n", {"status": "shut"}, "status: keeps the well closed"),
        ("well,time,rate\nP1,0,10\np1,1,5\n", {}, "csv:3: 'p1' is not read as 'P1'"),
        ("well,time,rate\nP1,0,10\nP-01,1,5\n", {}, "csv:3: 'P-01' is not read as 'P1'"),
        ("well,time,rate\nP1,0,10\nP10,1,5\n", {}, None),
        ("comment,time,rate\n,0,10\n#2 pump on,1,5\n", {}, "csv:3: the line starts with #"),
        ("time,rate\n43831,10\n", {}, "if it stands for a date"),
    ],
)
def test_only_doubtful_tables_draw_a_warning(aquifer, text, own, words):
    found = warnings(aquifer(text, {"start": "2020-01-01"}, own))
    assert [words in line for line in found] == [True] * bool(words)


@pytest.mark.parametrize("status", ["shut", "Stopped"])
def test_a_closed_well_opens_when_its_file_begins(aquifer, solve, status):
    tables = aquifer("time,rate\n2,10\n", {"end": 5}, {"status": status})
    assert produced(solve(tables)) == pytest.approx(30) and not warnings(tables)
    assert produced(solve(tables, {"well.P1.status": status})) == 0
    assert "status" in warnings(tables, {"well.P1.status": status})[0]


def test_a_rate_of_zero_ends_when_a_file_of_pressures_begins(aquifer, solve):
    assert solve(aquifer("time,head\n2,45\n", own={"rate": 0})).wells["P1"]["bhp"][-1] == 45


EXPORT = """DATEPRD,NAME,Status,BHP,BORE_OIL_VOL
07-Apr-14,P1,on,n/a,110
08-Apr-14,P1,on,,105
09-Apr-14,P1,off,,0
10-Apr-14,P1,on,,90
07-Apr-14,P2,on,,40
09-Apr-14,P2,on,,55
"""
OWN_HEADINGS = {"columns": {"time": "DATEPRD", "rate": "bore_oil_vol", "well": "NAME"}, "units": {"rate": "m3/day"}}


@pytest.mark.parametrize(
    ("text", "start", "end", "keys", "volume"),
    [
        (EXPORT, "2014-04-07", 4, OWN_HEADINGS, 305),
        (EXPORT, "2014-04-07", 4, OWN_HEADINGS | {"well": "P2"}, 190),
        ("date,rate\nJan-2020,10\nFeb-2020,20\nMar-2020,30\n", "2020-01-01", 91, {}, 1820),
        ("date,rate\n2020-01,5\n2020-02,0\n2020-03,15\n", "2020-01-01", 91, {}, 620),
        (
            "Well,Date,Q (net)\nF-1,2020-01-01,2\n",
            "2020-01-01",
            1,
            {"columns": {"rate": "Q"}, "units": {"rate": "L/s"}},
            172.8,
        ),
    ],
    ids=range(5),
)
def test_exports_are_read_as_they_come(aquifer, solve, text, start, end, keys, volume):
    tables = aquifer(text, {"start": start, "end": end, "step": 30}, **keys)
    assert produced(solve(tables)) == pytest.approx(volume) and not warnings(tables)


@pytest.mark.parametrize("kind", ["producer", "injector", None])
def test_signed_rates_with_the_date_and_the_hour_apart(aquifer, solve, kind):
    text = "Date,Time,Flow,Battery\n2021-06-14,00:00,-3,12.6\n2021-06-14,8:30,0,12.6\n2021-06-14,18:00,+2,12.5\n"
    keys = {"columns": {"time": ["Date", "Time"], "rate": "Flow"}, "units": {"rate": "m3/h"}, "signed": True}
    results = solve(aquifer(text, {"start": "2021-06-14", "end": 1}, {"type": kind}, **keys))
    assert results.wells["P1"]["cumulative"] == pytest.approx([0, -25.5, -25.5, -13.5])


@pytest.mark.parametrize(
    ("first", "second", "pattern"),
    [
        ("01-Dec-99", "01-Feb-00", None),
        ("01DEC1999", "01FEB2000", None),
        ("December 1999", "February 2000", None),
        ("12/1999", "2/2000", None),
        ("1999-Dec", "2000M02", None),
        ("19991201", "20000201", None),
        ("01.12.99", "01.02.00", None),
        ("12/1/99", "2/1/00", "mm/dd/yy"),
        ("01/12/1999", "01/02/2000", "DD/MM/YYYY"),
        ("99/12/01", "00/02/01", "yy/mm/dd"),
    ],
)
def test_spellings_of_dates_in_either_order_of_rows(aquifer, first, second, pattern):
    for rows in (f"{first},1\n{second},2\n", f"{second},2\n{first},1\n"):
        assert days(aquifer("date,rate\n" + rows, {"start": "1999-12-01"}, units={"time": pattern})) == [0, 62]


@pytest.mark.parametrize(
    ("text", "keys", "words"),
    [
        ("date,rate\n14/04/07,1\n14/04/08,1\n", {}, "the year could come first or last"),
        ("date,rate\nApr-14,1\nApr-15,1\n", {}, "could be a day or a month"),
        ("time,rate\n01:30:00,1\n", {}, "csv:2: time"),
        ("time,rate\n0,-1\n", {}, "signed = true"),
        ('time,rate,comment\n0,1,"6 inch\n1,2,\n', {}, "csv:2: a quotation mark"),
        ("Month,Q\n1,5\n", {"columns": {"time": "Month", "rate": "Q"}}, "'1' is not a date"),
        ("T,Q\n1,5\n", {"columns": {"time": "T", "rate": "Flow"}}, "no column headed 'Flow'"),
        ("T,Q,Q\n1,5,6\n", {"columns": {"time": "T", "rate": "Q"}}, "several columns are headed 'Q'"),
        ("D,T,Q\n2014-04-07,,6\n", {"columns": {"time": ["D", "T"], "rate": "Q"}}, "csv:2: time: is empty"),
        ("time,rate [L/s]\n1,5\n", {"units": {"rate": "m3/h"}}, "gives rate in 'L/s', but units says 'm3/h'"),
        ("time,rate\n1,5\n", {"units": {"rate": "bar"}}, "schedule.units: rate: 'bar' is not a unit"),
        ("time,rate\n1,5\n", {"columns": {"rat": "rate"}}, "did you mean 'rate'"),
    ],
)
def test_tables_that_cannot_be_trusted_are_refused(aquifer, text, keys, words):
    assert words in refusal(aquifer(text, {"start": "2014-04-07"}, **keys))


@pytest.mark.parametrize(
    ("key", "words"),
    [
        ("rock.specific_yield", "add model.water_table = true"),
        ("rock.sy", "add model.water_table = true"),
        ("rock.storativity", "divide a storativity by the aquifer's thickness"),
        ("rock.transmissivity", "divide it by the aquifer's thickness"),
        ("rock.inactive", "its opposite"),
        ("rock.conductance", "; use "),
        ("boundary.0.outflow", "negative inflow"),
        ("boundary.0.leakage", "; use "),
        ("well.0.thp", "convert it"),
        ("well.0.diameter", "half"),
        ("well.0.date", "; use "),
        ("time.min_step", "; use "),
        ("time.stop", "; use "),
        ("rock.specific_stroage", "did you mean 'specific_storage'"),
        ("rock.hydraulic_conductivity", "did you mean 'conductivity'"),
        ("rock.perm", "did you mean 'permeability'"),
        ("time.maxstep", "did you mean 'max_step'"),
    ],
)
def test_a_hint_never_offers_another_quantity(aquifer, key, words):
    message = refusal(aquifer("time,rate\n0,1\n"), {key: 1})
    assert words in message and ("did you mean" in message) == ("did you mean" in words)


@pytest.mark.parametrize("system", ["si", "metric", "field"])
def test_a_systems_own_labels_mean_what_the_parser_makes_of_them(system):
    kinds = ["length", "time", "pressure", "permeability", "viscosity", "density"]
    for kind in [*kinds, "volume/time", "1/pressure", "length/time/pressure"]:
        label = Units(system).label(kind)
        assert Units("metric").unit_scale(label, kind) == pytest.approx(read_unit(label).size, rel=1e-13, abs=0)
