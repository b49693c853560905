#!/usr/bin/env python3
"""Measures what gradients cost, and how well fits recover what is known.

run_scripts/with-env benchmarks/fitting.py [--data DIR] [--only NAME ...]
"""

import argparse
import json
import sys
import tempfile
from pathlib import Path

import cases
import numpy as np
from measure import Bench
from run import row

import parev

# From Kruseman and de Ridder's tests, by Theis's and Hantush's formulas: each value and its relative standard error.
PUMPING_TESTS = {
    "oude-korendijk": (7, 788, 0.6, {"rock.conductivity": (66.088, 0.025), "rock.specific_storage": (2.541e-5, 0.094)}),
    "dalem": (
        *(37, 761, 0.34),
        {
            "rock.conductivity": (45.332, 0.026),
            "rock.specific_storage": (4.762e-5, 0.065),
            "general_head.0.conductance": (1 / 331.15, 0.23),
        },
    ),
}


def fitted(bench, tables, *words):
    folder = bench.scratch / "fit"
    run = bench.process([sys.executable, "-m", "parev", "fit", bench.case("fit", tables), "-o", folder, *words])
    return json.loads((folder / "summary.json").read_text())["fit"], run


def cost(bench, options):
    spe10 = cases.five_spot(cases.spe10_rock(options.data, bench.scratch))
    for name, tables, pairs in (("Egg", cases.egg(options.data, bench.scratch), 3), ("SPE10", spe10, 1)):
        times = np.linspace(0, tables["time"]["end"], 6)[1:].tolist()
        tables["fit"] = {
            "parameter": [{"key": "rock.permeability", "correlation_length": 100}],
            "observation": [
                {"well": well["name"], "quantity": key, "times": times, "values": [1] * 5}
                for well in tables["well"]
                for key in ("rate", "bhp")
            ],
        }
        script = "import parev, sys; parev.gradient(parev.load_case(sys.argv[1]))"
        timed = [
            (run := bench.run("forward", tables), bench.process([sys.executable, "-c", script, run.case]))
            for _ in range(pairs)
        ]
        run, gradient = sorted(timed, key=lambda pair: pair[1].seconds / pair[0].seconds)[pairs // 2]
        found = f"**{gradient.seconds / run.seconds:.2f}** ({gradient.seconds:.1f} s against {run.seconds:.1f} s)"
        row(f"{name}: the gradient in every cell, in runs", f"{found}; {gradient.mebibytes:.0f} MiB")


def pumping_tests(bench, options):
    for name, (thickness, rate, end, published) in PUMPING_TESTS.items() if options.data else ():
        file = options.data / "pumping-tests" / f"{name}.csv"
        tables = {
            "units": "metric",
            "model": {"kind": "linear", "thickness": thickness},
            "block": [{"lower": [-20250] * 2, "upper": [20250] * 2, "cells": [25, 25]}],
            "refine": [{"wells": "all", "distance": d, "ratio": [3, 3]} for d in (7000, 2400, 800, 270, 130, 35)],
            "initial": {"head": 0},
            "time": {"end": end, "step": "1 s", "scheme": "tr-bdf2", "max_error": "1 mm"},
            "well": [cases.well("pump", "producer", (0, 0), 0.2, rate=rate)],
            "probe": [{"name": f"P{distance}", "at": [distance, 0]} for distance in (30, 60, 90, 120)],
            "fit": {
                "parameter": [{"key": key} for key in published],
                "observation": [{"file": str(file), "quantity": "drawdown"}],
            },
        }
        tables |= {"general_head": [{"head": 0}]} if len(published) > 2 else {}
        for factors in ([4, 1 / 4, 4], [1 / 4, 4, 1 / 4]):
            starts = [f"--set={key}={value * n}" for (key, (value, _)), n in zip(published.items(), factors)]
            fit, run = fitted(bench, tables, "--overwrite", *starts)
            gaps = [
                f"{each['value'] / value - 1:+.2%} (± {each['standard_error'] / each['value']:.1%} against {error:.1%})"
                for each, (value, error) in zip(fit["parameters"], published.values())
            ]
            row(f"{name}, from {factors[0]:g} times off", f"{', '.join(gaps)}; {fit['runs']} runs, {run.seconds:.0f} s")


def intervals(bench, options):
    """The truth and the fits have one model, so that only the statistics are tested."""
    from parev.fitting.fit import run_fit
    from parev.parallel import runtime
    from parev.simulation.request import Request
    from parev.simulation.stopping import Stop
    from parev.stopwatch import Stopwatch

    tables = {
        "units": "metric",
        "model": {"kind": "linear", "thickness": 10},
        "block": [{"lower": [0, 0], "upper": [900, 900], "cells": [9, 9]}],
        "rock": {"conductivity": 10, "specific_storage": 1e-4},
        "initial": {"head": 0},
        "time": {"end": 2, "step": 0.2},
        "output": {"fields": False},
        "boundary": [{"side": "x-", "head": 0}],
        "well": [cases.well("pump", "producer", (450, 450), 0.2, rate=500)],
        "probe": [{"name": "A", "at": [550, 450]}, {"name": "B", "at": [750, 250]}],
    }
    truth = parev.run(parev.Case.from_dict(tables), bench.scratch / "truth", quiet=True)
    held = np.zeros(2, int)
    for seed in range(100):
        noise = np.random.default_rng(seed).normal(0, 0.05, (2, 10))
        observations = [
            {"probe": name, "times": table["time"][1:].tolist(), "values": (table["pressure"][1:] + own).tolist()}
            for (name, table), own in zip(truth.probes.items(), noise)
        ]
        fit = {"parameter": [{"key": f"rock.{key}"} for key in tables["rock"]], "observation": observations}
        case = parev.Case.from_dict(tables | {"fit": fit, "rock": {"conductivity": 20, "specific_storage": 5e-5}})
        request = Request(bench.scratch / "noisy", overwrite=True, quiet=True)
        found = run_fit(case, request, runtime.world(), Stop(), Stopwatch())["fit"]["parameters"]
        held += [each["interval"][0] < true < each["interval"][1] for each, true in zip(found, tables["rock"].values())]
    row("95% intervals that hold the truth, of 100", f"conductivity **{held[0]}**, storage **{held[1]}**")


def field(bench, options):
    """Readings are the injectors' pressures and the producers' rates. The other schedule shuts wells in turn."""
    tables = cases.egg(options.data, bench.scratch)
    errors = {"bhp": 0.1, "rate": 1.0}
    measured = {well["name"]: "bhp" if well["type"] == "injector" else "rate" for well in tables["well"]}
    unseen = {f"well.{name}.schedule": [{"time": n / 10, "rate": 20}] for n, name in enumerate(list(measured)[:8:2], 1)}
    unseen |= {f"well.{name}.schedule": [{"time": 0.5, "bhp": 390}] for name in ("PROD1", "PROD3")}

    def readings(case):
        wells = parev.run(case, bench.scratch / "egg", overwrite=True, quiet=True).wells
        return {name: wells[name][key][1:] for name, key in measured.items()}, wells["PROD1"]["time"][1:]

    truth, times = readings(parev.Case.from_dict(tables))
    future, _ = readings(parev.Case.from_dict(tables, unseen))
    random = np.random.default_rng(0)
    tables["rock"]["permeability"] = {"x": 1000, "y": 1000, "z": 100}
    tables["fit"] = {
        "parameter": [{"key": "rock.permeability", "correlation_length": 100}],
        "observation": [
            {"well": name, "quantity": key, "times": times.tolist(), "error": errors[key]}
            | {"values": (truth[name] + random.normal(0, errors[key], len(times))).tolist()}
            for name, key in measured.items()
        ],
    }
    fit, run = fitted(bench, tables, "--overwrite")
    print(run.printed, file=sys.stderr)
    start, end = (
        np.sqrt(np.mean([((values - future[name]) / errors[measured[name]]) ** 2 for name, values in found.items()]))
        for found, _ in (
            readings(parev.load_case(bench.scratch / path, unseen)) for path in ("fit.toml", "fit/fitted.toml")
        )
    )
    found = f"residuals of **{fit['weighted_rmse']:.2f}** errors after **{fit['runs']}** runs, in {run.seconds:.0f} s"
    row(
        "Egg's permeability, from uniform rock", f"{found}; another schedule is predicted **{start / end:.0f}×** better"
    )


def main():
    works = {work.__name__: work for work in (cost, pumping_tests, intervals, field)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data", type=lambda text: Path(text).resolve(), help="the folder with the public data")
    parser.add_argument("--only", nargs="+", choices=works, default=list(works))
    options = parser.parse_args()
    print("| work | measured |\n|---|---|")
    with tempfile.TemporaryDirectory() as scratch:
        for name in options.only:
            works[name](Bench(Path(scratch)), options)


if __name__ == "__main__":
    main()
