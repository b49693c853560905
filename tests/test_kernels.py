"""Each compiled kernel against its plain form in numpy or scipy. No test here needs MPI or PETSc."""

import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve_triangular

from parev.compiled import coarsening, library, passes, sources, water_table
from parev.compiled.basis import Basis
from parev.compiled.level import LANES, Places, Smoother, Transfer
from parev.compiled.outflow import Outflow

needs_kernels = pytest.mark.skipif(not library.kernels(), reason=library.description())


@pytest.fixture(params=[pytest.param("compiled", marks=needs_kernels), "numpy"])
def either_way(request, monkeypatch):
    if request.param == "numpy":
        monkeypatch.setenv(library.SETTING, "off")


def network(low, high, rows, random, spread=3.0):
    """A symmetric matrix of conductances that span several decades, with a little storage."""
    links = sparse.csr_matrix((10 ** random.uniform(-spread, 0, len(low)) * (low != high), (low, high)), (rows, rows))
    links = links + links.T
    return sparse.csr_matrix(sparse.diags(np.ravel(links.sum(axis=1)) * (1 + 1e-6) + 1e-9) - links)


@pytest.fixture(params=["empty", "one", "diagonal", "box", "dense", "unsymmetric", "fixed rows"])
def matrix(request):
    random = np.random.default_rng(len(request.param))
    if request.param in ("empty", "one", "diagonal"):
        return 2 * sparse.csr_matrix(np.eye(["empty", "one", "diagonal"].index(request.param) ** 4))
    if request.param == "dense":  # with more neighbours than there are colours
        return network(*np.triu_indices(150, 1), 150, random, 0.3)
    cells = np.arange(7 * 6 * 5).reshape(7, 6, 5)
    low, high = (np.concatenate([np.delete(cells, end, axis).ravel() for axis in range(3)]) for end in (-1, 0))
    matrix = network(low, high, cells.size, random)
    if request.param == "unsymmetric":
        matrix.data *= random.uniform(0.8, 1.2, matrix.nnz)
    if request.param == "fixed rows":
        matrix.setdiag(matrix.diagonal() * np.where(random.random(cells.size) < 0.1, 1e12, 1))
    return matrix


def plain_strength(matrix):
    """Return the strong couplings over the diagonal, each row's sum of the rest, and the rows that are alone."""
    dense = matrix.toarray() / matrix.diagonal()[:, None]
    least = dense.min(axis=1, initial=0)
    is_alone = (dense.sum(axis=1) > coarsening.DOMINANCE) | (least == 0)
    strong = dense * (dense <= coarsening.THRESHOLD * least[:, None]) * ~is_alone[:, None]
    return strong, (dense - strong).sum(axis=1), is_alone


@needs_kernels
def test_strong_couplings(matrix):
    rows, start, column, value, weak, is_alone = coarsening.strong_couplings(matrix).values
    found = sparse.csr_matrix((value[: start[-1]], column[: start[-1]], start), (rows, rows)).toarray()
    for ours, plain in zip((found, weak, is_alone), plain_strength(matrix)):
        np.testing.assert_allclose(ours, plain, atol=1e-7)


@needs_kernels
def test_coarse_points_cover_the_fine_ones(matrix):
    strong, _, is_alone = plain_strength(matrix)
    _, coarse = coarsening.interpolation(coarsening.strong_couplings(matrix))
    is_coarse = coarse >= 0
    assert coarse[is_coarse].tolist() == list(range(is_coarse.sum())) and not (is_coarse & is_alone).any()
    reach = np.abs(strong) + strong @ strong
    assert (is_coarse | is_alone | (reach @ is_coarse > 0)).all()
    assert is_coarse.sum() <= 0.6 * len(coarse)


@needs_kernels
def test_interpolation_is_extended_plus_i(matrix):
    strong, weak, is_alone = plain_strength(matrix)
    weights, coarse = coarsening.interpolation(coarsening.strong_couplings(matrix))
    is_coarse = coarse >= 0
    to_fine = strong * ~(is_coarse | is_alone)
    to_coarse = strong[:, is_coarse]
    has_coarse = to_coarse.any(axis=1)
    share = np.divide(to_fine, to_coarse.sum(axis=1) + strong.T, out=0 * strong, where=(to_fine != 0) & has_coarse)
    diagonal = weak + (share * strong.T).sum(axis=1) + to_fine @ ~has_coarse
    full = -(to_coarse + share @ to_coarse)
    third = np.sort(np.pad(full, ((0, 0), (3, 0))), axis=1)[:, -coarsening.MOST_WEIGHTS]
    kept = full * (full >= np.maximum(third, coarsening.LEAST_WEIGHT * full.max(axis=1, initial=0))[:, None])
    total = full.sum(axis=1)
    plain = kept * (total / np.maximum(np.maximum(diagonal, total) * kept.sum(axis=1), 1e-300))[:, None]
    plain[is_coarse] = np.eye(is_coarse.sum())
    np.testing.assert_allclose(weights.toarray(), plain, atol=2**-15)


@needs_kernels
@pytest.mark.parametrize("drop", [0, 0.02])
def test_the_galerkin_product_and_its_lumping(matrix, drop):
    weights, _ = coarsening.interpolation(coarsening.strong_couplings(matrix))
    plain = (weights.T @ matrix @ weights).toarray()
    weak = plain * (np.abs(plain) <= drop * np.minimum.outer(plain.diagonal(), plain.diagonal()))
    found = coarsening.coarse_matrix(weights.T.tocsr(), matrix, weights, drop)
    np.testing.assert_allclose(found.toarray(), plain - weak + np.diag(weak.sum(axis=1)), atol=1e-12)


@needs_kernels
def test_a_product_that_fills_in_gets_more_room():
    weights = sparse.csr_matrix(np.random.default_rng(0).random((2, 30)))
    found = coarsening.coarse_matrix(weights.T.tocsr(), sparse.identity(2, format="csr"), weights, 0)
    np.testing.assert_allclose(found.toarray(), (weights.T @ weights).toarray())


def in_bfloat(matrix):
    """Round the couplings to eight significant bits, and keep the sums of the rows."""
    rounded = sparse.csr_matrix(matrix - sparse.diags(matrix.diagonal()))
    rounded.data = ((rounded.data.astype(np.float32).view(np.uint32) + 0x8000) & 0xFFFF0000).view(np.float32)
    return rounded.astype(float) + sparse.diags(np.ravel((matrix - rounded).sum(axis=1)))


def check_sweeps(matrix):
    rows = matrix.shape[0]
    places = Places.coloured(matrix, coarsening.interpolation(coarsening.strong_couplings(matrix))[1])
    assert (places.order[places.of_row] == np.arange(rows)).all() and (places.order >= 0).sum() == rows
    low, high = matrix.nonzero()
    assert not ((places.of_row[low] // LANES == places.of_row[high] // LANES) & (low != high)).any()
    if not rows:
        Smoother(matrix, places, 0.5).forward()
        return

    order = places.order[places.order >= 0]
    plain = sparse.csr_matrix(in_bfloat(0.5 * matrix))[order][:, order]
    right_side = np.random.default_rng(0).normal(size=rows) * matrix.diagonal().clip(max=1)
    b = 3 * right_side[order]
    smoother = Smoother(matrix, places, 0.5)
    places.set_right_side(right_side, 3.0)
    smoother.forward()
    x = spsolve_triangular(sparse.tril(plain, format="csr"), b)
    np.testing.assert_allclose(smoother.residual[places.order >= 0], b - plain @ x, atol=1e-4)
    smoother.backward()
    x += spsolve_triangular(sparse.triu(plain, format="csr"), b - plain @ x, lower=False)
    found = np.empty(rows)
    places.get_solution(found, 2.0)
    np.testing.assert_allclose(found[order], 2 * x, atol=1e-3)


@needs_kernels
def test_the_sweeps_are_gauss_seidel(matrix):
    check_sweeps(matrix)


@needs_kernels
def test_sweeps_with_columns_too_far_apart_for_one_offset():
    random = np.random.default_rng(0)
    check_sweeps(network(*random.integers(0, 80_000, (2, 90_000)), 80_000, random))


@needs_kernels
def test_transfers_between_levels(matrix):
    weights, coarse = coarsening.interpolation(coarsening.strong_couplings(matrix))
    fine, below = Places.coloured(matrix, coarse), Places.in_order(weights.shape[1])
    random = np.random.default_rng(0)
    for plain, rows, columns, adds in ((weights, fine, below, True), (weights.T.tocsr(), below, fine, False)):
        x, result = (random.normal(size=len(places.order)).astype(np.float32) for places in (columns, rows))
        wanted = plain @ x[columns.of_row] + adds * result[rows.of_row]
        Transfer(plain, rows, columns).apply(x, result, adds)
        np.testing.assert_allclose(result[rows.of_row], wanted, atol=1e-5)


@pytest.mark.parametrize("size", [0, 3, 20_001])
def test_the_basis(either_way, size):
    random = np.random.default_rng(size)
    vectors = random.normal(size=(4, size)).astype(np.float32).astype(float)
    x, weights, mixing = random.normal(size=size), random.normal(size=4), random.normal(size=(2, 4))
    basis = Basis(5, size)
    for vector in vectors:
        basis.append(vector / 2, 2.0)
    np.testing.assert_allclose(basis.products(x), vectors @ x, atol=1e-10)
    np.testing.assert_allclose(basis.gram(x), (vectors * x) @ vectors.T, atol=1e-10)
    wanted = x + weights @ vectors
    basis.add_combination(weights, x)
    np.testing.assert_allclose(x, wanted, atol=1e-13)
    basis.mix(mixing)
    np.testing.assert_allclose(basis.vectors, mixing @ vectors, atol=1e-6)


@pytest.mark.parametrize("count", [0, 3, 300, 20_001])
def test_passes_over_faces(either_way, count):
    random = np.random.default_rng(count)
    values, weights = random.normal(size=(2, 400))
    factors = random.normal(size=count)
    low, high = random.integers(0, 400, (2, count), np.int32)
    differences = values[low] - values[high]
    np.testing.assert_array_equal(passes.weighted_differences(low, high, values, None), differences)
    weighted = passes.weighted_differences(low, high, values, weights, factors)
    np.testing.assert_array_equal(weighted, differences * weights[low] * weights[high] * factors)
    totals = np.ones(350)
    assert passes.NetInflow(low, high, 350, 400).add(totals, factors) == pytest.approx(np.abs(factors).sum())
    net = np.bincount(high, factors, 400) - np.bincount(low, factors, 400)
    np.testing.assert_allclose(totals, 1 + net[:350], atol=1e-11)


@pytest.mark.parametrize("count", [0, 3, 20_001])
def test_passes_over_cells(either_way, count):
    random = np.random.default_rng(count)
    residual, increment, update = random.normal(size=(3, count))
    diagonal = random.uniform(1, 2, count)
    for given, left in ((None, increment), (update, increment - update)):
        largest = [np.abs(values).max(initial=0) for values in (residual / diagonal, left)]
        wanted = [np.abs(residual).sum(), residual.sum(), *largest]
        np.testing.assert_allclose(passes.residual_norms(residual, diagonal, increment, given), wanted, atol=1e-9)

    potential, density = increment.copy(), np.empty(count)
    passes.potential_and_density(potential, diagonal, 0.01, density)
    np.testing.assert_allclose(density, diagonal * (1 + 0.01 * diagonal * increment), rtol=1e-15)
    np.testing.assert_allclose(potential, increment / (1 + 0.01 * diagonal * increment), rtol=1e-15)


@pytest.mark.parametrize("count", [0, 3, 2_001])
def test_passes_under_a_water_table(either_way, count):
    random = np.random.default_rng(count)
    share, bottom, thickness = random.uniform(-0.3, 1.3, 400), random.normal(size=400), random.uniform(1, 2, 400)
    converts = random.random(400) < 0.8
    saturation, slopes = water_table.rounded_saturation(bottom + share * thickness, bottom, thickness, converts, 0.1)
    x = share.clip(0, 1)
    curve = np.select([x < 0.1, x > 0.9], [x**2 / 0.18, 1 - (1 - x) ** 2 / 0.18], (x - 0.05) / 0.9)
    np.testing.assert_allclose(saturation, np.where(converts, curve, 1), atol=1e-14)
    slope = np.interp(share, [0, 0.1, 0.9, 1], [0, 1 / 0.9, 1 / 0.9, 0]) / thickness
    np.testing.assert_allclose(slopes, converts * slope, atol=1e-13)

    full, differences = random.normal(size=(2, 2 * count))
    faces = np.arange(0, 2 * count, 2, dtype=np.int32)
    low, high = random.integers(0, 400, (2, count), np.int32)
    scaled = full.copy()
    found = water_table.scale_upstream(scaled, (faces, low, high), differences, (saturation, slopes), 0.2)
    forward = differences[::2] > 0
    share = np.where(forward, saturation[low], saturation[high])
    np.testing.assert_array_equal(scaled, np.c_[full[::2] * share, full[1::2]].ravel())
    np.testing.assert_allclose(
        found, full[::2] * [slopes[low] * forward, slopes[high] * ~forward, (0.2 - share).clip(0)]
    )


@needs_kernels
@pytest.mark.parametrize("dimension", [1, 3])
def test_the_outflow_of_cells(monkeypatch, dimension):
    random = np.random.default_rng(dimension)
    rows = np.arange(0, 400, 2)
    starts, edge_starts = (np.append(0, np.cumsum(random.integers(least, 6, 200))) for least in (1, 0))
    members = 1 + 2 * random.integers(0, 200, starts[-1])
    members[starts[:-1]] = rows
    weights, moments, arms = (random.normal(size=(dimension, n)) for n in (starts[-1], 200, edge_starts[-1]))
    mixes, fresh, inflow, capacity = random.uniform(-0.3, 1, (4, 200)).clip(0)
    edges = random.permutation(edge_starts[-1])
    by_cell = (moments, mixes, fresh, inflow / 2, edge_starts)
    outflow = Outflow(
        0.3, rows, starts, members, members % 2, weights, *by_cell, edges, arms, random.random(len(edges))
    )
    c, trend = random.normal(size=(2, 400))
    found = []
    for setting in (os.environ.get(library.SETTING, ""), "off"):
        monkeypatch.setenv(library.SETTING, setting)
        results = trend.copy(), np.ones(400), np.zeros((2, len(edges)))
        outflow.predict(c, np.array([0, 0.1]), fresh * c[:200], capacity, *results)
        found.append(np.concatenate([values.ravel() for values in results]))
    np.testing.assert_allclose(*found, atol=1e-13)


@pytest.mark.parametrize("size", [0, 1e-12, 1e-6, 9e-4, 0.049, 0.3])
def test_the_series_for_growth_reach_rounding(either_way, size):
    random = np.random.default_rng(0)
    x = size * random.uniform(-1, 1, 9_000)
    np.testing.assert_allclose(passes.log_growth(x, 1.0), np.log1p(x), rtol=1e-14)
    for a in (0, 0.4, 1):
        for b in (1.0, random.uniform(0, 1, len(x))):
            plain = np.expm1(b * (np.log1p(a * x) / a if a else x))
            np.testing.assert_allclose(passes.power_growth(x, a, b), plain, rtol=1e-14)


def test_a_library_that_is_missing_or_out_of_date_is_not_used(monkeypatch, tmp_path):
    monkeypatch.setenv(library.SETTING, str(tmp_path / "missing.so"))
    assert library.kernels() is None and library.description().startswith("numpy (")
    if shutil.which("gcc"):
        old = tmp_path / "old.so"
        subprocess.run(["gcc", "-shared", "-DSOURCE_CHECKSUM=1", sources.FOLDER / "version.c", "-o", old], check=True)
        monkeypatch.setenv(library.SETTING, str(old))
        assert library.kernels() is None and "out of date" in library.description()


def test_the_kernels_under_the_sanitizers(tmp_path):
    """Runs the tests above once more, on a build that stops at any stray access or undefined operation."""
    if not shutil.which("gcc"):
        pytest.skip("needs gcc")
    runtime = subprocess.run(["gcc", "-print-file-name=libasan.so"], capture_output=True, text=True).stdout.strip()
    if "/" not in runtime:
        pytest.skip("this gcc has no sanitizers")
    built = tmp_path / "sanitized.so"
    checks = ["-O1", "-Wall", "-Wextra", "-Werror", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
    subprocess.run(["gcc", "-shared", "-fPIC", *sources.flags(), *checks, *sources.sources(), "-o", built], check=True)
    settings = {library.SETTING: str(built), "LD_PRELOAD": runtime, "ASAN_OPTIONS": "detect_leaks=0"}
    settings |= {"PYTEST_ADDOPTS": "", "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    words = [__file__, "-qs", "--noconftest", "-o", "addopts=", "-k", "not sanitizers and not library and not numpy"]
    done = subprocess.run(
        [sys.executable, "-m", "pytest", *words], env=os.environ | settings, capture_output=True, text=True, timeout=200
    )
    assert done.returncode == 0 and "skipped" not in done.stdout, done.stdout + done.stderr
