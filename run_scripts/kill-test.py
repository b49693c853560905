#!/usr/bin/env python3
"""Kills a run with SIGKILL at seeded random moments, restarts it each time on another rank count, and compares
the outcome with an unbroken run.

    run_scripts/with-env run_scripts/kill-test.py [--kills 50] [--seed 0] [--folder DIR] [--only KIND ...]

Each kind of run gets that many kills. The fit stays on one number of ranks, because its unfinished search magnifies
rounding: two unbroken fits on different numbers end far apart. It must also never make a stored run again.
"""

import argparse
import contextlib
import os
import random
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import parev

EXAMPLES = Path(parev.__file__).parent / "examples"
TIMEOUT = 600


def stepped(end, kills, *more):
    step = end / (24 * kills)
    return [f"time.step={step}", "checkpoint.steps=2", f"output.every={3 * step}", *more]


def many_runs(kills):
    """Readings so exact that no field fits them keep a fit going."""
    readings = ", ".join(
        f'{{well="{name}", times=[20, 40], values=[41, 40.5], error=1e-3}}' for name in ("town", "farm")
    )
    field = '{key="rock.conductivity", correlation_length=300}'
    fit = f"fit={{parameter=[{field}], observation=[{readings}], max_runs={3 * kills}}}"
    return [fit, "time.end=40", "well.farm.schedule=[{time=0, rate=600}]", "refine=[]", "block.0.cells=[20,12]"]


# The command, the example and the keys to set, for a number of kills.
KINDS = {
    "flow": lambda kills: ("run", "reservoir", stepped(180, kills)),
    "solutes": lambda kills: ("run", "tracer", stepped(100, kills, "time.end=100")),
    "water-table": lambda kills: ("run", "valley", stepped(180, kills)),
    "fit": lambda kills: ("fit", "valley", many_runs(kills)),
}


def launch(folder, ranks, verb, example, settings):
    words = ["mpirun", "-n", str(ranks), sys.executable, "-m", "parev", verb, EXAMPLES / f"{example}.toml"]
    words += [
        "-o",
        folder,
        "--restart",
        "-q",
        *(f"--set={setting}" for setting in [*settings, "solver.tolerance=1e-9"]),
    ]
    return subprocess.Popen(
        words, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    )


def family(pid):
    """A process and all that it started."""
    children = []
    for stat in Path("/proc").glob("[0-9]*/stat"):
        with contextlib.suppress(OSError):
            if int(stat.read_text().rpartition(")")[2].split()[1]) == pid:
                children += family(int(stat.parent.name))
    return [*children, pid]


def wait_until(condition, job):
    deadline = time.monotonic() + TIMEOUT
    while job.poll() is None and not condition():
        if time.monotonic() > deadline:
            job.terminate()
            sys.exit("a run hung")
        time.sleep(0.0005)


def kill_once(folder, job, chance):
    """Gives whether the job was killed, and whether it was writing a file then."""
    began = time.time()

    def has_written(path):
        with contextlib.suppress(OSError):
            return path.stat().st_mtime > began

    wait_until(lambda: any(map(has_written, [folder / "summary.json", folder / "trials"])), job)
    victims = family(job.pid)
    time.sleep(chance.uniform(0, 0.4))
    if chance.random() < 0.6:
        place = chance.choice(["checkpoints/*.partial", "fields/*.partial", "*.partial"])
        place = "trials/*.partial" if (folder / "trials").exists() else place
        wait_until(lambda: any(folder.glob(place)), job)
    if job.poll() is not None:
        finish(job)
        return False, False
    for pid in victims:
        with contextlib.suppress(ProcessLookupError):
            os.kill(pid, signal.SIGKILL)
    job.communicate(timeout=TIMEOUT)
    return True, any(folder.rglob("*.partial"))


def finish(job):
    printed = job.communicate(timeout=TIMEOUT)[0]
    if job.returncode:
        sys.exit(f"a run failed with status {job.returncode}:\n{printed}")


def largest_gap(first, second):
    """As a share of each quantity's range. Tables of unequal length are an error."""
    pairs = [(first.times, second.times)]
    pairs += [
        tuple(np.array([run.pressure(n) - first.pressure(0) for n in range(len(run.times))]) for run in (first, second))
    ]
    tables = [[run.budget, *run.wells.values(), *run.probes.values(), *run.solutes.values()] for run in (first, second)]
    pairs += [(a[key], b[key]) for a, b in zip(*tables, strict=True) for key in a if key not in ("control", "error")]
    return max(np.nanmax(np.abs(a - b)) / (np.nanmax(a) - np.nanmin(a) or 1) for a, b in pairs)


def survives(kind, options):
    with tempfile.TemporaryDirectory(dir=options.folder) as scratch:
        broken, unbroken, chance = Path(scratch, "broken"), Path(scratch, "unbroken"), random.Random(options.seed)
        work, ranks, outcomes = KINDS[kind](options.kills), 0, []
        counts = options.ranks if kind != "fit" else options.ranks[:2][-1:]
        finish(launch(unbroken, counts[0], *work))
        stored = {}
        gaps = []
        while sum(was_killed for was_killed, _ in outcomes) < options.kills and len(outcomes) < 3 * options.kills:
            ranks = chance.choice([n for n in counts if n != ranks] or counts)
            outcomes.append(kill_once(broken, launch(broken, ranks, *work), chance))
            if not outcomes[-1][0]:  # it reached its end, so the next kills need a new run
                gaps.append(largest_gap(parev.Results(unbroken), parev.Results(broken)))
                shutil.rmtree(broken)
                stored = {}
            for path in broken.glob("trials/run-*.npz"):
                if stored.setdefault(path, path.stat().st_mtime_ns) != path.stat().st_mtime_ns:
                    sys.exit(f"{path.name} was made again")
        finish(launch(broken, counts[-1], *work))
        gap = max([*gaps, largest_gap(parev.Results(unbroken), parev.Results(broken))])
    kills, in_writes = np.sum(outcomes, axis=0)
    print(
        f"{kind}: {kills} kills, {in_writes} of them during a write; the largest difference is {gap:.1e} of the change"
    )
    return gap <= 1e-5


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--ranks", type=int, nargs="+", default=[1, 2, 3, 4], help="the numbers to choose from")
    parser.add_argument("--only", nargs="+", choices=KINDS, default=list(KINDS))
    parser.add_argument("--folder", type=Path, help="an empty one; by default a temporary one")
    options = parser.parse_args()
    if failed := [kind for kind in options.only if not survives(kind, options)]:
        sys.exit(f"the runs differ: {', '.join(failed)}")
    print("the runs agree")


if __name__ == "__main__":
    main()
