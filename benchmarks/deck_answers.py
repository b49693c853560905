#!/usr/bin/env python3
"""Compares decks with OPM Flow's stored answers, on as many ranks as it is started with.

    run_scripts/with-env mpirun -n 3 benchmarks/deck_answers.py tests/decks/*/

Each folder has the files that tests/decks/README.md describes.
"""

import csv
import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np

import parev
from parev.build.domain import Domain
from parev.parallel import runtime
from parev.parallel.communicator import Communicator


def gathered(comm, keys, values):
    """Returns the sum of the values for each key, over all ranks."""
    totals = Counter()
    for pairs in comm.allgather_objects(list(zip(keys, values.tolist()))):
        for key, value in pairs:
            totals[key] += value
    return +totals


def against(ours, keys, values):
    """Describes how many keys only one side has, and the largest relative difference among the others."""
    theirs = dict(zip(zip(*(key.tolist() for key in keys)), values.tolist()))
    differences = [abs(ours[key] / value - 1) for key, value in theirs.items() if key in ours]
    return f"{len(theirs):,} ({len(ours.keys() ^ theirs.keys())} unmatched), within {max(differences):.1e}"


def compare_grid(case, flow, comm):
    domain = Domain(case, comm)
    mesh = domain.mesh
    unit = case.units.scale("viscosity") * case.units.scale("volume/time/pressure")
    mine = np.flatnonzero(mesh.inner_cells[0] < mesh.num_owned)
    pairs = np.sort([mesh.natural(cells[mine]) for cells in mesh.inner_cells], axis=0)
    connections = gathered(comm, zip(*pairs.tolist()), domain.face_transmissibility()[mine] / unit)
    completions = domain.wells.completions
    keys = zip((case.wells[n].name for n in completions.well), mesh.natural(completions.cell).tolist())
    indices = gathered(comm, keys, completions.index(np.zeros(len(case.wells))) / unit)
    return [
        "connections " + against(connections, (flow["cell_a"], flow["cell_b"]), flow["transmissibility"]),
        "well indices " + against(indices, (flow["well"], flow["well_cell"]), flow["connection_factor"]),
    ]


def compare_run(results, folder, flow, initial):
    with (folder / "wells.csv").open() as file:
        rows = list(csv.DictReader(file))
    change = max(abs(float(row["bhp"]) - initial) for row in rows if float(row["bhp"]))
    bhp = 0.0
    rate = 0.0
    for name in {row["well"] for row in rows}:
        bhps, rates = np.array([[row["bhp"], row["rate"]] for row in rows if row["well"] == name], float).T
        bhp = max(bhp, np.abs(np.nan_to_num(results.wells[name]["bhp"][1:]) - bhps).max() / change)
        rate = max(rate, np.abs(results.wells[name]["rate"][1:] - rates).max() / (np.abs(rates).max() or 1))
    pressure = np.abs(results.on_source(results.pressure(-1))[flow["cell"]] - flow["pressure"]).max() / change
    cells = f"cells {len(flow['cell']):,} ({len(np.setxor1d(results.source_cells, flow['cell']))} unmatched)"
    return [cells, f"bhp {bhp:.4%}", f"rate {rate:.4%}", f"pressure {pressure:.4%}"]


def main(folders, scratch, comm):
    for folder in folders:
        case = parev.load_case(folder / "MODEL.DATA")
        flow = np.load(folder / "grid.npz")
        figures = compare_grid(case, flow, comm)
        results = parev.run(case, scratch / folder.name, quiet=True)
        figures += compare_run(results, folder, flow, case.input.tables["initial"]["pressure"])
        if comm.rank == 0:
            print(folder.name, *figures, sep="; ", flush=True)
    comm.any(False)  # the folder must outlive every rank's reading


if __name__ == "__main__":
    world = Communicator(runtime.world())
    with tempfile.TemporaryDirectory() as own:
        main(map(Path, sys.argv[1:]), Path(world.broadcast(own)), world)
