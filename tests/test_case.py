"""Reading cases, and refusing bad ones."""

import contextlib
import math
import pickle
import sys
from functools import partial
from types import SimpleNamespace
from typing import Annotated

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import EXAMPLES, block, busy_reservoir, linear, refusal, reservoir, well, written

import parev
from parev import readers
from parev.case import schema
from parev.case.derivative import derivative
from parev.case.expression import FUNCTIONS, parse
from parev.case.field import Field
from parev.case.input_file import InputFile, Location
from parev.case.overrides import parse_setting
from parev.case.table import Table
from parev.case.units import Units
from parev.case.values import field as field_of

INVALID = """\
units = "metric"
[[block]]
lower = [0, 0]
upper = [10, 10]
cells = [5, 5]
[rock]
porosty = 0.2
permeability = "100 bar"
[fluid]
density = true
viscosity = 1
compressibility = 0
[initial]
pressure = { file = "absent.npy" }
[[well]]
name = "A"
type = "producer"
at = [50, 5]
radius = 0.1
rate = 1
[[well]]
name = "B"
type = "producer"
at = [5, 5]
radius = 0.1
schedule = [
  { time = 1, rate = 1 },  # fine
  { time = "1 month", rate = 1 },
]
"""


def test_all_errors_come_at_once_each_with_its_line(tmp_path):
    (tmp_path / "case.toml").write_text(INVALID)
    lines = refusal(tmp_path / "case.toml").split("\n")
    expected = [
        ":7: rock.porosty: unknown key 'porosty'; did you mean 'porosity'?",
        ":8: rock.permeability: 'bar' is not a unit of permeability",
        ":10: fluid.density: True is not a number",
        ":14: initial.pressure: there is no file",
        ":18: well.A.at: the well lies outside the grid",
        ":28: well.B.schedule.1.time: 'month' is refused",
        ": time: is missing",
    ]
    assert len(lines) == len(expected)
    for part in expected:
        assert any(f"case.toml{part}" in line for line in lines), part


@pytest.mark.parametrize(
    ("text", "kind", "si"),
    [
        ("250 mD", "permeability", 250 * 9.86923266716013e-16),
        ("2 D", "permeability", 2 * 9.86923266716013e-13),
        ("12 L/s", "volume/time", 0.012),
        ("100 STB/D", "volume/time", 15.8987294928 / 86400),
        ("100 bbl/d", "volume/time", 15.8987294928 / 86400),
        ("3 m³/h", "volume/time", 3 / 3600),
        ("1e-5 1/bar", "1/pressure", 1e-10),
        ("1 psi^-1", "1/pressure", 1 / 6894.757293168),
        ("2 years", "time", 2 * 365.25 * 86400),
        ("6h", "time", 21600),
        ("3 Pa s", "viscosity", 3),
        ("5 MPa", "pressure", 5e6),
        ("1 m/(day*bar)", "length/time/pressure", 1 / 8.64e9),
    ],
)
def test_units(text, kind, si):
    assert Units("field").to_si(text, kind) == pytest.approx(si, rel=1e-12, abs=0)


@pytest.mark.parametrize(
    "text", ["1 m**9**9**9", "3 psig", "1,5 bar", "2 bar bar", "1 degC", "nan", "1 2 bar", "1 bar + 1 bar"]
)
def test_doubtful_quantities_are_refused(text):
    with pytest.raises(ValueError, match=";"):
        Units().to_si(text, "pressure")


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-2^2 + 7 % 4", -1),
        ("where(1 < x <= 2 and not x == 3, 10, 20)", 10),
        ("(x > 1) & (x < 0) | (x == 2)", 1),
        ("(x > 1) - (x > 5) + max(1, x, 0)", 3),
        ("SIN(pi/x)\n * 3", 3),
        ("+".join(["x"] * 500), 1000),
    ],
)
def test_expressions(text, value):
    assert parse(text, "x")({"x": 2.0}) == pytest.approx(value)


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os').getpid()",
        "x.real",
        "[x][0]",
        "(lambda: 1)()",
        "9**9**9",
        "1/0",
        "'a'",
        "1j",
        "0,2",
        "t",
        "x # y",
        "x > 1 & x < 2",
    ]
    + ["(" * 5000 + "x" + ")" * 5000, "-" * 5000 + "x", "x+" * 20000 + "x", "sin(" * 150 + "x" + ")" * 150, "9" * 5000],
    ids=lambda text: text[:20],
)
def test_expressions_that_are_not_plain_arithmetic_are_refused(text):
    assert "rock.porosity" in refusal(reservoir(), {"rock.porosity": text})


TOKENS = st.sampled_from(
    [*FUNCTIONS, *"xyzt()+-*/%^<>=&|~,. 019e", "**", "pi", " and ", " if ", "not ", "1e308", " mD"]
)


@given(st.one_of(st.lists(TOKENS, max_size=14).map("".join), st.text(max_size=20)))
@settings(max_examples=400)
def test_any_expression_gives_a_value_or_a_case_error(text):
    with contextlib.suppress(parev.CaseError):
        field = parev.Case.from_dict(reservoir(source={"rate": text})).entries("source")[0].rate
        assert field.formula(np.ones((2, 3))).shape == field.derivative("x").formula(np.ones((2, 3))).shape == (2,)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_derivatives_agree_with_differences(name):
    expression = parse(f"{name}({', '.join(['x*x + 0.1', '2 - x', 'x**x'][: FUNCTIONS[name][0]])})/x", "x")
    difference = (expression({"x": 0.7 + 1e-6}) - expression({"x": 0.7 - 1e-6})) / 2e-6
    assert derivative(expression, "x")({"x": 0.7}) == pytest.approx(difference, rel=1e-7, abs=1e-9)


def key_paths(node, path=""):
    for key, value in node.items() if isinstance(node, dict) else enumerate(node) if isinstance(node, list) else ():
        yield f"{path}{key}"
        yield from key_paths(value, f"{path}{key}.")


JUNK = [
    None,
    True,
    -1,
    0,
    1e300,
    math.nan,
    10**30,
    "",
    "junk",
    [],
    [[]],
    [1],
    ["a", "b", "c"],
    {},
    {"a": 1},
    [{}],
    np.zeros(2),
]


@given(st.sampled_from(list(key_paths(busy_reservoir()))), st.sampled_from(JUNK))
@settings(max_examples=900)
def test_any_value_anywhere_gives_a_case_or_a_case_error(key, value):
    try:
        assert parev.Case.from_dict(busy_reservoir(), {key: value}).grid.cell_count > 0
    except parev.CaseError as error:
        assert str(error).startswith("<case>")


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"block": [block([0, 0, 0], [1, 1, 1], [5000] * 3)]}, "memory"),
        ({"block.west.cells": [10**6] * 3}, "limit"),
        ({"refine": [{"lower": [0, 0, 0], "upper": [200, 200, 2000], "ratio": [1000] * 3}] * 4}, "limit"),
        ({"time.step": 1e-9}, "steps"),
        ({"units": None}, "units"),
        ({"rock.porosity": 20}, "from 0 to 1"),
        ({"rock.porosity": {"layers": [0.1]}}, "[rock.grid]"),
        ({"well": [well("A", "producer", [5, 5], rate=-3)]}, "has no sign"),
        ({"well.A.rate": 1}, "no entry 'A'"),
    ],
)
def test_refusals_give_the_cure(overrides, words):
    assert words in refusal(reservoir(), overrides)


def test_overrides_go_by_name_or_index():
    settings = [
        "well.P.1.bhp=150",
        "block.0.cells=[8, 8, 1]",
        "time.step=6 h",
        "rock.permeability.z=5",
        "output.flux=true",
    ]
    case = parev.Case.from_dict(
        reservoir(well=[well("P.1", "producer", [5, 5], bhp=1)]), dict(map(parse_setting, settings))
    )
    assert (case.wells[0].bhp, case.blocks[0].cells, case.time.step, case.output.flux) == (
        150e5,
        [8, 8, 1],
        21600,
        True,
    )
    assert case.rock[0]["x"].field.expression and not case.rock[0]["z"].field.expression


@pytest.mark.parametrize("encoding", ["utf-8-sig", "latin-1", "utf-16"])
def test_a_case_file_as_windows_saves_it(tmp_path, encoding):
    (tmp_path / "Data").mkdir()
    (tmp_path / "Data" / "Rates.CSV").write_bytes((EXAMPLES / "aquifer-rates.csv").read_bytes())
    text = (
        (EXAMPLES / "aquifer.toml")
        .read_text()
        .replace("aquifer-rates.csv", r"data\rates.csv")
        .replace('"town"', '"Øst"')
    )
    text = "# Bærum\n" + text.replace("[rock]", "[Rock]").replace('"metric"', '"METRIC"')
    (tmp_path / "case.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    found = parev.load_case(tmp_path / "case.toml").wells[0]
    clean = parev.load_case(EXAMPLES / "aquifer.toml").wells[0]
    assert found.name == "Øst" and found.schedule == clean.schedule


def test_the_linear_model_has_heads_in_feet_and_volumes_in_cubic_feet():
    tables = linear([block([0], [1], [2])], units="field", boundary=[{"side": "x-", "head": 10}])
    case = parev.Case.from_dict(tables)
    assert case.is_linear and case.boundaries[0].pressure.factor == pytest.approx(3.048)
    assert case.units.label("volume/time/pressure") == "ft3/day/ft"
    case = parev.Case.from_dict(reservoir(units="field"))
    assert not case.is_linear and case.units.label("volume/time/pressure") == "stb/day/psi"


def test_a_listed_reader_has_its_errors_placed_in_its_own_files(tmp_path, monkeypatch):
    def read(path):
        tables = reservoir(well=[well("P", "producer", [5, 5], rate=3)])
        locations = {("well", 0): Location("wells.inc", 12)}
        return InputFile(path.name, path.parent, tables, path, partial(dict, locations))

    monkeypatch.setitem(sys.modules, "deck_reader", SimpleNamespace(read=read))
    monkeypatch.setitem(readers.READERS, ".deck", "deck_reader")
    path = tmp_path / "MODEL.DECK"
    assert pickle.loads(pickle.dumps(parev.load_case(path))).input.path == path
    assert refusal(path, {"well.P.radius": None}).startswith("MODEL.DECK: well.P.radius (set by")
    assert refusal(path, {"well.P.rate": None}).startswith("wells.inc:12: well.P: has no control")
    assert refusal(path, {"time.step": 1e-9}).startswith("MODEL.DECK: time.step")


def test_a_file_with_an_unlisted_suffix_is_toml(tmp_path):
    assert parev.load_case(written(reservoir(), tmp_path / "case.txt")).grid.cell_count == 4 * 7 * 3 + 5 * 9 * 4


def test_other_fields_leave_out_the_rock_and_the_exact_solution():
    tables = linear(
        [block([0], [1], [2], rock={"conductivity": 2})],
        rock={"specific_storage": 3},
        boundary=[{"side": "x-", "leakance": 1, "head": 10}],
        source={"rate": 1},
        exact={"head": "x"},
    )
    places = [field.place for field in parev.Case.from_dict(tables).other_fields()]
    assert places == ["<case>: source.rate", "<case>: boundary.0.head", "<case>: boundary.0.leakance"]


def test_a_new_array_of_tables_needs_only_the_schema(monkeypatch):
    class Spring(Table):
        elevation: Annotated[Field, field_of("length")]

    class Document(schema.Document):
        spring: list[Spring] = []

    monkeypatch.setattr(schema, "Document", Document)
    tables = linear([block([0], [1], [2])], units="field", boundary=[{"side": "x-", "head": 1}])
    assert parev.Case.from_dict(tables).entries("spring") == []
    case = parev.Case.from_dict(tables, {"spring.0.elevation": {"layers": [1, 2]}})
    (spring,) = case.entries("spring")
    assert spring.elevation.factor == 0.3048 and spring.elevation in case.other_fields()
    tables["spring"] = [{"elevation": np.ones(3)}]
    assert refusal(tables).startswith("<case>: spring.0.elevation: the array has shape (3,)")
    with pytest.raises(KeyError, match="springs"):
        case.entries("springs")
