"""Field files and schedule files, as people write them."""

import contextlib
import datetime
import gzip

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import DAY, SHARED, needs_shared, refusal, reservoir, well

import parev
from parev.formats.arrays import DataReader, File

SHAPE = (3, 2, 1)
VALUES = [0.2, 0.2, 0.2, 100, 5, 6]


def read(path, name=None, shape=SHAPE, window=None):
    return DataReader(shape, window or tuple(slice(0, n) for n in shape)).read(File(path, name))


@pytest.fixture
def read_text(tmp_path):
    def reader(text, name="PORO", **options):
        (tmp_path / "rock.inc").write_bytes(text.encode() if isinstance(text, str) else text)
        return read(tmp_path / "rock.inc", name, **options).ravel(order="F").tolist()

    return reader


@pytest.mark.parametrize(
    "text",
    [
        "PORO\n3*0.2 100 5 6 /\n",
        "-- a/b\nPORO -- units\n3*.2 -- 7 /\n-- 8\n1.0D+02,5,\t6/ the end, 9\n",
        "\ufeffporo\r\n3*0.2 1e2 5 6\r\n",
        b"-- \xd8st\nNOECHO\nNTG\n6*1\nPORO 3*0.2 100 5 6 /\nECHO\nPERMX\n1 2 /",
        "Exported model, version 2\n\nSPECGRID\n3 2 1 1 F /\nFAULTS\n'F1' 1 1 1 1 1 1 X /\n/\nPORO\n3*0.2 100 5 6 /",
        "NTG 6*1 / PORO 3*0.2 100 5 6 /",
        "PORO\n0,2;0,2;0,2\n100;5;6\n/",
        "A\n3*0.1 50 2.5 3 /\nCOPY\n 'A' poro /\n/\nMULTIPLY\nPORO 2 /\n/",
        "EQUALS\nPORO 0.2 /\nPORO 5 1 3 2 2 /\n/\nADD\nPORO 95 1 1 2 2 2* /\nPORO 1 3 3 2 2 /\n/",
        "PORO\n6*0.2 /\nBOX\n1 3 2 2 1 1 /\nPORO\n100 5 6 /\nENDBOX\nSKIP\nPORO\n6*9 /\nENDSKIP",
        "PORO\n3*0.2 100 5 6 /".encode("utf-16"),
        gzip.compress(b"PORO\n3*0.2 100 5 6 /"),
    ],
    ids=range(12),
)
def test_grdecl_forms(read_text, text):
    assert read_text(text) == VALUES
    assert read_text(text, window=(slice(1, 3), slice(1, 2), slice(0, 1))) == VALUES[4:]


def test_bare_numbers_and_a_very_long_line(read_text):
    assert read_text("0.2 0.2 0.2\n100 5 6\n", None) == VALUES
    assert read_text(" ".join(map(str, range(200_000))), None, shape=(200_000,)) == list(range(200_000))


def test_includes_are_followed_but_not_round_in_circles(read_text, tmp_path):
    (tmp_path / "sub").mkdir()
    (tmp_path / "sub" / "poro.inc").write_text("PORO\n3*0.2 100 5 6 /")
    assert read_text("INCLUDE\n 'sub/poro.inc' /") == read_text("include\n'SUB\\PORO.INC' /") == VALUES
    with pytest.raises(parev.CaseError, match="includes itself"):
        read_text("INCLUDE\n'rock.inc' /")
    for n in range(30):
        (tmp_path / f"{n}.inc").write_text(f"INCLUDE\n'{n + 1}.inc' /\n" * 2)
    with pytest.raises(parev.CaseError, match="20 deep"):
        read_text("INCLUDE\n'0.inc' /")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("PORO\n5*1 /", "has 5 values, but 3 × 2 × 1 cells need 6"),
        ("PORO\n999999999999*1 /", "has 999999999999 values"),
        ("PORO\n1 2 3\n4 5x 6 /", r"inc:3: PORO: '5x'"),
        ("PORO\n0,2 0,2 0,2 0,2 0,2 0,2 /", "decimals with a point"),
        ("PORO\n6*1 /\nOPERATE\nPORO 6* MULTA PORO 2 0 /\n/", "OPERATE"),
        ("PORO\n6*1 /\nMULTIPLY\nPORO 2 1 4 /\n/", "box"),
        ("PORO\n6*1 /\nMULTIPLY\nPORO 2 /\nNTG\n6*1 /", "MULTIPLY"),
        ("COPY\nNTG PORO /\n/", "NTG has no values"),
        ("DIMENS\n2 3 1 /\nPORO\n6*1 /", r"\[2, 3, 1\].*\[3, 2, 1\]"),
        ("NTG\n6*1 /", "set name to one of NTG"),
    ],
)
def test_grdecl_errors_are_named(read_text, text, words):
    with pytest.raises(parev.CaseError, match=words):
        read_text(text)


WORDS = (
    "PORO NTG COPY ADD EQUALS MULTIPLY BOX ENDBOX INCLUDE DIMENS / / -- ' 1 2 3 6*1 2* * 0*1"
    " -1 1e999 nan , ; 99999999999999999999*1"
)


@given(
    st.one_of(
        st.lists(st.sampled_from([*WORDS.split(), "\n", "\n"]), max_size=25).map(" ".join), st.binary(max_size=40)
    )
)
@settings(max_examples=1000)
def test_any_text_gives_values_or_a_case_error(read_text, text):
    with contextlib.suppress(parev.CaseError):
        assert len(read_text(text)) == 6


@given(
    st.lists(
        st.tuples(st.integers(1, 4), st.floats(-1e9, 1e9), st.sampled_from([" ", "\n", "\t", ", ", " -- x\n"])),
        min_size=1,
    )
)
def test_runs_read_back(read_text, runs):
    expected = [value for count, value, _ in runs for _ in range(count)]
    text = "PORO\n" + "".join(f"{count}*{value!r}{gap}" for count, value, gap in runs) + "/"
    assert read_text(text, shape=(len(expected),)) == expected


def test_binary_files_are_read_window_by_window(tmp_path):
    values = np.random.default_rng(0).random((90, 50, 40))
    np.save(tmp_path / "c.npy", values)
    np.save(tmp_path / "f.npy", np.asfortranarray(values.astype(">f8")))
    np.savez_compressed(tmp_path / "z.npz", k=values)
    with h5py.File(tmp_path / "h.h5", "w") as file:
        file["rock/k"] = values
    window = slice(60, 88), slice(3, 9), slice(25, 40)
    for name in ("c.npy", "f.npy", "z.npz", "h.h5"):
        assert np.array_equal(read(tmp_path / name, None, values.shape, window), values[window])
        with pytest.raises(parev.CaseError, match=r"\(90, 50, 40\).*\(40, 50, 90\)"):
            read(tmp_path / name, None, (40, 50, 90))
        (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:5000])
        with pytest.raises(parev.CaseError, match="cannot be read"):
            read(tmp_path / name, None, values.shape)


@needs_shared
@pytest.mark.parametrize(
    ("file", "name", "shape", "total", "first", "last"),
    [
        ("egg/ACTIVE.INC", "ACTNUM", (60, 60, 7), 18553, 0, 0),
        ("egg/mDARCY.INC", "PERMX", (60, 60, 7), 28599775.0, 1288.7, 822.0),
        ("egg/mDARCY.INC", "PERMZ", (60, 60, 7), 2859977.5, 128.87, 82.2),
        ("spe9/PERMVALUES.DATA", "PERMY", (24, 25, 15), 972741.6028, 49.29276, 47.05342),
        ("spe9/PERMVALUES.DATA", "PERMZ", (24, 25, 15), 9727.416028, 0.4929276, 0.4705342),
        *(("spe10-model1/PERM_SPE10MODEL1.INC", f"PERM{a}", (100, 1, 20), 325794.9625, 69.449, 26.544) for a in "XYZ"),
    ],
)
def test_public_files_have_their_published_sums(file, name, shape, total, first, last):
    values = read(SHARED / "data" / file, name, shape)
    assert (values.sum(), values[0, 0, 0], values[-1, -1, -1]) == pytest.approx((total, first, last), rel=1e-9)


def scheduled(tmp_path, text, **own):
    (tmp_path / "rates.csv").write_bytes(text.encode() if isinstance(text, str) else text)
    tables = reservoir(well=[well("Øst, 2", "producer", [5, 5], schedule={"file": str(tmp_path / "rates.csv")}, **own)])
    tables["time"]["start"] = datetime.date(2024, 1, 1)
    return tables


@pytest.mark.parametrize(
    "text",
    [
        "time,rate\n1,1200.5\n20,0\n",
        "time,rate\n[h],m3/d\n24,1200.5\n480,0\n",
        "\ufeffTime [h] , RATE (m3/day)\r\n24, 1200.5\r\n\r\n,\r\n480,0",
        "Rates for 2024;;\n;;\ndate;rate;comment\n02.01.2024;1.200,5;start\n21.01.2024;0;\n",
        'sep=,\nDate,Rate\n1/2/2024,"1,200.5"\n1/21/2024 12:00 AM,0\n',
        "date\trate\n2 Jan 2024\t1 200,5\n21-JAN-2024\t0\n".encode("utf-16"),
        'well,time,rate\nother,0,7\n"Øst, 2",2024-01-02,1200.5\n"Øst, 2",2024/01/21 00:00,0\n'.encode("latin-1"),
    ],
    ids=range(7),
)
def test_schedule_forms(tmp_path, text):
    schedule = parev.Case.from_dict(scheduled(tmp_path, text, bhp=150)).wells[0].schedule
    assert np.allclose(
        [(entry.time / DAY, entry.rate * DAY, entry.bhp) for entry in schedule], [(1, 1200.5, 150e5), (20, 0, 150e5)]
    )


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("date,rate\n01/02/2024,5\n", "csv:2: time: in '01/02/2024' either the day or the month"),
        ("time;rate\n1;1.200\n", "thousands or decimals"),
        ("time,rate\n1,12,5\n", "more cells than headings"),
        ("time,rate\n1,5\n2,\n", "csv:3: an entry replaces the whole control"),
        ("time,rat\n1,5\n", "did you mean 'rate'"),
        ("time,rate\n2,5\n1,5\n", "must increase"),
        ("well,time,rate\nB,1,5\n", "no rows for the well"),
    ],
)
def test_schedule_errors_are_named(tmp_path, text, words):
    assert words in refusal(scheduled(tmp_path, text))


def test_a_limit_from_the_case_does_not_follow_a_change_of_type(tmp_path):
    tables = scheduled(tmp_path, "time,type,rate\n0,Producer,5\n1,Injector,5\n2,,6\n", bhp=150)
    assert [entry.bhp for entry in parev.Case.from_dict(tables).wells[0].schedule] == [150e5, None, None]
