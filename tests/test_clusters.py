"""What only a cluster would show, with stand-ins for its parts."""

import os
import shutil
import signal
import time

import numpy as np
import pytest
from support import ENVIRONMENT, EXAMPLES, PAREV, ROOT, finish, start

import parev
from parev.case import limits
from parev.grid.block import Block
from parev.grid.cells import Patches
from parev.grid.grid import Grid
from parev.grid.partition import Partition
from parev.parallel.natural_order import sample, slab_ends


def test_many_parts_need_few_reductions_and_get_even_slabs():
    cells = Patches.whole(Grid([Block((np.arange(65.0), np.arange(65.0), np.arange(41.0) / 100))])).cells()
    reductions = []
    owners = Partition(cells, 256, lambda values: reductions.append(1) or values, in_plan=True).owners(cells)
    assert len(reductions) < 60 and np.ptp(np.bincount(owners)) == 0
    ends = slab_ends([sample(np.flatnonzero(owners == rank), rank) for rank in range(256)])
    assert np.bincount(np.searchsorted(ends, np.arange(len(cells)))).max() < 2 * len(cells) / 256


def test_a_jobs_memory_limit_is_seen(tmp_path, monkeypatch):
    (tmp_path / "slurm/job_1/task_0").mkdir(parents=True)
    (tmp_path / "slurm/job_1/task_0/memory.max").write_text("max\n")
    (tmp_path / "slurm/job_1/memory.max").write_text("123456\n")
    (tmp_path / "own").write_text("0::/slurm/job_1/task_0\n")
    monkeypatch.setattr(limits, "_GROUPS", tmp_path)
    monkeypatch.setattr(limits, "_OWN_GROUPS", tmp_path / "own")
    assert limits.memory_at_hand() == 123456


def test_serial_runs_may_share_one_launcher(tmp_path):
    words = [*PAREV, "run", EXAMPLES / "paper-1.toml", "-q", "-o"]
    srun = ENVIRONMENT | {"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "2"}
    assert "PAREV_ALONE=1" in finish(start([*words, tmp_path / "refused"], env=srun), status=2)
    each = f'exec "$@" {tmp_path}/${{PMI_RANK:-$OMPI_COMM_WORLD_RANK}}'
    finish(start(["sh", "-c", each, "sh", *words], ranks=2, env=srun | {"PAREV_ALONE": "1"}))
    assert [parev.Results(tmp_path / name).summary["ranks"] for name in "01"] == [1, 1]


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGUSR1])
def test_the_slurm_script_outlives_a_signal_until_the_checkpoint(tmp_path, number):
    """squeue fails here, which must not be taken for a time limit."""
    launcher = shutil.which("mpirun", path=ENVIRONMENT["PATH"])
    stand_ins = {"squeue": "exit 1", "scontrol": "touch again", "mpirun": f'unset SLURM_JOB_ID; exec "{launcher}" "$@"'}
    for name, body in stand_ins.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{body}\n")
        (tmp_path / name).chmod(0o755)
    env = ENVIRONMENT | {"SLURM_JOB_ID": "1", "PATH": f"{tmp_path}{os.pathsep}{ENVIRONMENT['PATH']}"}
    words = [ROOT / "run_scripts/slurm.sbatch", EXAMPLES / "paper-1.toml", "-o", "out", "--set", "time.end=1e4"]
    job = start(words, cwd=tmp_path, env=env)
    deadline = time.monotonic() + 60
    while not (tmp_path / "out/results.xdmf").exists() and job.poll() is None and time.monotonic() < deadline:
        time.sleep(0.02)
    job.send_signal(number)
    finish(job, status=75 if number == signal.SIGTERM else 0, timeout=60)
    summary = parev.Results(tmp_path / "out").summary
    assert summary["status"] == "stopped" and summary["checkpoint"]
    assert (tmp_path / "again").exists() == (number == signal.SIGUSR1)
