#!/usr/bin/env python3
"""Measures how reading a deck and setting it up grow with its size, and how the ranks share its memory.

    run_scripts/with-env benchmarks/decks.py

The decks are the bundled `faulted` example at other resolutions. Times are processor times, so the machine may be busy.
"""

import sys
import tempfile
from pathlib import Path

import faulted_deck
from measure import Bench

EXAMPLE = Path(__file__).parent.parent / "parev" / "examples" / "FAULTED.DATA"
SHAPES = {"idle": (24, 16, 6), "small": (72, 58, 24), "large": (156, 120, 54), "streamed": (216, 162, 72)}
READ = "import pathlib, sys, parev.formats.eclipse as e; e.open_deck(pathlib.Path(sys.argv[1]))"
PAREV = (sys.executable, "-m", "parev")


def write_deck(folder, shape):
    folder.mkdir(parents=True, exist_ok=True)
    faulted_deck.write(folder / "FAULTED.GRDECL", *shape)
    deck = folder / EXAMPLE.name
    deck.write_text(EXAMPLE.read_text().replace(" 24 16 6 /", " {} {} {} /".format(*shape)))
    return deck


def first_step(bench, deck, ranks=1, interface="sub-faces"):
    """Returns the peak memory in MiB of the largest rank, in a run of one step."""
    tables = {"import": {"eclipse": str(deck)}, "model": {"interface": interface}, "time": {"end": 0.1}}
    return bench.run("step", tables, ranks).mebibytes


def main(bench):
    decks = {name: write_deck(bench.scratch / name, shape) for name, shape in SHAPES.items()}
    cells = {name: nx * ny * nz for name, (nx, ny, nz) in SHAPES.items()}
    more_cells = (cells["large"] - cells["idle"]) / (cells["small"] - cells["idle"])
    idle_rank = first_step(bench, decks["idle"])  # first, since it may have to compile parev
    for phase, words in (("reading", (sys.executable, "-c", READ)), ("parev check", (*PAREV, "check"))):
        runs = {name: bench.process([*words, deck]) for name, deck in decks.items()}
        for name, run in runs.items():
            size = (decks[name].parent / "FAULTED.GRDECL").stat().st_size / 1e6
            print(f"{phase}, {cells[name]:,} cells, {size:.1f} MB: {run.cpu_seconds:.2f} s, {run.mebibytes:.0f} MiB")
        for figure in ("cpu_seconds", "mebibytes"):
            idle, small, large = (getattr(runs[name], figure) for name in ("idle", "small", "large"))
            growth = (large - idle) / (small - idle) / more_cells
            print(f"{phase}: {figure} per cell above the tiny deck's, large over small: {growth:.2f}", flush=True)

    for ranks, interface in ((1, "sub-faces"), (4, "sub-faces"), (1, "consistent")):
        peak = first_step(bench, decks["large"], ranks, interface)
        per_cell = (peak - idle_rank) * 2**20 / cells["large"]
        print(f"one step, {interface}, on {ranks}: {peak:.0f} MiB, {per_cell:.0f} bytes per cell above an idle rank")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Bench(Path(scratch)))
