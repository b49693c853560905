#!/usr/bin/env python3
"""Runs parev and its peers in one sitting, checks that their answers agree, and prints the ratios.

    run_scripts/with-env benchmarks/run.py [--data DIR] [--modflow PREFIX] [--deck FILE] [--only NAME ...]

Nothing else should run meanwhile. A peer that is not installed is left out; docs/performance.md says how to get
each of them, and the public data. Without the data the cases run on generated rock.
"""

import argparse
import os
import shutil
import sys
import tempfile
from pathlib import Path

import cases
import numpy as np
from measure import Bench, matrix_vector_seconds
from peers.compare import differences

import parev

PEERS = Path(__file__).parent / "peers"
FLOW_BEST = (
    "--linear-solver=cpr --max-residual-allowed=1e30 --linear-solver-max-iter=1000"
    " --cpr-max-ell-iter=1000 --cpr-reuse-setup=1"
)


def row(work, found):
    print(f"| {work} | {found} |", flush=True)


def against(bench, work, ours, words, table, start, env=None, exact_with=()):
    """Runs a peer on the case that parev has just run. `exact_with` makes a second, untimed run to compare with."""
    folder = bench.scratch / "peer"
    printed = bench.process([*words[:2], ours.case, folder, *words[2:]], env=env).printed
    seconds, mebibytes = float(printed.split()[0]), float(printed.split()[2])
    if exact_with:
        bench.process([*words[:2], ours.case, folder, *exact_with], env=env)
    gap = max(share for share, _ in differences(ours.folder / table, folder / table, start).values())
    verdict = "" if gap < 1e-3 else ": THE ANSWERS DISAGREE"
    row(
        work,
        f"**{seconds / ours.seconds:.1f}×** ({ours.seconds:.1f} s against {seconds:.1f} s and"
        f" {mebibytes:.0f} MiB); within {gap:.3%}{verdict}",
    )
    bench.agreed &= not verdict
    shutil.rmtree(folder)


def spe10(bench, options):
    tables = cases.five_spot(cases.spe10_rock(options.data, bench.scratch))
    pairs = [(bench.run("spe10", tables), bench.run("spe10-2", tables, ranks=2)) for _ in range(3)]
    one, two = sorted(pairs, key=lambda pair: pair[0].seconds / pair[1].seconds)[1]
    row(
        "SPE10, 2 ranks against 1",
        f"**{one.seconds / two.seconds:.2f}×** ({two.seconds:.1f} s against {one.seconds:.1f}"
        " s; the median of 3 pairs)",
    )
    row("SPE10, memory on 1 rank", f"**{one.mebibytes / 1024:.2f} GiB**")
    product, seconds = matrix_vector_seconds(one.case), one.summary["seconds"]
    phases = ", ".join(f"{name.replace('_', ' ')} {value:.1f}" for name, value in seconds.items() if name != "total")
    row("SPE10, seconds by phase", f"{phases}; {one.summary['linear_iterations']} linear iterations")
    iteration = seconds["linear_solver"] / one.summary["linear_iterations"]
    row(
        "SPE10, in matrix-vector products",
        f"{one.seconds / product:.0f} of {product * 1e3:.1f} ms for the run;"
        f" {iteration / product:.0f} for an iteration",
    )
    if options.flow:
        against(
            bench,
            "SPE10 against OPM Flow, 1 rank",
            one,
            [sys.executable, PEERS / "run_flow.py", "--", *FLOW_BEST.split()],
            "wells.csv",
            6000,
        )


def aquifer(bench, options):
    ours = bench.run("aquifer", cases.aquifer(cases.spe10_rock(options.data, bench.scratch)))
    if options.modflow:
        env = {"PATH": f"{options.modflow / 'bin'}{os.pathsep}{os.environ['PATH']}"}
        against(
            bench,
            "aquifer against MODFLOW 6, 1 rank",
            ours,
            [options.modflow / "bin" / "python", PEERS / "run_mf6.py"],
            "probes.csv",
            0,
            env,
        )
    else:
        row("aquifer", f"{ours.seconds:.1f} s")


def basin(bench, options):
    if not options.modflow:
        return
    folder, results = bench.scratch / "basin", bench.scratch / "basin.out"
    python = options.modflow / "bin" / "python"
    bench.process([python, PEERS / "make_basin.py", folder])
    ours = bench.process([sys.executable, "-m", "parev", "run", folder, "-o", results, "-q"])
    theirs = bench.process(["env", "-C", folder, options.modflow / "bin" / "mf6"])
    save = "import flopy, numpy; numpy.save('head.npy', flopy.utils.HeadFile('basin.hds').get_data().ravel())"
    bench.process(["env", "-C", folder, python, "-c", save])
    found = parev.Results(results)
    gap = np.abs(found.on_source(found.head()) - np.load(folder / "head.npy")).max()
    phases = ", ".join(f"{name.replace('_', ' ')} {value:.1f}" for name, value in found.summary["seconds"].items())
    row("the basin, seconds by phase", phases)
    row("a basin with a water table against MODFLOW 6, 1 rank", f"{ratio(ours, theirs)}; heads within {gap:.4f} m")
    bench.agreed &= gap < 0.02


def plume(bench, options):
    tables, answer = cases.plume()
    ours = sorted((bench.run("plume", tables) for _ in range(3)), key=lambda run: run.seconds)[1]

    def error(concentration):
        return np.abs(concentration - answer).sum() / answer.sum()

    found = f"error {error(parev.Results(ours.folder).concentration('c')):.1%}"
    if options.modflow:
        folder = bench.scratch / "peer-plume"
        bench.process([options.modflow / "bin" / "python", PEERS / "make_plume.py", folder])
        theirs = bench.process(["env", "-C", folder, options.modflow / "bin" / "mf6"])
        last = np.fromfile(folder / "c.ucn", offset=52).reshape(120, 120)[::-1].ravel()
        found = f"{ratio(ours, theirs)}; {found} against {error(last):.1%}"
    row("a plume against MODFLOW 6 with UTVD and 1,320 steps", found)


def deck(bench, options):
    if not (options.deck and options.flow):
        return
    run = [sys.executable, "-m", "parev", "run", options.deck, "-o", bench.scratch / "deck.out", "--overwrite", "-q"]
    flow = ["flow", options.deck, f"--output-dir={bench.scratch / 'flow'}", "--threads-per-process=1"]
    flow += ["--enable-adaptive-time-stepping=false", "--linear-solver=cpr"]
    pairs = sorted(
        ((bench.process(run), bench.process(flow)) for _ in range(3)), key=lambda p: p[1].seconds / p[0].seconds
    )
    row("the deck against OPM Flow with CPR, 1 rank", f"{ratio(*pairs[1])}; the median of 3 pairs")


def ratio(ours, theirs):
    return f"**{theirs.seconds / ours.seconds:.1f}×** ({ours.seconds:.1f} s against {theirs.seconds:.1f} s)"


def egg(bench, options):
    ours = sorted(
        (bench.run("egg", cases.egg(options.data, bench.scratch)) for _ in range(3)), key=lambda run: run.seconds
    )[1]
    if options.flow:
        against(
            bench,
            "Egg against OPM Flow, 1 rank",
            ours,
            [sys.executable, PEERS / "run_flow.py"],
            "wells.csv",
            400,
            exact_with=["--tight"],
        )
    for words in (["--help"], ["check", ours.case]):
        seconds = np.median([bench.process([sys.executable, "-m", "parev", *words]).seconds for _ in range(5)])
        row(f"`parev {words[0]}`", f"**{seconds:.2f} s**")


def growth(bench, options):
    small, large = (
        cases.generated_rock(cells, bench.scratch / f"growth-{cells[0]}.npz")
        for cells in ([100, 100, 50], [200, 500, 50])
    )
    runs = bench.run("growth", cases.pattern(small, (1, 1))), bench.run("growth", cases.pattern(large, (2, 5)))
    cells, iterations = (np.array([run.summary[key] for run in runs]) for key in ("cells", "linear_iterations"))
    found = {
        "time per cell": [run.seconds for run in runs] / cells,
        "time per cell and iteration": [run.seconds for run in runs] / (cells * iterations),
        "the linear solver's share of that": [run.summary["seconds"]["linear_solver"] for run in runs]
        / (cells * iterations),
        "memory per cell": [run.mebibytes for run in runs] / cells,
    }
    growths = ", ".join(f"{name} **{values[1] / values[0] - 1:+.0%}**" for name, values in found.items())
    row("0.5 to 5 million cells, with wells in proportion", f"{growths}; {iterations[0]} to {iterations[1]} iterations")


def interfaces(bench, options):
    tables = cases.five_spot(cases.generated_rock([100] * 3, bench.scratch / "cube.npz"), [100] * 3)
    one, many = bench.run("one", tables), bench.run("many", cases.thousand_blocks(tables))
    found = (
        f"**{many.seconds / one.seconds:.2f}×** ({many.seconds:.1f} s against {one.seconds:.1f}"
        f" s); {many.mebibytes / 1024:.2f} GiB"
    )
    row(
        "a million cells as 1,000 non-matching blocks, against 1",
        f"{found}, {many.summary['interface_faces']:,} interface faces",
    )


def steps(bench, options):
    cells = [50, 50, 4]
    rock = cases.generated_rock(cells, bench.scratch / "small.npz")
    short, long, crowded = (
        bench.run("steps", cases.many_wells(rock, cells, *size)) for size in ((5, 1000), (5, 10_000), (500, 10_000))
    )
    seconds = long.summary["seconds"]
    outside = seconds["total"] - sum(seconds[phase] for phase in ("start_up", "linear_solver", "preconditioner"))
    found = (
        f"**{outside / 10:.1f} ms** a step outside the linear solver; {long.mebibytes:.0f} MiB, against"
        f" {short.mebibytes:.0f} after 1,000 steps"
    )
    row("10,000 steps on 10,000 cells", found)
    row("500 wells against 5, in that run", f"**{crowded.seconds / long.seconds:.2f}×**")


def main():
    works = {work.__name__: work for work in (egg, deck, plume, steps, interfaces, growth, basin, aquifer, spe10)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data", type=lambda text: Path(text).resolve(), help="the folder with egg/ and spe10-model2/")
    parser.add_argument(
        "--modflow", type=lambda text: Path(text).resolve(), help="an environment with modflow6, flopy and scipy"
    )
    parser.add_argument(
        "--deck", type=lambda text: Path(text).resolve(), help="a deck of one phase, to time beside Flow"
    )
    parser.add_argument("--no-flow", dest="flow", action="store_false", default=bool(shutil.which("flow")))
    parser.add_argument("--only", nargs="+", choices=works, default=list(works))
    options = parser.parse_args()
    print(
        f"Rock: {'public data' if options.data else 'generated'}. Flow: {options.flow}."
        f" MODFLOW: {bool(options.modflow)}.\n"
    )
    print("| work | measured |\n|---|---|")
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(Path(scratch))
        for name in options.only:
            works[name](bench, options)
    sys.exit(0 if bench.agreed else 1)


if __name__ == "__main__":
    main()
