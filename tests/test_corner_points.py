"""Corner-point grids of a case's own: from a grid file, and between surfaces."""

import re
from dataclasses import replace

import numpy as np
import pytest
from corner_grids import CornerGrid, faulted_grid, repeated, twice
from support import assert_same_run, command, fitted_order, linear, refusal, reservoir, well, written

import parev
from parev.build.domain import Domain
from parev.grid.cells import Cells
from parev.grid.corner_shapes import place_points
from parev.parallel.communicator import Communicator

EVERYWHERE = {"lower": [-1e4] * 3, "upper": [1e4] * 3}
TOP, BOTTOM = "0.15*sin(3*x)*cos(2*y)", "0.6 + 0.1*x + 0.2*sin(2*x + y)"


def on_grid(grid, interface="sub-faces", **tables):
    """Oil at rest in a grid from a file."""
    tables = reservoir(
        **{"grid": grid, "model": {"interface": interface}, "initial": {"pressure": 200, "datum": 100}, **tables}
    )
    del tables["block"]
    return tables


def steady_on_grid(grid, **tables):
    return {"model": {"kind": "linear"}, "grid": grid, "time": {"steady": True}, **tables}


def between(surfaces, cells, lower=(0, 0), upper=(1, 1), **more):
    return {"lower": list(lower), "upper": list(upper), "cells": list(cells), "surfaces": list(surfaces), **more}


def by_cell(name, kind, *cells, **controls):
    return well(name, kind, None, completions=[{"cell": list(cell)} for cell in cells], radius=0.05, **controls)


def domain_of(tables):
    return Domain(parev.Case.from_dict(tables), Communicator())


def in_order(points):
    return np.lexsort(np.round(points, 6).T)


@pytest.mark.parametrize("seed", range(8))
def test_the_faces_of_every_cell_close_it_and_enclose_its_volume(tmp_path, seed):
    """Between parallel pillars every side is flat, so this holds for any overlaps, refined or not."""
    grid = faulted_grid(seed, twisted=False).write(tmp_path / "g.grdecl")
    refine = [{"lower": [-25, -25, 0], "upper": [25, 25, 106], "ratio": [3, 2, 2]}] * (seed % 2)
    mesh = domain_of(on_grid(grid, refine=refine)).mesh
    assert len(mesh.fault_faces) and len(mesh.pinch_faces)
    areas = mesh.face_normals(np.arange(len(mesh.face_areas()))) * mesh.face_areas()[:, None]
    net = np.zeros((mesh.num_cells + 1, 3))
    for cells, sign in zip(mesh.face_cells(), (1, -1)):
        np.add.at(net, cells, sign * areas)
    assert np.abs(net[:-1]).max() < 1e-6 * mesh.face_areas().max()  # a smaller part of a side is left out
    whole = domain_of(on_grid(grid)).mesh
    assert mesh.volumes().sum() == pytest.approx(whole.volumes().sum(), rel=1e-12)


@pytest.mark.parametrize("seed", range(4))
def test_points_and_paths_are_found_in_their_cells(tmp_path, seed):
    random = np.random.default_rng(seed)
    grid = faulted_grid(seed)
    case = parev.Case.from_dict(on_grid((grid.mirrored() if seed % 2 else grid).write(tmp_path / "g.grdecl")))
    geometry = case.geometry
    inside = random.uniform(0.001, 0.999, (400, 3)) * grid.shape
    cells = Cells.numbered(case.grid, case.grid.locate(inside))
    has_volume = geometry.volumes(cells) > 0
    assert geometry.to_grid(geometry.to_space(cells, inside))[has_volume] == pytest.approx(inside[has_volume], abs=1e-4)

    # The length in each cell is what dense samples of the path say.
    shares = (np.arange(4000) + 0.5) / 4000
    for start, end in geometry.to_space(cells, inside)[:8].reshape(4, 2, 3) + [[0, 0, -6], [0, 0, 6]]:
        in_space, in_grid = geometry.trace(np.array([[start, end]]))
        lengths = np.linalg.norm(in_space[:, 1] - in_space[:, 0], axis=1) / np.linalg.norm(end - start)
        traced = np.bincount(case.grid.locate(in_grid.mean(axis=1)), lengths, case.grid.cell_count)
        sampled = case.grid.locate(geometry.to_grid(start + shares[:, None] * (end - start)))
        assert traced == pytest.approx(np.bincount(sampled[sampled >= 0], minlength=len(traced)) / 4000, abs=1e-3)


@pytest.mark.parametrize("ratio", [[1, 1, 1], [3, 2, 4]])
def test_a_point_in_a_thin_steep_cell_between_twisted_pillars_has_its_trilinear_fractions(solve, tmp_path, ratio):
    """Layers of 2 cm dip at about 50°, and the pillars stray from the shapes by several of them."""
    random = np.random.default_rng(0)
    plan = 10.0 * np.stack(np.meshgrid(np.arange(5), np.arange(4)), axis=-1)
    lean = random.uniform(-5, 5, plan.shape)
    depth = np.ones((4, 5, 1))
    coord = np.stack([np.dstack([plan - lean, 90 * depth]), np.dstack([plan + lean, 170 * depth])], axis=2)
    surfaces = 100 + plan @ [1.0, 0.6] + 0.02 * np.arange(7)[:, None, None]
    grid = CornerGrid(coord, surfaces[twice(6)][:, twice(3)][:, :, twice(4)])
    tables = on_grid(grid.write(tmp_path / "g.grdecl"), refine=[{**EVERYWHERE, "ratio": ratio}])
    case = parev.Case.from_dict(tables)
    cells = Cells.numbered(case.grid, np.arange(case.grid.cell_count))
    fractions = random.uniform(0.001, 0.999, (len(cells), 3))
    weights = np.stack([1 - fractions, fractions], axis=2).transpose(1, 0, 2)
    points = np.einsum("ni,nj,nk,nijkx->nx", *weights, case.geometry.corners(cells))
    assert (case.grid.locate(case.geometry.to_grid(points)) != cells.natural()).mean() > 0.3
    placed = place_points(case.geometry, case.grid, points)
    assert (placed - cells.lower()) / cells.widths() == pytest.approx(fractions, abs=1e-6)

    centers = case.geometry.centers(cells)
    probes = [{"name": f"A{n}", "at": at.tolist()} for n, at in enumerate(centers[:12])]
    results = solve(tables | {"probe": probes, "well": [by_cell("P", "producer", [2, 2, 3], rate=0.01)]})
    assert np.array_equal(results.cells_at(results.centers), np.arange(len(cells)))
    assert results.pressure_at(results.centers) == pytest.approx(results.pressure(), abs=1e-7)
    at_probes = [results.probes[probe["name"]]["pressure"][-1] for probe in probes]
    assert at_probes == pytest.approx(results.pressure()[:12], abs=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_a_refined_grid_is_the_grid_that_was_split_beforehand(tmp_path, seed):
    ratio = [(3, 2, 2), (2, 3, 1), (1, 1, 3)][seed]
    grid = faulted_grid(seed)
    permeability = np.random.default_rng(seed).lognormal(3, 1, grid.shape[::-1])

    def connections(grid, values, **more):
        path = tmp_path / f"{values.size}.grdecl"
        rock = {"porosity": 0.2, "permeability": {"file": str(path), "name": "PERMX"}}
        domain = domain_of(on_grid(grid.write(path, PERMX=values), rock=rock, **more))
        mesh = domain.mesh
        assert np.array_equal(mesh.natural(), np.sort(mesh.natural()))
        low, high = mesh.inner_cells
        order = np.lexsort([high, low])
        return mesh.centers(), mesh.volumes(), low[order], high[order], domain.face_transmissibility()[order]

    refined = connections(grid, permeability, refine=[{**EVERYWHERE, "ratio": list(ratio)}])
    for ours, theirs in zip(refined, connections(grid.split(ratio), repeated(permeability, ratio))):
        assert ours == pytest.approx(theirs, rel=1e-6, abs=0)


@pytest.mark.parametrize("seed", range(3))
def test_consistent_fluxes_are_exact_for_a_linear_head_on_skewed_faulted_refined_cells(solve, tmp_path, seed):
    grid = faulted_grid(seed, twisted=False, flat_layers=True).write(tmp_path / "g.grdecl")
    head = "0.3*x - 0.2*y + 0.5*z"
    tables = steady_on_grid(
        grid,
        refine=[{"lower": [-20, -20, 0], "upper": [20, 20, 105], "ratio": [3, 2, 2]}],
        boundary=[{"side": "all", "exposed": True, "head": head}],
        solver={"tolerance": 1e-11},
    )
    results = solve(tables)
    assert results.pressure() == pytest.approx(results.centers @ [0.3, -0.2, 0.5], abs=1e-6)
    assert results.velocity() == pytest.approx(np.tile([-0.3, 0.2, -0.5], (len(results.centers), 1)), abs=1e-6)
    points = results.centers[::7] + [0.6, -0.4, 0.1]
    assert results.pressure_at(points) == pytest.approx(points @ [0.3, -0.2, 0.5], abs=1e-4)
    two_point = solve(tables, {"model.interface": "sub-faces"})
    assert np.abs(two_point.pressure() - results.pressure()).max() > 0.01


def test_permeability_follows_dipping_layers(solve):
    """Along a bed that dips at 30°, the flow is kx times the gradient along it, whatever kz is."""
    slope = np.tan(np.pi / 6)
    along = f"(x + {slope}*z)*{np.cos(np.pi / 6)}"
    blocks = [between([f"{slope}*x", f"{slope}*x + 1"], [6, 2, 4], upper=[10, 2])]
    rock = {"conductivity": {"x": 3, "y": 3, "z": 0.03}}
    results = solve(linear(blocks, rock=rock, boundary=[{"side": ["x-", "x+"], "head": along}]))
    assert results.velocity() == pytest.approx(np.tile([-3 * np.cos(np.pi / 6), 0, -1.5], (48, 1)), abs=1e-5)


@pytest.mark.parametrize("faulted", [False, True])
def test_consistent_fluxes_converge_on_curved_layers_and_two_point_ones_do_not(solve, faulted):
    def error(n, interface):
        east = [f"{TOP} + 0.2*(y - 0.4)", f"{BOTTOM} + 0.1"] if faulted else [TOP, BOTTOM]
        blocks = [
            between([TOP, BOTTOM], [n // 2, n, n], upper=[0.5, 1]),
            between(east, [n // 2, n + n // 2 * faulted, n], lower=[0.5, 0]),
        ]
        tables = linear(blocks, exact={"head": "exp(x)*cos(z) + sin(2*y)*z"})
        return solve(tables, {"model.interface": interface}).summary["error_p"]

    assert fitted_order([error(n, "consistent") for n in (10, 20)]) > 1.8
    assert fitted_order([error(n, "sub-faces") for n in (10, 20)]) < 0.5


@pytest.mark.parametrize("interface", ["sub-faces", "two-point", "consistent"])
def test_fluid_at_rest_stays_at_rest(solve, tmp_path, interface):
    refine = [{"lower": [-20, -20, 0], "upper": [20, 20, 106], "ratio": [3, 3, 2]}]
    grid = faulted_grid(1).write(tmp_path / "g.grdecl")
    results = solve(on_grid(grid, interface, refine=refine, output={"flux": True}))
    assert np.array_equal(results.pressure(-1), results.pressure(0)) and not results.flux().any()


@pytest.mark.parametrize("interface", ["sub-faces", "consistent"])
def test_a_left_handed_grid_gives_the_same_answer(solve, tmp_path, interface):
    grid = faulted_grid(2)
    runs = []
    for n, (own, j) in enumerate(((grid, 1), (grid.mirrored(), 5))):
        wells = [by_cell("P", "producer", [2, j, 1], [2, j, 4], rate=5)]
        runs.append(solve(on_grid(own.write(tmp_path / f"{n}.grdecl"), interface, well=wells)))
    right, left = (run.pressure()[in_order(run.centers)] for run in runs)
    assert left == pytest.approx(right, abs=1e-4 * np.ptp(right)) and (runs[1].volumes > 0).all()


@pytest.mark.parametrize("interface", ["sub-faces", "consistent"])
def test_three_ranks_and_a_restart_agree_with_one_rank(solve, tmp_path, interface):
    grid = faulted_grid(5, (14, 9, 4))
    extra = "NNC\n 1 1 1 14 9 4 0.5 /\n 3 2 1 12 2 4 0.2 /\n/\nFAULTS\n F 7 7 1 9 1 4 X /\n/\nMULTFLT\n F 0.1 /\n/\n"
    active = np.random.default_rng(0).random(grid.shape[::-1]) > 0.08
    active[[0, -1]] = True
    tables = on_grid(
        replace(grid, extra=grid.extra + extra).write(tmp_path / "g.grdecl", ACTNUM=1 * active),
        interface,
        well=[by_cell("P", "producer", [3, 2, 1], rate=20), by_cell("I", "injector", [8, 6, 4], bhp=205)],
        refine=[{"wells": "all", "distance": 6, "ratio": [3, 3, 2]}],
        boundary=[{"side": "y+", "exposed": True, "pressure": 200, "datum": 100, "leakance": 1e-3}],
        output={"every": 0.5, "flux": True},
        solver={"tolerance": 1e-8},
    )
    serial = solve(tables)
    tables["probe"] = [{"name": "A", "at": (serial.centers[len(serial.centers) // 2] + 0.05).tolist()}]
    serial = solve(tables)
    case, folder = written(tables, tmp_path / "case.toml"), tmp_path / "parallel"
    command("run", case, "-o", folder, "--until", 1, ranks=3)
    parallel = solve(case, folder=folder, restart=True)
    assert_same_run(serial, parallel)
    assert parallel.flux(1) == pytest.approx(serial.flux(1), abs=1e-5 * np.abs(serial.flux(1)).max())
    with pytest.raises(parev.CaseError, match="transmissibilities"):
        solve(case, {"grid.faults.F": 0.2, "time.end": 3}, folder=folder, restart=True)


def column_pair(tmp_path, extra, **tables):
    """Two cubes of 10 m side by side, of 100 mD, with a pressure on each far side."""
    path = tmp_path / "pair.grdecl"
    path.write_text(f"DIMENS\n 2 1 1 /\nDX\n 2*10 /\nDY\n 2*10 /\nDZ\n 2*10 /\nTOPS\n 2*100 /\n{extra}")
    sides = [{"name": name, "side": f"x{s}", "pressure": p} for name, s, p in (("in", "-", 201), ("out", "+", 200))]
    tables = on_grid({"file": str(path)}, boundary=sides, time={"steady": True}, **tables)
    tables["model"]["gravity"] = False
    tables["rock"] = {"porosity": 0.2, "permeability": 100}
    tables["fluid"] = {"density": 1000, "viscosity": 1, "compressibility": 0}
    return tables


@pytest.mark.parametrize(
    ("extra", "overrides", "inner"),
    [
        ("MULTX\n 0.1 1 /\n", {}, 0.1),
        ("MULTX\n 0 1 /\nNNC\n 1 1 1 2 1 1 4.26351 /\n/\n", {}, 0.5),
        ("FAULTS\n F 1 1 1 1 1 1 X /\n/\nMULTFLT\n F 0.5 /\n/\n", {"grid.faults.F": 0.25}, 0.25),
        # Four times finer, the face is a quarter of the way between the centres.
        ("MULTX\n 0.1 1 /\n", {"refine": [{**EVERYWHERE, "ratio": [4, 2, 3]}]}, 1 / (0.75 + 2.5)),
        ("MULTX\n 0.1 1 /\n", {"refine": [{**EVERYWHERE, "ratio": [4, 2, 3]}], "grid.keep_resistance": True}, 0.1),
        ("MULTX\n 0 1 /\nNNC\n 1 1 1 2 1 1 4.26351 /\n/\n", {"refine": [{**EVERYWHERE, "ratio": [1, 2, 3]}]}, 0.5),
        ("EDIT\nEQUALS\n TRANX 4.26351 /\n/\n", {"refine": [{**EVERYWHERE, "ratio": [1, 2, 3]}]}, 0.5),
    ],
)
def test_multipliers_and_given_transmissibilities_act_in_series(solve, tmp_path, extra, overrides, inner):
    """Plain rock has 8.52702 cP·m³/day/bar between the centres, and as much from them to the two sides."""
    flow = solve(column_pair(tmp_path, extra), overrides).budget["boundary:in"][-1]
    assert flow == pytest.approx(8.52702 / (1 + 1 / inner), rel=1e-5)


def test_recharge_reaches_the_top_where_the_first_layer_has_pinched_out(solve, capsys):
    blocks = [between([0, "max(5 - x, 0)", "max(5 - x, 0)", 8], [10, 2, 5], upper=[10, 4], layers=[2, 1, 2])]
    sides = [{"name": "rain", "side": "z-", "inflow": 0.01}, {"side": "z+", "head": 0}]
    results = solve(linear(blocks, boundary=sides, rock={"conductivity": {"layers": [2, 2, 0, 2, 2]}}))
    assert results.budget["boundary:rain"][-1] == pytest.approx(0.4) and "warning" not in capsys.readouterr().err
    assert len(results.centers) == 2 * (2 * 5 + 2 * 10) and results.volumes.sum() == pytest.approx(320)
    assert results.pressure() == pytest.approx(0.005 * (8 - results.centers[:, 2]), abs=1e-3)


@pytest.mark.parametrize("shape", [(5, 4), (4, 3)], ids=["corners", "columns"])
def test_a_surface_may_be_an_array(shape):
    x, y = (np.linspace(0, 1, 2 * n + 1)[shape[0] == 4 :: 2] for n in (4, 3))
    blocks = [between([x[:, None] - 2 * y, 5], [4, 3, 1])]
    centers = domain_of(linear(blocks, boundary=[{"side": "x-", "head": 0}])).mesh.centers()
    assert centers[:, 2] == pytest.approx((centers[:, 0] - 2 * centers[:, 1] + 5) / 2)


def test_refinement_near_a_well_takes_the_same_cells_as_among_boxes():
    widths = {"x": [40, 20, 10, 5, 5, 20]}
    tables = linear(
        [{"lower": [0, 0, 0], "upper": [100, 50, 12], "cells": [6, 5, 6], "widths": widths}],
        well=[well("W", "producer", [72, 24], depths=[0.5, 3], bhp=0)],
        refine=[{"wells": "all", "distance": 4, "ratio": [3, 3, 1]}],
    )
    boxes = domain_of(tables)
    layered = domain_of(tables | {"block": [between([0, 12], [6, 5, 6], upper=[100, 50], widths=widths)]})
    assert layered.mesh.centers() == pytest.approx(boxes.mesh.centers())
    assert layered.wells.open_cells == boxes.wells.open_cells


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"block.0.surfaces": [0, "x - 0.5"]}, "block.0.surfaces.1 .*: is 0.5 m above the surface before it"),
        ({"block.0.surfaces": [0, "z"]}, "a surface is a map"),
        ({"block.0.surfaces": [0, 1, 2, 3]}, "block.0.layers: .* 3 counts"),
        ({"block.0.surfaces": [0, np.ones((5, 5))]}, r"\(2, 2\) for the columns, or \(3, 3\)"),
        ({"block.0.lower": [0, 0, 0]}, "write x and y alone"),
        ({"block.1": {"lower": [1, 0, 0], "upper": [2, 1, 1], "cells": [1, 1, 1]}}, "has no surfaces"),
        ({"block.1": between([1, 2], [1, 1, 1])}, "overlap in plan, but .* side by side"),
        ({"block.0.widths.z": [2, 8]}, "widths: the surfaces give the thicknesses"),
        ({"grid.file": "missing.grdecl"}, "either blocks or a .grid."),
        ({"rock.grid": {"lower": [0] * 3, "upper": [1] * 3, "cells": [1] * 3}}, "only with blocks that are boxes"),
        ({"exact.head": "x", "rock.conductivity.z": 0.1}, "same permeability along all three"),
        ({"probe.0": {"name": "A", "at": [0.5, 0.5, -1]}}, "outside the grid"),
    ],
)
def test_what_cannot_work_is_refused_by_name(overrides, words):
    tables = linear([between([0, 1], [2, 2, 2])], boundary=[{"side": "x-", "head": 0}], rock={"conductivity": 1})
    assert re.search(words, refusal(tables, overrides))
