"""Orders of convergence, fitted over three or more levels."""

import re
import sys

import numpy as np
import pytest
import sympy
from support import ROOT, block, finish, fitted_order, linear, refusal, start

TENSOR = {"x": "2 + x*y", "y": "1 + x", "xy": "0.6 + 0.2*sin(y)"}
TENSOR_3D = {**TENSOR, "z": "1.5 + z", "xz": 0.3, "yz": "-0.2*x"}
SMOOTH = {2: "sin(3*x + 1)*cos(2*y)", 3: "sin(2*x + 1)*cos(2*y)*exp(z/2)"}


def blocks(dimension, level):
    """Ratios of 3 to 4 and 5 to 3, with a T-junction."""
    layout = [
        ([0, 0, 0], [0.5, 1, 1], [2, 5, 3]),
        ([0.5, 0, 0], [1, 0.6, 1], [3, 4, 4]),
        ([0.5, 0.6, 0], [1, 1, 1], [2, 3, 5]),
    ]
    return [
        block(low[:dimension], up[:dimension], np.multiply(n[:dimension], 2**level).tolist()) for low, up, n in layout
    ]


def compressible(tables, dimension):
    """With gravity, and c·Δp near 0.5."""
    rock = {
        "porosity": "0.3 + 0.1*x",
        "permeability": tables.get("rock", {}).get("conductivity", "1 + x/2"),
        "compressibility": 0.05,
    }
    fluid = {"density": 0.1, "viscosity": 1.3, "compressibility": 0.25, "reference_pressure": 0.2}
    return tables | {"units": "si", "model": {"gravity": [0] * (dimension - 1) + [9.8]}, "rock": rock, "fluid": fluid}


def space_orders(solve, dimension, change=lambda tables: tables, **tables):
    levels = (2, 3, 4) if dimension == 2 else (1, 2, 3)
    tables = {"exact": {"pressure": SMOOTH[dimension]}, "solver": {"tolerance": 1e-9}, **tables}
    runs = [solve(change(linear(blocks(dimension, level), **tables))).summary for level in levels]
    return [fitted_order([run[key] for run in runs]) for key in ("error_p", "error_u")]


@pytest.mark.parametrize("dimension", [2, 3])
def test_two_point_velocity_has_the_theorems_order(solve, dimension):
    _, velocity = space_orders(solve, dimension, model={"kind": "linear", "interface": "two-point"})
    assert velocity == pytest.approx(0.5, abs=0.06)


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("nonlinear", [False, True])
@pytest.mark.parametrize("full", [False, True])
def test_consistent_interfaces_are_second_order(solve, dimension, nonlinear, full):
    rock = {"rock": {"conductivity": TENSOR if dimension == 2 else TENSOR_3D}} if full else {}
    pressure, velocity = space_orders(
        solve, dimension, lambda t: compressible(t, dimension) if nonlinear else t, **rock
    )
    assert pressure >= 1.9 and velocity >= 1.45


@pytest.mark.parametrize("closed", [False, True])
def test_a_full_tensor_with_closed_or_inflow_boundaries(solve, closed):
    x, y = sympy.symbols("x y")
    tensor, pressure = TENSOR, sympy.sympify(SMOOTH[2])
    if closed:  # sheared, so that the flow runs along the walls though the cross term does not vanish there
        tensor, pressure = (
            {"x": "2", "y": "1", "xy": "0.6"},
            sympy.cos(2 * (x - 0.6 * y)) + 8 * sympy.exp(x) * (y * (1 - y)) ** 2,
        )
    upward = -sympy.sympify(tensor["xy"]) * pressure.diff(x) - sympy.sympify(tensor["y"]) * pressure.diff(y)
    boundary = [
        {"side": "y-", "inflow": 0 if closed else str(upward)},
        {"side": "y+", "inflow": 0 if closed else str(-upward)},
    ]
    assert (
        space_orders(solve, 2, rock={"conductivity": tensor}, boundary=boundary, exact={"pressure": str(pressure)})[0]
        >= 1.9
    )


def test_a_full_tensor_that_jumps_keeps_second_order(solve):
    tensor = {"x": "where(x < 0.5, 2, 30)", "y": "where(x < 0.5, 1, 20)", "xy": "where(x < 0.5, 0.8, -12)"}
    # The same pressure and the same flux on both sides of the jump.
    kink = "where(x < 0.5, exp(y), (2*exp(y) + 12.8*2*cos(2*y))/30)"
    pressure, velocity = space_orders(
        solve, 2, rock={"conductivity": tensor}, exact={"pressure": f"sin(2*y) + (x - 0.5)*{kink}"}
    )
    assert pressure >= 1.9 and velocity >= 1.4


def test_the_derived_source_is_the_one_that_sympy_finds(solve, monkeypatch):
    monkeypatch.setattr("parev.build.time_data._SAMPLES", 1024)  # for a warning, which is slow on so long a source
    x, y, t = sympy.symbols("x y t")
    text = "sin(2*x + t)*exp(-y)/(2 + x*y) + sqrt(1 + x)*tanh(y)**2 + (1 + x)**y*log(2 + t)"
    p, k = sympy.sympify(text), sympy.Matrix([[TENSOR["x"], TENSOR["xy"]], [TENSOR["xy"], TENSOR["y"]]])
    density = sympy.exp(0.25 * (p - 0.2))
    flux = -density / 1.3 * k * sympy.Matrix([p.diff(x), p.diff(y) - 0.98 * density])
    source = ((0.3 + 0.1 * x) * sympy.exp(0.05 * (p - 0.2)) * density).diff(t) + flux[0].diff(x) + flux[1].diff(y)
    tables = compressible(
        linear(blocks(2, 0), rock={"conductivity": TENSOR}, exact={"pressure": text}, time={"end": 1, "step": 0.5}), 2
    )
    tight = {"solver.tolerance": 1e-12}
    np.testing.assert_allclose(
        solve(tables, tight).pressure(), solve(tables, {"source.rate": str(source), **tight}).pressure(), atol=1e-10
    )


@pytest.mark.parametrize(("scheme", "order"), [("backward-euler", 1), ("crank-nicolson", 2), ("tr-bdf2", 2)])
@pytest.mark.parametrize("nonlinear", [False, True])
def test_orders_in_time(solve, scheme, order, nonlinear):
    tables = linear(blocks(2, 0), exact={"pressure": f"{SMOOTH[2]}*exp(t)/2"}, solver={"tolerance": 1e-11})
    tables["rock"] = {"conductivity": 0.01}  # slow enough that the steps resolve every mode of the grid
    tables = compressible(tables, 2) if nonlinear else tables
    times = [{"end": 0.5, "step": 1 / n, "scheme": scheme} for n in (20, 40, 80, 160)]
    ends = [solve(tables, {"time": time}).pressure() for time in times]
    assert fitted_order(np.linalg.norm(np.diff(ends, axis=0), axis=1)) == pytest.approx(order, abs=0.1)


@pytest.mark.parametrize("weight", [0.5, 0.6, 1])
def test_theta_stays_bounded_at_a_million_times_the_explicit_limit(solve, weight):
    step = 1e6 * (1 / 32) ** 2 / 4
    time = {"end": 20 * step, "step": step, "scheme": "theta", "implicit_weight": weight}
    tables = linear(blocks(2, 2), time=time, initial={"head": "sign(sin(40*x)*sin(50*y))"}, output={"every": "step"})
    results = solve(tables | {"boundary": [{"side": "x-", "head": 0}]})
    norms = [results.volumes @ results.pressure(n) ** 2 for n in range(21)]
    assert (np.diff(norms) <= 1e-9).all()


# error_p and error_u from a separate serial program: two-point then consistent, backward Euler then Crank-Nicolson.
PAPER = {
    (1, 52, 5): [(9.9399e-6, 7.2333e-2), (9.6112e-6, 7.2342e-2), (3.6551e-6, 1.9009e-3), (3.5886e-6, 1.9289e-3)],
    (1, 100, 10): [(5.2313e-6, 5.2301e-2), (5.1255e-6, 5.2304e-2), (9.8306e-7, 5.3935e-4), (9.7468e-7, 5.4337e-4)],
    (2, 100, 14): [(7.6807e-3, 3.6495e-3), (5.4904e-3, 3.4503e-3), (7.4111e-3, 2.0041e-3), (5.1661e-3, 1.6120e-3)],
    (2, 128, 16): [(5.3912e-3, 2.5629e-3), (3.3564e-3, 2.3744e-3), (5.2490e-3, 1.4658e-3), (3.1643e-3, 1.1029e-3)],
}


def table_rows(text):
    rows = re.findall(r"^\| \d+ \|.*", text, re.MULTILINE)
    return np.array([re.findall(r"\d[\d.e+-]*", row) for row in rows], float)


def test_the_papers_examples_and_their_tables_in_the_manual():
    """A row has 1/h, the steps, the paper's own two errors, and then parev's."""
    printed = finish(start([sys.executable, ROOT / "run_scripts" / "paper-tables.py"]), timeout=400)
    rows = table_rows(printed)
    assert len(rows) == 8 and "9.940e-06, 7.233e-02" in printed
    errors = {(1 + number // 4, *row[:2]): row[4:] for number, row in enumerate(rows)}
    for level, expected in PAPER.items():
        assert errors[level] == pytest.approx(np.ravel(expected), rel=0.0095)  # 1%, less the rounding to four digits
    shown = table_rows((ROOT / "docs" / "verification.md").read_text("utf-8"))
    assert shown == pytest.approx(rows, rel=0.005)  # the page rounds to three digits


def test_a_tensor_that_is_not_definite_names_its_cell():
    tables = linear(
        [block([0, 0], [4, 1], [4, 1])],
        rock={"conductivity": {"xy": "where(2 < x < 3, 1.5, 0.5)"}},
        exact={"head": "x"},
    )
    assert "not positive definite in the cell at (2.5, 0.5)" in refusal(tables)
    assert "consistent" in refusal(tables, {"model.interface": "two-point"})
