"""Grids of prisms: their faces, refinement, fluxes, wells and probes."""

from pathlib import Path

import numpy as np
import pytest
from prism_grids import (
    SIZE,
    box,
    dis,
    nested,
    prism_case,
    quadtree,
    rectangles,
    triangles,
    voronoi,
    write_simulation,
)
from scipy.sparse.linalg import spsolve
from support import assert_same_run, command, refusal, written

import parev
from parev.build.domain import Domain
from parev.discretization.flux import incidence_matrix
from parev.discretization.velocity import cell_velocity
from parev.grid.cells import Cells
from parev.grid.column_partition import column_owners
from parev.parallel.communicator import Communicator

SUITE = Path(__file__).parent / "modflow"
KINDS = [rectangles, quadtree, voronoi, triangles]
TENSOR = {"x": 3.0, "y": 1.0, "z": 0.5, "xy": 1.2}
SLOPE = np.array([0.3, -0.2, 0.1])


def domain_of(tables):
    return Domain(parev.Case.from_dict(tables), Communicator())


def random_refinement(rng, vertical=True):
    corners = rng.uniform(10, 60, 2) + np.array([[0], [2]])
    ratios = [rng.integers([2, 1, 1], [4, 4, 2 + vertical]).tolist(), [2, 2, 1]]
    return [box(corner, corner + size, ratio) for corner, size, ratio in zip(corners, (10, 3), ratios)]


def stiffness(domain):
    connections = domain.connections
    incidence = incidence_matrix(connections.low, connections.high, domain.dofs.num_points)
    return incidence, domain.operator.stiffness(incidence, domain.mesh.num_cells).tocsc()


def linear_error(tables, tensor=np.eye(3)):  # noqa: B008
    """Solve with a linear head on all sides, and return the largest error in the heads and in the velocities."""
    domain = domain_of(tables | {"boundary": [{"side": "all", "head": 0, "exposed": True}]})
    mesh = domain.mesh
    count = mesh.num_cells
    incidence, matrix = stiffness(domain)
    given = mesh.face_centers(domain.connections.fixed_faces) @ SLOPE
    head = spsolve(matrix[:, :count], -matrix[:, count:-1] @ given)
    flux = domain.operator.flux(incidence @ np.r_[head, given, 0])
    velocity = np.array([cell_velocity(mesh, domain.connections, flux, axis) / 2 for axis in range(3)]).T
    return max(np.abs(head - mesh.centers() @ SLOPE).max(), np.abs(velocity + tensor @ SLOPE).max())


def conductances(domain):
    """Return each inner face's two centres and its conductance, in an order that no numbering changes."""
    mesh = domain.mesh
    low, high = map(mesh.centers, mesh.inner_cells)
    table = np.c_[low, high, domain.face_transmissibility()[: mesh.num_inner_faces]]
    return table[np.lexsort(table[:, :6].round(6).T)]


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", KINDS)
def test_refined_cells_fill_the_grid_and_are_closed_by_their_faces(tmp_path, kind, seed):
    rng = np.random.default_rng(seed)
    path = write_simulation(tmp_path, kind(rng, levels=(10, 6, 0)))
    mesh = domain_of(prism_case(path, refine=random_refinement(rng))).mesh
    prisms = mesh.geometry
    assert len(prisms.plan) > len(prisms.base_plan)
    np.testing.assert_allclose(np.bincount(prisms.plan.source, prisms.plan.areas), prisms.base_plan.areas, rtol=1e-9)
    assert mesh.volumes().sum() == pytest.approx(10 * SIZE**2)

    # Gauss's theorem, for a constant and for the position.
    vectors = mesh.face_areas()[:, None] * mesh.faces.normals
    totals = np.zeros((mesh.num_cells + 1, 4, 3))
    for sign, cells in zip((1, -1), mesh.face_cells()):
        np.add.at(totals, cells, sign * np.c_[mesh.faces.centers, np.ones(len(cells))][:, :, None] * vectors[:, None])
    assert np.abs(totals[:-1, 3]).max() < 1e-6
    np.testing.assert_allclose(np.einsum("caa->ca", totals[:-1, :3]), np.tile(mesh.volumes(), (3, 1)).T, rtol=1e-6)

    assert np.array_equal(prisms.grid.locate(prisms.to_grid(mesh.centers())), mesh.natural())
    parents = Cells.numbered(prisms.base, np.arange(len(prisms.base_plan)))
    middle = prisms.plan.polygons(prisms.columns(parents))
    assert middle.hold(prisms.base_plan.centers + [9e-7, 7e-7]).all()


def test_a_model_refined_everywhere_is_the_model_split_beforehand(tmp_path):
    rng = np.random.default_rng(0)
    widths = rng.uniform(10, 30, 4)
    heights = rng.uniform(10, 30, 3)
    levels = np.array([30, 20, 10, 0])[:, None, None] + rng.uniform(-3, 3, (4, 3, 4))
    idomain = np.ones((3, 3, 4))
    idomain[1, 1, 1:3] = [0, -1]
    k = rng.lognormal(size=idomain.shape)

    def finer(values):
        return values.repeat(2, axis=1).repeat(3, axis=2)

    def by_column(values):
        return values.reshape(len(values), 1, -1).T

    coarse = write_simulation(tmp_path / "coarse", dis(widths, heights, levels, idomain))
    halved = np.insert(levels, [1, 2, 3], (levels[1:] + levels[:-1]) / 2, axis=0)
    grid = dis(widths.repeat(3) / 3, heights.repeat(2) / 2, finer(halved), finer(idomain).repeat(2, axis=0))
    fine = write_simulation(tmp_path / "fine", grid)
    refined = domain_of(prism_case(coarse, conductivity=by_column(k), refine=[box((0, 0), (200, 200), [3, 2, 2])]))
    split = domain_of(prism_case(fine, conductivity=by_column(finer(k).repeat(2, axis=0))))
    np.testing.assert_allclose(conductances(refined), conductances(split), rtol=1e-11)
    assert refined.operator.is_two_point


def test_conductances_are_modflows(tmp_path):
    levels = [[30, 34], [20, 18], [15, 15], [0, 5]]
    path = write_simulation(tmp_path, dis([10, 30], [7], levels, [[1, 1], [-1, 0], [1, 1]]))
    domain = domain_of(prism_case(path, conductivity=TENSOR))
    along = 3 - 1.2**2  # 1/(n·K⁻¹·n)
    expected = [
        [5, 3.5, 7.5, 25, 3.5, 10, 7 * along / (5 / 15 + 15 / 10)],
        [5, 3.5, 7.5, 5, 3.5, 25, 70 * 0.5 / (7.5 + 5)],
        [5, 3.5, 25, 25, 3.5, 26, 7 * along / (5 / 10 + 15 / 16)],
    ]
    np.testing.assert_allclose(conductances(domain), expected, rtol=1e-12)
    assert domain.operator.is_two_point


@pytest.mark.parametrize(("seed", "kind"), list(enumerate(KINDS)))
def test_a_linear_head_is_exact(tmp_path, kind, seed):
    rng = np.random.default_rng(seed)
    path = write_simulation(tmp_path, kind(rng, levels=(10, 6, 0)))
    refine = random_refinement(rng)
    assert linear_error(prism_case(path, "consistent")) < 1e-7
    assert linear_error(prism_case(path, "consistent", refine=refine)) < 1e-7
    tensor = np.array([[3, 1.2, 0], [1.2, 1, 0], [0, 0, 0.5]])
    assert linear_error(prism_case(path, "consistent", TENSOR, refine=refine), tensor) < 1e-7
    assert linear_error(prism_case(path, "two-point", refine=refine)) > 1e-2
    if kind in (rectangles, voronoi):
        assert linear_error(prism_case(path, "sub-faces", refine=refine)) < 1e-7
    else:
        assert domain_of(prism_case(path)).operator.is_two_point


@pytest.mark.parametrize("refine", [[], [box((10, 10), (40, 60), [2, 3, 1])], [box((0, 0), (100, 100), [2, 2, 2])]])
def test_a_linear_head_is_exact_across_an_exchange(tmp_path, refine):
    path = nested(tmp_path)
    assert linear_error(prism_case(path, "consistent", refine=refine)) < 1e-7
    mesh = domain_of(prism_case(path, refine=refine)).mesh
    assert mesh.face_areas()[mesh.num_inner_faces :].sum() == pytest.approx(2 * SIZE**2 + 4 * SIZE * 20)
    assert mesh.face_areas()[mesh.staggered_faces].sum() == pytest.approx(200 * 10)


@pytest.mark.parametrize(("kind", "conductivity"), [(quadtree, 1.0), (rectangles, TENSOR)])
def test_a_linear_head_is_exact_within_a_rim_of_fixed_heads(tmp_path, solve, kind, conductivity):
    path = write_simulation(tmp_path, kind(np.random.default_rng(0)))
    plan = parev.Case.from_dict(prism_case(path)).geometry.plan
    centers = plan.centers[(np.abs(plan.boxes - SIZE / 2) > 0.499 * SIZE).any(axis=(1, 2))]
    fixed = [{"at": center.tolist(), "head": center @ SLOPE[:2]} for center in centers]
    results = solve(prism_case(path, "consistent", conductivity, boundary=[], fixed_head=fixed))
    np.testing.assert_allclose(results.pressure(-1), results.centers[:, :2] @ SLOPE[:2], atol=1e-6)


@pytest.mark.parametrize("kind", KINDS)
def test_the_matrix_is_positive_definite_in_rough_rock(tmp_path, kind):
    rng = np.random.default_rng(1)
    path = write_simulation(tmp_path, kind(rng))
    k = rng.lognormal(0, 3, parev.Case.from_dict(prism_case(path)).simulation.shape)
    angle = rng.uniform(0, np.pi, k.shape)
    cos = np.cos(angle)
    sin = np.sin(angle)
    rotated = {"x": k * (cos**2 + sin**2 / 100), "y": k * (sin**2 + cos**2 / 100), "z": k, "xy": 0.99 * k * sin * cos}
    for conductivity in (k, rotated):
        domain = domain_of(prism_case(path, "consistent", conductivity, refine=random_refinement(rng, False)))
        matrix = stiffness(domain)[1][:, : domain.mesh.num_cells].toarray()
        assert np.linalg.eigvalsh(matrix)[0] > 0


def test_probes_give_a_centres_own_head_and_a_linear_one_elsewhere(tmp_path, solve):
    rng = np.random.default_rng(2)
    path = write_simulation(tmp_path, voronoi(rng, levels=(10, 6, 0)))
    tables = prism_case(path, refine=random_refinement(rng))
    points = np.r_[domain_of(tables).mesh.centers()[::17], rng.uniform(0, [SIZE, SIZE, 10], (12, 3))]
    tables["probe"] = [{"name": f"p{n}", "at": point.tolist()} for n, point in enumerate(points)]

    def probed(head):
        results = solve(tables | {"boundary": [{"side": "all", "head": head}], "solver": {"tolerance": 1e-11}})
        return results, np.array([table["pressure"][-1] for table in results.probes.values()])

    np.testing.assert_allclose(probed("0.3*x - 0.2*y + 0.1*z")[1], points @ SLOPE, atol=1e-6)
    results, heads = probed("sin(x/20)*y")
    np.testing.assert_allclose(heads[:-12], results.pressure(-1)[::17], rtol=1e-9)


@pytest.mark.parametrize("refine", [[], [box((0, 0), (100, 100), [3, 3, 3])]])
def test_wells_have_the_indices_that_they_have_among_boxes(tmp_path, solve, refine):
    path = write_simulation(tmp_path, dis([20] * 5, [25] * 4, (12, 6, 0)))
    places = [
        {"at": [31, 44], "depths": [[1, 8]]},
        {"path": [[12, 80, 11], [77, 61, 2]]},
        {"completions": [{"cell": [5, 1, 1]}, {"cell": [4, 1, 1], "direction": "x"}]},
        {
            "completions": [
                {"cell": [2, 1, 1], "connection_factor": 9.0},
                {"cell": [3, 3, 2], "connection_factor": 45.0},
            ]
        },
    ]

    def wells(renumber):
        renumbered = [
            place | {"completions": [c | {"cell": renumber(*c["cell"])} for c in place["completions"]]}
            if "completions" in place
            else place
            for place in places
        ]
        return [{"name": f"w{n}", "type": "injector", "rate": 1, "radius": 0.05, **p} for n, p in enumerate(renumbered)]

    tables = prism_case(path, conductivity={"x": 2.0, "y": 1.0, "z": 0.3}, refine=refine)
    prisms = solve(tables | {"well": wells(lambda i, j, k: [i + 5 * (4 - j), 1, 3 - k])})
    del tables["grid"]
    tables["block"] = [{"lower": [0, 0, 0], "upper": [100, 100, 12], "cells": [5, 4, 2]}]
    boxes = solve(tables | {"well": wells(lambda *cell: list(cell))})
    for name, table in boxes.wells.items():
        assert prisms.wells[name]["bhp"][-1] == pytest.approx(table["bhp"][-1], rel=1e-5)


def test_refinement_finds_wells_and_pumped_cells():
    path = SUITE / "quadtree" / "mfsim.nam"
    tables = prism_case(path, refine=[{"wells": "all", "distance": 0, "ratio": [2, 2, 1]}] * 2)
    simulation = parev.Case.from_dict(prism_case(path)).simulation
    name, stress = next(item for item in simulation.stresses.items() if item[1].type == "WEL")
    centers = simulation.plan.centers
    tables["pumping"] = [{"package": {"file": str(path), "name": name}}, {"at": centers[0].tolist(), "rate": -1}]
    tables["well"] = [{"name": "w", "type": "injector", "rate": 1, "radius": 0.1, "at": centers[5].tolist()}]
    counts = np.bincount(parev.Case.from_dict(tables).geometry.plan.source)
    assert set(np.flatnonzero(counts > 1)) == {0, 5, *stress.cells % len(centers)}
    assert set(counts) == {1, 7}


def test_a_grid_without_vertices_is_laid_out_and_refuses_coordinates():
    tables = prism_case(SUITE / "unstructured" / "mfsim.nam", boundary=[{"side": "z+", "head": 0}])
    prisms = parev.Case.from_dict(tables).geometry
    links = prisms.links
    apart = np.linalg.norm(prisms.plan.centers[links.first] - prisms.plan.centers[links.second], axis=1)
    assert not apart[links.kind == 0].any()
    assert np.median(apart[links.kind > 0] / links.lengths[links.kind > 0].sum(axis=1)) == pytest.approx(1, abs=0.2)
    assert "probe.p.at: needs x and y" in refusal(tables | {"probe": [{"name": "p", "at": [1, 2, 3]}]})
    assert "needs x and y" in refusal(tables, {"rock.conductivity": "1 + x"})
    well = {"name": "w", "type": "injector", "rate": 1, "radius": 0.1, "completions": [{"cell": [9, 1, 1]}]}
    refine = {"wells": "all", "distance": 0, "ratio": [2, 2, 1]}
    assert "has a DISU grid" in refusal(tables | {"well": [well], "refine": [refine]})


def test_errors_name_the_cell(tmp_path):
    path = write_simulation(tmp_path, dis([10] * 3, [10], (8, 4, 0)), dis([10], [10], (8, 0), None, (50, 0)))
    conductivity = np.ones((4, 1, 2))
    conductivity[2, 0, 1] = -1
    assert "the cell [3, 1, 2]" in refusal(prism_case(path, conductivity=conductivity))
    assert "lies outside the grid" in refusal(prism_case(path, probe=[{"name": "p", "at": [40, 5, 1]}]))
    assert "cuts no active cell" in refusal(prism_case(path, refine=[box((31, 0), (49, 10), [2, 2, 1])]))
    assert "more than the memory" in refusal(prism_case(path, refine=[box((0, 0), (9, 9), [10**5, 10**5, 1])]))
    grids = dis([10] * 3, [10]), dis([10], [10], origin=(50, 0))
    path = write_simulation(tmp_path / "apart", *grids, exchange=["1 1 3 1 1 1 1 5 5 10"])
    assert "model M0 at (25, 5) m has an exchange" in refusal(
        prism_case(path, refine=[box((21, 0), (29, 9), [2, 2, 1])])
    )


@pytest.mark.parametrize("parts", [2, 3, 7])
def test_the_partition_is_balanced_and_keeps_stacked_columns_together(tmp_path, parts):
    prisms = parev.Case.from_dict(prism_case(nested(tmp_path), refine=[box((0, 0), (99, 99), [3, 3, 1])])).geometry
    weights = np.random.default_rng(parts).integers(0, 4, len(prisms.plan))
    owners = column_owners(prisms, weights, parts)
    assert np.bincount(owners, weights, parts).max() < weights.sum() / parts + 30
    first, second = (owners[cells[prisms.links.kind == 0] % len(owners)] for cells in prisms.links[:2])
    assert np.array_equal(first, second)


def test_three_ranks_agree_with_one(tmp_path, solve):
    rng = np.random.default_rng(3)
    child = dis([10] * 3, [10] * 2, (10, 6, 0), None, (SIZE, 0))
    path = write_simulation(tmp_path, voronoi(rng, levels=(10, 6, 0)), child, exchange=["2 21 2 2 1 1 10 5 10"])
    np.save(tmp_path / "k.npy", rng.lognormal(size=(31, 1, 2)))
    tables = prism_case(
        path,
        conductivity={"file": str(tmp_path / "k.npy")},
        refine=[box((30, 10), (60, 50), [2, 2, 1])],
        time={"end": 2000, "step": 1000},
        initial={"head": "x/100"},
        well=[{"name": "w", "type": "injector", "rate": 1, "radius": 0.1, "path": [[9, 9, 9], [90, 80, 1]]}],
        probe=[{"name": "p", "at": [125, 12, 3]}],
    )
    tables["boundary"] += [{"side": "z-", "head": 0, "upper": [110, 200, 5]}, {"side": "y+", "inflow": 0.01}]
    tables["boundary"] += [{"side": "x+", "head": 1, "lower": [120, 0, 0]}]
    tables["fixed_head"] = [{"line": [[1, 1], [99, 1]], "head": 0.5}]
    case = written(tables, tmp_path / "case.toml")
    command("run", case, "--output", tmp_path / "three", ranks=3)
    assert_same_run(solve(case), parev.Results(tmp_path / "three"))


def test_a_restart_goes_on_with_the_same_prisms_and_refuses_others(tmp_path, solve):
    path = write_simulation(tmp_path, dis([10] * 4, [10] * 2))
    tables = prism_case(path, refine=[box((0, 0), (9, 9), [2, 2, 1])], initial={"head": 1}, output={"times": [200]})
    tables["time"] = {"end": 200, "step": 100}
    solve(tables, folder=tmp_path / "run")
    assert_same_run(
        solve(tables, {"time.end": 400}), solve(tables, {"time.end": 400}, folder=tmp_path / "run", restart=True)
    )
    write_simulation(tmp_path, dis([10, 10, 12, 10.5], [10] * 2))
    with pytest.raises(parev.CaseError, match="the cells' shapes"):
        solve(tables, {"time.end": 600}, folder=tmp_path / "run", restart=True)


@pytest.mark.parametrize("kind", [voronoi, triangles])
def test_split_polygons_converge_at_second_order(tmp_path, kind):
    path = write_simulation(tmp_path, kind(np.random.default_rng(4)))
    errors = []
    for ratio in (2, 4, 8):
        refine = [box((0, 0), (SIZE, SIZE), [ratio, ratio, 1])]
        domain = domain_of(prism_case(path, refine=refine, boundary=[{"side": ["x-", "x+", "y-", "y+"], "head": 0}]))
        count = domain.mesh.num_cells
        x, y, _ = np.r_[domain.mesh.centers(), domain.mesh.face_centers(domain.connections.fixed_faces)].T
        exact = np.exp(x / 40) * np.sin(y / 40)
        matrix = stiffness(domain)[1]
        head = spsolve(matrix[:, :count], -matrix[:, count:-1] @ exact[count:])
        errors.append(np.sqrt(np.average((head - exact[:count]) ** 2, weights=domain.mesh.volumes())))
    assert np.log2(errors[0] / errors[2]) / 2 > 1.8
