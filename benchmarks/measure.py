"""Times whole processes from outside."""

import compileall
import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass, field
from pathlib import Path

import tomli_w


@dataclass
class Run:
    seconds: float
    cpu_seconds: float  # of all its processes
    mebibytes: float  # the peak of its largest process
    printed: str
    case: Path = Path()
    folder: Path = Path()
    summary: dict = field(default_factory=dict)


# A child inherits its parent's peak memory, so a small process stands between the benchmark and what it measures.
_LAUNCH = """
import resource, subprocess, sys, time
began = time.perf_counter()
status = subprocess.call(sys.argv[2:])
used = resource.getrusage(resource.RUSAGE_CHILDREN)
open(sys.argv[1], "w").write(f"{time.perf_counter() - began} {used.ru_utime + used.ru_stime} {used.ru_maxrss / 1024}")
sys.exit(status)
"""
_ENVIRONMENT = dict(os.environ)


class Bench:
    def __init__(self, scratch):
        self.scratch, self.agreed = scratch, True
        # As pip does. Where PYTHONDONTWRITEBYTECODE is set, a checkout would be compiled again in every timed run.
        compileall.compile_dir(Path(__file__).parents[1] / "parev", quiet=1)

    def process(self, words, env=None):
        with tempfile.NamedTemporaryFile("r") as figures:
            words = [sys.executable, "-c", _LAUNCH, figures.name, *map(str, words)]
            done = subprocess.run(
                words, env=_ENVIRONMENT | (env or {}), stdin=subprocess.DEVNULL, capture_output=True, text=True
            )
            if done.returncode:
                sys.exit(f"{' '.join(words[4:])} failed:\n{done.stdout}{done.stderr}")
            return Run(*map(float, figures.read().split()), done.stdout)

    def case(self, name, tables):
        path = self.scratch / f"{name}.toml"
        path.write_text(tomli_w.dumps(tables))
        return path

    def run(self, name, tables, ranks=1):
        case, folder = self.case(name, tables), self.scratch / name
        launcher = ["mpirun", "-n", ranks] if ranks > 1 else []
        run = self.process([*launcher, sys.executable, "-m", "parev", "run", case, "-o", folder, "--overwrite", "-q"])
        run.case, run.folder, run.summary = case, folder, json.loads((folder / "summary.json").read_text())
        return run


def matrix_vector_seconds(case):
    """One product with the case's matrix in PETSc: the unit of what this machine's memory can deliver."""
    import parev
    from parev.build.domain import Domain
    from parev.build.model import build_model
    from parev.parallel import runtime
    from parev.parallel.communicator import Communicator

    petsc, domain = runtime.start_petsc(runtime.world()), Domain(parev.load_case(case), Communicator())
    rows = build_model(domain).constant_matrix()
    matrix = petsc.Mat().createAIJ(rows.shape, csr=(rows.indptr, rows.indices, rows.data))
    vector, image = matrix.createVecs()
    vector.set(1.0)
    began = time.perf_counter()
    for _ in range(100):
        matrix.mult(vector, image)
    return (time.perf_counter() - began) / 100
