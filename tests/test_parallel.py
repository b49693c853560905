"""Real mpirun jobs."""

import subprocess
import sys

import numpy as np
import pytest
from support import (
    ENVIRONMENT,
    PAREV,
    ROOT,
    assert_same_run,
    block,
    busy_reservoir,
    command,
    finish,
    linear,
    reservoir,
    start,
    warm_python,
    well,
    written,
)

import parev

MULTIGRID = {"refine.1": {"lower": [0, 0, 1000], "upper": [200, 200, 1020], "ratio": [3, 3, 2]}, "time.end": 0.75}


def python(tmp_path, text, ranks, interpreter):
    (tmp_path / "script.py").write_text(text)
    return finish(start([*interpreter, "-m", "mpi4py", "script.py"], ranks, cwd=tmp_path))


@pytest.mark.parametrize("ranks", [2, 3, 5])
def test_any_rank_count_gives_the_same_run(solve, tmp_path, ranks):
    tables = busy_reservoir()
    if ranks != 2:  # large enough for multigrid
        tables["refine"].append(MULTIGRID["refine.1"])
    if ranks != 3:
        tables["rock"]["permeability"] = {"x": 80, "y": "40 + x/5", "z": 9, "xy": "where(y < 90, 25, -10)", "yz": 4}
        tables["time"]["scheme"] = "crank-nicolson"
    case = written(tables, tmp_path / "case.toml")
    command("run", case, "-o", tmp_path / "many", ranks=ranks)
    one, many = solve(case), parev.Results(tmp_path / "many")
    assert_same_run(one, many)
    assert many.summary["ranks"] == ranks and many.summary["interface_faces"] == one.summary["interface_faces"]
    assert np.array_equal(one.faces.cells, many.faces.cells) and np.array_equal(one.faces.centers, many.faces.centers)
    np.testing.assert_allclose(many.flux(), one.flux(), atol=1e-5 * np.abs(one.flux()).max())


def test_the_operator_is_the_same_on_one_rank_and_on_four(tmp_path):
    python(
        tmp_path,
        f"""
import sys; sys.path.insert(0, {str(ROOT / "tests")!r})
import numpy as np, parev
from mpi4py import MPI
from support import linear, random_layout
from parev.arrays import row_hashes
from parev.build.domain import Domain
from parev.build.model import build_model
from parev.parallel.communicator import Communicator

def product(case, comm):
    domain = Domain(case, comm)
    nodes = domain.connections.node_faces, domain.connections.node_cells
    node_keys = row_hashes(domain.mesh.natural(nodes[1]), *domain.mesh.face_centers(nodes[0]).T).view(np.int64)
    keys = domain.dofs.arrange(domain.mesh.natural(), node_keys)[: domain.dofs.size]
    image = build_model(domain, 0.0).constant_matrix() @ (row_hashes(keys) / 2.0**64)
    keys, image = (np.concatenate(comm.allgather_objects(part)) for part in (keys[: len(image)], image))
    return image[np.argsort(keys)]

mine = []
for seed in range(24):
    tensor = {{"x": "1 + x", "y": 2, **({{"xy": "0.5*sign(sin(9*y))"}} if seed % 3 == 0 else {{}})}}
    rock = {{"conductivity": tensor, "active": "sin(23*x)*sin(17*y) < 0.8"}}
    d = 2 + seed % 2
    tables = linear(random_layout(seed, d), rock=rock, boundary=[{{"side": "all", "head": 0}}], initial={{"head": 0}})
    refine = [{{"lower": [0] * d, "upper": [1] * d, "ratio": [1 + seed % 4] * d}}]
    case = parev.Case.from_dict(tables | {{"time": {{"end": 1, "step": 1}}, "refine": refine}})
    on_four = product(case, Communicator(MPI.COMM_WORLD))  # gathered, so one rank is enough to compare it
    if seed // 6 == MPI.COMM_WORLD.rank:
        mine.append((case, on_four))
assert len(mine) == 6
for case, on_four in mine:
    np.testing.assert_allclose(on_four, product(case, Communicator()), atol=1e-11)
""",
        ranks=4,
        interpreter=warm_python(),
    )


def test_more_ranks_than_cells(solve, tmp_path):
    tables = reservoir(
        block=[block([0, 0, 1000], [150, 50, 1020], [3, 1, 1])], well=[well("W", "producer", [20, 20], bhp=190)]
    )
    tables["rock"]["active"], tables["output"], tables["probe"] = (
        "x < 100",
        {"flux": True},
        [{"name": "A", "at": [70, 9, 1003]}],
    )
    case = written(tables, tmp_path / "case.toml")
    command("run", case, "--until", 1, "-o", tmp_path / "many", ranks=5)
    command("run", case, "--restart", "-o", tmp_path / "many", ranks=4)
    assert_same_run(solve(case), parev.Results(tmp_path / "many"))


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("rock.porosity=where(x + y > 370, -1, 0.2)", "rock.porosity"),  # met by one rank only
        ("source.rate=where(x + y > 370, log(1 - t), 0)", "no finite value"),  # and only in mid-run
        ("time.stepp=1", "did you mean 'step'"),
    ],
)
def test_bad_input_is_reported_once(tmp_path, setting, words):
    printed = command(
        "run", written(reservoir(), tmp_path / "case.toml"), "--set", setting, ranks=3, status=2, cwd=tmp_path
    )
    assert printed.count(words) == 1 and "case.toml" in printed


def test_a_cut_off_region_that_spans_ranks_is_found(tmp_path):
    tables = linear(
        [block([0, 0], [12, 3], [12, 3])], rock={"active": "abs(x - 1.5) > 0.1"}, boundary=[{"side": "x-", "head": 1}]
    )
    case = written(tables, tmp_path / "case.toml")
    assert "30 cells, at (2.5, 0.5)" in command("run", case, ranks=3, status=2, cwd=tmp_path)
    command(
        "run",
        case,
        "--set",
        'well=[{name="W", type="injector", at=[11, 1], radius=0.01, head=2}]',
        ranks=3,
        cwd=tmp_path,
    )


@pytest.mark.parametrize("ranks", [1, 3])
def test_a_steady_region_that_rounding_cuts_off_is_named(tmp_path, ranks):
    """The wall, from x = 2 to 4, is not part of it: the rock on both sides sets the wall's heads."""
    rock = {"conductivity": "1e-14 + (abs(x - 3) > 1)"}
    tables = linear([block([0, 0], [12, 3], [12, 3])], rock=rock, boundary=[{"side": "x-", "head": 1}])

    def printed(**changes):
        case = written(tables | changes, tmp_path / "case.toml")
        return command("run", case, "--overwrite", ranks=ranks, cwd=tmp_path)

    assert "24 cells, at (4.5, 0.5) m, is joined to the rest only by faces" in printed()
    assert "rounding" not in printed(well=[well("W", "injector", [11, 1], head=2)])
    assert "rounding" not in printed(rock={"conductivity": "1e-10 + (abs(x - 3) > 1)"})


def test_runs_on_split_communicators_do_not_grow(tmp_path):
    written(busy_reservoir(), tmp_path / "case.toml")
    python(
        tmp_path,
        f"""
import os, resource, parev
from mpi4py import MPI
colour = MPI.COMM_WORLD.rank // 2
comm, peaks = MPI.COMM_WORLD.Split(colour), []
case = parev.load_case("case.toml", {MULTIGRID!r} | {{"well.P.rate": 50 + colour, "time.end": 0.25}})
for n in range(14):
    results = parev.run(case, f"out-{{colour}}", comm=comm, overwrite=True, quiet=True)
    assert results.summary["ranks"] == comm.size and results.wells["P"]["rate"][-1] == -50 - colour
    peaks.append((resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, len(os.listdir("/proc/self/fd"))))
assert peaks[-1][0] - peaks[4][0] < 6000 and peaks[-1][1] == peaks[4][1], peaks
""",
        ranks=3,
        interpreter=[sys.executable],  # a fork's memory is partly its parent's
    )


def test_all_ranks_can_run_after_one_has_run_alone(tmp_path):
    written(linear([block([0], [4], [4])], boundary=[{"side": "x-", "head": 3}]), tmp_path / "case.toml")
    python(
        tmp_path,
        """
import parev
from mpi4py import MPI
case = parev.load_case("case.toml")
if MPI.COMM_WORLD.rank == 0:
    parev.run(case, "alone", comm=MPI.COMM_SELF, quiet=True)
results = parev.run(case, "together", quiet=True)
assert results.summary["ranks"] == 2 and abs(results.head() - 3).max() < 1e-9
""",
        ranks=2,
        interpreter=[sys.executable],  # which has not loaded PETSc
    )


@pytest.mark.parametrize("options", [["-pc_type", "gamg"], ["-ksp_type", "gmres", "-pc_type", "bjacobi"]])
def test_petsc_options_override_the_defaults(solve, tmp_path, options):
    tables = busy_reservoir()
    tables["refine"].append(MULTIGRID["refine.1"])
    case = written(tables | {"time": {"end": 0.5, "step": 0.25}}, tmp_path / "case.toml")
    command("run", case, "-o", tmp_path / "other", "--", *options, ranks=2)
    assert options[-1] in parev.Results(tmp_path / "other").summary["linear_solver"]
    assert_same_run(solve(case), parev.Results(tmp_path / "other"))
    assert "PETSc" in command("run", case, "-o", tmp_path / "bad", "--", "-pc_type", "nonsense", status=2)


def test_a_launcher_of_another_mpi_is_explained(tmp_path):
    library = subprocess.run([*PAREV, "--version"], env=ENVIRONMENT, capture_output=True, text=True, timeout=60).stdout
    foreign = (
        {"PMI_SIZE": "2", "PMI_RANK": "0"}
        if "Open MPI" in library
        else {"OMPI_COMM_WORLD_SIZE": "2", "OMPI_COMM_WORLD_RANK": "0"}
    )
    printed = command(
        "run", written(reservoir(), tmp_path / "case.toml"), status=2, cwd=tmp_path, env=ENVIRONMENT | foreign
    )
    assert "does not match" in printed and not (tmp_path / "case.out").exists()
    assert all(name in library for name in ("MPI: ", "PETSc: 3.", "HDF5: "))
