#!/usr/bin/env python3
"""Kills a run with SIGKILL at seeded random moments, restarts it each time on another rank count, and compares
the outcome with an unbroken run.

    run_scripts/with-env run_scripts/kill-test.py [--kills 50] [--seed 0] [--folder DIR]
"""

import argparse
import contextlib
import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import parev

CASE = Path(parev.__file__).parent / "examples" / "reservoir.toml"
TIMEOUT = 600


def launch(folder, ranks, steps):
    settings = [f"time.step={180 / steps}", "checkpoint.steps=2", f"output.every={3 * 180 / steps}"]
    words = ["mpirun", "-n", str(ranks), sys.executable, "-m", "parev", "run", CASE, "-o", folder, "--restart", "-q"]
    words += [word for setting in settings for word in ("--set", setting)]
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

    wait_until(lambda: has_written(folder / "summary.json"), job)
    victims = family(job.pid)
    time.sleep(chance.uniform(0, 0.4))
    if chance.random() < 0.6:
        place = chance.choice(["checkpoints/*.partial", "fields/*.partial", "*.partial"])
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
    tables = [[run.budget, *run.wells.values(), *run.probes.values()] for run in (first, second)]
    pairs += [(a[key], b[key]) for a, b in zip(*tables, strict=True) for key in a if key not in ("control", "error")]
    return max(np.nanmax(np.abs(a - b)) / (np.nanmax(a) - np.nanmin(a) or 1) for a, b in pairs)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--folder", type=Path, help="an empty one; by default a temporary one")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=options.folder) as scratch:
        broken, unbroken, chance = Path(scratch, "broken"), Path(scratch, "unbroken"), random.Random(options.seed)
        steps, ranks, outcomes = 24 * options.kills, 0, []
        finish(launch(unbroken, 1, steps))
        for _ in range(options.kills):
            ranks = chance.choice([n for n in (1, 2, 3, 4) if n != ranks])
            outcomes.append(kill_once(broken, launch(broken, ranks, steps), chance))
        finish(launch(broken, 2, steps))
        gap = largest_gap(parev.Results(unbroken), parev.Results(broken))
    kills, in_writes = np.sum(outcomes, axis=0)
    print(f"{kills} kills, {in_writes} of them during a write; the largest difference is {gap:.1e} of the change")
    if not gap <= 1e-5:
        sys.exit("the runs differ")
    print("the runs agree")


if __name__ == "__main__":
    main()
