"""The terms of the mass balance: their derivatives, their kernels, and what it takes to add one."""

import shutil
import sys

import numpy as np
import pytest
from hypothesis import strategies as st
from scipy import sparse
from support import ENVIRONMENT, ROOT, block, busy_reservoir, finish, linear, start, written

import parev
from parev.build.domain import Domain
from parev.build.model import build_model
from parev.flow.data import When
from parev.parallel.communicator import Communicator
from parev.solvers.jacobian import Jacobian

seeds = st.integers(0, 10**6)


def assembled_jacobian(model, x, when):
    constant = model.constant_matrix()
    constant.resize(len(x), len(x))
    jacobian = Jacobian(np.zeros(len(x)))
    model.add_jacobian(x, when, jacobian)
    pattern = model.pattern()
    changing = sparse.coo_matrix(
        (np.concatenate(jacobian.off_diagonal), (pattern.rows, pattern.columns)), constant.shape
    )
    return constant + changing + sparse.diags(jacobian.diagonal)


# Away from the hydrostatic state the matrix is only close to the derivative, by about compressibility × pressure.
@pytest.mark.parametrize(
    ("compressibility", "pascals", "tolerance"), [(0, 1e6, 1e-8), (1e-3, 0, 1e-7), (1e-4, 1e6, 2e-3)]
)
@pytest.mark.parametrize("cross", [0, 20])
def test_the_jacobian_agrees_with_finite_differences(compressibility, pascals, tolerance, cross):
    tables = busy_reservoir()
    tables["fluid"]["compressibility"] = compressibility
    tables["rock"]["permeability"] = {"x": tables["rock"]["permeability"], "y": 50, "z": 5, "xy": cross}
    tables["boundary"].append({"side": "x-", "pressure": 200, "datum": 1000})
    model = build_model(Domain(parev.Case.from_dict(tables), Communicator()))
    model.wells.set_controls(model.wells.schedule.at(0.0))
    random = np.random.default_rng(0)
    x, when = pascals * random.uniform(-1, 1, model.dofs.size), When.at(0.0)
    matrix, accumulation = assembled_jacobian(model, x, when), model.storage.at(x)
    for direction in 10 * random.uniform(-1, 1, (3, len(x))):
        outflow = (model.flows(x - direction, when).net_inflow - model.flows(x + direction, when).net_inflow) / 2
        assert (np.abs(matrix @ direction - outflow) <= tolerance * (abs(matrix) @ np.abs(direction))).all()
        stored = (accumulation.change(direction) - accumulation.change(-direction)) / 2
        np.testing.assert_allclose(accumulation.slope() * direction, stored, rtol=1e-9)


def architecture_examples():
    blocks = (ROOT / "docs" / "architecture.md").read_text("utf-8").split("```py\n")[1:]
    return [text.partition("```")[0] for text in blocks]


def test_the_term_that_the_architecture_page_adds_works(tmp_path):
    """A closed strip loses water all over, and an inlet under half of it makes up for that."""
    term, table, line = architecture_examples()[:3]
    package = shutil.copytree(ROOT / "parev", tmp_path / "parev")
    (package / "flow" / "inlet.py").write_text(term)
    table, _, key = table.partition("# In Document:\n")
    schema = (package / "case" / "schema.py").read_text("utf-8")
    schema = schema.replace("class Document(", table + "class Document(").replace(
        "    exact: Exact", f"    {key}    exact: Exact"
    )
    (package / "case" / "schema.py").write_text(schema, "utf-8")
    with (package / "build" / "registry.py").open("a") as registry:
        registry.write(f"from parev.flow.inlet import Inlet\nCELL_TERMS |= {{{line}}}\n")

    tables = linear(
        [block([0, 0], [50, 10], [5, 2]), block([50, 0], [100, 10], [7, 3])],
        rock={"conductivity": 1e7, "specific_storage": 0.1},
        initial={"head": 0},
        source={"rate": -0.01},
        inlet=[{"lower": [0, 0], "upper": [50, 10], "head": -1, "conductance": 0.04}],
        probe=[{"name": "p", "at": [20, 5]}],
        time={"end": 200, "step": 2},
    )
    words = [sys.executable, "-m", "parev", "run", written(tables, tmp_path / "case.toml"), "-o", tmp_path / "out"]
    options = {"cwd": tmp_path, "env": ENVIRONMENT | {"PYTHONPATH": str(tmp_path)}}
    finish(start([*words, "--until", 50], **options), status=0)
    finish(start([*words, "--restart"], ranks=2, **options))
    results = parev.Results(tmp_path / "out")
    head = results.probes["p"]["pressure"]
    np.testing.assert_allclose(head[:6], -0.1 * results.budget["time"][:6], atol=1e-5)  # the inlet is still shut
    assert head[-1] == pytest.approx(-1 - 2 * 0.01 / 0.04, abs=1e-4)
    assert results.budget["inlets"][-1] == pytest.approx((0.01 * 200 - 0.1 * 1.5) * 1000, rel=1e-4)
    assert results.summary["mass_balance_error"] < 1e-6
