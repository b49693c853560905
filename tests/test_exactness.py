"""What the scheme must get right to rounding."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import block, busy_reservoir, linear, random_layout, reservoir

import parev
from parev.build.domain import Domain
from parev.build.model import build_model
from parev.parallel.communicator import Communicator

seeds, dimensions = st.integers(0, 10**6), st.sampled_from([2, 3])
TIGHT = {"solver": {"tolerance": 1e-13}, "output": {"flux": True}}
PAIR = [block([0, 0], [0.5, 1], [4, 5]), block([0.5, 0], [1, 1], [3, 7])]
PAIR_3D = [block([0, 0, 0], [0.5, 1, 1], [3, 5, 2]), block([0.5, 0, 0], [1, 1, 1], [2, 3, 5])]


def tensor_table(matrix):
    return {
        "xyz"[a] if a == b else "xyz"[a] + "xyz"[b]: matrix[a, b]
        for a in range(len(matrix))
        for b in range(a, len(matrix))
    }


def assert_uniform_flow(results, slope, tensor):
    np.testing.assert_allclose(results.pressure(), results.centers @ slope, atol=1e-9)
    np.testing.assert_allclose(results.flux() / results.faces.areas, -(tensor @ slope)[results.faces.axis], atol=1e-8)


@given(seeds, dimensions, st.booleans())
@settings(max_examples=80)
def test_a_linear_pressure_is_exact_on_random_layouts(solve, seed, dimension, full):
    random = np.random.default_rng(seed)
    slope, root = random.normal(size=dimension), random.normal(size=(dimension, dimension))
    tensor = (root @ root.T + np.eye(dimension)) * (1 if full else np.eye(dimension))
    boundary = {"side": "all", "head": " + ".join(f"{g}*{axis}" for g, axis in zip(slope, "xyz"))}
    results = solve(
        linear(
            random_layout(seed, dimension), rock={"conductivity": tensor_table(tensor)}, boundary=[boundary], **TIGHT
        )
    )
    assert_uniform_flow(results, slope, tensor)
    points = results.centers + random.uniform(-0.49, 0.49, results.centers.shape) * results.widths
    np.testing.assert_allclose(results.pressure_at(points), points @ slope, atol=1e-8)


@given(seeds, dimensions, st.sampled_from(["consistent", "two-point"]))
@settings(max_examples=25)
def test_fluid_at_rest_stays_at_rest(solve, seed, dimension, interface):
    gravity = [0.0] * (dimension - 1) + [9.8]
    tables = reservoir(
        block=random_layout(seed, dimension), model={"interface": interface, "gravity": gravity}, output={"flux": True}
    )
    results = solve(tables, {"initial.datum": 0.3, "fluid.compressibility": 0.1, "time.end": 0.5})
    column = 850 * 9.8 * (results.centers[:, -1] - 0.3) / 1e5
    np.testing.assert_allclose(results.pressure(), 200 - np.log1p(-0.1 * column) / 0.1, rtol=1e-13)
    assert not results.flux().any() and results.summary["mass_balance_error"] == 0


@given(seeds, dimensions, st.booleans())
@settings(max_examples=40)
def test_the_operator_is_symmetric_and_positive_definite(seed, dimension, full):
    random, blocks = np.random.default_rng(seed), random_layout(seed, dimension)
    for entry in blocks:
        root = random.normal(size=(dimension, dimension, *entry["cells"])) * 10 ** random.uniform(-1, 1, entry["cells"])
        tensors = np.einsum("ab...,cb...->ac...", root, root)
        entry["rock"] = {"conductivity": {key: k for key, k in tensor_table(tensors).items() if full or len(key) == 1}}
    barrier = {
        "lower": [0.4] + [0] * (dimension - 1),
        "upper": [0.4] + [0.6] * (dimension - 1),
        "multiplier": random.choice([0.3, 5]),
    }
    case = parev.Case.from_dict(linear(blocks, boundary=[{"side": "all", "head": 0}], barrier=[barrier]))
    domain = Domain(case, Communicator())
    matrix = build_model(domain, 0.0).constant_matrix().toarray()
    matrix /= np.sqrt(np.outer(matrix.diagonal(), matrix.diagonal()))
    np.testing.assert_allclose(matrix, matrix.T, atol=1e-12)
    assert np.linalg.eigvalsh(matrix)[0] > 1e-12


@pytest.mark.parametrize("blocks", [PAIR, PAIR_3D])
def test_flow_across_and_along_a_jump_of_a_million(solve, blocks):
    rock = {"conductivity": "where(x < 0.5, 1, 1e6)"}
    across = solve(linear(blocks, rock=rock, boundary=[{"side": "x-", "head": 1}, {"side": "x+", "head": 0}], **TIGHT))
    x, flux = across.centers[:, 0], 1 / (0.5 + 0.5e-6)
    np.testing.assert_allclose(across.pressure(), np.where(x < 0.5, 1 - flux * x, flux * (1 - x) / 1e6), atol=1e-9)
    along = solve(linear(blocks, rock=rock, boundary=[{"side": "y-", "head": 1}, {"side": "y+", "head": 0}], **TIGHT))
    np.testing.assert_allclose(along.pressure(), 1 - along.centers[:, 1], atol=1e-9)


def test_flow_along_a_channel_of_inactive_cells(solve):
    blocks = [block([0, 0], [0.5, 1], [4, 8]), block([0.5, 0], [1, 1], [3, 12])]
    boundary = [{"side": ["x-", "x+"], "head": "x"}]
    results = solve(linear(blocks, rock={"active": "0.25 < y < 0.75"}, boundary=boundary, **TIGHT))
    assert_uniform_flow(results, np.array([1.0, 0]), np.eye(2))


@pytest.mark.parametrize("cross", [0.0, 0.6])
def test_uniform_flow_from_inflow_boundaries_through_an_interface(solve, cross):
    tensor, slope = np.array([[2, cross], [cross, 1]]), np.array([-1.0, 0.5])
    u, v = -tensor @ slope
    boundary = [
        {"side": "x-", "inflow": u},
        {"side": "y-", "inflow": v},
        {"side": "y+", "inflow": -v},
        {"side": "x+", "head": "y/2 - x"},
    ]
    assert_uniform_flow(
        solve(linear(PAIR, rock={"conductivity": tensor_table(tensor)}, boundary=boundary, **TIGHT)), slope, tensor
    )


@pytest.mark.parametrize("blocks", [PAIR, [block([0, 0], [1, 1], [6, 5])]])
def test_a_full_tensor_that_jumps_is_exact_for_a_kinked_linear_pressure(solve, blocks):
    rock = {
        "conductivity": {"x": "where(x < 0.5, 2, 30)", "y": "where(x < 0.5, 1, 20)", "xy": "where(x < 0.5, 0.8, -12)"}
    }
    right = (2 * 1 + 0.8 * 0.5 + 12 * 0.5) / 30  # the slope that carries the left side's flux on
    results = solve(linear(blocks, rock=rock, exact={"head": f"y/2 + (x - 0.5)*where(x < 0.5, 1, {right})"}, **TIGHT))
    assert results.summary["error_p"] < 1e-9 and results.summary["error_u"] < 1e-9


def test_a_sealing_barrier_is_a_wall_for_a_full_tensor(solve):
    tensor, slope = np.array([[2, 0.6], [0.6, 1]]), np.array([-0.3, 1.0])  # no flow along x
    boundary = [{"side": "all", "head": "y - 0.3*x + 5*(x > 0.5)"}]
    barrier = [{"lower": [0.5, 0], "upper": [0.5, 1]}]
    results = solve(
        linear(PAIR, rock={"conductivity": tensor_table(tensor)}, boundary=boundary, barrier=barrier, **TIGHT)
    )
    np.testing.assert_allclose(
        results.pressure(), results.centers @ slope + 5 * (results.centers[:, 0] > 0.5), atol=1e-9
    )


def test_stored_fluxes_balance_each_cells_change_of_mass(solve):
    tables = busy_reservoir()
    del tables["well"], tables["refine"]
    results = solve(tables, {"output.every": "step", "time.end": 0.75})
    mass = [results.volumes * results.rock["porosity"] * np.exp(1.3e-4 * (results.pressure(n) - 200)) for n in range(4)]
    for n in range(1, 4):
        gain = np.zeros(len(results.volumes) + 1)
        np.add.at(gain, results.faces.cells[:, 1], results.flux(n))
        np.subtract.at(gain, results.faces.cells[:, 0], results.flux(n))
        np.testing.assert_allclose(gain[:-1] * 0.25, mass[n] - mass[n - 1], atol=1e-6 * np.abs(results.flux(n)).max())
        assert results.budget["stored"][n] == pytest.approx((mass[n] - mass[0]).sum(), rel=1e-8)
