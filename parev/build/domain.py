"""One rank's part of a case: its cells, connections and unknowns, and where every term acts."""

import numpy as np

from parev.arrays import Array
from parev.build.barrier_sides import pumping_warnings
from parev.build.boundaries import assign_boundaries
from parev.build.exact import ExactSolution
from parev.build.face_data import read_face_data
from parev.build.fields import field_values, potential_of
from parev.build.file_warnings import file_warnings
from parev.build.isolation import check_isolated_regions, pinned_cells
from parev.build.local_data import LocalData, check_memory, read_local_data
from parev.build.probes import Probes
from parev.build.recharge import recharge_warnings
from parev.build.registry import BOUNDARY_TERMS
from parev.build.rock import Rock
from parev.build.seals import describe, find_bypassed_seals, split_layers
from parev.build.stresses.assembly import build_stresses
from parev.build.terms import TermBuilder
from parev.build.time_data import TimeData
from parev.build.wells import lay_out_wells
from parev.case.case import Case
from parev.discretization.connections import connect, two_point_transmissibility
from parev.discretization.dofs import DofMap
from parev.discretization.flux import FluxOperator
from parev.flow.data import When
from parev.grid.contacts import is_matching
from parev.grid.prisms import Prisms
from parev.mesh.mesh import Mesh
from parev.parallel.communicator import Communicator
from parev.physics.tensor import Tensor


class Domain:
    """All that follows from a case without a state. Building it finds every error that needs the case's cells.

    The constructor is collective, and needs neither MPI nor PETSc on one rank.
    """

    def __init__(self, case: Case, comm: Communicator, may_split: bool = True) -> None:
        """With `may_split`, layers that would let fluid past a seal are split, so `self.case` may have a finer grid."""
        self.comm = comm
        case, self.local = _read_and_split(case, comm, may_split)
        self.case = case
        self.time_data = TimeData(case)
        corrects_interfaces = _may_correct_interfaces(case) and (case.geometry.is_boxes or self._has_offsets())
        self.local.mesh, self.boundaries = assign_boundaries(case, self.mesh, comm)
        with comm.synchronize_errors():
            face_data, about_files = read_face_data(case, self.mesh.index_space, self.boundaries)
        self.local.data |= face_data
        self.local.warnings += file_warnings(case, self.local.file_warnings + about_files, comm)
        self.local.warnings += recharge_warnings(case, self.mesh, self.boundaries, comm)

        mobility = self._mobility()
        with_node = self._outer_faces_with_nodes(mobility, corrects_interfaces)
        explicit = self.local.explicit / case.fluid.viscosity
        fixed = self.boundaries.faces_of(None)
        connections = connect(self.mesh, mobility, self.local.multiplier, explicit, fixed, with_node)
        self.dofs = DofMap.build(comm, self.mesh, connections, self.local.owners, num_shared=len(case.wells))
        stresses = build_stresses(case, self.local, comm)
        self.fixed_heads = stresses.fixed_heads
        self.operator = FluxOperator.build(
            self.mesh, connections, mobility, self.local.multiplier, corrects_interfaces, self._fixed_cells()
        )
        self.connections = self.dofs.renumber(connections)
        del connections
        self._share_face_arrays()
        self.probes = Probes(case, self.mesh, mobility, self.connections, comm)
        del mobility
        self.local.warnings += self.probes.warnings + pumping_warnings(case, self.local, comm)

        self.wells = lay_out_wells(case, self.local, comm)
        with comm.synchronize_errors():
            self.exact = ExactSolution(case, self.local) if case.exact else None
        builder = TermBuilder(case, self.local, self.boundaries, self.connections, self.dofs)
        self.fixed_faces = builder.fixed_faces()
        self.terms = builder.terms(self.exact) + stresses.terms
        self.solute_sites = stresses.solute_sites
        self.face_barriers = stresses.face_barriers
        self.boundary_names = list(dict.fromkeys([*self.boundaries.names, *stresses.names]))
        with comm.synchronize_errors():
            for series in (self.fixed_faces.potential, *(data for term in self.terms for data in term.data.values())):
                series.at(When.at(0.0))
        self.pinned = pinned_cells(self)
        self.isolated = check_isolated_regions(self)
        if case.grid_file:
            case.grid_file.deck.release()

    @property
    def mesh(self) -> Mesh:
        return self.local.mesh

    @property
    def owned_rock(self) -> Rock:
        return self.local.rock[self.mesh.owned]

    def initial_potential(self) -> Array | None:
        """Return the owned cells' potential at time 0, or None if the run starts from a steady state. Collective."""
        case = self.case
        if case.starts_steady:
            return None
        field = case.initial.pressure if case.initial else case.exact
        assert field
        centers = self.mesh.centers(self.mesh.owned)
        with self.comm.synchronize_errors():
            pressure = field_values(case, self.local, field, self.mesh.owned, centers, 0.0)
            return potential_of(case, field, pressure, centers, case.initial.datum if case.initial else None)

    def pore_volumes(self, pressure: Array) -> Array:
        """Return the owned cells' pore volumes at some pressures."""
        rock = self.owned_rock
        expansion = np.exp(rock.compressibility * (pressure - rock.reference_pressure))
        return rock.bulk_storage() * self.mesh.volumes(self.mesh.owned) * expansion

    def face_transmissibility(self) -> Array:
        """Return every face's two-point transmissibility, as permeability times length. An outer face has its half."""
        mesh = self.mesh
        local = self.local
        permeability = local.rock.mobility(1.0)
        inner = two_point_transmissibility(mesh, permeability) * (1 if local.multiplier is None else local.multiplier)
        inner[len(inner) - len(local.explicit) :] = local.explicit
        return np.append(inner, mesh.half_conductances(permeability).outer * mesh.face_areas()[len(inner) :])

    def _mobility(self) -> Tensor:
        mobility = self.local.rock.mobility(self.case.fluid.viscosity)
        return self.mesh.along_axes(mobility) if _allows_for_skew(self.case) else mobility

    def _fixed_cells(self) -> Array | None:
        """Return whether each cell, with the ghosts, ever has a fixed head, or None if none has. Collective."""
        if self.fixed_heads is None:
            return None
        is_fixed = np.zeros(self.dofs.size, np.int8)
        is_fixed[self.fixed_heads.cells] = 1
        self.dofs.halo.update(is_fixed)
        return is_fixed[self.dofs.of_point[: self.mesh.num_cells]] > 0

    def _has_offsets(self) -> bool:
        """Return whether any face, on any rank, is off the middle of a cell's side. Collective."""
        faces = self.mesh.owned_faces()
        return self.comm.any(self.mesh.face_offsets(faces[faces >= self.mesh.first_interface]).any())

    def _outer_faces_with_nodes(self, mobility: Tensor, corrects_interfaces: bool) -> Array:
        """Mark the outer faces whose pressure must be solved for.

        A term that depends on the pressure needs it. A given flow does too where cell gradients are in use, since
        they are computed from the potential differences across a cell's faces.
        """
        cells = self.mesh.outer_cells
        conducts = self.mesh.half_conductances(mobility).outer > 0 if self.case.boundaries else False
        needs_gradient = (corrects_interfaces | mobility.is_full()[cells]) & conducts
        with_node = np.zeros(len(cells), bool)
        for term in BOUNDARY_TERMS:
            with_node |= self.boundaries.faces_of(term) & (bool(term.pressure_keys) | needs_gradient)
        return with_node

    def _share_face_arrays(self) -> None:
        """Without ghosts or face nodes, faces and connections join the same cells, and one copy will do."""
        ends = [end[: self.mesh.num_inner_faces] for end in (self.connections.low, self.connections.high)]
        if all(map(np.array_equal, ends, self.mesh.inner_cells)):
            self.local.mesh = self.mesh.sharing_inner_cells(*ends)


def _read_and_split(case: Case, comm: Communicator, may_split: bool) -> tuple[Case, LocalData]:
    """Read the rank's part of a case. A split can bring the next bypass to light, so this may take several passes."""
    notes = list(case.input.imported.notes) if case.input.imported else []
    while True:
        check_memory(case, comm)
        # Each rank computes every flux of its own cells, and a cell gradient reaches one face further.
        depth = 1 + 2 * _may_correct_interfaces(case) + _has_full_tensor(case)
        local = read_local_data(case, comm, halo_depth=max(depth, 2) if case.solutes else depth)
        local.notes += notes
        if not case.geometry.is_boxes:
            return case, local  # its cells are never upscaled, so none hides a seal
        layers = find_bypassed_seals(local.mesh.index_space, local.rock.permeability, comm)
        if layers and not may_split:
            cure = "start again with --overwrite, which splits it"
            local.warnings.append(f"{case.input.place('rock')}: {describe(layers, case.units)}; {cure}")
        grid = split_layers(case.grid, layers) if layers and may_split else case.grid
        if grid.cell_count == case.grid.cell_count:
            return case, local
        added = grid.cell_count - case.grid.cell_count
        notes.append(f"Added {added:,} cells, since {describe(layers, case.units)}.")
        case = case.with_grid(grid)


def _may_correct_interfaces(case: Case) -> bool:
    has_split_columns = isinstance(case.geometry, Prisms) and len(case.geometry.plan) > len(case.geometry.base_plan)
    has_interfaces = has_split_columns or not is_matching(case.grid)
    return _allows_for_offsets(case) or (case.model.interface != "two-point" and has_interfaces)


def _allows_for_skew(case: Case) -> bool:
    """Under a water table each cell counts as level, as its saturation does."""
    return _allows_for_offsets(case) and not case.has_varying_conductance


def _allows_for_offsets(case: Case) -> bool:
    return case.model.interface == "consistent" and not case.geometry.is_boxes


def _has_full_tensor(case: Case) -> bool:
    is_written = any(len(key) == 2 and gridded.field.factor for rock in case.rock for key, gridded in rock.items())
    return is_written or _allows_for_skew(case)
