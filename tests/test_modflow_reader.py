"""The reader of MODFLOW 6 files, against FloPy's reading, MODFLOW's budgets and small models whose values are known."""

import datetime
import re
import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from parev.errors import CaseError
from parev.formats.modflow import open_simulation

SUITE = Path(__file__).parent / "modflow"
NAMES = sorted(path.parent.name for path in SUITE.glob("*/mfsim.nam"))
ARRAYS = ["TOP", "BOTTOM", "IDOMAIN", "K", "K22", "K33", "SS", "SY", "STRT", "CONVERTIBLE", "ICONVERT"]


def blocks(**bodies):
    """Return a file's text. A semicolon ends a line, and period_2 stands for PERIOD 2."""
    parts = [f"BEGIN {name.replace('_', ' ')};{body};END {name.split('_')[0]};" for name, body in bodies.items()]
    return "".join(parts).replace(";", "\n")


def dis(more="", options=""):
    arrays = f"delr;CONSTANT 10;delc;CONSTANT 10;top;CONSTANT 0;botm LAYERED;CONSTANT -10;CONSTANT -20;{more}"
    return blocks(options=options, dimensions="NLAY 2;NROW 2;NCOL 3", griddata=arrays)


def npf(more="", options="", icelltype=0):
    return blocks(options=options, griddata=f"icelltype;CONSTANT {icelltype};k;CONSTANT 1;{more}")


def listed(options="", **periods):
    return blocks(options=options, dimensions="MAXBOUND 3", **periods)


def disv(cells):
    vertices = "1 0 10;2 10 10;3 10 0;4 0 0;5 20 10;6 20 0;7 10 7"
    arrays = "top;CONSTANT 0;botm;CONSTANT -1"
    return blocks(dimensions="NLAY 1;NCPL 2;NVERT 7", griddata=arrays, vertices=vertices, cell2d=cells)


def disu(ja):
    links = f"iac;INTERNAL;2 3 2;ja;INTERNAL;{ja};ihc;CONSTANT 1;cl12;INTERNAL;0 1 0 2 3 0 4;hwva;CONSTANT 5"
    arrays = "top;CONSTANT 0;bot;CONSTANT -1;area;CONSTANT 1"
    return blocks(dimensions="NODES 3;NJA 7", griddata=arrays, connectiondata=links)


def maw(equation="THIEM", skin=0.2, options="", **periods):
    return blocks(
        options=options,
        dimensions="NMAWWELLS 1",
        packagedata=f"1 0.1 -15 3 {equation} 2 'the well'",
        connectiondata=f"1 2 2 1 1 -12 -17 {skin} 0.3;1 1 1 1 1 3 -12 {skin} 0.3",
        **periods,
    )


def write_model(folder, name, **files):
    """Write two layers of 2 x 3 cells. Each file is named by its package, and `wel_2` is a second WEL."""
    files = {"dis": dis(), "npf": npf(), "ic": blocks(griddata="strt;CONSTANT -2")} | files
    lines = []
    for kind, content in files.items():
        if content is not None:
            (folder / f"{name}.{kind}").write_bytes(content if isinstance(content, bytes) else content.encode())
            if kind not in ("ts", "tas", "txt", "bin", "tdis", "exg"):
                lines.append(f"{kind.split('_')[0]}6 {name}.{kind}")
    (folder / f"{name}.nam").write_text(blocks(packages=";".join(lines)))


def small(folder, child=None, **files):
    """Return a simulation of three periods of length 10."""
    write_model(folder, "m", **{"tdis": blocks(dimensions="NPER 3", perioddata="10 1 1;10 1 1;10 1 1")} | files)
    if child is not None:
        write_model(folder, "c", **child)
    models = "GWF6 m.nam m" + ("" if child is None else ";GWF6 c.nam c")
    exchanges = "GWF6-GWF6 m.exg m c" if "exg" in files else ""
    text = blocks(timing="TDIS6 m.tdis", models=models, exchanges=exchanges, solutiongroup_1="IMS6 m.ims m")
    (folder / "mfsim.nam").write_text(text)
    return open_simulation(folder)


def by_period(stress, name="rate"):
    return np.array([stress.values(start, start + 10)[name] for start in (0, 10, 20)])


def by_node(simulation, name):
    values = simulation.values(name, np.arange(simulation.shape[0])).T.ravel()
    nodes = simulation.node_numbers(np.arange(len(values)))
    return values[nodes >= 0][np.argsort(nodes[nodes >= 0])]


def contents(simulation):
    """Return everything that a run would take from a simulation."""
    plan = simulation.plan
    found = [simulation.step_times, plan.centers, plan.areas, plan.vertices, plan.rings, *simulation.connections]
    found += [by_node(simulation, name) for name in ARRAYS]
    for stress in simulation.stresses.values():
        found.append(stress.cells)
        for start, end in zip(np.append(0, simulation.step_times), simulation.step_times):
            found += stress.values(start, end).values()
    found += [np.array(well.connections) for well in simulation.wells]
    return np.concatenate([np.ravel(values) for values in found]), [well.settings for well in simulation.wells]


# The suite


@pytest.mark.parametrize("name", ["confined-layers", "valley", "quadtree", "unstructured", "parent-child"])
def test_arrays_grids_and_lists_are_those_that_flopy_reads(name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import flopy

        peer = flopy.mf6.MFSimulation.load(sim_ws=SUITE / name, verbosity_level=0, use_pandas=False)
    simulation = open_simulation(SUITE / name)
    for index, model in enumerate(simulation.models):
        other = peer.get_model(model.name.lower())
        grid = other.modelgrid
        own = slice(model.first_node, model.first_node + grid.nnodes)
        conductivity = other.npf.k.array
        expected = {"BOTTOM": grid.botm, "K": conductivity, "SS": other.sto.ss.array, "STRT": other.ic.strt.array}
        for key, ratio in (("k22", other.npf.k22overk), ("k33", other.npf.k33overk)):
            if (values := getattr(other.npf, key).array) is not None:
                expected[key.upper()] = values * conductivity if ratio.get_data() else values
        for key, values in expected.items():
            assert_allclose(by_node(simulation, key)[own], np.ravel(values), rtol=1e-14)
        if simulation.plan.has_vertices[index]:
            turn = np.exp(1j * np.radians(simulation.plan.rotation))
            centers = simulation.plan.centers[simulation.plan.model == index] @ [1, 1j]
            on_map = complex(*simulation.plan.origin) + turn * centers
            assert_allclose(on_map, np.ravel(grid.xcellcenters) + 1j * np.ravel(grid.ycellcenters), rtol=1e-13)
        for package in other.packagelist:
            if package.package_type not in ("chd", "wel", "riv", "drn", "ghb", "rch"):
                continue
            stress = simulation.stresses[f"{model.name}/{package.package_name.upper()}"]
            for period, rows in package.stress_period_data.get_data().items():
                end = sum(each.length for each in simulation.periods[: period + 1])
                values = stress.values(end - simulation.periods[period].length, end)
                is_on = values.pop("is_on")
                ours = np.column_stack([simulation.node_numbers(stress.cells) - model.first_node, *values.values()])
                rows = [] if rows is None else rows.tolist()
                theirs = [(np.ravel_multi_index(cell, grid.shape), *numbers) for cell, *numbers in rows]
                assert sorted(map(tuple, ours[is_on])) == sorted(theirs)


@pytest.mark.parametrize("name", NAMES)
def test_the_suite_is_read_whole_with_modflows_nodes_and_times(name):
    simulation = open_simulation(SUITE / name)
    expected = np.load(SUITE / name / "expected.npz")
    assert simulation.refused == simulation.warnings == []
    assert [solute.name for solute in simulation.transport.solutes] == ["SOLUTE"] * ("concentration" in expected)
    assert_allclose(simulation.step_times[np.cumsum([p.steps for p in simulation.periods]) - 1], expected["times"])
    is_active = by_node(simulation, "IDOMAIN") > 0
    dry_below = np.where(by_node(simulation, "CONVERTIBLE"), by_node(simulation, "BOTTOM"), -np.inf)
    assert_allclose(dry_below[is_active], expected["dry_below"][is_active])
    assert np.isnan(expected["head"][:, ~is_active]).all()


@pytest.mark.parametrize("name", ["barrier-series", "confined-layers", "valley", "parent-child", "voronoi-plume"])
def test_wells_and_recharge_add_up_to_modflows_budget(name):
    simulation = open_simulation(SUITE / name)
    expected = np.load(SUITE / name / "expected.npz")
    fixed = [cell for stress in simulation.stresses.values() if stress.type == "CHD" for cell in stress.cells]
    for kind in ("WEL", "RCH"):
        volume = 0
        for stress in (stress for stress in simulation.stresses.values() if stress.type == kind):
            weights = ~np.isin(stress.cells, fixed)
            if kind == "RCH":
                weights = weights * simulation.plan.areas[stress.cells % simulation.shape[0]]
            for start, end in zip(np.append(0, simulation.step_times), simulation.step_times):
                volume += stress.values(start, end)["rate"] @ weights * (end - start)
        term = list(expected["budget_terms"]).index(kind)
        assert volume == pytest.approx((expected["budget_in"] - expected["budget_out"])[-1, term], rel=1e-9)


@pytest.mark.parametrize("name", ["confined-layers", "quadtree", "voronoi-plume", "parent-child"])
def test_the_edges_of_each_column_enclose_its_area_clockwise(name):
    plan = open_simulation(SUITE / name).plan
    first, second, ends = plan.edges
    swept = (ends[:, 0, 1] * ends[:, 1, 0] - ends[:, 0, 0] * ends[:, 1, 1]) / 2
    count = len(plan.areas)
    areas = np.bincount(first, swept, count) - np.bincount(second[second >= 0], swept[second >= 0], count)
    assert_allclose(areas, plan.areas, rtol=1e-9)
    assert plan.is_rectangle.all() == (name != "voronoi-plume")
    if name == "quadtree":
        assert (
            np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)[second < 0].sum() == 2 * np.ptp(plan.vertices, axis=0).sum()
        )


# Styles of writing, and damage


def restyled(text, random):
    def number(word):
        if "." not in word:
            return word
        exact = f"{float(word):.17E}"
        return random.choice([word, exact.replace("E", "D"), exact.replace("E", ""), exact.lower()])

    def word_of(word):
        if re.fullmatch(r"[-+.\dE]+", word):
            return number(word)
        if "." in word:
            return random.choice(["{}", "'{}'", '".\\{}"']).format(word.strip("'"))
        return random.choice([word.upper(), word.lower()])

    lines = []
    for line in text.splitlines():
        words = [word_of(word) for word in re.findall(r'"[^"]*"|\S+', line)]
        remark = random.choice(["", "", " # it's 1 2", "\t! END period", ' // "a'])
        lines.append(random.choice(["", "\t"]) + random.choice([" ", ",", "\t", " , "]).join(words) + remark)
        lines += random.choice([[], [], [], [""], ["# BEGIN options"], ["  ! 1 1 1 5"], ["//"]])
    return random.choice(["\n", "\r\n", "\r"]).join(lines).encode(random.choice(["utf-8", "utf-8-sig", "utf-16"]))


@pytest.mark.parametrize("name", ["barrier-series", "valley", "quadtree", "unstructured", "multi-aquifer-wells"])
@settings(max_examples=2, derandomize=True, deadline=None)
@given(st.randoms(use_true_random=True))
def test_the_style_of_writing_changes_nothing(tmp_path_factory, name, random):
    folder = tmp_path_factory.mktemp("restyled")
    for path in (SUITE / name).iterdir():
        is_binary = path.suffix in (".bin", ".npz")
        (folder / path.name).write_bytes(path.read_bytes() if is_binary else restyled(path.read_text(), random))
    simulation = open_simulation(folder)
    assert simulation.warnings == []
    np.testing.assert_equal(contents(simulation), contents(open_simulation(SUITE / name)))


@pytest.fixture(scope="module")
def copies(tmp_path_factory):
    """Return the files that are read, in a copy of a few simulations."""
    folder = tmp_path_factory.mktemp("copies")
    names = ["barrier-series", "valley", "quadtree", "unstructured", "multi-aquifer-wells", "parent-child"]
    return [file for name in names for file in open_simulation(shutil.copytree(SUITE / name, folder / name)).files]


def read_with(path, content):
    """Read a simulation with one file replaced."""
    original = path.read_bytes()
    path.write_bytes(content)
    try:
        return open_simulation(path.parent)
    finally:
        path.write_bytes(original)


@settings(max_examples=80, derandomize=True, deadline=None)
@given(st.randoms(use_true_random=True))
def test_a_file_cut_off_within_a_block_gives_an_error_that_names_it(copies, random):
    path = random.choice([path for path in copies if path.read_bytes().startswith(b"BEGIN")])
    content = path.read_bytes()
    block = random.choice(list(re.finditer(rb"(?s)BEGIN.*?\nEND [a-z]+", content)))
    with pytest.raises(CaseError, match=rf"{path.name}:\d+: .*; "):
        read_with(path, content[: random.randrange(block.start() + 1, block.end())])


@settings(max_examples=120, derandomize=True, deadline=None)
@given(st.randoms(use_true_random=True))
def test_a_damaged_file_is_read_or_gives_the_place_and_the_cure(copies, random):
    path = random.choice(copies)
    lines = [line.split() for line in path.read_bytes().split(b"\n") if line.split()]
    words = random.choice(random.choice([lines, [words for words in lines if words[0][:1].isalpha()] or lines]))
    strays = [b"", b"0", b"-1", b"1.5", b"999", b"1e999", b"nan", b"x", b"'", b'""', b"2*", b"\n", b"END", b"\xe9"]
    words[random.randrange(len(words))] = random.choice(strays)
    try:
        simulation = read_with(path, b"\n".join(map(b" ".join, lines)))
    except CaseError as error:
        assert re.match(r"\S+:\d+: .*; ", str(error))
    else:
        assert np.isfinite(by_node(simulation, "K")).all()


HOLE = dis("idomain LAYERED;INTERNAL;0 -1 1;1 1 1;CONSTANT 1")
SERIES = "TS6 FILEIN m.ts"


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"npf": npf("k33;INTERNAL;6*1;5*1")}, r"m.npf:12: K33 has 11 values, but needs 12"),
        ({"npf": npf("k33;INTERNAL;6*1;7*1;1")}, r"m.npf:12: K33 has 14 values, but needs 12"),
        ({"npf": npf("k33;INTERNAL;6*1;1 1.o 4*1")}, r"m.npf:12: K33 has the value '1.o'"),
        ({"npf": npf("k33;INTERNAL;6*1;1 0 4*1")}, r"m.npf:12: K33 is 0 in layer 2, row 1, column 2; give a positive"),
        ({"npf": npf("k33 LAYERED;CONSTANT 1")}, r"m.npf:9: K33 has 1 of its 2 lines"),
        ({"npf": npf("k33;INTERNAL 2.5 (FREE);12*1")}, r"m.npf:10: .*write FACTOR 2.5"),
        ({"npf": npf("k33;OPEN/CLOSE no.txt")}, r"m.npf:10: there is no file"),
        ({"npf": npf("k33;OPEN/CLOSE m.bin (BINARY)"), "bin": bytes(60)}, r"m.npf:10: m.bin does not hold the 12"),
        ({"npf": npf(options="PERCHD")}, r"m.npf:2: NPF has no option 'PERCHD'; did you mean 'PERCHED'"),
        ({"npf": npf("k33;INTERNAL;6*1;NaN 5*1")}, r"m.npf:12: K33 is nan in layer 2, row 1, column 1; give a number"),
        ({"rch": blocks(options="READASARRAYS", period_1="recharge;INTERNAL;5*1 nan")}, r"m.rch:7: RECHARGE is NaN"),
        ({"dis": HOLE.replace("CONSTANT -10", "INTERNAL\nnan 5*-10")}, r"m.dis:19: .*the layer above has no bottom"),
        ({"npf": npf("k33;OPEN/CLOSE m.bin"), "bin": b"\0\1" * 40}, r"m.npf:10: .*add \(BINARY\)"),
        ({"npf": None}, r"m.nam:1: the model has no NPF package"),
        (
            {"dis": dis().replace("CONSTANT -20", "INTERNAL\n3*-20\n-20 -9 -20")},
            r"m.dis:20: BOTM is -9 in layer 2, row 2, column 2; lower it below the cell's top, which is -10",
        ),
        ({"wel": listed(period_1="1 1 1 5;1 3 1 5")}, r"m.wel:9: the row is '3'; give a whole number from 1 to 2"),
        ({"wel": listed(period_1="1 1 2 5"), "dis": HOLE}, r"m.wel:8: layer 1, row 1, column 2 is inactive"),
        ({"wel": listed(period_1="1 1 1 5;" * 4)}, r"m.wel:11: period 1 has 4 entries, but MAXBOUND is 3"),
        ({"wel": listed(period_2="", period_1="")}, r"m.wel:10: period 1 follows period 2"),
        ({"wel": listed(period_1="1 1 1 pump")}, r"m.wel:8: Q is 'pump'; give a number, or the name of a time series"),
        ({"wel": listed("AUXMULTNAME x")}, r"m.wel:2: 'x' is not an auxiliary variable"),
        ({"riv": listed(period_1="1 1 1 5 1")}, r"m.riv:8: RBOT is missing"),
        ({"hfb": blocks(dimensions="MAXHFB 1", period_1="1 1 3 1 2 1 .1")}, r"m.hfb:5: these two cells share no face"),
        (
            {"wel": listed(SERIES), "ts": blocks(attributes="NAME a", timeseries="0 1")},
            r"m.ts:1: the series have no method",
        ),
        (
            {
                "wel": listed(SERIES, period_1="1 1 1 a"),
                "ts": blocks(attributes="NAME a;METHOD linear", timeseries="0 1;25 1"),
            },
            r"m.ts:2: the series A runs from 0 to 25, but is used from 0 to 30",
        ),
        ({"dis": None, "disv": disv("1 5 5 4 4 3 2 1;2 15 5 4 2 5 6 3")}, r"m.disv:22: .*list its vertices clockwise"),
        ({"dis": None, "disu": disu("1 3 2 1 3 3 2")}, r"m.disu:19: JA of node 1 is 3; that node does not list"),
        ({"maw": maw("SKIN", 5)}, r"m.maw:11: the conductance is not positive"),
        ({"tdis": blocks(dimensions="NPER 2", perioddata="1 1 1")}, r"m.tdis:4: PERIODDATA has 1 entries, but NPER"),
    ],
)
def test_a_mistake_gets_its_file_line_and_cure(tmp_path, files, message):
    with pytest.raises(CaseError, match=message):
        small(tmp_path, **files)


def test_all_that_would_change_the_answer_is_refused_at_once(tmp_path):
    simulation = small(
        tmp_path,
        npf=npf("angle2;CONSTANT 5;angle3;CONSTANT 0", "SAVE_FLOWS;VARIABLECV DEWATERED;TVK6 FILEIN x;PERCHED"),
        maw=maw(period_1="1 RATE_SCALING -5 1"),
        child={"sto": blocks(griddata="ss;CONSTANT 1", period_1="STEADY-STATE", period_3="TRANSIENT")},
        **dict.fromkeys(["sfr", "lak", "oc"], ""),
    )
    refused = {verdict.name: verdict for verdict in simulation.refused}
    assert set(refused) == {"ANGLE2", "DEWATERED", "TVK", "RATE_SCALING", "SFR", "LAK", "STO"}
    assert refused["TVK"].location == (tmp_path / "m.npf", 4)
    assert "period 3 is steady in only one" in refused["STO"].reason
    assert {"SAVE_FLOWS", "OC", "IMS"} == {verdict.name for verdict in simulation.harmless}
    assert {"PERCHED", "MAW"} <= {verdict.name for verdict in simulation.used}


# Small models. Where a comment says so, the values are those that MODFLOW 6.8.1 wrote to its budget file.


def test_a_list_lasts_until_the_next_block_and_packages_are_counted_by_type(tmp_path):
    first = listed(period_1="1 1 2 5;2 1 1 6", period_3="2 1 1 7;2 1 1 8")
    second = listed(period_2="1 1 1 9", period_3="", period_4="1 1 1 4")
    stresses = small(tmp_path, wel=first, wel_2=second).stresses
    assert_array_equal(stresses["M/WEL-1"].cells, [1, 6, 6])
    assert_array_equal(by_period(stresses["M/WEL-1"]), [[5, 6, 0], [5, 6, 0], [0, 7, 8]])
    assert_array_equal(by_period(stresses["M/WEL-2"], "is_on"), [[False], [True], [False]])
    assert_array_equal(stresses["M/WEL-2"].change_times, [10, 20])
    assert [stresses["M/WEL-2"].values(time, time)["rate"][0] for time in (0, 10, 20)] == [0, 9, 0]


def test_series_with_gaps_and_multipliers_are_averaged_as_in_modflow(tmp_path):
    wel = listed(f"{SERIES};AUXILIARY y x;AUXMULTNAME X", period_1="1 1 1 a 0 1;1 1 2 'b 2' 0 c;1 1 3 2 0 c")
    attributes = "NAMES a 'b 2' c;METHODS stepwise linear linearend;SFAC 2"
    series = blocks(attributes=attributes, timeseries="0 1 1 1;5 3e30 3e30 3e30;15 2 4 7;30 3 1 1")
    stress = small(tmp_path, wel=wel, ts=series).stresses["M/WEL-1"]
    assert_allclose(by_period(stress), [[2, 40, 20], [3, 70, 20], [4, 8, 4]])  # MODFLOW's
    assert_allclose(stress.values(15, 15)["rate"], [4, 8 * 14, 2 * 14])
    assert_array_equal(stress.series_times, [0, 5, 15, 30])


def test_arrays_carry_over_one_by_one_and_are_lost_on_inactive_cells(tmp_path):
    rch = blocks(
        options="READASARRAYS;AUXILIARY a;AUXMULTNAME a",
        period_1="recharge;INTERNAL FACTOR 0;1 nan 3;4 5 6 the end;a;CONSTANT 2",
        period_2="",
        period_3="irch;INTERNAL;2 5*1;a;CONSTANT 3",
    )
    stress = small(tmp_path, dis=HOLE, rch=rch).stresses["M/RCH-1"]
    assert_array_equal(stress.cells, [2, 3, 4, 5, 6])
    assert_array_equal(by_period(stress), [[6, 8, 10, 12, 0], [6, 8, 10, 12, 0], [9, 12, 15, 18, 3]])


def test_an_array_series_ends_at_a_block_that_does_not_name_it(tmp_path):
    rch = blocks(options="READASARRAYS;TAS6 FILEIN m.tas", period_1="recharge TIMEARRAYSERIES a", period_3="")
    series = blocks(attributes="NAME a;METHOD linear;SFAC 2", time_0="CONSTANT 1", time_30="INTERNAL;1 4 7;3*1")
    simulation = small(tmp_path, rch=rch, tas=series)
    assert_allclose(by_period(simulation.stresses["M/RCH-1"])[:, :3], [[2, 3, 4], [2, 5, 8], [0, 0, 0]])
    assert "m.rch:8: RECHARGE is zero from here on" in simulation.warnings[0]


def test_a_package_may_list_its_cells_as_an_array_of_the_grid(tmp_path):
    wel = blocks(options="READARRAYGRID", period_1="q LAYERED;INTERNAL;1 4*3e30 2;CONSTANT 3e30", period_3="")
    stress = small(tmp_path, wel=wel).stresses["M/WEL-1"]
    assert_array_equal(stress.cells, [0, 5])
    assert_array_equal(by_period(stress), [[1, 2], [1, 2], [0, 0]])


def test_segments_and_drain_depths_come_from_their_columns(tmp_path):
    evt = blocks(dimensions="MAXBOUND 1;NSEG 3", period_1="1 1 1 9 8 7 .2 .6 .5 .1")
    drn = listed("AUXILIARY d;AUXDEPTHNAME d;BOUNDNAMES", period_1="1 1 1 4 5 6 'a # b';1 1 2 1 2 3 o'neil")
    stresses = small(tmp_path, evt=evt, drn=drn).stresses
    assert_array_equal(stresses["M/EVT-1"].values(0, 1)["pxdp"], [[0.2, 0.6]])
    assert_array_equal(stresses["M/EVT-1"].values(0, 1)["petm"], [[0.5, 0.1]])
    assert_array_equal(stresses["M/DRN-1"].values(0, 1)["depth"], [6, 3])


def test_a_barrier_is_the_same_from_both_sides_and_nothing_at_an_inactive_cell(tmp_path):
    hfb = blocks(dimensions="MAXHFB 2", period_1="1 1 2 1 1 3 9;1 2 2 1 2 3 1", period_2="1 2 3 1 2 2 -2")
    simulation = small(tmp_path, dis=HOLE, hfb=hfb)
    assert_array_equal(simulation.stresses["M/HFB-1"].cells, [[4, 5]])
    assert_array_equal(by_period(simulation.stresses["M/HFB-1"], "hydchr"), [[1], [-2], [-2]])
    assert "m.hfb:5: this barrier is at an inactive cell" in simulation.warnings[0]


@pytest.mark.parametrize(("num_records", "stated_size"), [(1, 12), (2, 6), (1, 6)])
def test_binary_integers_come_whole_or_in_a_record_for_each_layer(tmp_path, num_records, stated_size):
    idomain = np.array([1, 0, 1, 1, -1, 1, 1, 1, 0, 1, 1, 1], "<i4")
    header = bytes(40) + np.array([stated_size, 1, 1], "<i4").tobytes()
    content = b"".join(header + part.tobytes() for part in np.split(idomain, num_records))
    simulation = small(tmp_path, dis=dis("idomain;OPEN/CLOSE m.bin (BINARY)"), bin=content)
    assert_array_equal(by_node(simulation, "IDOMAIN"), idomain)


def test_inactive_cells_need_no_values(tmp_path):
    grid = HOLE.replace("top\nCONSTANT 0", "top\nINTERNAL\nnan 5*0")
    simulation = small(tmp_path, dis=grid, npf=npf("k33;INTERNAL;nan 0 10*2"))
    assert_array_equal(by_node(simulation, "K33")[2:], 2)


def test_options_of_npf_and_sto_are_worked_into_the_arrays(tmp_path):
    sto = blocks(options="STORAGECOEFFICIENT", griddata="iconvert;CONSTANT 0;ss;CONSTANT 0.5", period_2="STEADY-STATE")
    simulation = small(tmp_path, npf=npf("k22;CONSTANT 5;angle1;CONSTANT 30", "THICKSTRT", -1), sto=sto)
    expected = {"SS": 0.05, "CONVERTIBLE": 0, "SATURATION": [0.8, 1], "KXX": 2, "KYY": 4, "KXY": -(3**0.5), "K33": 1}
    for name, values in expected.items():
        assert_allclose(simulation.values(name, np.array([4]))[0], values)
    assert [period.is_steady for period in simulation.periods] == [False, True, True]
    assert not by_node(simulation, "WETDRY").any()
    assert by_node(small(tmp_path, npf=npf(icelltype=-1)), "CONVERTIBLE").all()


def test_steps_grow_by_their_multiplier(tmp_path):
    options = "TIME_UNITS hours;START_DATE_TIME 2024-03-31t06:00:00"
    simulation = small(tmp_path, tdis=blocks(options=options, dimensions="NPER 2", perioddata="7 3 2;3 2 0.5"))
    assert_allclose(simulation.step_times, [1, 3, 7, 9, 10])
    assert (simulation.time_unit, simulation.start) == ("hours", datetime.datetime(2024, 3, 31, 6))


def test_a_child_is_placed_by_its_origin_and_rotation(tmp_path):
    child = {
        "dis": None,
        "disv": blocks(options="XORIGIN 100;YORIGIN 230;ANGROT 180") + disv("2 15 5 5 2 5 6 3 2;1 5 5 4 1 2 3 4"),
        "npf": npf("k22;CONSTANT 5"),
        "obs": blocks(continuous_fileout_x="deep drawdown 1 2;q flow-ja-face 1 1 1 2"),
    }
    exchange = blocks(options="AUXILIARY ANGLDEGX", dimensions="NEXG 1", exchangedata="2 2 3 1 1 1 5 6 7 0")
    simulation = small(tmp_path, child, dis=dis(options="XORIGIN 100;YORIGIN 200;ANGROT 90"), exg=exchange)
    assert simulation.shape == (8, 1, 2)
    assert_array_equal(simulation.plan.centers[[0, 6, 7]], [[5, 15], [25, 5], [25, 15]])
    assert_array_equal(simulation.values("KXX", np.array([7, 0])), [[5, np.nan], [1, 1]])
    assert_array_equal(simulation.values("IDOMAIN", np.array([7])), [[1, 0]])
    assert_array_equal(simulation.node_numbers(np.array([7, 8, 15])), [13, 6, -1])
    assert_array_equal(np.ravel(simulation.connections), [13, 6, 1, 5, 6, 7, 0])
    assert [each[:3] for each in simulation.observations] == [("deep", 7, "DRAWDOWN")]


def test_cells_that_share_two_edges_are_joined_through_the_first(tmp_path):
    simulation = small(tmp_path, dis=None, disv=disv("1 5 5 5 1 2 7 3 4;2 15 5 5 2 5 6 3 7"))
    edges = simulation.plan.edges
    assert_array_equal(edges.ends[edges.second >= 0], [[[10, 10], [10, 7]]])  # MODFLOW's face is 3 wide
    assert "cells 1 and 2 share several edges" in simulation.warnings[0]


def test_a_disu_connection_takes_a_length_from_each_side(tmp_path):
    connections = small(tmp_path, dis=None, disu=disu("1 2 2 1 3 3 2")).connections
    assert_array_equal(np.transpose(connections), [[0, 1, 1, 1, 2, 5, np.nan], [1, 2, 1, 3, 4, 5, np.nan]])


@pytest.mark.parametrize(
    ("equation", "skin", "expected"),
    [  # MODFLOW's flows over its differences of head
        ("SPECIFIED", 3, [3, 3]),
        ("THIEM", 1, [33.58774730477, 41.98468413096]),
        ("SKIN", 0.2, [10.16746975068, 12.70933718836]),
        ("CUMULATIVE", 5, [43.07392278713, 53.84240348392]),
        ("MEAN", 0.3, [15.07964473723, 9.424777960769]),
    ],
)
def test_a_well_has_modflows_conductances(tmp_path, equation, skin, expected):
    (well,) = small(tmp_path, npf=npf("k22;CONSTANT 4", "THICKSTRT", -1), maw=maw(equation, skin)).wells
    assert [connection.cell for connection in well.connections] == [0, 6]
    assert_allclose([connection.conductance for connection in well.connections], expected, rtol=1e-11)


def test_the_settings_of_a_well_carry_over_one_by_one(tmp_path):
    periods = {"period_2": "1 RATE a;1 HEAD_LIMIT -4", "period_3": "1 STATUS constant;1 HEAD_LIMIT off"}
    series = blocks(attributes="NAME a;METHOD linear", timeseries="0 0;12 -12;30 -30")
    (well,) = small(tmp_path, maw=maw(options=f"BOUNDNAMES;{SERIES}", **periods), ts=series).wells
    assert (well.name, well.bottom) == ("the well", -20)
    assert well.settings == [("ACTIVE", 0, 3, None), ("ACTIVE", "A", 3, -4), ("CONSTANT", "A", 3, None)]
    assert well.setting(10, 20).rate == pytest.approx(-15)
    assert_array_equal(well.series_times, [12])


def test_a_simulation_is_read_again_only_when_a_file_changes(tmp_path):
    simulation = small(tmp_path, npf=npf("k33;OPEN/CLOSE m.txt"), txt="12*2")
    assert open_simulation(tmp_path / "mfsim.nam") is simulation
    (tmp_path / "m.txt").write_text("12*3.5")
    assert_array_equal(by_node(open_simulation(tmp_path), "K33"), 3.5)
