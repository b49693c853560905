"""The reader of Eclipse decks: its syntax, and what the GRID and EDIT sections do."""

import contextlib
import struct
import tomllib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from level_boxes import network

from parev import CaseError
from parev.formats.arrays import DataReader, File
from parev.formats.eclipse import Deck, open_deck, scanner
from parev.formats.eclipse import deck as deck_module
from parev.formats.numbers import parse_numbers

DECKS = Path(__file__).parent / "decks"
VARIANTS = tomllib.loads((DECKS / "keywords.toml").read_text())
BASE = VARIANTS.pop("deck")
SMALL = "DIMENS\n2 1 2 /\nDXV\n2*10 /\nDYV\n10 /\nDZV\n2*1 /\nTOPS\n2*100 /\n"
PILLARS = "SPECGRID\n1 1 2 1 F /\nCOORD\n0 0 0 0 0 9  5 0 0 5 0 9  0 5 0 0 5 9  5 5 0 5 5 9 /\n"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("decks")


def written(folder, text, name="M.DATA"):
    path = folder / name
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(text.encode() if isinstance(text, str) else text)
    return path


def variant(name):
    table = VARIANTS[name]
    return BASE.replace(*table.get("replace", ["", ""])).format(**{"runspec": "", "grid": "", "edit": ""} | table)


def natural(deck, name):
    return deck.values(name, np.arange(deck.shape[0] * deck.shape[1])).T.ravel().tolist()


def assert_as_flow(deck, name):
    with np.load(DECKS / "keywords.npz") as answers:
        rows = answers[name].tolist()
    pores, pairs = network(deck)
    assert pores == pytest.approx({int(a): value for a, b, value in rows if a == b}, rel=1e-5)
    assert pairs == pytest.approx({(int(a), int(b)): value for a, b, value in rows if a != b}, rel=1e-5)


@pytest.mark.parametrize("name", VARIANTS)
def test_grid_keywords_do_what_they_do_in_flow(folder, name):
    deck = Deck(written(folder, variant(name)))
    deck.check_grid()
    assert_as_flow(deck, name)


@pytest.mark.parametrize("name", ["dip", "multipliers"])
def test_decks_of_level_boxes_have_flows_connections(name):
    pores, pairs = network(open_deck(DECKS / name / "MODEL.DATA"))
    flow = np.load(DECKS / name / "grid.npz")
    assert list(pores) == flow["cell"].tolist()
    assert list(pores.values()) == pytest.approx(flow["pore_volume"], rel=1e-6)
    cells = zip(flow["cell_a"].tolist(), flow["cell_b"].tolist(), strict=True)
    assert pairs == pytest.approx(dict(zip(cells, flow["transmissibility"].tolist(), strict=True)), rel=1e-5)


@pytest.mark.parametrize("name", ["fault", "slanted"])
def test_corners_give_flows_cell_depths(name):
    deck = open_deck(DECKS / name / "MODEL.DATA")
    flow = np.load(DECKS / name / "grid.npz")
    depths = deck.depths(np.arange(deck.shape[0] * deck.shape[1]))
    assert depths.mean(axis=(2, 3, 4)).T.ravel()[flow["cell"]] == pytest.approx(flow["depth"], rel=1e-7)
    assert deck.depth_range == (depths.min(), depths.max())


def test_corners_and_pillars_are_in_their_places(folder):
    deck = Deck(written(folder, PILLARS + "ZCORN\n1 2 3 4  8*5  6 7 8 9 /"))
    assert deck.depths([0])[0, 0, :, :, 0].tolist() == [[1, 3], [2, 4]]
    assert deck.pillars[1, 0].tolist() == [[5, 0, 0], [5, 0, 9]]
    assert not deck.is_whole and deck.units is None and deck.length_unit is None
    assert deck.cell_states([0], np.array([[1.0, 0.0]])).active.tolist() == [[True, False]]
    deck = Deck(written(folder, SMALL.replace("TOPS\n2*100", "DEPTHZ\n1 2 3 4 5 6")))
    assert deck.depths([1])[0, 1, :, :, 1].tolist() == [[4, 7], [5, 8]]


def test_overlaps_are_mended_and_gaps_are_crossed_with_a_warning(folder):
    deck = Deck(written(folder, PILLARS + "ZCORN\n4*1 4*5  3 3*5 4*9 /"))
    assert deck.depths([0])[0, 1, :, :, 0].tolist() == [[5, 5], [5, 5]]
    assert "cell (1, 1, 2) is inside out or overlaps" in deck.warnings[0]
    deck = Deck(written(folder, PILLARS + "ZCORN\n4*1 4*5  4*6 4*9 /"))
    assert deck.cell_states([0], np.ones((1, 2))).below.tolist() == [[1, -1]]
    assert "gap above cell (1, 1, 2)" in deck.warnings[0]


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.sampled_from(list(VARIANTS)), st.randoms(use_true_random=True))
def test_the_style_of_writing_changes_nothing(folder, name, random):
    def restyled(word):
        if word[0].isalpha():
            return random.choice([word, word.lower(), f"'{word}'", f"'{word} '", f'"{word}"'])
        count, star, value = word.partition("*")
        if star and count.isdigit():
            return random.choice([word, " ".join([value or "1*"] * int(count))])
        return random.choice([word, f"{word}D0", f"1*{word}"]) if word[0].isdigit() else word

    lines = []
    for line in variant(name).splitlines():
        words = line.split()
        if len(words) > 1:
            gaps = [" ", "\t", " , ", "\n  ", " -- it's a/b\n "]
            line = "".join(restyled(word) + random.choice(gaps) for word in words[:-1]) + "/ Bob's 1/2"
        elif words and words != ["/"]:
            line = random.choice([line, line.lower(), f"  {line}\t-- 1/2", f"SKIP\nPORO\n/\nENDSKIP\n{line}"])
        lines.append(line)
    text = random.choice(["", "\ufeff"]) + random.choice(["\n", "\r\n", "\n\n-- /\n"]).join(lines)
    assert_as_flow(Deck(written(folder, text)), name)


@settings(max_examples=10, derandomize=True, deadline=None)
@given(
    st.sampled_from(["fault", "multipliers", "pinch", "dip"]),
    st.lists(st.integers(0, 63), max_size=12),
    st.integers(200, 3000),
)
def test_some_columns_read_in_small_pieces_equal_the_whole(name, columns, chunk):
    def results(deck):
        columns_of = np.array(columns, int)
        low = columns_of + deck.shape[0] * deck.shape[1]
        states = deck.cell_states(columns_of, np.full((len(columns), deck.shape[2]), 300.0))
        faces = (low, low + 1, 0)
        found = [deck.depths(columns_of), deck.values("PERMY", columns_of), *states, deck.multipliers(*faces)]
        return [*found, *(deck.transmissibility_edits(*faces) or ()), deck.pillars, deck.depth_range]

    path = DECKS / name / "MODEL.DATA"
    whole = results(Deck(path))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(deck_module, "MAX_KEPT_CELLS", 200)
        patch.setattr(scanner, "CHUNK", chunk)
        deck = Deck(path)
        np.testing.assert_equal(results(deck), whole)
        deck.release()
        np.testing.assert_equal(results(deck), whole)


def test_an_array_on_one_long_line(folder, monkeypatch):
    monkeypatch.setattr(scanner, "CHUNK", 64)
    values = " ".join(map(str, range(200)))
    text = SMALL.replace("2 1 2", "2 1 100").replace("2*1 /", "100*1 /") + f"PERMX\n{values} / {values}\nFOO\n"
    deck = Deck(written(folder, text))
    assert natural(deck, "PERMX") == list(range(200))
    assert deck.refused[0].keyword.location.line == 13


@settings(max_examples=150, derandomize=True, deadline=None)
@given(st.lists(st.text("0123456789012345.-", min_size=1, max_size=18), min_size=1, max_size=3))
def test_long_runs_of_decimals_are_read_exactly_as_python_reads_them(words):
    words = ["12.5"] * 300 + words
    try:
        expected = [float(word) for word in words]
    except ValueError:
        with pytest.raises(ValueError):
            parse_numbers(" ".join(words))
    else:
        assert parse_numbers(" ".join(words)).values.tolist() == expected


def test_keywords_of_a_deck_with_several_phases_are_told_apart(folder):
    text = f"""RUNSPEC\nTITLE\nPINCH\nOIL\nGAS    with a remark\nTABDIMS\n2 2 /\nGRID\n{SMALL}
PROPS\nPVTO\n0.1 10 1.1 1.2\n 20 1.0 1.3 /\n/\n/\nPVTW 200 1 4D-5 /\n/\nEQUALS\nSWL\n 0.1 /\n/\nMULTIPLY\nSGU -1 /\n/
REGIONS\nFIPZONE\n4*1 /\nPVTNUM\n1 1 2 2 /\nSUMMARY\nFOPR\nTIME\nWBHP\nP1\nP2 P3\n/\nBPR\n1 1 1 /\n/\nPERFORMANCE
SCHEDULE\nRPTRST\n BASIC=2\n PRESSURE\n/\nTUNING\n1 10 /\n/\n2* 40 /\n/\nZIPPY2\n'SIM=4.2' /
UDQ\nDEFINE FUA FOPR / 2 /\n/\nACTIONX\nA /\nFOPR > 1 /\n/\nWELOPEN\nP* 2*'a/b -- c' 2* * '1*'/\n/\nENDACTIO
MULTZ\n4*0 /\nEND\n1 2 3"""
    deck = Deck(written(folder, text))
    expected = """RUNSPEC TITLE OIL GAS TABDIMS GRID DIMENS DXV DYV DZV TOPS PROPS PVTO PVTW EQUALS MULTIPLY REGIONS
        FIPZONE PVTNUM SUMMARY FOPR TIME WBHP BPR PERFORMA SCHEDULE RPTRST TUNING ZIPPY2 UDQ ACTIONX WELOPEN
        ENDACTIO MULTZ END"""
    assert [keyword.name for keyword in deck.keywords] == expected.split()
    records = {keyword.name: keyword.records for keyword in deck.keywords}
    assert [record.number(3) for record in records["PVTW"]] == [4e-5, None]
    assert records["WBHP"][0].items == ["P1", "P2", "P3"]
    assert records["UDQ"][0].items == ["DEFINE", "FUA", "FOPR", "/", "2"]
    assert [record.items for record in records["WELOPEN"]] == [["P*", "a/b -- c", "a/b -- c", None, None, None, "1*"]]
    assert natural(deck, "PVTNUM") == [1, 1, 2, 2] and not deck.has("MULTZ")
    assert [keyword.name for keyword in deck.harmless] == ["TITLE", "TABDIMS", "EQUALS", "MULTIPLY", "FIPZONE"]
    assert [refusal.keyword.name for refusal in deck.refused] == ["MULTZ"]
    deck.check_grid()


def test_includes_are_relative_to_the_main_file(tmp_path):
    written(tmp_path, "INCLUDE\n'p.inc' /\nENDINC\nPORO\n4*9 /", "sub/a.inc")
    written(tmp_path, "PORO\n4*8 /", "sub/p.inc")
    written(tmp_path, "PORO\n4*0.1 /", "p.inc")
    written(tmp_path, "SKIP100\nADD\nPORO 1 /\n/\nENDSKIP\nSKIP300\nMULTIPLY\nPORO 2 /\n/\nENDSKIP", "sub/b.inc")
    path = written(tmp_path, f"PATHS\n'D' 'sub' /\n/\n{SMALL}INCLUDE\n'$D/a.inc' /\nINCLUDE\n./sub/b.inc /\n")
    deck = open_deck(path)
    assert natural(deck, "PORO") == [0.2] * 4
    assert [file.name for file in deck.files] == ["M.DATA", "a.inc", "p.inc", "b.inc"]
    assert open_deck(path) is deck
    written(tmp_path, "PORO\n4*0.25 /", "p.inc")
    assert natural(open_deck(path), "PORO") == [0.5] * 4
    deck.release()
    with pytest.raises(CaseError, match="changed while it was in use"):
        natural(deck, "PORO")


def binary(**arrays):
    def block(data):
        return struct.pack(">i", len(data)) + data + struct.pack(">i", len(data))

    text = b""
    for name, values in arrays.items():
        kind, dtype = {int: (b"INTE", ">i4"), float: (b"REAL", ">f4"), bytes: (b"CHAR", "S8")}[type(values[0])]
        text += block(name.ljust(8).encode() + struct.pack(">i", len(values)) + kind)
        text += b"".join(block(np.array(values[n : n + 10], dtype).tobytes()) for n in range(0, len(values), 10))
    return text


def test_binary_grids_and_arrays(tmp_path):
    coord = [float(word) for word in PILLARS.splitlines()[-1].split()[:-1]]
    arrays = {"COORD": coord, "ZCORN": [1.0] * 4 + [5.0] * 8 + [9.0] * 4, "ACTNUM": [1, 0], "NNCHEAD": [0]}
    grid = binary(FILEHEAD=[3], GRIDUNIT=[b"FEET    ", b" " * 8], GRIDHEAD=[1, 1, 1, 2], **arrays)
    written(tmp_path, binary(PORO=[0.25, 0.5]), "rock.bin")
    alone = Deck(written(tmp_path, grid, "G.EGRID"))
    deck = Deck(written(tmp_path, "RUNSPEC\nDIMENS\n1 1 2 /\nGRID\nGDFILE\nG /\nIMPORT\n'rock.bin' /"))
    for found in (alone, deck):
        found.check_grid()
        assert found.depths([0])[0, :, 1, 1].tolist() == [[1, 5], [5, 9]]
        assert found.length_unit == 0.3048 and natural(found, "ACTNUM") == [1, 0]
    assert natural(deck, "PORO") == [0.25, 0.5]
    with pytest.raises(CaseError, match="cut off"):
        Deck(written(tmp_path, grid[:300], "G.EGRID"))


def test_a_case_can_replace_a_faults_multiplier(folder):
    deck = Deck(written(folder, SMALL + "FAULTS\nf1 2 2 1 1 2 2 X- /\n/\nMULTFLT\nF1 0.5 /\n/"))
    assert [part.tolist() for part in deck.fault_faces("f1")] == [[[[1, 0, 1], [2, 1, 2]]], [0], [0]]
    assert deck.multipliers([0, 2], [1, 3], 0).tolist() == [1, 0.5]
    assert deck.multipliers([0, 2], [1, 3], 0, {"F1": 0.1}).tolist() == [1, 0.1]


def test_all_refused_keywords_are_named_at_once(folder):
    rest = "PERMXX\n4*1 /\nFACIES\n1 2\n3 4 /\nEQUALS\nPERMZZZ 1 /\n/\nCARFIN\nL 6*1 3*2 /\nPORO\n8*1 /\nENDFIN\n"
    deck = Deck(written(folder, f"RUNSPEC\nDUALPORO\nGRID\n{SMALL}{rest}COPY\nPORV NTG /\n/"))
    with pytest.raises(CaseError) as error:
        deck.check_grid()
    found = [line.split("M.DATA:")[1].split(": ")[:2] for line in str(error.value).splitlines()]
    expected = {"2": "DUALPORO", "14": "PERMXX", "16": "FACIES", "19": "EQUALS", "22": "CARFIN", "27": "COPY"}
    assert dict(found) == expected


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (SMALL + "PORO\n3*1 /", ":11: PORO: there are 3 values, but the grid of 2 × 1 × 2 cells needs 4"),
        (SMALL + "BOX\n6*1 /\nPORO\n4*1 /", "the BOX of 1 × 1 × 1 cells needs 1; .* ENDBOX"),
        (SMALL + "PORO\n999999999999*1 /", "there are 999999999999 values"),
        (SMALL + "PORO\n1 1\n-- a\n1 nan /", ":14: PORO: 'nan' is not a number"),
        (SMALL + "PORO\n4*1\nNTG\n4*1 /", ":13: PORO: 'NTG' is not a number; .* slash"),
        (SMALL + "PORO\n1 1 1 0.", ":11: PORO: the file ends before the slash"),
        (SMALL + "EQUALS\nPORO 1 /", "EQUALS: the file ends before the slash"),
        (SMALL + "PORO\n4*1 /\n1 1 /", ":13: '1 1 /' is not a keyword; check the slashes of PORO"),
        (SMALL + "MINPV\n5\nPORO\n4*1 /", ":11: MINPV: a record is still open at line 13"),
        (SMALL + "EQUALS\nPORO 1 1 3 /\n/", ":12: EQUALS: the box 1 3 1 1 1 2 is not within"),
        (SMALL + "EQUALS\nPORO 1 6*\nNTG 1 /\n/", "the record has 10 items, but takes 8"),
        (SMALL + "EQUALS\n'PORO 1 /\n/", "the quote"),
        (SMALL + "MULTIPLY\nPERMX 2 /\n/", "PERMX has no values yet"),
        (SMALL + "MULTFLT\nF 2 /\n/", "there is no fault 'F'"),
        (SMALL + "MULTREGT\n1 2 0 XYZ ALL F /\n/", "the deck has no FLUXNUM"),
        (SMALL + "NNC\n1 1 1 1 1 3 5 /\n/", r"the cell \(1, 1, 3\) is not within"),
        (SMALL + "PINCH\n0.1 GAPS /", "item 2 is 'GAPS'; use GAP, NOGAP"),
        (SMALL + "SPECGRID\n2 2 1 /", "but DIMENS at .* has 2 × 1 × 2"),
        (SMALL + "DX\n1 2 3 4 /", "DX differs between cells of the same i"),
        (SMALL + "INCLUDE\n'M.DATA' /", "includes itself"),
        (SMALL + "INCLUDE\n'$A/b' /", "a name that PATHS has not given"),
        (SMALL + "SKIP\nPORO", ":11: SKIP has no ENDSKIP"),
        (SMALL + "PORO\n1 1 1 -1 /", r":11: cell \(2, 1, 2\) has a negative"),
        (SMALL + "EQUALS\nPORO 1 1 1 /\n/", r"cell \(2, 1, 1\) has no PORO"),
        (SMALL + "PORO\n4*1 /\nMULTX\n-1 3*1 /", r":13: cell \(1, 1, 1\) has a negative or infinite MULTX"),
        ("PORO\n4*1 /", "put DIMENS or SPECGRID above it"),
        ("DIMENS\n3*1000000 /", "the limits are"),
        ("RUNSPEC\nRADIAL\nDIMENS\n3*1 /", "(?s)RADIAL: radial grids are not read.*the grid has no DX"),
        (PILLARS, "COORD: the grid has no ZCORN"),
        (PILLARS + "ZCORN\n4*9 8*5 4*1 /", "depths fall as k rises"),
        (PILLARS + "ZCORN\n15*9 /", "there are 15 values, but 1 × 1 × 2 cells need 16"),
    ],
    ids=lambda value: "" if "\n" in value else value[:30],
)
def test_mistakes_are_named_with_their_line(folder, text, words):
    with pytest.raises(CaseError, match=words):
        deck = Deck(written(folder, text))
        deck.cell_states([0, 1], np.ones((2, 2)))
        deck.multipliers([0], [1], 0)


@settings(max_examples=150, derandomize=True, deadline=None)
@given(st.sampled_from(list(VARIANTS)), st.randoms(use_true_random=True))
def test_a_damaged_deck_is_read_or_gives_a_case_error(folder, name, random):
    words = variant(name).split("PROPS")[0].replace("\n", " \n ").split(" ")
    strays = [
        "",
        "/",
        "'",
        "0",
        "-1",
        "1e999",
        "1e300",
        "2*",
        "0*1",
        "9" * 30,
        "é",
        "\nEDIT\n",
        "PORV",
        "TRANX",
        "\n/\n",
    ]
    for _ in range(random.randint(1, 2)):
        words[-1 - int(len(words) * random.random() ** 3)] = random.choice(strays)
    with contextlib.suppress(CaseError):
        deck = Deck(written(folder, " ".join(words)))
        assert deck.cell_states([0], np.ones((1, 5))).active.shape == (1, 5)
        assert (deck.multipliers([0, 0], [1, 12], [0, 2]) >= 0).all()
        assert (deck.connections()[2] > 0).all()


def rock(path, name="PERMX", shape=(2, 1, 2), layers=slice(0, 2)):
    reader = DataReader(shape, (slice(0, shape[0]), slice(0, shape[1]), layers))
    return reader.read(File(path, name)).ravel(order="F").tolist()


@pytest.mark.parametrize(
    "text",
    [
        "BOX\n1 2 1 1 1 1 /\nPERMX\n1 2 /\nENDBOX",
        "PATHS\n'D' 'sub' /\n/\nINCLUDE\n'$D/ended.inc' /",
        "PERMX\n1 2 1 2 /\nSKIP100\nMULTIPLY\nPERMX 5 /\n/\nENDSKIP",
        f"RUNSPEC\nGRID\n{SMALL}PINCH\n/\nMINPV\n1 /\nPORO\n4*0.2 /\nPERMX\n1 2 1 2 /",
    ],
    ids=["top layer", "PATHS and ENDINC", "SKIP100", "a deck that is a box"],
)
def test_files_of_rock_arrays_mean_what_they_do_in_a_deck(folder, text):
    written(folder, "PERMX\n1 2 1 2 /\nENDINC\nPERMX\n4*9 /", "sub/ended.inc")
    assert rock(written(folder, text)) == [1, 2, 1, 2]
    assert rock(written(folder, text), layers=slice(1, 2)) == [1, 2]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("EQUALS\nPERMX 1 1 1 1 1 1 1 /\nPERMX 2 4* 2 2 /\n/", "give all six"),
        ("INCLUDE\n'sub/a.inc' /", "may be .*p.inc or .*p.inc"),
        ("PERMX\n4*100 / PERMX 4*5 /", "after a slash"),
        (f"RUNSPEC\nGRID\n{SMALL}PORO\n0.001 3*0.2 /\nMINPV\n1 /", r"lose its MINPV \(.*:15\); .*\[import\] eclipse"),
        (f"RUNSPEC\nGRID\n{SMALL}PORO\n4*0.2 /\nNNC\n1 1 1 2 1 2 5 /\n/", r"lose its NNC \("),
    ],
    ids=range(5),
)
def test_files_of_rock_arrays_are_refused_where_they_would_be_misread(folder, text, words):
    written(folder, "INCLUDE\n'p.inc' /", "sub/a.inc")
    written(folder, "PERMX\n4*2 /", "sub/p.inc")
    written(folder, "PERMX\n4*500 /", "p.inc")
    with pytest.raises(CaseError, match=words):
        rock(written(folder, text))


@pytest.mark.parametrize(("name", "lost"), [("dip", "TOPS"), ("fault", "ZCORN.*MULTFLT"), ("pinch", "MINPV.*PINCH")])
def test_a_box_takes_no_rock_from_a_deck_of_another_shape(name, lost):
    with pytest.raises(CaseError, match=lost):
        rock(DECKS / name / "MODEL.DATA", shape=tuple(np.load(DECKS / name / "grid.npz")["shape"].tolist()))
