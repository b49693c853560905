import os

os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["MPLBACKEND"] = "Agg"

import gc
import itertools

import pytest
from hypothesis import HealthCheck, settings
from support import conserving_run

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_collection_finish():
    gc.freeze()  # the libraries stay to the end, so collections need not go through them


@pytest.fixture(autouse=True)
def no_waiting_for_the_disk(monkeypatch):
    """Only a power cut could show the difference. Runs in other processes still sync their files."""
    monkeypatch.setattr(os, "fsync", os.fstat)


@pytest.fixture
def solve(tmp_path):
    """Runs a case (tables, or a path) on one rank, into a new folder, and checks that it conserves mass."""
    numbers = itertools.count()

    def run(case, overrides=None, **options):
        folder = options.pop("folder", None) or tmp_path / f"run-{next(numbers)}"
        return conserving_run(case, overrides, folder, **options)

    return run
