"""A grid file's multipliers, transmissibilities, pore volumes and unused corners, in a case that changes it."""

import numpy as np
import pytest
from corner_grids import CornerGrid, faulted_grid, twice
from support import well
from test_corner_points import EVERYWHERE, by_cell, column_pair, domain_of, on_grid

import parev
from parev.build.domain import Domain
from parev.discretization.connections import two_point_transmissibility
from parev.parallel.communicator import Communicator
from parev.pictures.scene import Scene
from parev.studies.levels import level_case

PLAIN = 8.52702  # cP·m³/day/bar, across a cube of 10 m and 100 mD
FIRST_CUBE = {"lower": [1, 1, 101], "upper": [2, 2, 102], "ratio": [3, 1, 1]}
TENTH = [
    "MULTX\n 0.1 1 /\n",
    "EDIT\nMULTIPLY\n TRANX 0.1 /\n/\n",
    "EDIT\nEQUALS\n TRANX 0.852702 /\n/\n",
    "MULTX\n 0.5 1 /\nEDIT\nMAXVALUE\n TRANX 0.852702 /\n/\n",
]


def transmissibilities(domain):
    """Those of the inner faces, in the deck's unit."""
    plain = two_point_transmissibility(domain.mesh, domain.local.rock.mobility(1.0))
    multiplier = 1 if domain.local.multiplier is None else domain.local.multiplier
    return plain * multiplier / domain.case.grid_file.transmissibility_unit


def resistance(case, axis=0):
    """That of all faces across an axis in series, and of the rock from the outer centres to the sides."""
    domain = Domain(case, Communicator())
    mesh = domain.mesh
    across = np.flatnonzero(mesh.boxes.inner.axis == axis)
    plane = np.unique(mesh.face_centers(across)[:, axis].round(6), return_inverse=True)[1]
    ends = mesh.extents()[mesh.centers()[:, axis].argsort()[[0, -1]], axis].sum() / 2
    return PLAIN * (1 / np.bincount(plane, transmissibilities(domain)[across])).sum() + ends / 10


@pytest.mark.parametrize("extra", TENTH)
@pytest.mark.parametrize(("keep", "added"), [(None, 6), (False, 6), (2, 7.5), (True, 9)])
def test_every_level_has_the_resistance_of_the_case_as_written(tmp_path, extra, keep, added):
    """A tenth adds nine times the rock between the centres, which are 2/3, 5/6 or 1 cube apart."""
    case = parev.Case.from_dict(column_pair(tmp_path, extra, refine=[FIRST_CUBE]), {"grid.keep_resistance": keep})
    levels = [level_case(case, level, True, False) for level in (0, 2)]
    assert [resistance(own) for own in (case, *levels)] == pytest.approx([2 + added] * 3, rel=1e-5)


def test_a_level_runs_again_from_its_resolved_case(solve, tmp_path):
    case = parev.Case.from_dict(column_pair(tmp_path, TENTH[0], refine=[FIRST_CUBE]))
    parev.run(level_case(case, 1, True, False), tmp_path / "level", quiet=True)
    assert solve(tmp_path / "level/resolved-case.toml").budget["boundary:in"][-1] == pytest.approx(PLAIN / 8, rel=1e-5)


def test_resistance_is_kept_between_unlike_rocks_that_are_refined_unlike(tmp_path):
    """Between the centres lie 1/2 + 1/8, so a tenth adds 45/8 to the 5/4 of the rock."""
    tables = column_pair(tmp_path, TENTH[0], refine=[FIRST_CUBE])
    tables["rock"]["permeability"] = np.array([100.0, 400]).reshape(2, 1, 1)
    case = parev.Case.from_dict(tables, {"grid.keep_resistance": True})
    assert resistance(case) - 3 / 8 == pytest.approx(55 / 8, rel=1e-5)


@pytest.mark.parametrize(
    ("extra", "refine", "keep", "counts"),
    [
        (TENTH[0], FIRST_CUBE, None, (1, 0)),
        (TENTH[2], FIRST_CUBE, None, (1, 0)),
        (TENTH[0], {**EVERYWHERE, "ratio": [2, 1, 1]}, None, (0, 1)),
        ("MULTX\n 0.8 1 /\n", FIRST_CUBE, None, (0, 1)),
        ("MULTX\n 0 1 /\n", FIRST_CUBE, None, (0, 0)),
        (TENTH[0], {**FIRST_CUBE, "ratio": [1, 2, 2]}, None, (0, 0)),
        (TENTH[0], FIRST_CUBE, False, (0, 0)),
    ],
)
def test_a_refinement_that_weakens_a_multiplier_says_so(tmp_path, extra, refine, keep, counts):
    case = parev.Case.from_dict(column_pair(tmp_path, extra, refine=[refine]), {"grid.keep_resistance": keep})
    local = Domain(case, Communicator()).local
    assert tuple(sum("keep_resistance" in line for line in lines) for lines in (local.warnings, local.notes)) == counts


@pytest.mark.parametrize(("multiplier", "keep", "expected"), [(1, None, 12), (0.5, None, 22.25), (0.5, True, 23)])
def test_pinched_out_rock_keeps_its_resistance(tmp_path, multiplier, keep, expected):
    """Between two cubes lies a film that resists as ten. MULTZ doubles what lies between the nearest centres."""
    path = tmp_path / "column.grdecl"
    path.write_text(
        "DIMENS\n 1 1 3 /\nDX\n 3*10 /\nDY\n 3*10 /\nDZ\n 10 0.1 10 /\nTOPS\n 100 /\nPERMZ\n 100 0.1 100 /\n"
        f"ACTNUM\n 1 0 1 /\nMULTZ\n {multiplier} 1 1 /\nPINCH\n 0.5 GAP 1* ALL /\n"
    )
    tables = on_grid({"file": str(path)}, refine=[{**EVERYWHERE, "ratio": [1, 2, 4]}])
    case = parev.Case.from_dict(tables, {"rock.permeability": 100, "grid.keep_resistance": keep})
    assert resistance(case, axis=2) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("axis", [0, 1])
def test_given_transmissibilities_are_conserved_across_throws(tmp_path, axis):
    """Refinement along the faces, by ratios that differ on their two sides, changes no sum between two parents."""
    grid = faulted_grid(3)
    path = tmp_path / "g.grdecl"
    file = grid.write(path)

    def by_parents(**tables):
        domain = domain_of(on_grid(file, **tables))
        mesh = domain.mesh
        parents = mesh.geometry.parents(mesh.boxes.cells).natural()
        across = mesh.boxes.inner.axis == axis
        pairs, which = np.unique(parents[np.array(mesh.inner_cells)[:, across]], axis=1, return_inverse=True)
        return pairs, np.bincount(which.ravel(), transmissibilities(domain)[across])

    pairs, _ = by_parents()
    cells = np.array(np.unravel_index(pairs, grid.shape, order="F")).transpose(2, 1, 0) + 1
    records = [" ".join(map(str, pair.ravel())) + " 0.7 /\n" for pair in cells if pair[0, 2] != pair[1, 2]]
    assert records
    path.write_text(f"{path.read_text()}EDIT\nEQUALS\n TRAN{'XY'[axis]} 0.7 /\n/\nEDITNNCR\n{''.join(records)}/\n")
    part = {"lower": [-25, -25, 0], "upper": [25, 25, 106], "ratio": [1 + 2 * axis, 3 - 2 * axis, 3]}
    refined, sums = by_parents(refine=[part, {**EVERYWHERE, "ratio": [1, 1, 2]}])
    assert np.array_equal(refined, pairs) and sums == pytest.approx(0.7, rel=1e-6)


def test_pictures_pass_through_a_well_that_flows(solve, tmp_path):
    gauge = {"name": "G", "at": [9, 5], "radius": 0.1, "gauge": True}
    results = solve(column_pair(tmp_path, "", well=[gauge, well("P", "producer", [18, 5], rate=1)]))
    scene = Scene(None, None, None, results._description)
    assert scene.central_feature(np.array([10, 5, 105]))[0, 0, 0] == pytest.approx(18)


GIVEN = "PORV\n 2*100 /\n"
OWN_ROCK = "PORO\n 2*0.2 /\nNTG\n 2*0.5 /\n"


@pytest.mark.parametrize(
    ("extra", "rock", "total"),
    [
        (GIVEN, {"porosity": "0.1 + 0.01*x", "net_to_gross": 0.8}, 200),
        (OWN_ROCK + GIVEN, {"porosity": 0.2}, 200),
        (OWN_ROCK + GIVEN, {"porosity": 0.4, "net_to_gross": 0.75}, 600),
        ("MULTPV\n 2*3 /\nEDIT\nADD\n PORV 50 /\n/\n", {"porosity": 0.1}, 700),
        ("EDIT\nMULTIPLY\n PORV 3 /\n/\n", {"porosity": 0.1}, 600),
        ("PORV\n 100 10 /\nMINPV\n 50 /\n", {"porosity": 0.1}, 100),
    ],
)
def test_porv_is_the_pore_volume_unless_the_case_changes_the_rock_of_the_file(tmp_path, extra, rock, total):
    tables = column_pair(tmp_path, extra, refine=[FIRST_CUBE])
    tables["rock"] |= rock
    del tables["boundary"][1]
    domain = domain_of(tables)
    assert domain.mesh.volumes() @ domain.local.rock.bulk_storage() == pytest.approx(total)


@pytest.mark.parametrize(("extra", "porosity", "words"), [("MINPV\n 5 /\n", 0.2, "MINPV"), (GIVEN, 0, "PORV")])
def test_pore_volumes_that_cannot_be_applied_are_refused(tmp_path, extra, porosity, words):
    tables = column_pair(tmp_path, extra)
    tables["rock"]["porosity"] = porosity
    with pytest.raises(parev.CaseError, match=words):
        domain_of(tables)


@pytest.mark.parametrize("junk", [1e20, -1e30])
def test_junk_in_unused_corners_changes_no_well_and_no_refinement(tmp_path, junk):
    x, y = np.meshgrid(100.0 * np.arange(10), 100.0 * np.arange(4))
    coord = np.stack([np.dstack([x + lean, y, 0 * x + 100 + lean]) for lean in (0, 20)], axis=2)
    zcorn = 100 + 10.0 * twice(2)[:, None, None] + np.zeros((4, 6, 18))
    active = np.ones((2, 3, 9), int)
    active[:, :, 0] = 0
    active[1, 1, 3] = 0
    wells = [well("A", "producer", [350, 150], rate=1), by_cell("B", "producer", [8, 2, 1], rate=1)]

    def built(name):
        grid = CornerGrid(coord, zcorn).write(tmp_path / name, ACTNUM=active)
        return domain_of(on_grid(grid, well=wells, refine=[{"wells": "all", "distance": 80, "ratio": [3, 3, 1]}]))

    clean = built("clean.grdecl")
    coord[:, 0, :, :2] = junk
    zcorn[3, 2:4, 6:8] = abs(junk)
    zcorn[:, :, :2] = junk
    dirty = built("dirty.grdecl")
    assert np.sort(dirty.mesh.centers(), axis=0) == pytest.approx(np.sort(clean.mesh.centers(), axis=0))
    assert np.array_equal(dirty.wells.open_cells, clean.wells.open_cells)
    assert dirty.case.geometry.bounds == pytest.approx(np.array([[100, 0, 100], [920, 300, 120]]), abs=1e-3)
    assert level_case(dirty.case, 1, True, False).grid.cell_count == 8 * dirty.case.grid.cell_count
