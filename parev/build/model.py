"""Builds the `Model` of a domain."""

import numpy as np

from parev.build.domain import Domain
from parev.build.timing import time_settings
from parev.flow.budget import SOURCES, UNNAMED_BOUNDARIES, boundary_entry
from parev.flow.darcy import Darcy
from parev.flow.data import When
from parev.flow.model import Model
from parev.flow.storage import Storage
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
    fixed = domain.fixed_faces
    jumps = domain.time_data.jumps
    tolerance = (
        2 * time_tolerance(time_settings(case, domain.time_data), np.append(layout.schedule.times, jumps[:, 0]))
        if len(jumps)
        else 0
    )
    other_terms = []
    for given in domain.terms:
        data = {key: series.with_jumps(jumps, tolerance) for key, series in given.data.items()}
        other_terms.append(given.term(dofs, hydrostatic, given.sites, data))
    fixed_potential = fixed.potential.with_jumps(jumps, tolerance)
    wells_store = (layout.capacity > 0) & (not case.time.steady)
    entries = [*map(boundary_entry, domain.boundaries.names), UNNAMED_BOUNDARIES, SOURCES]
    entries += [name for term in domain.terms for name in term.sites.budget]
    return Model(
        mesh=domain.mesh,
        dofs=dofs,
        hydrostatic=hydrostatic,
        storage=_storage(domain, hydrostatic),
        darcy=Darcy(dofs, domain.connections, domain.operator, hydrostatic, fixed_potential, fixed.budget),
        wells=Wells(
            dofs, hydrostatic, layout.completions, layout.schedule, wells_store, domain.isolated, case.tolerance
        ),
        other_terms=tuple(other_terms),
        budget_entries=tuple(dict.fromkeys(entries)),
    )


def _mid_potential(domain: Domain) -> float:
    potential = domain.initial_potential()
    if potential is None:
        given = [given.data[key] for given in domain.terms for key in given.term.pressure_keys]
        potential = np.concatenate([series.at(When.at(0.0)) for series in (domain.fixed_faces.potential, *given)])
        if not domain.comm.any(len(potential)):
            fluid = domain.case.fluid
            wells = domain.wells
            potential = fluid.potential(wells.schedule.at(0.0).bhp, fluid.gravity_potential(wells.reference_points))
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
