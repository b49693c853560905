"""The limits that wells and pumps set to refinement."""

import numpy as np

from parev.arrays import Array, divide
from parev.build.domain import Domain
from parev.build.well_spreading import LEAST_RESISTANCE

RATIO = 3  # of a split that keeps a well or a probe in the middle of its cell
_SETTLED = 2.0  # times width²/diffusivity, after which the flow in a well's cell is steady enough for its index


def too_narrow_to_split(domain: Domain) -> Array:
    """Mark the owned cells that hold a well, along the axes on which its index would not survive a split."""
    completions = domain.wells.completions
    settings = completions.settings
    resistance = settings.peaceman.resistance(settings.radius, completions.skins(domain.wells.schedule.lowest_skins))
    rows = np.flatnonzero(resistance - np.log(RATIO) < LEAST_RESISTANCE)
    along = settings.peaceman.conductance[rows]
    row, axis = np.nonzero((along.sum(axis=1, keepdims=True) - along > 0.1 * along)[:, : domain.mesh.dimension])
    is_tight = np.zeros((domain.mesh.num_owned, domain.mesh.dimension), bool)
    is_tight[completions.cell[settings.piece[rows[row]]], axis] = True
    return is_tight


def early_rows(domain: Domain, first_step: float) -> list[str]:
    """Return a warning if the narrowest cells that the wells allow are too wide for the first step. Collective."""
    case = domain.case
    cells, axes = np.nonzero(too_narrow_to_split(domain))
    rock = domain.local.rock[cells]
    storage = rock.bulk_storage() * (1 if case.is_linear else rock.compressibility + case.fluid.compressibility)
    mobility = np.array(rock.mobility(case.fluid.viscosity).diagonal)[axes, np.arange(len(cells))]
    times = divide(storage * domain.mesh.well_extents(cells)[np.arange(len(cells)), axes] ** 2, mobility)
    settled = _SETTLED * max(domain.comm.allgather_objects(times.max(initial=0)))
    if settled <= first_step:
        return []
    return [
        f"within {case.units.show(settled, 'time')} of a change, some wells' own values have an error that the estimate"
        " leaves out, since their cells cannot be narrower; do not rely on those rows"
    ]


def probes_at_pumps(domain: Domain) -> Array:
    """Return the probes that stay in a pumped cell however it is split. Collective."""
    mesh = domain.mesh
    pumped = np.concatenate([[], *(term.sites.unknowns for term in domain.terms if term.sites.is_pumping)])

    def is_in_middle(cells: Array, offsets: Array) -> Array:
        return np.isin(cells, pumped) * (1 + (np.abs(offsets) < 0.01 * mesh.extents(cells))[:, :2].all(axis=1))

    marks = domain.probes.sample(is_in_middle, domain.comm)
    points = [point[:2] for entry in domain.case.entries("pumping") if entry.at for point in entry.at.points]
    is_on_point = [
        any(np.allclose(point, probe.at[:2], 0, 1e-6) for point in points) for probe in domain.case.probes if probe.at
    ]
    return np.flatnonzero((marks > 0) & np.array(is_on_point, bool) if points else marks > 1)
