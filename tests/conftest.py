import os

os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["MPLBACKEND"] = "Agg"

import itertools

import pytest
from hypothesis import HealthCheck, settings

import parev

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture
def solve(tmp_path):
    """Runs a case (tables, or a path) on one rank, into a new folder, and checks that it conserves mass."""
    numbers = itertools.count()

    def run(case, overrides=None, **options):
        case = (parev.Case.from_dict if isinstance(case, dict) else parev.load_case)(case, overrides)
        folder = options.pop("folder", None) or tmp_path / f"run-{next(numbers)}"
        results = parev.run(case, folder, quiet=True, **options)
        assert results.summary["mass_balance_error"] < 1e-6
        return results

    return run
