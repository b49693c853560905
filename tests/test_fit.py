"""Fitting, against closed forms, linear regression, and readings made with known values."""

import json
import re

import numpy as np
import pytest
from support import ROOT, block, command, linear, refusal, well, written

import parev
from parev.fitting.fit import run_fit
from parev.fitting.prior import Prior
from parev.parallel import runtime
from parev.report.page import write_report
from parev.simulation.request import Request
from parev.simulation.stopping import Stop
from parev.stopwatch import Stopwatch

PLACES = np.arange(5, 100, 10)
NOISE = np.random.default_rng(1).normal(0, 0.02, len(PLACES))


def fit(tables, folder, overrides=None, stop=None, **options):
    runtime.start_petsc(runtime.world())
    case = parev.Case.from_dict(tables, overrides)
    return run_fit(case, Request(folder, **options), runtime.world(), stop or Stop(), Stopwatch())


def strip(*parameters, error=None):
    """The head is 2 + (inflow/conductivity)·x. The readings have 3 + 0.04·x."""
    observations = [
        {"probe": f"P{x}", "values": [3 + 0.04 * x + noise], **({"error": error} if error else {})}
        for x, noise in zip(PLACES.tolist(), NOISE.tolist())
    ]
    return linear(
        [block([0], [100], [10])],
        rock={"conductivity": 1},
        boundary=[{"side": "x-", "head": 2}, {"side": "x+", "inflow": 0.2}],
        probe=[{"name": f"P{x}", "at": [x]} for x in PLACES.tolist()],
        fit={"parameter": [{"key": key} if isinstance(key, str) else key for key in parameters]}
        | {"observation": observations},
    )


@pytest.mark.parametrize("error", [None, 0.05])
def test_values_and_errors_are_those_of_a_regression(tmp_path, solve, error):
    found = fit(strip("rock.conductivity", "boundary.0.head", error=error), tmp_path / "fit")["fit"]
    readings = 3 + 0.04 * PLACES + NOISE
    (slope, head), covariance = np.polyfit(PLACES, readings, 1, cov="unscaled" if error else True)
    errors = np.sqrt(np.diag(covariance)) * (error or 1) * [0.2 / slope**2, 1]
    table = np.genfromtxt(tmp_path / "fit/parameters.csv", delimiter=",", names=True)
    assert (np.abs(table["value"] - [0.2 / slope, head]) < 0.02 * errors).all()
    np.testing.assert_allclose(table["standard_error"], errors, rtol=2e-3)
    assert found["correlations"][0][1] == pytest.approx(PLACES.mean() / np.sqrt(np.mean(PLACES**2)), abs=1e-4)
    assert np.diff(found["parameters"][1]["interval"]) == pytest.approx(
        2 * errors[1] * (1.96 if error else 2.306), 1e-3
    )
    again = [table["pressure"][-1] for table in solve(tmp_path / "fit/fitted.toml").probes.values()]
    np.testing.assert_allclose(parev.Results(tmp_path / "fit").residuals["simulated"], again, rtol=1e-7)
    assert not found["warnings"] and "Measured and simulated head" in write_report(tmp_path / "fit").read_text()


def test_what_the_readings_leave_open_is_named(tmp_path, capsys):
    tables = strip("rock.conductivity", "boundary.1.inflow", "boundary.0.head", "rock.specific_storage")
    found = fit(tables, tmp_path, {"rock.specific_storage": 1e-4})["fit"]
    warned = capsys.readouterr().err
    assert "rock.conductivity and boundary.1.inflow cannot be told apart" in warned
    assert "rock.specific_storage has no effect" in warned
    conductivity, inflow, head, storage = found["parameters"]
    assert inflow["value"] / conductivity["value"] == pytest.approx(0.04, rel=0.01)
    assert conductivity["standard_error"] is None and head["standard_error"] < 0.02
    assert storage["value"] == pytest.approx(1e-4)


def test_a_tiny_parameter_that_starts_at_zero_with_readings_that_have_no_times(tmp_path):
    rows = "".join(f"P{x},{200 + 4 * x}\n" for x in PLACES)
    (tmp_path / "heads.csv").write_text(f"name,head [cm]\n{rows}P5,\n")
    overrides = {
        "rock.conductivity": 1e-8,
        "boundary.1.inflow": 0,
        "fit.observation": [{"file": str(tmp_path / "heads.csv")}],
    }
    found = fit(strip("boundary.1.inflow"), tmp_path / "out", overrides)["fit"]
    assert found["parameters"][0]["value"] == pytest.approx(4e-10, rel=1e-5, abs=0) and found["converged"]
    (tmp_path / "heads.csv").write_text(f"name,head [m]\n{rows}")
    with pytest.raises(parev.CaseError, match="other readings"):
        fit(strip("boundary.1.inflow"), tmp_path / "out", overrides, restart=True)


def test_a_fault_and_a_zone_of_a_deck(tmp_path, solve):
    tables = {"import": {"eclipse": str(ROOT / "tests/decks/fault/MODEL.DATA")}}
    fault = parev.Case.from_dict(tables).grid_file.deck.fault_names[-1]
    zone = {"key": "rock.permeability", "zone": "x < 300"}
    wells = solve(tables, {f"grid.faults.{fault}": 0.2, "multiplier": [zone | {"value": 2}]}).wells
    readings = [
        {"well": name, "times": own["time"][1:4].tolist(), "values": own["bhp"][1:4].tolist()}
        for name, own in wells.items()
    ]
    tables["fit"] = {"parameter": [{"key": f"grid.faults.{fault}"}, zone], "observation": readings}
    found = fit(tables, tmp_path / "out", {"time.end": readings[0]["times"][-1], "output.fields": False})["fit"]
    assert [each["value"] for each in found["parameters"]] == pytest.approx([0.2, 2], rel=1e-3)


def test_a_bound_holds_and_a_poor_fit_is_pointed_out(tmp_path, capsys):
    tables = strip({"key": "rock.conductivity", "bounds": [0.5, 4]}, "boundary.0.head", error=0.02)
    assert fit(tables, tmp_path)["fit"]["parameters"][0]["value"] == pytest.approx(4, rel=1e-12)
    assert re.search("(?s)at its bound, 4.*times the readings' errors", capsys.readouterr().err)


def test_a_run_that_fails_shortens_the_step(tmp_path):
    """Steps towards a porosity of 0.9 overshoot 1, which the case refuses."""
    tables = {"block": [block([0, 0], [100, 100], [3, 3])], "rock": {"porosity": 0.9, "permeability": 100}}
    tables |= {"fluid": {"density": 1000, "reference_pressure": 100, "compressibility": 1e-3, "viscosity": 1}}
    tables |= {"units": "metric", "initial": {"pressure": 100}, "time": {"end": 1, "step": 0.5}}
    tables["well"] = [well("P", "producer", [50, 50], rate=10)]
    truth = parev.run(parev.Case.from_dict(tables), tmp_path / "truth", quiet=True).wells["P"]
    readings = {"well": "P", "times": truth["time"].tolist(), "values": truth["bhp"].tolist()}
    tables["fit"] = {"parameter": [{"key": "rock.porosity"}, {"key": "well.P.skin"}], "observation": [readings]}
    found = fit(tables, tmp_path / "fit", {"rock.porosity": 0.6, "well.P.skin": 5, "rock.permeability": 100})["fit"]
    assert [each["value"] for each in found["parameters"]] == pytest.approx([0.9, 0], abs=1e-4)
    tables["fit"]["observation"][0]["values"][-1] += 0.5  # which asks for more than 1
    found = fit(tables, tmp_path / "beyond", {"fit.max_runs": 25})["fit"]
    assert found["failed_runs"] and 0.95 < found["parameters"][0]["value"] <= 1


def field_case():
    """Heads along a strip whose conductivity is exp(sin(x/20)), with the inflow known."""
    x = np.linspace(0, 100, 2001)
    heads = 2 + 0.2 * np.interp(PLACES, x, np.cumsum(np.exp(-np.sin(x / 20))) * 0.05) + NOISE
    tables = strip({"key": "rock.conductivity", "correlation_length": 30}, error=0.03)
    for entry, head in zip(tables["fit"]["observation"], heads.tolist()):
        entry["values"] = [head]
    return tables | {"block": [block([0], [100], [50])]}


def test_a_field_is_fitted_to_the_noise_level_across_a_stop_and_other_ranks(tmp_path, solve):
    class StopSoon(Stop):
        def is_due(self, before_step=False):
            return len(list((tmp_path / "parts/trials").glob("run-*"))) >= whole["runs"] - 1

    tables = field_case()
    whole = fit(tables, tmp_path / "whole")["fit"]
    results = solve(tmp_path / "whole/fitted.toml")
    x = results.centers[:, 0]
    assert 0.5 < whole["weighted_rmse"] < 1.05 and not (tmp_path / "whole/trials").exists()
    assert np.abs(np.log(results.rock["conductivity_x"]) - np.sin(x / 20))[x < 90].max() < 0.25
    assert "multiplier:rock.conductivity" in (tmp_path / "whole/results.xdmf").read_text()

    assert fit(tables, tmp_path / "parts", stop=StopSoon())["status"] == "stopped"
    for overrides, options, words in (
        ({}, {}, "--restart"),
        ({"boundary.0.head": 1}, {"restart": True}, "another case"),
    ):
        with pytest.raises(parev.CaseError, match=words):
            fit(tables, tmp_path / "parts", overrides, **options)
    max((tmp_path / "parts/trials").glob("run-*")).write_bytes(b"PK")
    printed = command("fit", written(tables, tmp_path / "case.toml"), "-o", tmp_path / "parts", "--restart", ranks=3)
    parts = json.loads((tmp_path / "parts/summary.json").read_text())["fit"]
    assert "(stored)" in printed and parts["runs"] == whole["runs"]
    assert parts["rmse"] == pytest.approx(whole["rmse"], rel=1e-3)


def test_more_runs_go_on_from_where_they_ran_out(tmp_path):
    tables = strip("rock.conductivity", "boundary.0.head")
    assert not fit(tables, tmp_path / "parts", {"fit.max_runs": 6})["fit"]["converged"]
    assert fit(tables, tmp_path / "parts", restart=True)["fit"] == fit(tables, tmp_path / "whole")["fit"]


def test_the_prior_has_its_spread_and_its_correlation_length():
    points = np.array([[500.0, 500], [600, 500], [500, 550]])
    prior = Prior(points, np.array([[0, 0], [1000, 1000]]), np.array([100, 50]), 2.0)
    covariance = prior(prior.transposed(np.array([1.0, 0, 0])))
    np.testing.assert_allclose(covariance, 4 * np.exp([0, -1, -1]), rtol=0.15)


def test_the_example_finds_the_values_of_its_readings(tmp_path):
    command("init", "pumping-test", tmp_path)
    case = parev.load_case(tmp_path / "pumping-test.toml", {"rock.conductivity": 25, "rock.specific_storage": 4e-5})
    found = run_fit(case, Request(tmp_path / "out"), runtime.world(), Stop(), Stopwatch())["fit"]
    for each, true in zip(found["parameters"], (25, 4e-5)):
        assert each["interval"][0] < true < each["interval"][1]
    page = write_report(tmp_path / "out").read_text()
    assert all(f'alt="{name}' in page for name in ("The fit of the well test", "Sensitivity", "The parameters"))


def transient(**observation):
    tables = strip("rock.conductivity") | {
        "time": {"end": 10, "step": 5, "start": "2024-01-01"},
        "initial": {"head": 2},
    }
    return tables | {"units": "metric", "fit": tables["fit"] | {"observation": [observation]}}


@pytest.mark.parametrize(
    "text",
    [
        "probe,time [h],head [cm],remark\nP5,24,250,\nP15,24,1,\nP5,36,,no reading\np5,48,300,ok\n",
        "\ufeffDate;Head\n2024-01-02;2,5\n2024-01-03;3,0\n",
        "date,time,pressure,head\n2024-01-02,00:00,101,2.5\n2024-01-02,06:00,101,NaN\n2024-01-03,00:00,101,3\n",
        "piezometer,time,head\nP5,1,2.5\nP15,1,9\nP5,2,3\n",
        "# logger 7\ntime\thead\n1\t2.5\n2\t3\n",
    ],
)
def test_readings_as_people_keep_them(tmp_path, text):
    (tmp_path / "readings.csv").write_text(text, "utf-8")
    tables = transient(probe="P5", file=str(tmp_path / "readings.csv"))
    (readings,) = parev.Case.from_dict(tables, {"rock.specific_storage": 1e-4}).observations
    np.testing.assert_allclose([readings.times / 86400, readings.values], [[1, 2], [2.5, 3]])


def test_units_may_not_contradict_a_heading(tmp_path):
    (tmp_path / "readings.csv").write_text("time [h],head [cm]\n24,250\n")
    tables = transient(probe="P5", file=str(tmp_path / "readings.csv"), units={"time": "hour", "head": "m"})
    with pytest.raises(parev.CaseError, match="in 'cm', but units says 'm'"):
        parev.Case.from_dict(tables, {"rock.specific_storage": 1e-4})


@pytest.mark.parametrize(
    "observation, words",
    [
        ({"probe": "P6", "times": [1], "values": [1]}, "has no probe 'P6'"),
        ({"probe": "P5", "times": [11], "values": [1]}, "outside the run"),
        ({"probe": "P5", "values": [1]}, "times: is missing"),
        ({"probe": "P5", "quantity": "rate", "times": [1], "values": [1]}, "a probe has no rate"),
        ({"probe": "P5", "times": [1], "values": [1], "error": 0}, "must be above 0"),
    ],
)
def test_wrong_readings_are_refused(observation, words):
    assert words in refusal(transient(**observation), {"rock.specific_storage": 1e-4})


@pytest.mark.parametrize(
    "parameter, words",
    [
        ({"key": "rock.conductivty"}, "no number or field"),
        ({"key": "solver.tolerance"}, "no property of the flow"),
        ({"key": "rock.conductivity", "bounds": [2, 3]}, "holds the start"),
        ({"key": "rock.conductivity", "correlation_length": 5}, "error: is missing"),
    ],
)
def test_wrong_parameters_are_refused(tmp_path, parameter, words):
    with pytest.raises(parev.CaseError, match=words):
        fit(strip(parameter), tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_factor_on_the_rock_warns_of_a_block_with_its_own():
    blocks = [block([0], [5], [5]), block([5], [10], [5], rock={"conductivity": 3})]
    factor = {"key": "rock.conductivity", "value": 2, "zone": "x > 3"}

    def warnings(**tables):
        return "".join(parev.Case.from_dict(linear(blocks, rock={"conductivity": 1}, **tables)).warnings)

    assert "add one for block.1.rock.conductivity" in warnings(multiplier=[factor])
    assert "leaves out block 1" in warnings(fit={"parameter": [{"key": "rock.conductivity", "correlation_length": 2}]})
    assert not warnings(multiplier=[{"key": "rock.conductivity", "lower": [0], "upper": [5]}])
    assert not warnings(multiplier=[factor, factor | {"key": "block.1.rock.conductivity"}])
