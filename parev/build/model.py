"""Builds the `Model` of a domain."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from parev.build.aquifer import AquiferBuilder
from parev.build.concentrations import is_concentration
from parev.build.domain import Domain
from parev.build.timing import time_settings
from parev.flow.aquifer.conductance import FaceBarriers
from parev.flow.aquifer.darcy import AquiferDarcy
from parev.flow.aquifer.perforations import WaterTablePerforations
from parev.flow.budget import SOURCES, UNNAMED_BOUNDARIES, boundary_entry
from parev.flow.darcy import Darcy
from parev.flow.data import TimeSeries, When
from parev.flow.model import Model
from parev.flow.storage import Storage
from parev.flow.wells.perforations import Perforations
from parev.flow.wells.wells import Wells
from parev.physics.hydrostatic import HydrostaticState
from parev.stepping.step_size import time_tolerance


def build_model(domain: Domain, reference_potential: float | None = None) -> Model:
    """Return the model whose unknowns are measured from a reference potential. Collective.

    A restart gives its checkpoint's. The default lies amid the potentials at the start, which keeps the most digits.
    """
    case = domain.case
    dofs = domain.dofs
    layout = domain.wells
    hydrostatic = _hydrostatic_state(
        domain, _mid_potential(domain) if reference_potential is None else reference_potential
    )
    jumps = domain.time_data.jumps
    tolerance = (
        2 * time_tolerance(time_settings(case, domain.time_data), np.append(layout.schedule.times, jumps[:, 0]))
        if len(jumps)
        else 0
    )
    builder = AquiferBuilder(domain, hydrostatic.reference_potential)

    def with_jumps(series: TimeSeries) -> TimeSeries:
        return series.with_jumps(jumps, tolerance)

    other_terms = []
    for given in map(builder.passed_down, domain.terms):
        data = {key: with_jumps(series) for key, series in given.data.items() if not is_concentration(key)}
        other_terms.append(given.term(dofs, hydrostatic, given.sites, data))
    held = domain.fixed_heads and replace(domain.fixed_heads, head=with_jumps(domain.fixed_heads.head))
    entries = list(map(boundary_entry, domain.boundary_names))
    entries += [UNNAMED_BOUNDARIES, SOURCES, *(name for term in domain.terms for name in term.sites.budget)]
    return Model(
        mesh=domain.mesh,
        dofs=dofs,
        hydrostatic=hydrostatic,
        storage=builder.storage(_storage(domain, hydrostatic)),
        darcy=_darcy(builder, hydrostatic, with_jumps),
        wells=_wells(builder, hydrostatic),
        other_terms=tuple(other_terms),
        budget_entries=tuple(dict.fromkeys(entries)),
        pinned=domain.pinned,
        aquifer=builder.aquifer(held) if builder.is_needed else None,
    )


def _darcy(
    builder: AquiferBuilder, hydrostatic: HydrostaticState, with_jumps: Callable[[TimeSeries], TimeSeries]
) -> Darcy:
    domain = builder.domain
    fixed = domain.fixed_faces
    parts = (domain.dofs, domain.connections, domain.operator, hydrostatic, with_jumps(fixed.potential), fixed.budget)
    if not domain.case.has_varying_conductance:
        return Darcy(*parts)
    if barriers := domain.face_barriers:
        barriers = FaceBarriers(barriers.faces, with_jumps(barriers.resistance), with_jumps(barriers.multiplier))
    return AquiferDarcy(*parts, builder.conductance(barriers), builder.undersides(), domain.case.model.perched)


def _wells(builder: AquiferBuilder, hydrostatic: HydrostaticState) -> Wells:
    domain = builder.domain
    case = domain.case
    layout = domain.wells
    parts = (domain.dofs, hydrostatic, layout.completions, layout.schedule.times)
    return Wells(
        domain.dofs,
        hydrostatic,
        layout.completions,
        builder.schedule(),
        (layout.capacity > 0) & (not case.time.steady),
        domain.isolated,
        case.tolerance,
        WaterTablePerforations(*parts, builder.water_table, builder.is_upstream)
        if case.model.water_table
        else Perforations(*parts),
        np.array([np.nan if well.initial_head is None else well.initial_head for well in case.wells]),
    )


def _mid_potential(domain: Domain) -> float:
    potential = domain.initial_potential()
    if potential is None:
        given = [given.data[key] for given in domain.terms for key in given.term.pressure_keys]
        given += [domain.fixed_heads.head] if domain.fixed_heads else []
        time = domain.case.steady_time
        with domain.comm.synchronize_errors():
            potential = np.concatenate([series.at(When.at(time)) for series in (domain.fixed_faces.potential, *given)])
        if not domain.comm.any(len(potential)):
            fluid = domain.case.fluid
            wells = domain.wells
            potential = fluid.potential(wells.schedule.at(time).bhp, fluid.gravity_potential(wells.reference_points))
        if not domain.comm.any(np.isfinite(potential).any()):  # as in a closed region that is traced
            potential = -domain.case.fluid.gravity_potential(domain.mesh.centers(domain.mesh.owned))
    return sum(domain.comm.range(np.nanmin(potential, initial=np.inf), np.nanmax(potential, initial=-np.inf))) / 2


def _hydrostatic_state(domain: Domain, reference_potential: float) -> HydrostaticState:
    fluid = domain.case.fluid
    mesh = domain.mesh
    dofs = domain.dofs
    gravity_potential = np.zeros(dofs.num_points)
    if fluid.weight:
        faces = mesh.face_centers(np.append(domain.connections.node_faces, domain.connections.fixed_faces))
        gravity_potential = dofs.arrange(fluid.gravity_potential(mesh.centers()), fluid.gravity_potential(faces))
        gravity_potential[dofs.shared] = fluid.gravity_potential(domain.wells.reference_points)
        gravity_potential[dofs.outside] = gravity_potential[0]  # any value with a finite density will do
    if domain.comm.any((fluid.compressibility * (reference_potential + gravity_potential[:-1]) >= 1).any()):
        problem = "is so large that fluid at rest would be infinitely dense at depth"
        raise domain.case.error(("fluid", "compressibility"), f"{problem}; check its unit, and initial.datum")
    return HydrostaticState.of(fluid, reference_potential, gravity_potential)


def _storage(domain: Domain, hydrostatic: HydrostaticState) -> Storage:
    dofs = domain.dofs
    rock = domain.owned_rock
    volume, capacity = np.zeros((2, dofs.num_rows))
    capacity[dofs.shared] = domain.wells.capacity
    if domain.case.is_linear:
        capacity[dofs.cells] = rock.bulk_storage() * domain.mesh.volumes(domain.mesh.owned)
        return Storage(hydrostatic[: dofs.num_rows], volume, 0.0, capacity)
    volume[dofs.cells] = domain.pore_volumes(hydrostatic[dofs.cells].pressure()) * hydrostatic.density[dofs.cells]
    total = rock.compressibility + domain.case.fluid.compressibility
    is_uniform = len(total) and (total == total[0]).all()
    compressibility = total[0] if is_uniform else np.pad(total, (0, dofs.num_rows - dofs.num_cells))
    return Storage(hydrostatic[: dofs.num_rows], volume, compressibility, capacity)
