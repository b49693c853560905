"""What a run stores, against closed forms in which density, gravity and the volume factor are far from negligible."""

import numpy as np
import pytest
from support import BAR, DAY, MILLIDARCY, block, busy_reservoir, linear, well

import parev

DENSITY = 800  # kg/m³
VISCOSITY = 2  # cP
COMPRESSIBILITY = 1e-3  # 1/bar
REFERENCE = 100  # bar
VOLUME_FACTOR = 1.4
POROSITY = 0.2
PERMEABILITY = 50  # mD
MOBILITY = PERMEABILITY * MILLIDARCY / (VISCOSITY * 1e-3) * BAR * DAY  # m²/(bar·day)
WEIGHT = DENSITY * 9.80665 / BAR  # bar/m, at the reference pressure


def oil(blocks, **tables):
    return {
        "units": "metric",
        "block": blocks,
        "rock": {"porosity": POROSITY, "permeability": PERMEABILITY},
        "fluid": {
            "density": DENSITY,
            "viscosity": VISCOSITY,
            "compressibility": COMPRESSIBILITY,
            "reference_pressure": REFERENCE,
            "formation_volume_factor": VOLUME_FACTOR,
        },
        **tables,
    }


def relative_density(pressure):
    return np.exp(COMPRESSIBILITY * (pressure - REFERENCE))


def tank(rate):
    """A closed reservoir of 10⁵ m³, from which one well produces for ten days."""
    return oil(
        [block([0, 0], [100, 100], [5, 5])],
        model={"thickness": 10},
        initial={"pressure": 300},
        well=[well("P", "producer", [50, 50], rate=rate)],
        time={"end": 10, "step": 2},
        solver={"tolerance": 1e-10},
    )


def fluid_in_rock(results, index, pore_compressibility=0.0, pore_reference=REFERENCE):
    """The fluid in all pores at a stored time, in m³ at the surface."""
    pressure = results.pressure(index)
    pores = POROSITY * results.volumes * np.exp(pore_compressibility * (pressure - pore_reference))
    return pores @ relative_density(pressure) / VOLUME_FACTOR


def test_the_mass_balance_error_is_the_fluid_that_a_loose_solve_loses(tmp_path):
    loose = {"solver.tolerance": 0.1, "rock.compressibility": 2e-3}
    results = parev.run(parev.Case.from_dict(tank(rate=100), loose), tmp_path / "out", quiet=True)
    produced = 100 * 10
    given_up = fluid_in_rock(results, 0, 2e-3) - fluid_in_rock(results, -1, 2e-3)
    # Every cell only drains, so the volume moved is the mean of what the cells gave and what the well took.
    share = abs(produced - given_up) / ((produced + given_up) / 2)
    assert 1e-4 < share < 0.1
    assert results.budget["error"][-1] == pytest.approx(produced - given_up, rel=1e-6)
    assert results.summary["mass_balance_error"] == pytest.approx(share, rel=1e-6)


@pytest.mark.parametrize(("written", "reference"), [(None, REFERENCE), (450, 450), ("where(x < 40, 1, 450)", None)])
def test_porosity_is_the_one_at_the_reference_pressure_of_the_rock(solve, written, reference):
    tables = tank(rate=100)
    tables["rock"] |= {"compressibility": 5e-4, **({"reference_pressure": written} if written else {})}
    results = solve(tables)
    reference = reference or np.where(results.centers[:, 0] < 40, 1, 450)
    given_up = fluid_in_rock(results, 0, 5e-4, reference) - fluid_in_rock(results, -1, 5e-4, reference)
    assert given_up == pytest.approx(100 * 10, rel=1e-8)


def test_wellbore_storage_is_surface_volume_per_pressure(solve):
    results = solve(tank(rate=100), {"well.P.storage": 3})
    bhp = results.wells["P"]["bhp"]
    from_rock = fluid_in_rock(results, 0) - fluid_in_rock(results, -1)
    from_wellbore = 3 * (bhp[0] - bhp[-1])
    assert from_wellbore > 0.1 * from_rock
    assert from_rock + from_wellbore == pytest.approx(100 * 10, rel=1e-8)


@pytest.fixture
def core(solve):
    """Steady flow along 100 m of section 3 m², from 400 to 200 bar, and its mass flux over the reference density.

    The mass flux is −mobility × ρ∇p = −mobility × ∇ρ / c, so the density falls along a straight line.
    """
    tables = oil(
        [block([0], [100], [200])],
        model={"area": 3},
        boundary=[{"side": "x-", "pressure": 400}, {"side": "x+", "pressure": 200}],
        time={"steady": True},
        output={"flux": True},
        solver={"tolerance": 1e-10},
    )
    return solve(tables), MOBILITY * (relative_density(400) - relative_density(200)) / (COMPRESSIBILITY * 100)


def test_fluxes_are_surface_volumes(core):
    results, mass_flux = core
    assert results.flux().shape == (201,)
    np.testing.assert_allclose(results.flux(), 3 * mass_flux / VOLUME_FACTOR, rtol=1e-6)


def test_the_velocity_grows_as_the_fluid_expands(core):
    results, mass_flux = core
    density = np.interp(results.centers[:, 0], [0, 100], relative_density(np.array([400, 200])))
    np.testing.assert_allclose(results.velocity()[:, 0], mass_flux / density, rtol=1e-6)


def test_pressure_between_the_centres_follows_a_column_at_rest(solve):
    tables = oil(
        [block([0, 0, 1000], [10, 10, 1100], [2, 2, 5])],
        initial={"pressure": 300, "datum": 1000},
        time={"end": 1, "step": 1},
    )
    points = np.random.default_rng(0).uniform([0, 0, 1000], [10, 10, 1100], (50, 3))
    # dp/dz = weight × exp(c·(p − reference)), so the inverse of the density falls along a straight line.
    inverse_density = 1 / relative_density(300) - COMPRESSIBILITY * WEIGHT * (points[:, 2] - 1000)
    exact = REFERENCE - np.log(inverse_density) / COMPRESSIBILITY
    # A tangent misses by half of p'' = c·p'² times the square of the distance, which is at most 10 m.
    curvature = COMPRESSIBILITY * (WEIGHT / inverse_density.min()) ** 2
    np.testing.assert_allclose(solve(tables).pressure_at(points), exact, rtol=0, atol=curvature * 10**2 / 2)


def test_pressure_at_gives_what_probes_give(solve):
    tables = busy_reservoir()
    points = np.random.default_rng(1).uniform([0, 0, 1000], [200, 120, 1020], (30, 3))
    tables["probe"] = [{"name": str(n), "at": at.tolist()} for n, at in enumerate(points)]
    results = solve(tables, {"time.end": 0.5})
    probes = [results.probes[str(n)]["pressure"][-1] for n in range(len(points))]
    np.testing.assert_allclose(results.pressure_at(points), probes, rtol=0, atol=1e-6)


def test_pressure_at_does_not_see_across_a_sealing_barrier(solve):
    """The barrier stands at 42, in a cell whose centre is at 45."""
    sides = [{"side": "x-", "head": 1}, {"side": "x+", "head": 0}]
    barrier = {"lower": [42, 0], "upper": [42, 10]}
    results = solve(linear([block([0, 0], [100, 10], [10, 1])], boundary=sides, barrier=[barrier]))
    np.testing.assert_allclose(results.pressure_at([[41, 5], [43, 5], [120, 5]]), [1, 0, np.nan], atol=1e-9)
