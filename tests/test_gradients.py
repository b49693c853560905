"""The adjoint's gradients, against central differences of misfits that are computed from ordinary runs."""

import numpy as np
import pytest
from support import ROOT, block, busy_reservoir, finish, start, warm_python, well, written

import parev
from parev.adjoint import spool

TIGHT = {"solver": {"tolerance": 1e-12}}
STEP = 1e-4


def observed(place, name, quantity, times, value):
    return {place: name, "quantity": quantity, "times": list(times), "values": [value] * len(times), "error": 0.5}


def misfit_of(results, observations):
    total = 0.0
    for entry in observations:
        table = results.wells[entry["well"]] if "well" in entry else results.probes[entry["probe"]]
        column = {"head": "pressure", "drawdown": "bhp" if "well" in entry else "pressure"}.get(entry["quantity"])
        values = table[column or entry["quantity"]]
        values = values[0] - values if entry["quantity"] == "drawdown" else values
        total += (((np.interp(entry["times"], table["time"], values) - entry["values"]) / 0.5) ** 2).sum() / 2
    return total


def check(solve, tables, observations, changes):
    """`changes` has, by parameter, its entry and a function from a change in its variable to overrides."""
    tables = tables | TIGHT | {"fit": {"parameter": [entry for entry, _ in changes], "observation": observations}}
    tables["output"] = tables.get("output", {}) | {"fields": False, "flux": False}
    misfit, found = parev.gradient(parev.Case.from_dict(tables))
    for (name, derivative), (entry, overrides) in zip(found.items(), changes, strict=True):
        step = STEP * (1e-3 if name.endswith(("source.rate", "inflow")) else 1)
        above, below = (misfit_of(solve(tables, overrides(own)), observations) for own in (step, -step))
        assert (above + below) / 2 == pytest.approx(misfit, rel=1e-5)
        if "correlation_length" in entry:
            derivative = derivative @ eval(WAVE, vars(np), dict(zip("xyz", solve(tables).centers.T)))
        assert derivative == pytest.approx((above - below) / (2 * step), rel=1e-5), name


def logarithm(key, value, **more):
    return {"key": key, **more}, lambda change: {key: value * np.exp(change)}


def itself(key, value):
    return {"key": key}, lambda change: {key: value + change}


WAVE = "sin(x/17 + y/11)"


def field(key, formula, shape=WAVE, **entry):
    entry = entry or {"correlation_length": 50}
    return {"key": key, **entry}, lambda change: {key: f"({formula})*exp({change}*{shape})"}


ROCK = "60 + 40*sin(x/30)*cos(y/40)"
SCHEMES = [{"scheme": "backward-euler"}, {"scheme": "crank-nicolson"}, {"scheme": "theta", "implicit_weight": 0.7}]
SCHEMES += [{"scheme": "tr-bdf2"}, {"scheme": "tr-bdf2", "max_error": 2}]


def busy(time):
    tables = busy_reservoir()
    tables["fluid"] |= {"compressibility": 2e-3, "formation_volume_factor": 1.2}
    tables["well"][0]["gauge"] = True
    tables["well"][0]["schedule"][0]["status"] = "shut"
    tables["well"].append(
        well("late", "producer", [160, 40], storage=0.5, gauge=True, schedule=[{"time": 0.6, "rate": 40}])
    )
    tables["time"] = {"end": 1.6, "step": 0.4} | time
    times = (0.4, 1.0, 1.6)
    observations = [observed("probe", "edge", "drawdown", times, 1), observed("well", "late", "bhp", times, 195)]
    return tables, observations + [observed("well", name, key, times, 100) for name in "PI" for key in ("rate", "bhp")]


@pytest.mark.parametrize("time", SCHEMES, ids=str)
def test_every_scheme_with_wells_that_switch(solve, time):
    changes = [field("rock.permeability", ROCK, "1", name="all"), itself("initial.pressure", 200)]
    check(solve, *busy(time), [*changes, logarithm("well.P.storage", 0.05)])


def test_every_term_of_a_reservoir(solve):
    changes = [
        field("rock.permeability", ROCK),
        field("rock.porosity", "where(abs(x - 150) + abs(y - 60) < 25, 0, 0.2)"),
        field("rock.permeability", ROCK, "(x < 100)", lower=[0, 0, 0], upper=[100, 200, 2000]),
        *(itself("well.P.skin", 0), itself("well.I.rate", 80), itself("well.P.schedule.1.bhp", 190)),
        *(logarithm("boundary.aquifer.leakance", 1e-3), logarithm("barrier.0.multiplier", 0.1)),
        *(logarithm("fluid.viscosity", 2), logarithm("fluid.compressibility", 2e-3), logarithm("fluid.density", 850)),
        logarithm("fluid.formation_volume_factor", 1.2),
    ]
    check(solve, *busy({}), changes)


def test_upscaled_rock_and_a_full_tensor_in_a_steady_state(solve):
    data = np.exp(np.random.default_rng(0).normal(size=(12, 9)))
    zone = 1.0 * (np.indices(data.shape).sum(axis=0) % 5 < 2)
    rock = {"conductivity": {"x": data, "y": 2.0, "xy": 0.1}, "grid": block([0, 0], [120, 90], [12, 9])}
    tables = {"model": {"kind": "linear"}, "block": [block([0, 0], [120, 90], [5, 4])], "rock": rock}
    tables |= {"time": {"steady": True}, "source": {"rate": 1e-3}, "probe": [{"name": "A", "at": [50, 41]}]}
    tables["boundary"] = [{"side": "x-", "head": 3}, {"side": "y+", "inflow": 0.01}]
    changes = [
        ({"key": "rock.conductivity.x", "zone": zone}, lambda e: {"rock.conductivity.x": data * np.exp(e * zone)}),
        *(field("rock.conductivity.y", 2), itself("source.rate", 1e-3), itself("boundary.1.inflow", 0.01)),
        itself("boundary.0.head", 3),
    ]
    check(solve, tables, [observed("probe", "A", "head", [0], 1)], changes)


@pytest.mark.parametrize("form, scheme", [("newton", "tr-bdf2"), ("standard", "backward-euler")])
def test_every_stress_under_a_water_table(solve, form, scheme):
    line = [[60, 0], [60, 100]]
    tables = {
        "units": "metric",
        "model": {"kind": "linear", "water_table": form, "z": "up"},
        "block": [block([0, 0, 0], [200, 100, 15], [6, 3, 3])],
        "refine": [{"lower": [100, 0, 0], "upper": [133, 66, 15], "ratio": [2, 2, 1]}],
        "rock": {"conductivity": 5, "specific_yield": 0.1, "specific_storage": 1e-4},
        "initial": {"steady": True},
        "time": {"end": 20, "step": 10, "scheme": scheme},
        "fixed_head": [{"line": [[1, 0], [1, 100]], "layer": 3, "head": 10.7}],
        "river": [{"line": line, "stage": 11, "bed": 10.2, "conductance": 0.2}],
        "drain": [{"at": [90, 20], "elevation": 9, "conductance": 3}],
        "recharge": [{"rate": 0.002}],
        "evapotranspiration": [{"rate": 0.001, "surface": 13, "extinction_depth": 4}],
        "pumping": [{"at": [110, 80], "rate": -20}],
        "barrier": [{"line": [[133, 0], [133, 60]], "resistance": 5}],
        "well": [well("P", "producer", [180, 50], rate=150)],
        "probe": [{"name": "A", "at": [122, 41, 7]}],
    }
    observations = [observed("probe", "A", "drawdown", (10, 20), 1), observed("well", "P", "bhp", (10, 20), 5)]
    changes = [field("rock.conductivity", 5), logarithm("rock.specific_yield", 0.1), itself("fixed_head.0.head", 10.7)]
    if form == "newton":
        changes += [
            field("recharge.0.rate", 0.002),
            logarithm("river.0.conductance", 0.2),
            itself("drain.0.elevation", 9),
        ]
        changes += [logarithm("evapotranspiration.0.extinction_depth", 4), logarithm("barrier.0.resistance", 5)]
    check(solve, tables, observations, changes)


def test_an_imported_simulation_and_an_imported_deck(solve, tmp_path):
    for imported, key in (
        ({"modflow": str(ROOT / "parev/examples/wellfield")}, "rock.conductivity"),
        ({"eclipse": str(ROOT / "parev/examples/FAULTED.DATA")}, "rock.permeability"),
    ):
        tables = {"import": imported, "time": {"end": 20}}
        plain = solve(tables)
        tables["probe"] = [{"name": "A", "at": (plain.centers[len(plain.centers) // 2] + 0.1).tolist()}]
        changes = [({"key": key, "correlation_length": 99}, lambda e, key=key: {f"{key}.scale": f"exp({e}*{WAVE})"})]
        check(solve, tables, [observed("probe", "A", "pressure", (10, 20), 100)], changes)


def test_two_ranks_and_a_spool_on_disk_change_nothing(tmp_path, monkeypatch):
    tables, observations = busy({"scheme": "crank-nicolson", "end": 1.0})
    observations = [entry | {"times": [0.4, 0.8, 1]} for entry in observations]
    boxes = [
        {"key": "rock.permeability", "name": str(x), "lower": [x, 0, 0], "upper": [x + 50, 200, 2000]}
        for x in (0, 50, 100, 150)
    ]
    parameters = [{"key": "rock.permeability", "correlation_length": 50}, {"key": "well.P.skin"}, *boxes]
    case = written(
        tables | TIGHT | {"fit": {"parameter": parameters, "observation": observations}}, tmp_path / "case.toml"
    )
    script = f"import parev, numpy; numpy.savez('{tmp_path}/2', **parev.gradient(parev.load_case('{case}'))[1])"
    finish(start([*warm_python(), "-c", script], ranks=2))
    monkeypatch.setattr(spool, "MOST_BYTES", 20_000)
    _, found = parev.gradient(parev.load_case(case, {"fit.parameter.5": None}))
    for name, derivative in found.items():
        np.testing.assert_allclose(np.load(tmp_path / "2.npz")[name], derivative, atol=1e-6 * np.abs(derivative).max())


def test_through_a_probe_that_reads_a_lower_part_of_its_cell(solve):
    tables = {
        "model": {"kind": "linear", "water_table": "standard", "z": "up"},
        "block": [block([0, 0, 0], [300, 10, 30], [10, 1, 1])],
        "refine": [{"lower": [0, 0, 0], "upper": [300, 10, 30], "ratio": [1, 1, 3]}],
        "rock": {"conductivity": 20, "specific_yield": 0.2},
        "initial": {"head": 9},
        "time": {"end": 20, "step": 10},
        "general_head": [{"at": [5, 5], "head": 6, "conductance": 50, "elevations": [0, 1]}],
        "probe": [{"name": "a", "cell": [3, 1, 1]}],
    }
    check(solve, tables, [observed("probe", "a", "head", [10, 20], 7)], [logarithm("rock.conductivity", 20)])
