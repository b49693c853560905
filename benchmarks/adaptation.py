#!/usr/bin/env python3
"""Compares the error that `parev adapt` states with the true one, on varied cases.

    run_scripts/with-env benchmarks/adaptation.py [--data DIR] [--only NAME ...]

The truth is the limit of three uniform refinements of the case's own grid, with very short steps, or Theis's formula.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import cases
import numpy as np
from measure import Bench
from scipy import special

import parev

EXAMPLES = Path(parev.__file__).parent / "examples"
DECKS = Path(__file__).parent.parent / "tests" / "decks"


def aquifer(cells, **tables):
    """A square kilometre between two fixed heads, with one well and two probes."""
    more = [{}, {"lower": [0, 0, 0], "upper": [1000, 1000, 60]}][len(cells) - 2]
    depth = [10] * (len(cells) - 2)
    return {
        "units": "metric",
        "model": {"kind": "linear"},
        "block": [{"lower": [0, 0], "upper": [1000, 1000], "cells": cells} | more],
        "rock": {"conductivity": 100, "specific_storage": 1e-3},
        "initial": {"head": 0},
        "time": {"end": 4, "step": 0.5},
        "boundary": [{"side": "x-", "head": 0}, {"side": "x+", "head": 0}],
        "well": [cases.well("W", "producer", (450, 550), 0.1, rate=500)],
        "probe": [{"name": "A", "at": [620, 480, *depth]}, {"name": "B", "at": [300, 800, *depth]}],
    } | tables


def with_data(scratch, name, values, cells):
    np.save(scratch / f"{name}.npy", values)
    grid = {"lower": [0, 0], "upper": [1000, 1000], "cells": list(values.shape)}
    return aquifer(cells, rock={"conductivity": {"file": f"{name}.npy"}, "specific_storage": 1e-3, "grid": grid})


def theis():
    tables = aquifer([25, 25], boundary=[], well=[cases.well("W", "producer", (0, 0), 0.15, rate=2000)])
    tables["block"][0] |= {"lower": [-20250] * 2, "upper": [20250] * 2}
    tables["rock"] = {"conductivity": 500, "specific_storage": 2e-4}
    tables["time"] = {"end": 1, "step": "1 s", "max_step": 0.1, "scheme": "tr-bdf2", "max_error": "1 mm"}
    return tables | {"probe": [{"name": str(x + 1j * y), "at": [x, y]} for x, y in ((30, 0), (-70, 70), (180, -240))]}


def all_cases(scratch):
    """Each has its tables, the accuracy to ask for, and the ratios of its three uniform refinements."""
    x, y = (np.indices((90, 90)) + 0.5) * 1000 / 90
    channels = sum(np.abs(y - middle - 90 * np.sin(x / 110 + middle)) < 35 for middle in (250, 620, 850))
    rough = 100 * np.exp(1.5 * np.random.default_rng(3).normal(size=(10, 10)))
    plane = [[3, 3], [9, 9], [27, 27]]
    smooth = {"conductivity": "100*exp(sin(x/130)*cos(y/170))", "specific_storage": 1e-3}
    tip = [{"lower": [500, 300], "upper": [500, 1000]}]
    leaky = [{"lower": [500, 0], "upper": [500, 1000], "multiplier": 0.05, "spacing": 100}]
    partly = aquifer([10, 10, 3], time={"steady": True}, rock={"conductivity": {"x": 5, "y": 5, "z": 1}})
    partly["well"][0]["depths"] = [0, 20]
    del partly["initial"]
    valley = parev.load_case(EXAMPLES / "valley.toml", {"refine": None, "block.0.cells": [20, 12]}).input.tables
    for well, at in zip(valley["well"], ([1500, 700], [2700, 500])):
        well["at"] = at
    deck = {"import": {"eclipse": str(DECKS / "fault" / "MODEL.DATA")}, "grid": {"keep_resistance": True}}
    simulation = {"import": {"modflow": str(EXAMPLES / "wellfield")}, "probe": [{"name": "A", "at": [910, 640, 5]}]}
    return {
        "theis": (theis(), 0.01, None),
        "smooth": (aquifer([10, 10], rock=smooth), 0.01, plane),
        "channels": (with_data(scratch, "channels", 10 + 500.0 * channels, [10, 10]), 0.02, [*plane[1:], [81, 81]]),
        "rough": (with_data(scratch, "rough", rough, [10, 10]), 0.02, [*plane[1:], [81, 81]]),
        "tip": (aquifer([10, 10], barrier=tip), 0.01, plane),
        "leaky": (aquifer([10, 10], barrier=leaky), 0.005, plane),
        "partly": (partly, 0.03, [[3] * 3, [9] * 3, [15] * 3]),
        "river": (valley, 0.02, [[3, 3], [9, 9], [15, 15]]),
        "deck": (deck, 0.02, [[1] * 3, [3] * 3, [7] * 3]),
        "modflow": (simulation, 0.02, [[1] * 3, [3] * 3, [9] * 3]),
    }


def series(results, times):
    """Return the probes' and the wells' pressures, and then the rates, as (series, times)."""
    columns = [(table, "pressure") for name, table in results.probes.items() if name != "PUMPED"]
    columns += [(table, key) for key in ("bhp", "rate") for table in results.wells.values()]
    return np.array([np.interp(times, table["time"], table[key]) for table, key in columns])


def truth(bench, path, ratios, times):
    def split(ratio, **overrides):
        box = {"lower": [-1e7] * len(ratio), "upper": [1e7] * len(ratio), "ratio": ratio}
        case = parev.load_case(path, {"refine": [box], **overrides})
        return series(parev.run(case, bench.scratch / "fine", overwrite=True, quiet=True), times)

    runs = [split(ratio) for ratio in ratios]
    sizes = 1 / np.array([ratio[0] for ratio in ratios])
    gaps = [np.nan_to_num(np.abs(later - earlier)).max(axis=1) for earlier, later in zip(runs, runs[1:])]
    orders = np.linspace(0.5, 2, 31)[:, None]
    powers = sizes**orders
    shrinking = np.diff(powers)[:, 1] / np.diff(powers)[:, 0]
    order = np.abs(shrinking[:, None] * gaps[0] - gaps[1]).argmin(axis=0)
    limit = runs[2] + (runs[2] - runs[1]) * (powers[:, 2] / (powers[:, 1] - powers[:, 2]))[order, None]
    if len(times) == 1:
        return limit
    change = np.nan_to_num(np.ptp(np.nan_to_num(limit[:1] - limit[:1, :1]))) or 1.0
    steps = {"time.scheme": "tr-bdf2", "time.step": times[1] / 1000, "time.max_error": 2e-4 * change}
    middle = 0 if ratios[0][0] > 3 else 1
    return limit - runs[middle] + split(ratios[middle], **steps, **{"output.table_times": times[1:].tolist()})


def shares(found, true, num_rates):
    start = np.nan_to_num(true[:, :1]) * (np.arange(len(true)) < len(true) - num_rates)[:, None] * (true.shape[1] > 1)
    scales = np.nan_to_num(np.abs(true - start)).max(axis=1)
    return np.nan_to_num(np.abs(found - true)).max(axis=1)[scales > 0] / scales[scales > 0]


def adapted(bench, name, tables, accuracy):
    path = bench.case(name, tables)
    words = ["adapt", path, "-o", bench.scratch / name, "--accuracy", accuracy]
    run = bench.process([sys.executable, "-m", "parev", *words])
    results = parev.Results(bench.scratch / name)
    return path, results, results.budget["time"], run.seconds


def egg(bench, data):
    """The fine run has the adapted case's steps, so that the two differ only in their grids."""
    tables = cases.egg(data, bench.scratch)
    _, results, times, seconds = adapted(bench, "egg", tables, 0.02)
    kept = parev.load_case(bench.scratch / "egg" / "adapted.toml").input.tables
    tables["refine"] = [{"lower": [0, 0, 4000], "upper": [480, 480, 4028], "ratio": [9, 9, 1]}]
    plain, fine = bench.run("plain", tables), bench.run("fine", tables | {key: kept[key] for key in ("time", "output")})
    found, true = series(results, times), series(parev.Results(fine.folder), times)
    overall = np.abs(found - true)[:12].max() / np.abs(true[:12, 1:] - true[:12, :1]).max()
    print(
        f"\nEgg: {results.summary['cells']:,} cells in {seconds:.0f} s, with a stated error of"
        f" {results.summary['estimated_error']:.1%}. Split 9 × 9 × 1, it has {fine.summary['cells']:,} and takes"
        f" {fine.seconds:.0f} s, or {plain.seconds:.0f} s with its own steps. They differ by"
        f" {shares(found, true, 12).max():.1%} of a well's own change, and by {overall:.1%} of the largest of any well."
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data", type=lambda text: Path(text).resolve(), help="the folder with egg/")
    parser.add_argument("--only", nargs="+")
    options = parser.parse_args()
    print("| case | asked | cells | seconds | stated | true | stated over true |\n" + "|---" * 7 + "|")
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(Path(scratch))
        for name, (tables, accuracy, ratios) in all_cases(bench.scratch).items():
            if options.only and name not in options.only:
                continue
            path, results, times, seconds = adapted(bench, name, tables, accuracy)
            found = series(results, times)
            if ratios:
                true = truth(bench, path, ratios, times)
            else:
                radii = np.abs([*map(complex, results.probes), 0.15])[:, None]
                heads = -2000 / (4 * np.pi * 500) * special.exp1(radii**2 * 2e-4 / (4 * 500 * times.clip(1e-30)))
                true = np.vstack([heads, -2000 * (times > 0)])
            error, stated = shares(found, true, len(results.wells)).max(), results.summary["estimated_error"]
            figures = (
                f"{results.summary['cells']:,} | {seconds:.0f} | {stated:.2%} | {error:.2%} | {stated / error:.1f}"
            )
            print(f"| {name} | {accuracy:.1%} | {figures} |", flush=True)
        if options.data and "egg" in (options.only or ["egg"]):
            egg(bench, options.data)


if __name__ == "__main__":
    main()
