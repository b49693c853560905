#!/usr/bin/env python3
"""Measures what a cluster depends on: the partition's balance, each rank's memory, iterations and communication.

    run_scripts/with-env benchmarks/parallel.py [--data DIR]

It needs no more cores than a laptop has, since it counts and does not time.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import cases
import numpy as np
from measure import Bench

import parev
from parev.build.rock import RockReader
from parev.grid.cells import Patches
from parev.grid.partition import Partition

RANKS = (2, 3, 5, 7, 8, 13, 16, 31, 45, 64, 100, 128, 255, 512, 777, 1024)
COUNT_CALLS = """
import sys
from mpi4py import MPI
import parev
from parev.parallel import runtime
from parev.parallel.halo import Halo
from parev.parallel.communicator import Communicator
petsc, calls, halos = runtime.start_petsc(MPI.COMM_WORLD), [], []
collectives = ("sum", "allgather", "allgather_objects", "broadcast")
for owner, name in [(Communicator, name) for name in collectives] + [(Halo, "update")]:
    def counted(self, *arguments, method=getattr(owner, name), name=name):
        calls.append(name)
        halos.extend([len(self._ghosts) / self.num_owned] if name == "update" else [])
        return method(self, *arguments)
    setattr(owner, name, counted)
summary = parev.run(parev.load_case(sys.argv[1]), sys.argv[2], overwrite=True, quiet=True).summary
halo, steps, updates = MPI.COMM_WORLD.allreduce(max(halos), MPI.MAX), summary["steps"], calls.count("update")
if MPI.COMM_WORLD.rank == 0:
    print(f"halo {halo:.1%} of a rank's cells; per step, set-up included: {updates / steps:.0f} halo exchanges and"
          f" {(len(calls) - updates) / steps:.0f} collectives outside PETSc,"
          f" {summary['linear_iterations'] / steps:.1f} CG iterations")
"""


def imbalance(tables):
    """The worst excess over the mean, among rank counts that leave a rank 1,000 cells or more."""
    case = parev.Case.from_dict(tables)
    whole = Patches.whole(case.grid)
    cells = whole.cells()[RockReader(case, whole).active()]
    counts = [ranks for ranks in RANKS if len(cells) >= 1000 * ranks]
    return max(np.bincount(Partition(cells, n).owners(cells)).max() * n / len(cells) - 1 for n in counts), counts[-1]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data", type=lambda text: Path(text).resolve())
    data = parser.parse_args().data
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(Path(scratch))
        spe10 = cases.five_spot(cases.spe10_rock(data, bench.scratch))
        egg = cases.egg(data, bench.scratch) | {"refine": [{"wells": "all", "distance": 24, "ratio": [3, 3, 1]}]}
        blocks = cases.thousand_blocks(
            cases.five_spot(cases.generated_rock([100] * 3, bench.scratch / "cube.npz"), [100] * 3)
        )
        for name, tables in (("SPE10", spe10), ("refined Egg", egg), ("1,000 blocks", blocks)):
            print("{}: at most {:.1%} over the mean, up to {} ranks".format(name, *imbalance(tables)), flush=True)

        tiny = cases.five_spot(cases.generated_rock([8, 8, 2], bench.scratch / "tiny.npz"), [8, 8, 2])
        idle = {ranks: bench.run("tiny", tiny, ranks).mebibytes for ranks in (1, 8)}
        runs = {ranks: bench.run("spe10", spe10, ranks) for ranks in (1, 8, 16)}
        one, eight = (runs[ranks].mebibytes - idle[ranks] for ranks in (1, 8))
        print(
            f"SPE10 above an idle rank's {idle[1]:.0f} MiB: {one:.0f} MiB on 1 rank, {eight:.0f}"
            f" on the largest of 8 ({eight / one:.1%})"
        )
        print(
            "SPE10, linear iterations by ranks:",
            {ranks: run.summary["linear_iterations"] for ranks, run in runs.items()},
        )
        print(
            "refined Egg, likewise:",
            {ranks: bench.run("egg", egg, ranks).summary["linear_iterations"] for ranks in (1, 16)},
        )
        for name in ("spe10", "egg"):
            words = [
                "mpirun",
                "-n",
                8,
                sys.executable,
                "-c",
                COUNT_CALLS,
                bench.scratch / f"{name}.toml",
                bench.scratch / name,
            ]
            print(f"{name} on 8 ranks: {bench.process(words).printed}", end="", flush=True)


if __name__ == "__main__":
    main()
