"""Cases and helpers that several test files use."""

import atexit
import copy
import functools
import os
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import h5py
import numpy as np
import pytest
import tomli_w

import parev

ROOT = Path(__file__).parent.parent
EXAMPLES = ROOT / "parev" / "examples"
SHARED = ROOT.parent / "shared"
needs_shared = pytest.mark.skipif(
    not (SHARED / "cases").is_dir(), reason="the public data sets are not beside the checkout"
)
MILLIDARCY, BAR, DAY = 9.86923266716013e-16, 1e5, 86400.0
# Taken before MPI starts in this process, since what it adds would confuse the launchers that tests start.
ENVIRONMENT = {
    **os.environ,
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    # Ranks that wait must not spin, since there are more of them than cores.
    "MPIR_CVAR_CH4_PROGRESS_THROTTLE": "1",
    "MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT": "1",
    "MPIR_CVAR_ENABLE_HEAVY_YIELD": "1",  # without it, MPICH's throttle keeps the core
    "OMPI_MCA_mpi_yield_when_idle": "1",
}
PAREV = [sys.executable, "-m", "parev"]


def start(words, ranks=0, **options):
    words = [*(["mpirun", "-n", ranks] if ranks else []), *words]
    options = {
        "env": ENVIRONMENT,
        "stdin": subprocess.DEVNULL,
        "stdout": subprocess.PIPE,
        "stderr": subprocess.PIPE,
        **options,
    }
    return subprocess.Popen(list(map(str, words)), text=True, start_new_session=True, **options)


def finish(process, status=0, timeout=200):
    try:
        out, err = process.communicate(timeout=timeout)
    except subprocess.TimeoutExpired:
        os.killpg(process.pid, signal.SIGTERM)
        raise
    assert process.returncode == status, out + err
    assert "Traceback" not in err
    return out + err


@functools.cache
def warm_python():
    """Words that stand for `python` before -m or -c, with parev already imported. See warm_server.py.

    They are not for tests of signals, of memory or of MPI_Abort's exit status.
    """
    launcher = finish(start(["mpirun", "--version"]))
    if "HYDRA" not in launcher or h5py.get_config().mpi:  # that h5py starts MPI, after which nothing may fork
        return [sys.executable]
    folder = tempfile.mkdtemp()
    atexit.register(shutil.rmtree, folder)
    sockets = [Path(folder, name) for name in ("even", "odd")]
    words = [sys.executable, ROOT / "tests" / "warm_server.py"]
    servers = [start([*words, path], stdin=subprocess.PIPE) for path in sockets]
    for server in servers:
        atexit.register(server.communicate)
        assert server.stdout.readline() == "ready\n", server.stderr.read()
    return [sys.executable, "-I", "-S", ROOT / "tests" / "warm_client.py", *sockets]


def warm_parev():
    return [*warm_python(), "-m", "parev"]


def command(*words, ranks=0, status=0, **options):
    """Runs parev as a process, checks its exit status, and gives what it printed.

    With `env` it starts a new interpreter, since imports may depend on the environment.
    """
    program = PAREV if "env" in options else warm_parev()
    return finish(start([*program, *words], ranks, **options), status)


def written(tables, path):
    path.write_text(tomli_w.dumps(tables), "utf-8")
    return path


def conserving_run(case, overrides, folder, **options):
    """Runs a case (tables, or a path) on one rank, and checks that it conserves mass."""
    case = (parev.Case.from_dict if isinstance(case, dict) else parev.load_case)(case, overrides)
    results = parev.run(case, folder, quiet=True, **options)
    assert results.summary["mass_balance_error"] < 1e-6, results.summary["mass_balance_error"]
    return results


def refusal(tables, overrides=None):
    """The message with which a case is refused, on loading or on setting up."""
    from parev.build.domain import Domain
    from parev.parallel.communicator import Communicator

    with pytest.raises(parev.CaseError) as caught:
        load = parev.Case.from_dict if isinstance(tables, dict) else parev.load_case
        Domain(load(tables, overrides), Communicator()).initial_potential()
    return str(caught.value)


def block(lower, upper, cells, **more):
    return {"lower": list(lower), "upper": list(upper), "cells": list(cells), **more}


def linear(blocks, **tables):
    return {"model": {"kind": "linear"}, "block": blocks, "time": {"steady": True}, **tables}


def well(name, kind, at, **more):
    return {"name": name, "type": kind, "radius": 0.1, **({"at": at} if at else {}), **more}


def reservoir(**tables):
    """A small 3-D box of oil at rest, on two grids that do not match."""
    return copy.deepcopy(
        {
            "units": "metric",
            "block": [
                block([0, 0, 1000], [100, 200, 1020], [4, 7, 3], name="west"),
                block([100, 0, 1000], [200, 200, 1020], [5, 9, 4], name="east"),
            ],
            "rock": {"porosity": 0.2, "permeability": "60 + 40*sin(x/30)*cos(y/40)", "compressibility": 3e-5},
            "fluid": {"density": 850, "reference_pressure": 200, "compressibility": 1e-4, "viscosity": 2},
            "initial": {"pressure": 200, "datum": 1000},
            "time": {"end": 2, "step": 0.25},
            **tables,
        }
    )


def busy_reservoir():
    """With a little of everything that a rank's edge or a restart could get wrong."""
    tables = reservoir(
        refine=[{"wells": ["P"], "distance": 20, "ratio": [3, 2, 1]}],
        well=[
            well(
                "P",
                "producer",
                [40, 60],
                rate=150,
                bhp=185,
                storage=0.05,
                schedule=[{"time": 0.6, "status": "stopped"}, {"time": 1.3, "bhp": 190}],
            ),
            well("I", "injector", None, path=[[20, 180, 1002], [100, 100, 1010], [190, 30, 1018]], rate=80, bhp=215),
        ],
        boundary=[
            {
                "name": "aquifer",
                "side": "x+",
                "lower": [200, 30, 1000],
                "upper": [200, 111, 1020],
                "pressure": "200 + t",
                "datum": 1000,
                "leakance": 1e-3,
            },
            {"side": "y-", "inflow": 1e-3},
        ],
        barrier=[{"lower": [140, 120, 1000], "upper": [140, 200, 1020], "multiplier": 0.1}],
        probe=[{"name": "edge", "at": [100, 100, 1010]}],
        output={"every": 0.5, "flux": True},
    )
    tables["rock"] |= {
        "active": "(x - 200)**2 + (y - 200)**2 > 40**2",
        "porosity": "where(abs(x - 150) + abs(y - 60) < 25, 0, 0.2)",
    }
    return tables


def random_layout(seed, dimension, holes=True):
    """Blocks from random cuts of the unit box: T-junctions, uneven widths, blocks one cell thick, and holes."""
    random, boxes = np.random.default_rng(seed), [np.array([[0.0] * dimension, [1.0] * dimension])]
    for _ in range(random.integers(1, 7)):
        low = boxes.pop(random.integers(len(boxes)))
        high, axis = low.copy(), random.integers(dimension)
        low[1, axis] = high[0, axis] = low[0, axis] + random.uniform(0.25, 0.75) * (low[1, axis] - low[0, axis])
        boxes += [low, high]
    if holes and len(boxes) > 2 and random.random() < 0.5:
        boxes.pop(random.integers(len(boxes)))
    blocks = []
    for lower, upper in boxes:
        cells = random.integers(1, 9 - dimension, dimension)
        shares = [random.uniform(0.5, 1.5, n) for n in cells]
        widths = {
            axis: (share / share.sum() * size).tolist() for axis, share, size in zip("xyz", shares, upper - lower)
        }
        blocks.append(
            block(
                lower.tolist(), upper.tolist(), cells.tolist(), **({"widths": widths} if random.random() < 0.5 else {})
            )
        )
    return blocks


def fitted_order(errors):
    """Of errors on levels that each halve the cells or the step."""
    return -np.polyfit(np.arange(len(errors)), np.log2(errors), 1)[0]


def assert_same_run(first, second, share=1e-5):
    """Fields and tables agree to a share of how much they change, row for row."""
    assert np.array_equal(first.times, second.times)
    assert np.array_equal(first.centers, second.centers)
    change = max(np.abs(first.pressure(n) - first.pressure(0)).max() for n in range(len(first.times)))
    for n in range(len(first.times)):
        assert np.abs(first.pressure(n) - second.pressure(n)).max() <= share * change
    pairs = [(table, second.wells[name]) for name, table in first.wells.items()]
    pairs += [(table, second.probes[name]) for name, table in first.probes.items()] + [(first.budget, second.budget)]
    for ours, theirs in pairs:
        assert np.array_equal(ours["time"], theirs["time"])
        for key in set(ours) - {"error", "control", "date"}:
            size = change if "pressure" in key or key == "bhp" else np.nanmax(np.abs(ours[key]))
            np.testing.assert_allclose(theirs[key], ours[key], rtol=0, atol=share * size, err_msg=key)
