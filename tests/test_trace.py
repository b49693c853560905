"""`parev trace`, against closed forms and conservation."""

import shutil

import numpy as np
import pytest
from scipy import sparse
from solute_cases import POROSITY, aquifer
from support import EXAMPLES, ROOT, block, busy_reservoir, command, well, written

import parev
from parev.report.page import write_report


@pytest.fixture
def trace(tmp_path):
    def run(case, *words, ranks=0):
        path = written(case, tmp_path / "case.toml") if isinstance(case, dict) else case
        folder = tmp_path / f"trace-{ranks}"
        command("trace", path, "-o", folder, "--overwrite", *words, ranks=ranks)
        return parev.Results(folder)

    return run


def assert_allocations_add_up(results):
    table = results.allocation
    for name, rows in results.wells.items():
        rate = rows["rate"][-1]
        assert table["rate"][table["from" if rate > 0 else "to"] == name].sum() == pytest.approx(abs(rate), rel=1e-7)
    assert (table["rate"] > 0).all()


def test_a_well_in_uniform_flow(trace):
    """Bear and Jacobs. The water comes from x > 0, and lengths are in units of the distance to the stagnation point."""
    rate, reach = 2 * np.pi * POROSITY * 40, 40
    sides = {"name": "far", "side": "all", "head": f"x + {reach}*log(sqrt(x**2 + y**2))"}
    tables = aquifer([block([-151.5, -199.5], [451.5, 199.5], [201, 133])], 1, 1, {"initial": 1}, boundary=[sides])
    results = trace(tables | {"well": [well("W", "producer", [0, 0], rate=rate)]})
    x, y = results.centers.T / reach
    angle = np.arctan2(np.abs(y), x)
    inside = np.abs(y) < np.pi - angle + 1e-12 * (x > 0) + (y == 0) * (x > -1)
    share = results.capture("W")
    assert (
        share.sum() == pytest.approx(inside.sum(), rel=0.01) and ((share > 0.5) != inside).sum() < 0.02 * inside.sum()
    )
    core = (np.abs(y) < 0.7 * (np.pi - angle)) & (np.hypot(x, y) > 1) & (y != 0) & (x < 10)
    exact = reach * (x + np.log(np.sin(angle) / np.sin(np.abs(y) + angle + (y == 0)), where=core, out=0 * x))
    assert np.abs(results.time_of_flight("backward", "W")[core] / exact[core] - 1).mean() < 0.04
    assert_allocations_add_up(results)


def test_times_along_a_column_and_in_still_water(trace):
    tables = aquifer([block([0, 0], [100, 2], [10, 2])], 1, 1, {"initial": 1})
    tables["boundary"] = [
        {"name": name, "side": side, "upper": [100, 1], "head": "-x"} for name, side in (("in", "x-"), ("out", "x+"))
    ]
    results = trace(tables, "--set", "rock.active=(y < 1) + (abs(x - 55) < 1)")
    np.testing.assert_allclose(results.time_of_flight("forward"), [*range(5, 100, 10), np.inf])
    np.testing.assert_allclose(results.time_of_flight("backward"), [*range(95, 0, -10), np.inf])
    np.testing.assert_allclose([results.capture("in"), results.capture("out")], [[1] * 10 + [0]] * 2)
    assert [column.tolist() for column in results.allocation.values()] == [["in"], ["out"], [pytest.approx(POROSITY)]]
    with pytest.raises(parev.CaseError, match="no well or boundary 'W'; use in, out"):
        results.capture("W")


def test_the_controls_of_a_later_time_on_any_number_of_ranks(trace):
    one, three = (trace(busy_reservoir(), "--at", "36 h", ranks=ranks) for ranks in (0, 3))
    assert one.wells["P"]["bhp"][-1] == 190
    assert_allocations_add_up(one)
    np.testing.assert_allclose(three.allocation["rate"], one.allocation["rate"], rtol=1e-6)
    np.testing.assert_allclose(three.capture("I"), one.capture("I"), atol=1e-6)
    np.testing.assert_allclose(three.time_of_flight("backward"), one.time_of_flight("backward"), rtol=1e-5)


def test_a_closed_reservoir_that_has_drained_is_still(trace, tmp_path):
    tables = busy_reservoir() | {"boundary": []}
    results = trace(tables, "--set", "well.I.status=shut")
    assert np.isinf(results.time_of_flight("forward")).all() and not results.capture("P").any()
    assert "No water moves" in write_report(tmp_path / "trace-0").read_text()


def test_flow_with_loops(trace):
    """On the way from one well to the other, the water spends on average the pore volume over the rate."""
    rock = {"conductivity": {"x": "exp(5*sin(x*y))", "y": "exp(5*sin(x*y))", "xy": "0.95*exp(5*sin(x*y))*cos(3*x + y)"}}
    wells = [well("I", "injector", [5, 5], rate=2), well("P", "producer", [195, 195], head=0)]
    tables = aquifer([block([0, 0], [200, 200], [20, 20])], 1, 1, {"initial": 1}, well=wells, output={"flux": True})
    results = trace(tables | {"rock": tables["rock"] | rock})
    cells = np.where(results.flux()[:, None] > 0, results.faces.cells, results.faces.cells[:, ::-1])
    cells = cells[(cells >= 0).all(axis=1)]
    graph = sparse.coo_matrix((np.ones(len(cells)), cells.T), (400, 400))
    assert sparse.csgraph.connected_components(graph, connection="strong")[0] < 400
    assert results.time_of_flight("forward")[-1] == pytest.approx(results.pore_volumes.sum() / 2, rel=2e-3)
    np.testing.assert_allclose(results.capture("P"), 1, atol=1e-7)


def test_the_wellhead_example_and_its_report(trace, tmp_path):
    results = trace(EXAMPLES / "wellhead.toml")
    assert_allocations_add_up(results)
    table = results.allocation
    rain = table["rate"][(table["from"] == "recharge") & (table["to"] == "village")]
    assert results.widths.prod(axis=1) @ results.capture("village") * 0.12 / 365.25 == pytest.approx(rain[0], rel=1e-6)
    page = write_report(tmp_path / "trace-0").read_text()
    assert "Capture zones" in page and "What flows from where to where" in page


def test_each_well_of_a_modflow_package_has_its_zone(trace, tmp_path):
    """A well pumps the recharge that falls on its zone. Only the first is near enough to draw on the river too."""
    words = ["--at", "400", "--set", "rock.porosity=0.25", "--set", "pumping.WEL.scale=0.01"]
    refine = "--set=refine=[{lower=[-1e7,-1e7,-1e7], upper=[1e7,1e7,1e7], ratio=[2,2,1]}]"
    results = trace(EXAMPLES / "wellfield", *words, refine, ranks=2)
    assert results.summary["package_wells"] == {"WEL": ["WEL:4,6", "WEL:9,10"]}
    first, second = (results.capture(name) for name in results.summary["package_wells"]["WEL"])
    np.testing.assert_allclose(first + second, results.capture("WEL"), atol=1e-8)
    on_top = results.source_cells < 12 * 16
    rain = [1e-4 * 50**2 * share[on_top].sum() for share in (first, second)]
    table = results.allocation
    (from_river,) = table["rate"][(table["from"] == "RIV") & (table["to"] == "WEL")]
    assert rain == pytest.approx([15 - from_river, 10], rel=1e-6)
    assert "Capture zones" in write_report(tmp_path / "trace-2").read_text()
    assert results.plot("share_to:WEL:4,6").collections


def test_packages_and_wells_of_two_models_are_kept_apart(trace, tmp_path):
    folder = shutil.copytree(ROOT / "tests" / "modflow" / "parent-child", tmp_path / "model")
    wells = "BEGIN dimensions\nMAXBOUND 1\nEND dimensions\nBEGIN period 1\n1 3 3 -50\nEND period\n"
    (folder / "child.wel").write_text(wells)
    names = folder / "parent.nam"
    names.write_text(names.read_text().replace("  RCH6", "  WEL6 child.wel\n  RCH6"))
    results = trace(folder, "--set", "rock.porosity=0.25")
    assert results.summary["package_wells"] == {"WEL": ["WEL:PARENT:3,3", "WEL:CHILD:3,3"]}
    case = parev.load_case(folder, {"recharge.RCH.scale": 2})
    assert [entry.scale for entry in case.entries("recharge")] == [2, 1]
    assert "write recharge.0.scale, recharge.1.scale" in " ".join(case.warnings)


def test_a_closed_region_needs_only_rates_that_balance(trace, tmp_path):
    wells = [well("I", "injector", [5, 5], rate=2), well("P", "producer", [35, 35], rate=2)]
    tables = aquifer([block([0, 0], [60, 40], [6, 4])], 1, 1, {"initial": 1}, well=wells)
    results = trace(tables, "--set", "rock.active=abs(x - 45) > 1")
    assert_allocations_add_up(results)
    assert np.array_equal(np.isinf(results.time_of_flight("forward")), results.centers[:, 0] > 50)
    printed = command("trace", tmp_path / "case.toml", "-o", tmp_path / "out", "--set", "well.P.rate=3", status=2)
    assert "the rates add up to -1 m3/day" in printed
