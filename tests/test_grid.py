import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import block, linear, random_layout, refusal, reservoir, well

import parev
from parev.build.domain import Domain
from parev.grid.boxes import difference, touching_pairs
from parev.grid.cells import Cells, Patches
from parev.grid.partition import Partition, initial_patches
from parev.grid.paths import trace
from parev.parallel.communicator import Communicator

seeds, dimensions = st.integers(0, 10**6), st.sampled_from([1, 2, 3])
FLOW = {"boundary": [{"side": "x-", "head": 1}, {"side": "x+", "head": 0}], "output": {"flux": True}}


def layout_case(seed, dimension):
    return parev.Case.from_dict(linear(random_layout(seed, dimension), boundary=[{"side": "all", "head": 0}]))


@given(seeds, dimensions)
def test_faces_tile_each_side_of_each_cell(seed, dimension):
    mesh = Domain(layout_case(seed, dimension), Communicator()).mesh
    for side in mesh.face_cells():
        covered = np.zeros((len(mesh.cells) + 1, dimension))
        np.add.at(covered, (side, mesh.face_axes()), mesh.face_areas())
        np.testing.assert_allclose(covered[:-1], mesh.cells.volumes()[:, None] / mesh.cells.widths(), rtol=1e-10)


@given(seeds, dimensions)
def test_points_are_found_in_their_cells(seed, dimension):
    grid = layout_case(seed, dimension).grid
    cells = Patches.whole(grid).cells()
    for points in (cells.centers(), cells.lower()):
        assert np.array_equal(grid.locate(points), np.arange(grid.cell_count))


@given(seeds, st.sampled_from([2, 3]))
def test_a_path_is_cut_into_pieces_that_add_up_and_stay_in_their_cells(seed, dimension):
    grid = parev.Case.from_dict(linear(random_layout(seed, dimension, holes=False))).grid
    segment = np.random.default_rng(seed).random((1, 2, dimension))
    natural, ends = trace(grid, segment)
    cells = Cells.numbered(grid, natural)
    np.testing.assert_allclose((ends[:, 1] - ends[:, 0]).sum(axis=0), segment[0, 1] - segment[0, 0], atol=1e-5)
    assert (ends.min(axis=1) > cells.lower() - 1e-5).all() and (ends.max(axis=1) < cells.upper() + 1e-5).all()


@given(seeds)
@settings(max_examples=20)
def test_box_algebra_agrees_with_brute_force(seed):
    random = np.random.default_rng(seed)
    lower = random.integers(0, 30, (400, 3))
    upper = lower + random.integers(1, 5, (400, 3))
    meet = ((lower[:, None] <= upper) & (upper[:, None] >= lower)).all(axis=2)
    assert np.array_equal(touching_pairs(lower, upper), np.argwhere(np.triu(meet, 1)))

    def painted(boxes):
        counts = np.zeros((40, 40, 40), int)
        for start, stop in boxes:
            counts[tuple(map(slice, start, stop))] += 1
        return counts

    boxes = np.stack([lower // 3, upper // 3 + 2], axis=1)
    assert np.array_equal(
        painted(difference(boxes[:20], boxes[20:30])), (painted(boxes[:20]) > 0) & (painted(boxes[20:30]) == 0)
    )


@given(seeds, dimensions, st.integers(1, 9))
@settings(max_examples=50)
def test_a_partition_is_even_and_its_halo_holds_every_neighbour(seed, dimension, parts):
    case = layout_case(seed, dimension)
    cells, faces = Patches.whole(case.grid).cells(), Domain(case, Communicator()).mesh.inner
    partition = Partition(cells, parts)
    owners = partition.owners(cells)
    assert np.abs(np.bincount(owners, minlength=parts) - len(cells) / parts).max() <= 2 + 0.02 * len(cells) / parts
    rough = np.concatenate([initial_patches(case.grid, parts, part).cells().natural() for part in range(parts)])
    assert np.array_equal(np.sort(rough), np.arange(len(cells)))
    for part in range(parts):
        reached, patches = owners == part, partition.patches(part)
        for _ in range(3):
            assert np.isin(np.flatnonzero(reached), patches.cells().natural()).all()
            crossing = reached[faces.low] | reached[faces.high]
            reached[faces.low[crossing]] = reached[faces.high[crossing]] = True
            patches = patches.grown()


def test_a_thousand_blocks_are_balanced_on_many_ranks():
    blocks = [block(corner, np.add(corner, 1), [5 + 2 * (sum(corner) % 2)] * 3) for corner in np.ndindex(10, 10, 10)]
    cells = Patches.whole(parev.Case.from_dict(linear(blocks)).grid).cells()
    for parts in (2, 7, 64, 233):
        assert np.bincount(Partition(cells, parts).owners(cells)).max() <= 1.1 * len(cells) / parts


@pytest.mark.parametrize(("left", "right"), [(0.1 + 0.2, 0.3), (0.3, 0.1 + 0.2), (1 / 3, 0.333333333333)])
def test_edges_that_agree_to_rounding_are_joined_without_slivers(solve, left, right):
    results = solve(linear([block([0, 0], [left, 1], [3, 3]), block([right, 0], [1, 1 - 1e-15], [4, 9])], **FLOW))
    assert results.summary["interface_faces"] == 9
    np.testing.assert_allclose(results.pressure(), 1 - results.centers[:, 0], atol=1e-9)


def test_map_coordinates_give_the_answer_at_the_origin(solve):
    def at(x, y):
        blocks = [block([x, y], [x + 10, y + 20], [10, 13]), block([x + 10, y], [x + 20, y + 20], [7, 20])]
        return solve(linear(blocks, well=[well("W", "producer", [x + 9.5, y + 7.3], rate=1)], **FLOW))

    np.testing.assert_allclose(at(500_000.1, 6_000_000.7).pressure(), at(0, 0).pressure(), atol=1e-7)


def test_overlap_is_an_error_and_a_thin_gap_a_warning(solve, capsys):
    def blocks(start):
        return [block([0, 0], [1, 1], [4, 4], name="old"), block([start, 0], [2, 1], [3, 3], name="new")]

    assert "'old' and 'new' overlap" in refusal(linear(blocks(0.99), **FLOW))
    solve(linear(blocks(1.001), **FLOW))
    assert "gap of 0.001 m parts blocks 'old' and 'new'" in capsys.readouterr().err
    assert not parev.Case.from_dict(linear([*blocks(1.001), block([1, 0], [1.001, 1], [1, 5])], **FLOW)).warnings


def test_an_inactive_cell_at_an_interface_takes_no_flow_and_its_nan_touches_nothing(solve):
    def with_value(value):
        conductivity, active = np.ones((4, 4)), np.ones((4, 4))
        conductivity[3, 1], active[3, 1] = value, 0
        left = block([0, 0], [1, 1], [4, 4], rock={"conductivity": conductivity, "active": active})
        return solve(linear([left, block([1, 0], [2, 1], [5, 7])], **FLOW))

    results = with_value(np.nan)
    assert np.array_equal(results.pressure(), with_value(1e9).pressure())
    walls = (results.faces.cells < 0).any(axis=1) & (np.abs(results.faces.centers - [0.875, 0.375]).max(axis=1) < 0.13)
    assert walls.sum() == 6 and not results.flux()[walls].any()


def test_zero_permeability_bars_and_zero_porosity_conducts(solve):
    wells = [well("I", "injector", [20, 100], rate=50)]
    barred = solve(reservoir(well=wells), {"rock.permeability": "where(abs(x - 130) < 10, 0, 50)"})
    change = barred.pressure(-1) - barred.pressure(0)
    assert not change[barred.centers[:, 0] > 120].any() and change.max() > 1
    hollow = solve(reservoir(well=wells), {"rock.porosity": "where(abs(x - 130) < 10, 0, 0.2)"})
    assert (hollow.pressure(-1) - hollow.pressure(0)).min() > 0.5
    dead = solve(
        reservoir(), {f"rock.{key}": "where(abs(x - 130) < 10, 0, 0.2)" for key in ("porosity", "permeability")}
    )
    assert dead.summary["cells"] == hollow.summary["cells"] - 9 * 4


@pytest.mark.parametrize("value", [np.nan, -1.0, np.inf])
def test_a_bad_value_in_an_active_cell_is_located(value):
    conductivity = np.ones((4, 2))
    conductivity[2, 1] = value
    message = refusal(linear([block([0, 0], [4, 2], [4, 2])], rock={"conductivity": conductivity}, **FLOW))
    assert "rock.conductivity" in message and "[2, 1]" in message and "(2.5, 1.5)" in message


def test_a_cut_off_region_without_storage_is_located():
    tables = linear(
        [block([0, 0], [5, 1], [5, 1])], rock={"active": "abs(x - 3.5) > 0.1"}, boundary=[{"side": "x-", "head": 1}]
    )
    assert "1 cell, at (4.5, 0.5)" in refusal(tables)
    transient = {"time": {"end": 1, "step": 1}, "initial.head": 0, "rock.specific_storage": "x < 3"}
    assert "(4.5, 0.5)" in refusal(tables, transient)


def test_swapped_axes_give_both_shapes():
    message = refusal(linear([block([0, 0], [4, 2], [4, 2])], rock={"conductivity": np.ones((2, 4))}, **FLOW))
    assert "(2, 4)" in message and "(4, 2)" in message


def test_refinement_splits_what_a_box_cuts_and_what_a_well_is_near():
    def cells(**tables):
        return parev.Case.from_dict(linear([block([0, 0], [10, 10], [10, 10])], **tables)).grid.cell_count - 100

    assert cells(refine=[{"lower": [2, 2.5], "upper": [4, 4.5], "ratio": [2, 2]}]) == 3 * 2 * 3
    near = {"wells": "all", "distance": 1, "ratio": [2, 1]}
    assert cells(refine=[near], well=[well("W", "producer", [5.5, 5.5], rate=1)]) == 9
    assert cells(refine=[near], well=[well("W", "producer", [5, 5], rate=1)]) == 4
    diagonal = well("W", "producer", None, path=[[0, 0], [10, 10]], rate=1)
    assert cells(refine=[{**near, "distance": 0.25}], well=[diagonal]) == 10 + 2 * 9
