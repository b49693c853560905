"""Gridded input gives the right value or a warning: GRDECL, netCDF, arrays from Python, and data on boundaries."""

import fcntl

import h5py
import numpy as np
import pytest
from support import BAR, DAY, MILLIDARCY, block, command, linear, refusal, written

import parev
from parev.build.advice import advice
from parev.build.domain import Domain
from parev.formats.arrays import DataReader, File
from parev.parallel.communicator import Communicator

PERMX = "PERMX\n100 200 400 400 /\n"
ENDS = [{"name": "in", "side": "x-", "head": 12}, {"side": "x+", "head": 10}]


def warnings_of(tables):
    return advice(Domain(parev.Case.from_dict(tables), Communicator()))


def inflow(results, name="in"):
    return results.budget[f"boundary:{name}"][-1]


def deck(tmp_path, text, cells=(4, 1, 1), **rock):
    (tmp_path / "rock.grdecl").write_text(text)
    return {
        "units": "metric",
        "model": {"gravity": False},
        "block": [block([0, 0, 0], [400, 50, 10], cells)],
        "rock": {"porosity": 0.2, "permeability": {"file": str(tmp_path / "rock.grdecl"), "name": "PERMX"}, **rock},
        "fluid": {"density": 1000, "viscosity": 1, "compressibility": 0, "reference_pressure": 200},
        "boundary": [{"name": "in", "side": "x-", "pressure": 210}, {"side": "x+", "pressure": 200}],
        "time": {"steady": True},
    }


@pytest.mark.parametrize(
    "text",
    [
        *(f"TITLE\n{title}\n\n{PERMX}" for title in ("Copy of the base", "END", "Box 1/2", "2021 base", "Skip it", "")),
        f"TITLE\n-- the name\nInclude the shale\n{PERMX}",
        f"TITLE End of history\n{PERMX}",
        f"{PERMX}TITLE\nPERMX\n",
        f"{PERMX}RPTGRID\nPERMX PORO /",
        f"{PERMX}RPTSOL\n  PORO\n  PERMX\n  BOX\n/",
        f"FAULTS\nEND 1 1 1 1 1 1 X /\nADD 2 2 1 1 1 1 X /\n/\n{PERMX}",
        *(
            PERMX.replace("PERMX", f"PERMX  {remark}")
            for remark in ("2021-03-12 10:15", "12/03/2021", "12.03.2021", "20210312", "2021 03 12", "(mD)", "a/b 1")
        ),
        "SPECGRID 12-MAR-2021\n4 1 1 1 F /\nPERMX\n50 100 2*200 /\nMULTIPLY made by hand\nPERMX 2 /\n/",
        "PERMX 2021 200\n400 400 /\nEQUALS PERMX 100 1 1 /\n/",
    ],
)
def test_free_text_in_a_deck_is_not_data(tmp_path, solve, text):
    tables = deck(tmp_path, text)
    resistance = sum(100 / (k * MILLIDARCY) for k in (100, 200, 400, 400)) * 1e-3 / 500
    assert inflow(solve(tables)) == pytest.approx(10 * BAR / resistance * DAY)
    assert not warnings_of(tables)


def coord(xs, ys, turned=False):
    points = [(y, x) if turned else (x, y) for y in ys for x in xs]
    return "COORD\n" + "\n".join(f"{x} {y} 0 {x} {y} 10" for x, y in points) + " /\n"


@pytest.mark.parametrize(
    ("text", "word"),
    [
        ("MULTZ\n1 0.01 6*1 /", "MULTZ"),
        ("multx-\n7*1 0 /", "MULTX-"),
        ("EQUALS\nMULTY 0.1 1 1 1 1 1 1 /\n/", "MULTY"),
        ("MULTIPLY\nTRANX 0.1 /\n/", "TRANX"),
        ("COPY\nPERMX MULTPV /\n/", "MULTPV"),
        ("BOX\n1 1 1 1 1 1 /\nMULTZ\n0 /\nENDBOX", "MULTZ"),
        ("FAULTS\n'F' 1 1 1 1 1 1 X /\n/\nMULTFLT\n'E' 1 /\nF 0.01 /\n/", "MULTFLT"),
        ("MULTREGT\n1 2 0.5 XYZ /\n/", "MULTREGT"),
        ("NNC\n1 1 1 2 2 2 1 /\n/", "NNC"),
        ("ACTNUM\n0 7*1 /", "ACTNUM"),
        ("NTG\n8*0.5 /", "NTG"),
        ("MULTIPY\n'PERMX' 2 /\n/", "record on PERMX"),
        ("PORO\n0,2 0,2\t0,2 0,2 /", "decimal commas"),
        ("PORO 7\n8*0.2 /", "'7' after PORO"),
        (coord([0, 1, 2], [2, 1, 0]), "COORD runs j towards lower y"),
        (coord([2, 1, 0], [0, 1, 2]), "COORD runs i towards lower x"),
        (coord([0, 1, 2], [0, 1, 2], turned=True), "COORD runs i towards higher y"),
        ("ZCORN\n16*10 32*5 16*0 /", "ZCORN"),
        (coord([0, 1, 2], [5, 6, 7]) + "ZCORN\n16*0 32*5 16*10 /", None),
        ("MULTZ\n8*1 /\nEQUALS\nMULTX 1 /\n/\nMULTIPLY\nMULTZ 1 /\n/\nACTNUM\n8*1 /\nNTG\n8*1 /", None),
        ("FAULTS\n'F' 1 1 1 1 1 1 X /\n/\nMULTFLT\n'F' 1.0 /\n/\nNNC\n/", None),
        ("MULTZ\n8*0 /\nMULTZ\n8*1 /\nSKIP\nMULTX\n8*0 /\nENDSKIP\nRPTGRID\nMULTZ TRANX /", None),
    ],
)
def test_what_a_deck_says_and_is_not_applied_draws_a_warning(tmp_path, text, word):
    found = warnings_of(deck(tmp_path, f"PERMX\n8*100 /\n{text}", (2, 2, 2)))
    assert [word in warning for warning in found] == [True] * bool(word)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (f"{PERMX}MULTIPLY\nPERMX 1,2 /\n/", "'1,2' is one number or two"),
        ("PERMX\n1.200;0,5;7;8 /", "'1.200' may have thousands"),
        ("PERMX\n1,200;0.5;7;8 /", "'1,200' may have thousands"),
    ],
)
def test_ambiguous_commas_in_a_deck_are_refused(tmp_path, text, words):
    assert words in refusal(deck(tmp_path, text))


def test_arrays_that_the_case_applies_draw_no_warning(tmp_path):
    file = {"file": str(tmp_path / "rock.grdecl")}
    rock = {"active": file | {"name": "ACTNUM"}, "porosity": file | {"name": "multpv", "scale": 0.2}}
    assert not warnings_of(deck(tmp_path, f"{PERMX}ACTNUM\n1 0 1 1 /\nMULTPV\n4*0.5 /", **rock))


@pytest.mark.parametrize("cells", [[4, 3], [2, 1], [8, 6]])
def test_every_positive_whole_number_is_active(solve, cells):
    zones = np.array([[1, 1, 0], [1, 2, 0], [7, 2, 0], [1, 2, 0]])
    rock = {"conductivity": 5, "active": zones, "grid": block([0, 0], [100, 30], [4, 3])}
    tables = linear([block([0, 0], [100, 30], cells)], rock=rock, boundary=ENDS)
    assert inflow(solve(tables)) == pytest.approx(5 * 20 * 2 / 100)
    for wrong in (-1, 0.5, 1e30):
        assert "positive whole number" in refusal(tables, {"rock.active": np.where(zones == 7, wrong, zones)})


class ArrayLike:
    def __init__(self, values):
        self.values = values

    def __array__(self, dtype=None, copy=None):
        return self.values


WRAPPERS = [lambda k: k, lambda k: {"array": k}, lambda k: {"array": ArrayLike(k)}, lambda k: {"array": list(k)}]


@pytest.mark.parametrize("wrap", WRAPPERS)
def test_a_case_keeps_its_arrays_and_their_masks(solve, tmp_path, wrap):
    tables = linear([block([0, 0], [100, 30], [4, 3])], boundary=ENDS)
    k = np.full((4, 3), 5)
    cases = [parev.Case.from_dict(tables | {"rock": {"conductivity": wrap(k)}})]
    cases.append(parev.Case.from_dict(tables, {"rock.conductivity": wrap(k)}))
    k[:, 2] = 99999
    for n, case in enumerate(cases):
        assert inflow(parev.run(case, tmp_path / str(n), quiet=True)) == pytest.approx(5 * 30 * 2 / 100)
    tables["rock"] = {"conductivity": wrap(np.ma.masked_equal(k, 99999))}
    assert "is nan in the data's cell [0, 2]" in refusal(tables)
    assert inflow(solve(tables, {"rock.active": "y < 20"})) == pytest.approx(5 * 20 * 2 / 100)


def netcdf(path, stored, dimensions, **attributes):
    with h5py.File(path, "w") as file:
        file["k"] = stored
        file["k"].attrs.update(attributes)
        file["crs"] = 0
        for n, (name, coordinates) in enumerate(dimensions.items()):
            file[name] = coordinates
            file[name].make_scale(name)
            file["k"].dims[n].attach_scale(file[name])
    return File(path)


def test_netcdf_values_are_unpacked_and_oriented(tmp_path):
    expected = np.arange(27.0).reshape(3, 3, 3) / 100 + 5
    stored = np.arange(27, dtype=np.int16).reshape(3, 3, 3)
    stored[2, 0, 1] = -999
    expected[2, 0, 1] = np.nan
    packing = {"scale_factor": [0.01], "add_offset": [5.0], "_FillValue": np.int16([-999])}
    up = [0.0, 1, 2]
    layouts = [
        (stored, {"x": up, "y": up, "z": up}),
        (stored.T[None, :, ::-1], {"time": [0], "layer": up, "lat": up[::-1], "lon": up}),
        (stored.transpose(2, 0, 1)[::-1], {"elevation": up, "x": up, "y": up}),
    ]
    for values, dimensions in layouts:
        file = netcdf(tmp_path / "k.nc", values, dimensions, **packing)
        for window in ((slice(0, 3),) * 3, (slice(1, 3), slice(0, 2), slice(1, 2))):
            reader = DataReader((3, 3, 3), window)
            np.testing.assert_allclose(reader.read(file), expected[window])
            assert not reader.warnings


def test_netcdf_marks_of_missing_values_and_doubtful_dimensions(tmp_path):
    reader = DataReader((2, 2), (slice(0, 2),) * 2)
    stored = np.float32([[1, -9999.9], [9.969209968386869e36, 60]])
    file = netcdf(tmp_path / "k.nc", stored, {"row": [1, 2], "col": [1, 2]}, missing_value=-9999.9, valid_max=50)
    np.testing.assert_array_equal(reader.read(file), [[np.nan, 1], [np.nan, np.nan]])


def test_the_unit_that_a_netcdf_file_states_is_applied(tmp_path):
    def conductivity(stated, **more):
        path = netcdf(tmp_path / "k.nc", [2.0, 2.0], {"x": [0, 1]}, units=stated).path
        rock = {"conductivity": {"file": str(path), **more}, "specific_storage": 1}
        tables = linear([block([0], [2], [2])], units="metric", rock=rock)
        return parev.Case.from_dict(tables).rock[0]["x"].field.factor

    assert conductivity("m s-1") == 1 and conductivity("cm/s", unit="m/s") == 1
    assert conductivity("made up") == conductivity("m/day", scale=1) == pytest.approx(1 / 86400)
    with pytest.raises(parev.CaseError, match="states the unit 'm/s'"):
        conductivity("m/s", scale=86400)


def test_hdf5_input_needs_no_lock_and_may_be_open_already(tmp_path):
    file = netcdf(tmp_path / "k.h5", [1.0, 2.0], {})
    reader = DataReader((2,), (slice(0, 2),))
    with file.path.open() as other:
        fcntl.flock(other, fcntl.LOCK_EX)
        assert reader.read(file).tolist() == [1, 2]
    with h5py.File(file.path):
        assert reader.read(file).tolist() == [1, 2]


def box(cells, entry, **rock):
    rock = {"grid": block([0, 0, 0], [100, 80, 30], [4, 4, 3]), **rock}
    boundaries = [{"side": "y+" if entry["side"][0] == "x" else "x-", "head": 10}, {"name": "in", **entry}]
    return linear([block([0, 0, 0], [100, 80, 30], cells)], rock=rock, boundary=boundaries)


@pytest.mark.parametrize("cells", [[2, 2, 1], [3, 5, 6]])
@pytest.mark.parametrize("side", ["z-", "x+", "y-"])
def test_a_face_takes_the_data_that_touch_it(solve, cells, side):
    axis = "xyz".index(side[0])
    values = np.random.default_rng(0).random((4, 4, 3))
    touching = values.take(-(side[1] == "+"), axis)
    total = touching.sum() * 25 * 20 * 10 / (25, 20, 10)[axis]
    for data in (values, touching):
        assert inflow(solve(box(cells, {"side": side, "inflow": data}))) == pytest.approx(total)


def test_maps_windows_and_inactive_data_on_a_side(solve, tmp_path):
    rain = np.arange(1.0, 17).reshape(4, 4)
    np.savetxt(tmp_path / "rain.txt", rain.T)
    entry = {"side": "z-", "inflow": {"file": str(tmp_path / "rain.txt")}, "upper": [30, 20, 30]}
    assert inflow(solve(box([2, 2, 1], entry))) == pytest.approx(20 * (25 * rain[0, 0] + 5 * rain[1, 0]))
    assert "has 16 values" in refusal(box([2, 2, 1], entry | {"side": ["z-", "y-"]}))

    active = np.ones((4, 4, 3))
    active[:, :, 0] = active[0, 0] = 0
    values = np.where(active, [0, 2.0, 9.0], np.nan)
    tables = box([2, 2, 1], {"side": "z-", "inflow": values}, active=active)
    assert inflow(solve(tables)) == pytest.approx(2 * 8000)
    assert inflow(solve(tables, {"boundary.in.upper": [25, 20, 30]})) == pytest.approx(2 * 500)
    assert "[0, 0, 0]" in refusal(tables, {"rock.active": 1})
    (warning,) = warnings_of(box([2, 2, 1], {"side": "z-", "inflow": np.ones((4, 4, 3)) * [1, 0, 0]}, active=active))
    assert "inactive cells" in warning


def test_a_head_on_a_side_is_not_averaged_with_the_inside(solve):
    heads = np.array([[12.0], [0], [0], [10]])
    boundaries = [entry | {"head": heads} for entry in ENDS]
    tables = linear([block([0, 0], [100, 30], [2, 1])], rock={"grid": block([0, 0], [100, 30], [4, 1])})
    assert inflow(solve(tables | {"boundary": boundaries})) == pytest.approx(30 * 2 / 100)


STEP = "not (x > 50 and z < 10)"
LENS = "not (x > 10 and x < 40 and z > 20 and z < 30)"


def recharge(active, *later, **entry):
    boundaries = [{"side": "x-", "head": 10}, {"name": "in", "side": "z-", "inflow": 1e-3, **entry}, *later]
    refine = [{"lower": [30, 0, 10], "upper": [70, 50, 20], "ratio": [3, 2, 2]}]
    blocks = [block([0, 0, 0], [100, 100, 40], [10, 2, 4])]
    return linear(blocks, rock={"active": active}, boundary=boundaries, refine=refine)


@pytest.mark.parametrize(
    ("tables", "total", "words"),
    [
        (recharge(STEP), 5, "inactive cells keep the inflow from 50%"),
        (recharge(f"{STEP} and {LENS}", exposed=True), 13, "enters 30% of its plan (as at (15, "),
        (recharge(STEP, exposed=True), 10, None),
        (recharge(LENS), 10, None),
        (recharge("x < 50"), 5, None),
        (recharge(STEP, upper=[50, 100, 40]), 5, None),
        (recharge(f"{STEP} and {LENS}", exposed=True, upper=[100, 100, 15]), 10, None),
        (recharge(STEP, {"side": "z-", "exposed": True, "lower": [50, 0, 0], "head": 10}), 5, None),
    ],
)
def test_recharge_that_misses_or_repeats_a_column_draws_a_warning(solve, tables, total, words):
    assert inflow(solve(tables)) == pytest.approx(total)
    assert [words in warning for warning in warnings_of(tables)] == [True] * bool(words)


def test_several_ranks_give_each_warning_once_and_the_same_data(tmp_path):
    (tmp_path / "k.inc").write_text("PERMX\n80*1 /\nMULTZ\n79*1 0 /")
    np.savetxt(tmp_path / "rain.txt", np.arange(20))
    tables = recharge(f"{STEP} and {LENS}", exposed=True, inflow={"file": "rain.txt"})
    tables["rock"]["conductivity"] = {"file": "k.inc", "name": "PERMX"}
    printed = command("run", written(tables, tmp_path / "case.toml"), "-q", "-o", tmp_path / "out", ranks=3)
    assert printed.count("MULTZ") == printed.count("30% of its plan") == 1
    rain = np.arange(20).reshape(2, 10)
    assert inflow(parev.Results(tmp_path / "out")) == pytest.approx(500 * (rain.sum() + rain[:, 1:4].sum()))
